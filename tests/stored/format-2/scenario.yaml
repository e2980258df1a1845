format: 2
trials: 2
room:
  corners_m: [[-4, -2], [4, -2], [4, 2], [0.5, 2], [0.5, 5], [-4, 5]]
  inner_walls: [{from_m: [1.5, -2], to_m: [1.5, 0.5], material: glass}]
  walls: [brick, concrete, glass, brick, brick, plasterboard]
  diffuse: 0.4
receivers: {count: 4, distance_m: [1.5, 4.5], height_spread_m: 0.3, by_walls_m: 1.5, array_deg: 30}
radio: {bandwidth_mhz: 80, subcarriers: [-100, -60, -20, 20, 60, 100]}
impairments: {cable_spread_m: 1, band_ripple_db: 0.7, band_edge_db: 3}
walk: {shape: [loop, roam, round_ap], length_m: 10, pace_spread: 0.1}
vary:
  room.absorption: {between: [0.3, 0.6], one_of: null}
  room.floor: {between: null, one_of: [wood, concrete]}
