"""Every number that decides a result, in one frozen value."""

from typing import Any

from pydantic import model_validator

from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.files.retired import add_retired_attributes, without_retired
from wislat_sim.slat.settings import SolverSettings


class Tuning(SolverSettings):
    """Settings of the detectors and the solvers. The defaults give the published results."""

    detector: DetectorSettings = DetectorSettings()

    @model_validator(mode="before")
    @classmethod
    def _accept_retired(cls, values: Any) -> Any:
        return without_retired(values, cls)


add_retired_attributes(Tuning)
