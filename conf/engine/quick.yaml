# The fast engine with a narrow beam: for when time matters more than the last errors.
name: fast
paths: 32
widen: false
beam_nats: 13
fork_nats: 10
revisit: false
