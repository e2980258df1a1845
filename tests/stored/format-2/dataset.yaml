# Recorded walks, for `wislat-sim solve` and `wislat-sim evaluate`. The AP is at (0, 0).
format: 1
carrier_ghz: 5.24        # logs do not record it
# max_range_m: 10        # no receiver, and no point of a walk, is farther from the AP
sites:                   # a site is one placement of the devices
  - name: lab
    # receivers_m: [[4, 0], [0, 4], [3, 3]]   # true positions, used for scoring only
    # known:                                  # what the solvers are told; any of these
    #   receivers_m: [[4, 0], null, null]
    #   start_m: [1, 2.5]
    #   heights_m: [1.5, 1.0, 1.0, 1.0]       # the AP first
    #   bearings_deg: [0, 90, 45]
    walks:
      - name: first
        logs: [first-1.dat, first-2.dat, first-3.dat]   # one per receiver, relative to this file
        # truth: first.csv                              # t_s,x_m,y_m, or x_m,y_m for a marked path
        # offsets_s: [0, 1.5, 0.2]                      # only if the packets' timing cannot show
        # them
