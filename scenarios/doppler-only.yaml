# The solvers alone: the model's Doppler with 1 Hz of white noise, and no radio or detector.
format: 2
trials: 100
seed: 1
methods: [paper, joint]

doppler_only:
  noise_hz: 1.0             # at each of 20 instants a second
  correlation_s: 0
  outlier_share: 0
receivers:
  count: 4
walk:
  shape: circle
