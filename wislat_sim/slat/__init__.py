"""The solvers, by name. Each takes Doppler and what the user knows, and nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wislat_sim.data import Doppler, Estimate, Known
from wislat_sim.slat.joint import joint
from wislat_sim.slat.paper import averaged, coarse, paper
from wislat_sim.slat.pooled import pooled

WalkSolver = Callable[[Doppler, Known], Estimate]
SiteSolver = Callable[[Sequence[Doppler], Known], list[Estimate]]


def control(doppler: Doppler, known: Known) -> Estimate:
    """`joint` on Doppler shuffled in time: what the prior alone gives."""
    order = np.random.default_rng(0).permutation(len(doppler.time_s))
    weight = None if doppler.weight is None else doppler.weight[order]
    return joint(replace(doppler, hz=doppler.hz[order], weight=weight), known)


WALK_SOLVERS: dict[str, WalkSolver] = {
    "coarse": coarse,
    "paper": paper,
    "paper_printed": partial(paper, printed=True),
    "joint": joint,
    "control": control,
}
SITE_SOLVERS: dict[str, SiteSolver] = {"averaged": averaged, "pooled": pooled}
