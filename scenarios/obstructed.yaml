# `rooms` with weak lines of sight, metal beside the devices, and antennas up to five wavelengths apart.
# There the static channel's delay is not that of the line of sight, so excess paths read wrong.
format: 2
trials: 60
seed: 3
methods: [joint]

random_room:
  side_m: [4, 11]
  plans: [box, box, l_shape, slanted, partitioned]
  central_ap_share: 0.35    # these leave room to circle the AP
receivers:
  distance_m: [1.5, 9]      # from the AP
  separation_m: 1.2
  by_walls_m: 1.2
  height_m: 1.15
  height_spread_m: 0.45
radio:
  packet_rate_hz: 200
walk:
  shape: [roam, loop, roam, round_ap]
  pace_spread: 0.12
solver:
  max_range_m: 15

vary:                       # drawn for each room
  room.height_m: {between: [2.5, 3.5]}
  room.walls: {one_of: [concrete, brick, plasterboard, glass]}
  room.floor: {one_of: [concrete, wood]}
  room.ceiling: {one_of: [concrete, ceiling_board]}
  room.clutter: {one_of: [2, 4, 6, 8]}
  room.clutter_rcs_m2: {between: [0.3, 2]}
  room.diffuse: {between: [0.03, 0.25]}
  room.absorption: {between: [0.18, 0.5]}
  room.direct_loss_db: {between: [3, 15]}
  room.near_metal: {between: [0.2, 0.8]}
  ap.height_m: {between: [0.8, 2.0]}
  receivers.count: {one_of: [2, 3, 3, 4]}
  receivers.spacing_wavelengths: {between: [0.5, 5]}
  impairments.snr_db: {between: [18, 30]}
  walk.length_m: {between: [12, 22]}
  walk.speed_m_s: {between: [0.7, 1.2]}
  body.rcs_m2: {between: [0.7, 2]}
