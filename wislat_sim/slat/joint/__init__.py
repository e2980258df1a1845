"""Our method: the track and the receivers, estimated together.

| to find | read |
|---|---|
| the steps, in order | `solve` |
| the objective of the MAP fit | `objective`; `fit` minimises it, `multistart` seeks its lowest
minimum | | the priors on the walker | `priors` | | the posterior over scenes | `posterior`; `smc`
samples it, `particles` sums the samples up | | the size of the errors | `noise` | | several walks
of one site | `pooling` | | any constant | `settings` |
"""
