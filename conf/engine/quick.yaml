# The fast engine with a narrow beam: for when time matters more than the last errors.
name: fast
paths: 32
revisit: false
