# Three receivers at 400 packets/s round a lap of 1.5 m, in format 1: the walk that tests share.
format: 1
trials: 48
seed: 1
methods: [coarse, paper, joint]

room:                       # not published: an ordinary room round the published 4 m × 4 m
  x_m: [-1.5, 6.5]
  y_m: [-1.5, 6.5]
  height_m: 3
  clutter: 12
  clutter_rcs_m2: 16        # matched: spectral width and Doppler residual
ap:
  position_m: [0, 0]
  height_m: 1.0             # not published: a tripod
receivers:
  # Published, but for the third: it is "under the transmitter", and is set a hand's width aside,
  # out of the dipoles' null, to match its stronger signal.
  positions_m: [[4, 0], [0, 4], [0.1, 0.1]]
  height_m: [1.0, 1.0, 0.7]
radio:                      # published
  carrier_ghz: 5.24
  bandwidth_mhz: 20
  packet_rate_hz: 400
traffic:                    # matched: packet jitter and loss
  backoff_us: 8
  busy_share: 0.02
  loss: 0.004
impairments:
  snr_db: 17.5              # matched: noise over static power
body:
  rcs_m2: 1.5               # matched: moving over static power
  step_ripple: 0.15
walk:                       # published: one lap of a circle or a diamond, from (1, 2.5)
  shape: [circle, square]
  centre_m: [2.5, 2.5]
  radius_m: 1.5
  start_deg: 180
  speed_m_s: 0.78           # matched: the time that a lap takes
  truth: marked             # the real truth is a path on the floor, with no times
solver:
  max_range_m: 6
