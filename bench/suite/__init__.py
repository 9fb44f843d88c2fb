"""Accuracy with no templates, on signals with the troubles of real ones, and on real records."""
