"""Every number that decides a result, in one frozen value."""

from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.slat.settings import SolverSettings


class Tuning(SolverSettings):
    """Settings of the detectors and the solvers. The defaults give the published results."""

    detector: DetectorSettings = DetectorSettings()
