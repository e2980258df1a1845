"""The solvers at their default settings."""

from wislat_sim.files.tuning import Tuning
from wislat_sim.slat import SITE_SOLVERS, WALK_SOLVERS

TUNING = Tuning()


def _alone(name):
    return lambda doppler, known, tuning=TUNING: WALK_SOLVERS[name](doppler, known, tuning)


def _together(name):
    def solve(dopplers, known):
        alone = [_alone(SITE_SOLVERS[name].base)(doppler, known) for doppler in dopplers]
        return SITE_SOLVERS[name].combine(dopplers, [known] * len(dopplers), alone, TUNING)

    return solve


coarse, paper, joint = map(_alone, ("coarse", "paper", "joint"))
averaged, pooled = map(_together, ("averaged", "pooled"))
