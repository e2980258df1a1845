"""Our method: track and receivers, fitted together to Doppler, excess path and phase.

| to find | read |
|---|---|
| the steps, in order | `solve`, and `pooling` for several walks of one site |
| the objective | `objective`; `fit` minimises it, from the starts of `multistart` |
| the measurement model | `likelihood` |
| the priors | `priors` |
| the size of the errors | `noise` |
| the 95% radii | `uncertainty` |
| any constant | `settings` |
| all of this for Doppler with no excess path | `doppler_alone` |
"""
