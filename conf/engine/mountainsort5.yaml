# Tuned on seeds from 1000, by the command under "Peers" in docs/benchmark.md.
_target_: bench.peers.mountainsort5
threshold: 5
highpass_hz: 100
radius_ms: 3
