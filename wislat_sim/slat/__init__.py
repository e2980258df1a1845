"""The solvers, by name. Each takes measurements, what the user knows and settings: never truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat.joint.pooling import pool_walks
from wislat_sim.slat.joint.solve import solve_joint
from wislat_sim.slat.live.solve import track_walks
from wislat_sim.slat.paper.solve import average_walks, solve_coarse, solve_paper, solve_printed
from wislat_sim.slat.settings import SolverSettings

PRECOMPILE = f"{__name__}.precompile"
WalkSolver = Callable[..., Estimate]


@dataclass(frozen=True)
class SiteSolver:
    """A method for all walks of a site.

    Attributes:
        base: the walk solver that solves each walk alone first.
        combine: from each walk's Doppler, Known and estimate by `base`, to an estimate per walk.
    """

    base: str
    combine: Callable[
        [Sequence[Doppler], Sequence[Known], Sequence[Estimate], SolverSettings], list[Estimate]
    ]


def solve_control(doppler: Doppler, known: Known, settings: SolverSettings) -> Estimate:
    """`joint` on Doppler alone, shuffled in time: what the prior alone gives."""
    order = np.random.default_rng(0).permutation(len(doppler.time_s))
    weight = None if doppler.weight is None else doppler.weight[order]
    shuffled = Doppler(doppler.time_s, doppler.hz[order], doppler.carrier_hz, weight)
    return solve_joint(shuffled, known, settings)


WALK_SOLVERS: dict[str, WalkSolver] = {
    "coarse": solve_coarse,
    "paper": solve_paper,
    "paper_printed": solve_printed,
    "joint": solve_joint,
    "control": solve_control,
}
#: The solvers that go on from another's estimate, which they take as a fourth argument.
FIRST_STAGES = {"paper": "coarse", "paper_printed": "coarse"}
SITE_SOLVERS = {
    "averaged": SiteSolver("paper", average_walks),
    "pooled": SiteSolver("joint", pool_walks),
    "live": SiteSolver("joint", track_walks),
}
