format: 2
name: circle
trials: 45
walks_per_layout: 1
seed: 1
methods: [coarse, paper, joint]
detector: learned
grid: {}
vary: {}
random_room: null
room:
  x_m: [-4.0, 4.0]
  y_m: [-2.0, 6.0]
  corners_m: null
  inner_walls: []
  height_m: 3.0
  walls: concrete
  floor: concrete
  ceiling: concrete
  reflection_order: 2
  echo_reflection_order: 1
  clutter: 6
  clutter_rcs_m2: 1.0
  diffuse: 0.5
  absorption: 0.45
ap:
  position_m: [0.0, 0.0]
  height_m: 1.2
receivers:
  positions_m: null
  count: 4
  distance_m: [2.0, 4.0]
  separation_m: 1.0
  height_m: 1.2
  height_spread_m: 0.0
  by_walls_m: null
  antennas: 3
  spacing_wavelengths: 0.5
  antennas_m: null
  array_deg: null
radio: {carrier_ghz: 5.24, bandwidth_mhz: 20, subcarriers: intel5300, subcarrier_spacing_khz: 312.5,
  packet_rate_hz: 100.0}
traffic: {busy_share: 0.05, backoff_us: 90.0, loss: 0.01, loss_burst_packets: 1.5,
  clock_drift_ppm: 10.0, start_stagger_s: 0.0}
impairments: {snr_db: 19.0, frequency_offset_hz: 20000.0, phase_noise_linewidth_hz: 100.0,
  timing_offset_ns: 30.0, gain_jitter_db: 0.5, quantise: true, antenna_gain_spread_db: 2.0,
  cable_spread_m: 0.5, band_ripple_db: 0.5, band_edge_db: 2.0, chain_jitter_db: 0.0,
  antenna_order_changes: true, phase_jump_share: 0.0}
walk:
  shape: circle
  centre_m: [0.0, 2.2]
  radius_m: 1.5
  start_deg: 180.0
  clockwise: false
  waypoints_m: null
  paths_m: null
  length_m: 12.0
  laps: 1
  speed_m_s: 0.9
  stand_s: 1.0
  pauses: 0
  pause_s: 1.0
  walkers: null
  walker_spread: 0.08
  pace_spread: null
  wander_m: 0.08
  truth: timed
body: {height_m: 1.72, rcs_m2: 1.5, limbs: true, part_spread: 0.0, step_ripple: 0.15,
  shadowing: true}
disturbances: {second_person_m: null, fan_m: null, fan_turns_hz: 12.0}
doppler_only: null
solver:
  max_range_m: 6.0
  given: []
