# The WiSLAT paper's set-up, walking a triangle with 3.1 m sides.
# The room scatters about as much as that of witraj-twin.yaml, which is fitted to real signals.
# `wislat-sim init` lists every key.
format: 2
trials: 45
seed: 1
methods: [coarse, paper, joint]
detector: learned

room:                       # the walk and the receivers take up about 5 m × 5 m of it
  x_m: [-4, 4]
  y_m: [-2, 6]
  walls: plasterboard
  ceiling: ceiling_board
ap:
  position_m: [0, 0]
receivers:                  # drawn anew for each trial
  count: 4
  distance_m: [2, 4]        # from the AP
  antennas: 3
radio:
  carrier_ghz: 5.24
  bandwidth_mhz: 20
  packet_rate_hz: 100
impairments:
  snr_db: 22
  chain_jitter_db: 0.07
walk:
  shape: triangle
  centre_m: [0, 2.2]
  radius_m: 1.8
  start_deg: 210
  speed_m_s: 0.9
solver:
  max_range_m: 6

# To sweep any key, list its values:
# grid:
#   impairments.snr_db: [10, 20, 30]
