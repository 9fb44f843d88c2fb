"""What the items of several papers need."""
