_target_: bench.peers.circus_omp
threshold: 0.6
