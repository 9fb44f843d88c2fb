# Settings of `simemg bench multirun`. Any key can be swept: mus=6,8,10. See docs/benchmark.md.
defaults:
  - engine: fast
  - signal: protocol
  - _self_
  - override hydra/launcher: joblib
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

name: grid # results go to results/<name>/

# The signals
mus: 10
duration_s: 20.0
fs: 5000.0
snr_db: 10.0
troubles: null # as in simemg.simulate: troubles=plain,drift,drift:2,drift+giant
channels: 1
signals: 10
seed: 0 # the first of `signals` consecutive seeds

# A whole muscle. Any of these chooses signal=muscle, whose defaults are in signal/muscle.yaml.
effort: null # a share of the maximal force; 0.3
electrode: null # concentric, wire, array or grid
profile: null # steady or ramp
myopathy: null # from 0 to 1
neuropathy: null

# The decomposition; null leaves a value to the engine
templates: rough # rough, true or learnt
mode: batch # batch or stream
paths: null
passes: null
backend: cpu
threads: 1

# The Stream, which gives the latency
chunk_ms: 1.0
max_delay_ms: null
latency_signals: 2 # in batch mode, this many signals of each cell also go through a Stream

jobs: null # the runs are dealt into this many launcher jobs; null is one for each core, or 64 on Slurm

hydra:
  output_subdir: null
  sweep:
    subdir: .
