"""The paper's first stage: the best of many candidate scenes."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.paper.cost import PaperCost


def coarse_search(cost: PaperCost) -> Array:
    """(1 + receivers, 2) the best of an even spread of scenes, then of ever finer spreads."""
    space = cost.space
    if not space.free.any():
        return space.given_m
    rng = np.random.default_rng(0)
    best_m = _best(cost, space.candidates(cost.settings.candidates))
    for share in cost.settings.refinements:
        nudge_m = rng.normal(0, share * cost.range_m, (cost.settings.neighbours, *best_m.shape))
        near_m = np.concatenate(best_m + nudge_m * space.free[:, None])
        best_m = _best(cost, np.concatenate([best_m, near_m[space.allows(near_m)]]))
    return np.asarray(best_m[0])


def _best(cost: PaperCost, scenes_m: Array) -> Array:
    """The scenes of least cost, in order. Only a shortlist is checked against the range."""
    kept = cost.settings.kept
    shortlist_m = scenes_m[np.argsort(cost.filter.run(scenes_m).misfit, kind="stable")[: 4 * kept]]
    return np.asarray(shortlist_m[np.argsort(cost(shortlist_m), kind="stable")[:kept]])
