# Walks through a two-room flat. Of its four receivers, the solvers know the one on the floor plan.
format: 3
floor: flat-floor.yaml
trials: 24
methods: [joint]
room:
  height_m: 2.6
walk:
  length_m: 20
