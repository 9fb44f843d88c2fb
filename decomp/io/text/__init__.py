"""Text tables as people save them. Every reader of text starts here."""
