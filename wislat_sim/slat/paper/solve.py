"""The paper's method on one walk: `coarse`, and `paper`, which goes on from it."""

from dataclasses import replace

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat.diagnostics import NOBODY_MOVES, nobody_moves
from wislat_sim.slat.paper.alternation import alternate, alternate_as_printed
from wislat_sim.slat.paper.coarse import coarse_search
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.settings import SolverSettings


def solve_coarse(doppler: Doppler, known: Known, settings: SolverSettings) -> Estimate:
    """The paper's first stage."""
    cost = PaperCost(doppler, known, settings.paper)
    return _diagnosed(cost.estimate(coarse_search(cost), "searched"), cost)


def solve_paper(
    doppler: Doppler, known: Known, settings: SolverSettings, printed: bool = False
) -> Estimate:
    """Both of the paper's stages."""
    cost = PaperCost(doppler, known, settings.paper)
    scene_m, status = (alternate_as_printed if printed else alternate)(cost, coarse_search(cost))
    return _diagnosed(cost.estimate(scene_m, status), cost)


def solve_printed(doppler: Doppler, known: Known, settings: SolverSettings) -> Estimate:
    """Both stages, with the second as the paper prints it."""
    return solve_paper(doppler, known, settings, printed=True)


def _diagnosed(estimate: Estimate, cost: PaperCost) -> Estimate:
    if nobody_moves(cost.rates):  # then every scene fits
        return replace(estimate, status="undetermined", warnings=(NOBODY_MOVES,))
    return estimate
