# The furnished room of the accuracy tests. It is in format 1, whose meaning never changes.
format: 1
trials: 24
walks_per_layout: 3
walk:
  shape: [circle, square, triangle]
