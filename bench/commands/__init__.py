"""The command lines. This floor is the top one, so the `simemg` script starts here."""
