"""Ben Amor et al., on synergy particle filters."""
