"""The editor: a result's folder, the numbers that its page draws, and the server between them."""
