"""Text tables as people save them. The readers of all three packages start here."""
