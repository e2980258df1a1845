"""The paper's method: `coarse`, `paper`, which goes on from it, and `averaged` over walks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat.diagnostics import NOBODY_MOVES, nobody_moves
from wislat_sim.slat.model.space import SiteFrame
from wislat_sim.slat.paper.alternation import alternate, alternate_as_printed
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.settings import SolverSettings

_ALIGNMENTS = 10


@dataclass(frozen=True, eq=False)
class CoarseEstimate(Estimate):
    """With the scene (1 + receivers, 2) that the second stage starts from."""

    scene_m: Array = field(kw_only=True)


def solve_coarse(doppler: Doppler, known: Known, settings: SolverSettings) -> Estimate:
    """The paper's first stage."""
    cost = PaperCost(doppler, known, settings.paper)
    scene_m = coarse_search(cost)
    estimate = _diagnosed(cost.estimate(scene_m, "searched"), cost)
    return CoarseEstimate(**vars(estimate), scene_m=scene_m)


def solve_paper(
    doppler: Doppler,
    known: Known,
    settings: SolverSettings,
    coarse: CoarseEstimate | None = None,
    printed: bool = False,
) -> Estimate:
    """Both of the paper's stages, or only the second if the first one's answer is given."""
    cost = PaperCost(doppler, known, settings.paper)
    start_m = coarse.scene_m.copy() if coarse else coarse_search(cost)
    scene_m, status = (alternate_as_printed if printed else alternate)(cost, start_m)
    return _diagnosed(cost.estimate(scene_m, status), cost)


#: Both stages, with the second as the paper prints it.
solve_printed = partial(solve_paper, printed=True)


def _diagnosed(estimate: Estimate, cost: PaperCost) -> Estimate:
    if nobody_moves(cost.rates):  # then every scene fits
        return replace(estimate, status="undetermined", warnings=(NOBODY_MOVES,))
    return estimate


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
    return best_m[0]


def _best(cost: PaperCost, scenes_m: Array) -> Array:
    """The scenes of least cost, in order. Only a shortlist is checked against the range."""
    kept = cost.settings.kept
    shortlist_m = scenes_m[np.argsort(cost.filter.run(scenes_m).misfit, kind="stable")[: 4 * kept]]
    return shortlist_m[np.argsort(cost(shortlist_m), kind="stable")[:kept]]


def average_walks(
    dopplers: Sequence[Doppler],
    knowns: Sequence[Known],
    alone: Sequence[Estimate],
    settings: SolverSettings,
) -> list[Estimate]:
    """Each walk's own estimate, with the receivers averaged once all share a frame."""
    layouts_m = np.array([estimate.receivers_m for estimate in alone])
    moved = np.array([NOBODY_MOVES not in estimate.warnings for estimate in alone])
    counted = moved | ~moved.any()
    site = SiteFrame.of(knowns, layouts_m.shape[1])
    mean_m = layouts_m[counted][0] if site.rotates else site.central_layout(layouts_m, counted)[0]
    for _ in range(_ALIGNMENTS):
        frames = site.frames_toward(layouts_m, mean_m)
        mean_m = (layouts_m @ frames)[counted].mean(axis=0)
    matrix = site.canonical_matrix(mean_m, alone[0].track_m @ frames[0])
    space = site.spaces[0]
    receivers_m = np.where(space.free[1:, None], mean_m @ matrix, space.given_m[1:])
    return [
        replace(estimate, track_m=estimate.track_m @ frame @ matrix, receivers_m=receivers_m)
        for estimate, frame in zip(alone, frames)
    ]
