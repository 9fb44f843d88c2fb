# MUniverse's CBSS for arrays, with its shipped settings. See "Peers" in docs/benchmark.md.
_target_: bench.peers.cbss
