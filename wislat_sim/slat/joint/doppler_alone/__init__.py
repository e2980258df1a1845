"""`joint` and `pooled` for Doppler with no excess path: from a CSV, `ridge`, `paper` or a plug-in.

Doppler alone barely fixes a scene's size, and its MAP fit is then often remote. So this solver
leans on firmer priors and on the range, and answers with the posterior mean.

| to find | read |
|---|---|
| the steps, in order | `solve` |
| the objective of the MAP fit | `objective`; `fit` minimises it, from the starts of `multistart` |
| the priors on the walker | `priors` |
| the posterior over scenes | `posterior`, which `smc` samples |
| the size of the errors | `noise` |
| several walks of one site | `pooling` |
| any constant | `settings` |
"""
