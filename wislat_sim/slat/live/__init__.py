"""`live`: the walker alone, causally, among receivers whose positions are known.

| to find | read |
|---|---|
| searching, walking and standing; a `Position`; the method for sweeps | `solve` |
| the estimator: `joint`'s fit on a sliding window | `smoother` |
| what is known of the devices | `survey` |
| the repeated test of the site | `watch` |
"""
