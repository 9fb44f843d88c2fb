_target_: bench.peers.wobble
threshold: 30
