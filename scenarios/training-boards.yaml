# `training` for receivers with one antenna, most of them ESP32 boards. The detector's network for those is trained on it.
format: 2
trials: 2400
seed: 1002

random_room:
  side_m: [4, 12]
receivers:
  count: 6
  antennas: 1
  separation_m: 0
  height_m: 1.15
  height_spread_m: 0.55
walk:
  shape: [roam, loop, roam, round_ap]
  walker_spread: 0.1
body:
  part_spread: 0.6
solver:
  max_range_m: 15

vary:
  room.height_m: {between: [2.4, 3.8]}
  room.walls: {one_of: [concrete, concrete, concrete, concrete, brick, brick, brick, plasterboard, plasterboard,
                        plasterboard, plasterboard, glass, glass, wood, wood, metal]}
  room.floor: {one_of: [concrete, concrete, concrete, concrete, concrete, concrete, wood, wood, wood, metal]}
  room.ceiling: {one_of: [concrete, concrete, concrete, concrete, concrete, ceiling_board, ceiling_board,
                          ceiling_board, ceiling_board, metal]}
  room.clutter: {one_of: [0, 0, 2, 4, 6, 10]}
  room.clutter_rcs_m2: {one_of: [0.3, 1, 1, 2, 4]}
  room.diffuse: {one_of: [0, 0, 0.02, 0.05, 0.08, 0.12, 0.18, 0.25, 0.4]}
  room.absorption: {between: [0.15, 0.55]}
  ap.height_m: {one_of: [0.7, 0.9, 1.0, 1.2, 1.4, 1.7, 2.2]}
  receivers.distance_m: {one_of: [[0.05, 0.7], [0.3, 3], [1, 5], [1, 5], [1.5, 6], [1.5, 6], [2, 7], [2, 7], [2, 9], [2, 9],
                                  [2, 9], [2, 12]]}
  room.direct_loss_db: {one_of: [0, 0, 0, 0, 0, 0, 3, 6, 10, 16]}
  room.near_metal: {one_of: [0, 0, 0, 0, 0, 0.2, 0.4, 0.6]}
  receivers.card: {one_of: [esp32, esp32, esp32, esp32, esp32, intel5300, intel5300, [esp32, nexmon]]}
  radio.carrier_ghz: {one_of: [2.412, 2.412, 2.437, 2.437, 2.437, 2.462, 2.462, 5.18, 5.32, 5.825, 6.4]}
  radio.bandwidth_mhz: {one_of: [20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 20, 40, 40, 80]}
  radio.packet_rate_hz: {one_of: [50, 70, 100, 100, 100, 100, 100, 100, 100, 130, 200, 200, 400]}
  traffic.loss: {one_of: [0, 0.005, 0.02, 0.05, 0.15]}
  traffic.busy_share: {one_of: [0, 0.05, 0.2]}
  impairments.snr_db: {between: [14, 36]}
  impairments.timing_offset_ns: {between: [5, 50]}
  impairments.band_ripple_db: {between: [0, 1]}
  impairments.band_edge_db: {between: [0, 5]}
  impairments.chain_jitter_db: {one_of: [0, 0, 0.05, 0.1, 0.25]}
  impairments.rss_noise_db: {one_of: [0, 0, 0, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5]}
  impairments.other_frames: {one_of: [0, 0, 0, 0, 0, 0, 0.03, 0.1]}
  disturbances.fan_m: {one_of: [null, null, null, null, null, null, null, null, null, null, null, null, [0.9, 1.5]]}
  disturbances.fan_turns_hz: {between: [4, 25]}
  other_walkers: {one_of: [[], [], [], [], [], [], [], [], [], [], [], [], [], [], [], [], [], [],
                           [{walk: {shape: roam, speed_m_s: 0.8}, body: {rcs_m2: 0.8}}],
                           [{walk: {shape: loop, speed_m_s: 1.1}, body: {rcs_m2: 1.5, part_spread: 0.6}}]]}
  walk.length_m: {between: [7, 14]}
  walk.speed_m_s: {between: [0.55, 1.35]}
  walk.pace_spread: {between: [0.02, 0.2]}
  walk.stand_s: {between: [0.2, 1.5]}
  walk.pauses: {one_of: [0, 0, 0, 1]}
  body.rcs_m2: {one_of: [0.3, 0.5, 0.8, 1.2, 1.8, 2.5]}
  body.limbs: {one_of: [true, true, true, true, true, true, true, true, true, false]}
  body.step_ripple: {between: [0.02, 0.25]}
  body.shadowing: {one_of: [true, true, false]}
