# A home with ESP32 boards: one sends, and the others listen with one antenna each, on channel 6.
format: 2
trials: 60
seed: 2
methods: [joint]

random_room:
  side_m: [4, 10]
receivers:
  card: esp32               # or nexmon, for a Raspberry Pi, or a list such as [esp32, intel5300]
  count: 4
  distance_m: [1.5, 9]      # from the sender
  separation_m: 1.0
  by_walls_m: 1.2
  height_m: 1.15
  height_spread_m: 0.35
radio:
  carrier_ghz: 2.437
  packet_rate_hz: 100
traffic:
  loss: 0.02
walk:
  shape: [roam, loop, roam, round_ap]
  pace_spread: 0.12
solver:
  max_range_m: 15

vary:                       # drawn for each room
  room.height_m: {between: [2.4, 3.0]}
  room.walls: {one_of: [concrete, brick, plasterboard, plasterboard]}
  room.floor: {one_of: [concrete, wood]}
  room.ceiling: {one_of: [concrete, ceiling_board]}
  room.clutter: {one_of: [2, 4, 6, 8]}
  room.clutter_rcs_m2: {between: [0.3, 2]}
  room.diffuse: {between: [0.03, 0.2]}
  room.absorption: {between: [0.2, 0.5]}
  ap.height_m: {between: [0.8, 1.6]}
  impairments.snr_db: {between: [22, 32]}
  walk.length_m: {between: [12, 22]}
  walk.speed_m_s: {between: [0.7, 1.2]}
  body.rcs_m2: {between: [0.7, 2]}
