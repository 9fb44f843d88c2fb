# Tuned on seeds from 1000, by the command under "Peers" in docs/benchmark.md.
_target_: bench.peers.circus_omp
threshold: 0.7
