format: 3
trials: 1
floor:
  corners_m: [[10, 20], [18, 20], [18, 25], [10, 25]]
  ap_m: [10.5, 22]
  receivers_m: [[17.5, 20.5], null, [11, 24.5]]
  walls: brick
  inner_walls: [{from_m: [14, 20], to_m: [14, 25], material: wood, doors_m: [[1.5, 2.5]]}]
  furniture: [{name: desk, centre_m: [16, 24], size_m: [1.2, 0.6], height_m: 0.7, turn_deg: 20, material: metal}]
  zones:
    hall: [[10, 20], [14, 20], [14, 25], [10, 25]]
    study: [[14, 20], [18, 20], [18, 25], [14, 25]]
walk: {length_m: 10}
doppler_only: {noise_hz: 0.3}
solver: {given: [floor]}
