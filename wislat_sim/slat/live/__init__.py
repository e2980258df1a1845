"""`live`: the walker alone, causally, among receivers whose positions are known.

| to find | read |
|---|---|
| searching, walking and standing | `follower` |
| the filter | `mixture` |
| what is known of the devices | `survey` |
| the test for a device that was moved | `moved` |
| the method for sweeps | `solve` |
| any constant | `settings` |

The measurement model is `joint.likelihood`, and the priors on the devices are `joint`'s.
"""
