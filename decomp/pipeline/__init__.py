"""A signal's way through learning, decoding and judging."""
