# circle.yaml made easy: one point walking smoothly in a bare room, heard through a quiet radio.
# It shows what the solvers can do. For what a real room gives, use circle.yaml.
format: 2
trials: 45
seed: 1
methods: [coarse, paper, joint]

room:
  reflection_order: 1
  echo_reflection_order: 0  # no path meets both the person and a wall
  clutter: 0
  diffuse: 0
body:
  limbs: false
  rcs_m2: 0.5
  step_ripple: 0
  shadowing: false
impairments:
  snr_db: 35
walk:
  shape: [circle, square, triangle]
