"""Hofmann et al., on Bayesian amplitude."""
