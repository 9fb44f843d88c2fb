# A whole muscle. Any further key is an option of simemg.muscle.simulate.
# The keys under `muscle` replace the defaults of config.yaml.
muscle:
  fs: null # the electrode's
  channels: null
  duration_s: 12.0
  signals: 3
  templates: learnt
  latency_signals: 0
