"""Monsifrot et al. (2014)."""
