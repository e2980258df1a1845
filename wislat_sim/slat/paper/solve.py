"""The paper's method on one walk: `coarse`, and `paper`, which goes on from it."""

from dataclasses import dataclass, field, replace
from functools import partial

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat.diagnostics import NOBODY_MOVES, nobody_moves
from wislat_sim.slat.paper.alternation import alternate, alternate_as_printed
from wislat_sim.slat.paper.coarse import coarse_search
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.settings import SolverSettings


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
