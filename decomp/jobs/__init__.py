"""Whole jobs, from files to folders."""
