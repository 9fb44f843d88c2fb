"""Matching pursuit on the outputs of matched filters. Its cost does not multiply channels by paths."""
