"""Measurements that redraw no paper."""
