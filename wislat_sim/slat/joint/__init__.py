"""Our method: the track and the receivers, fitted together to whatever was measured.

| to find | read |
|---|---|
| the steps, in order | `solve`, and `pooling` for several walks of one site |
| the objective | `objective`; `fit` minimises it, from the starts of `multistart` |
| the measurement models | `slat.measurements` |
| the priors | `priors` |
| the size of the errors | `noise` |
| the 95% radii | `uncertainty` |
"""
