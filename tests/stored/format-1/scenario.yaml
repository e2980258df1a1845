format: 1                           # Version of this file format.
# name: scenario                    # Title of reports; the file's name if left out.
trials: 45                          # Walks to simulate at each point of the grid.
walks_per_layout: 1                 # Trials in a row that share a layout, as one site.
seed: 1                             # Fixes every random draw.
methods: [coarse, paper, joint]     # Solvers to score.
detector: ridge                     # `ridge` or `paper`.
grid: {}                            # Dotted keys and their values; every combination is run.

# A box. All positions in a scenario share its coordinates; results are given from the AP.
room:
  x_m: [-4.0, 4.0]                  # Where the two walls across the x axis stand.
  y_m: [-2.0, 6.0]                  # Where the two walls across the y axis stand.
  height_m: 3.0                     # Floor to ceiling.
  walls: concrete                   # Material of the four walls; `none` reflects nothing.
  floor: concrete                   # Material of the floor.
  ceiling: concrete                 # Material of the ceiling.
  reflection_order: 2               # Most bounces on a static path.
  echo_reflection_order: 1          # Most bounces on each leg of a path off a person.
  clutter: 12                       # Furniture along the walls, as points drawn with each layout.
  clutter_rcs_m2: 16.0              # Radar cross-section of each.

# The sender, with one upright dipole.
ap:
  position_m: [0.0, 0.0]            # Where it stands.
  height_m: 1.2                     # Height of its antenna.

# Receivers, each with a row of upright dipoles half a wavelength apart.
receivers:
  # positions_m: null               # Fixed places, if any.
  count: 4                          # How many to draw, without `positions_m`.
  distance_m: [2.0, 4.0]            # Drawn ones stand this far from the AP.
  separation_m: 1.0                 # Drawn ones stand at least this far from each other.
  height_m: 1.2                     # One height for all, or one each.
  antennas: 3                       # Antennas per receiver.

# The Wi-Fi channel.
radio:
  carrier_ghz: 5.24                 # Centre frequency.
  bandwidth_mhz: 20                 # Width of the channel.
  packet_rate_hz: 100.0             # Packets sent per second.

# When packets are sent, and which arrive.
traffic:
  busy_share: 0.05                  # Share of the time that other stations hold the air.
  backoff_us: 90.0                  # Longest random wait before sending.
  loss: 0.01                        # Share of packets that each receiver misses.
  loss_burst_packets: 1.5           # Mean length of a run of lost packets.
  clock_drift_ppm: 10.0             # Largest rate error of a receiver's clock.
  start_stagger_s: 0.0              # Longest delay before a logger starts.

# What the card does to the channel. Zero, or false, switches each off.
impairments:
  snr_db: 19.0                      # A lone 3 m line of sight over the noise, per subcarrier.
  frequency_offset_hz: 20000.0      # Largest carrier offset of a receiver.
  phase_noise_linewidth_hz: 100.0   # Of the oscillator's phase walk.
  timing_offset_ns: 30.0            # Deviation of each packet's symbol timing.
  gain_jitter_db: 0.5               # Deviation of the gain control per packet.
  quantise: true                    # Round CSI to 8 bits. Logs are always rounded.
  antenna_gain_spread_db: 2.0       # Deviation of each antenna's gain.
  antenna_order_changes: true       # The card sorts its chains by strength in each packet.
  phase_jump_share: 0.0             # Share of packets in which phases jump by 90°.

# The path, and how it is walked.
walk:
  shape: circle                     # A list takes turns.
  centre_m: [0.0, 2.2]              # Centre of a circle, square, triangle or random walk.
  radius_m: 1.5                     # From the centre to the circle, or to the corners.
  start_deg: 180.0                  # Direction from the centre to the start, anticlockwise from +x.
  clockwise: false                  # Which way round.
  # waypoints_m: null               # For `waypoints`.
  length_m: 12.0                    # Length of a `random` walk.
  laps: 1                           # Times round; open waypoints are walked to and fro.
  speed_m_s: 0.9                    # Speed on the straight.
  stand_s: 1.0                      # Standing still before and after.
  pauses: 0                         # Stops along the way, evenly spaced.
  pause_s: 1.0                      # Length of each stop.
  # walkers: null                   # People who take turns. Without it, a new one each trial.
  walker_spread: 0.08               # Relative deviation of walkers' speed and build.
  wander_m: 0.08                    # How far a walker strays from the path (RMS).
  truth: timed                      # Score against the body, or the path untimed.

# The walker, as scatterers.
body:
  height_m: 1.72                    # Height of the person; the chest is at 0.72 of it.
  rcs_m2: 2.0                       # Radar cross-section of the whole body.
  limbs: true                       # Chest, hips, arms and legs; false is one point at the chest.
  step_ripple: 0.15                 # Relative swing of the speed within each step.
  shadowing: true                   # The body weakens a line of sight that it crosses.

# Other things that move.
disturbances:
  # second_person_m: null           # Paced to and fro.
  # fan_m: null                     # Where a three-bladed fan stands, 1 m high.
  fan_turns_hz: 12.0                # Its turns per second.

# Skip the radio and the detector: give the solvers the model's Doppler with chosen errors.
# doppler_only:
#   noise_hz: 1.0                   # Deviation of the noise at each of 20 instants a second.
#   correlation_s: 0.0              # Its correlation time; 0 is white.
#   outlier_share: 0.0              # Share of values replaced by any within ±50 Hz.

# What the solvers are told.
solver:
  max_range_m: 6.0                  # Bound on distances from the AP.
  given: []                         # What a user has measured. Bearings are rounded to 45°.
