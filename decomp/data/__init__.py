"""Plain values, and what can be said of them with no model of the signal."""
