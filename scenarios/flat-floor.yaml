# The floor plan of a two-room flat, in metres. Only corners_m and ap_m are required.
corners_m: [[0, 0], [8, 0], [8, 5], [0, 5]]
ap_m: [0.5, 2.0]
receivers_m: [[7.5, 0.5], null, null, null]   # in the order of the logs; null where unknown
walls: brick
inner_walls:
  - {from_m: [4.5, 0], to_m: [4.5, 5], material: plasterboard, doors_m: [[1.5, 2.4]]}
furniture:
  - {name: sofa, centre_m: [2.2, 4.5], size_m: [2.0, 0.9]}
  - {name: table, centre_m: [2.2, 2.6], size_m: [0.8, 0.6], height_m: 0.5, material: glass}
  - {name: fridge, centre_m: [2.0, 0.35], size_m: [0.6, 0.6], height_m: 1.8, material: metal}
  - {name: bed, centre_m: [7.0, 3.5], size_m: [2.0, 1.4], height_m: 0.6}
zones:
  living room: [[0, 0], [4.5, 0], [4.5, 5], [0, 5]]
  bedroom: [[4.5, 0], [8, 0], [8, 5], [4.5, 5]]
