"""Run as a program, it compiles the solvers' kernels while the first walk is still being read."""

import sys

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.garbage import collect_seldom
from wislat_sim.core.known import Known
from wislat_sim.slat import WALK_SOLVERS
from wislat_sim.slat.bound import cramer_rao_bound
from wislat_sim.slat.settings import SolverSettings

if __name__ == "__main__":
    collect_seldom()
    time_s = np.arange(40) / 20
    doppler = Doppler(time_s, 20 * np.sin(time_s[:, None] + np.arange(3)))
    # The fit's kernels come first, as the other process needs the filter's before them.
    cramer_rao_bound(time_s, doppler.hz[:, :2] / 10, np.eye(2))
    for name in [word for word in sys.argv[1:] if word in WALK_SOLVERS] or ["joint"]:
        WALK_SOLVERS[name](doppler, Known(), SolverSettings())
