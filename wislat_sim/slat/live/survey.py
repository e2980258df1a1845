"""What a tracker knows of the devices."""

from dataclasses import dataclass, replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat.joint.answer import JointEstimate
from wislat_sim.slat.joint.priors import TAPE_SD_M
from wislat_sim.slat.joint.uncertainty import RADIUS95_SD
from wislat_sim.slat.model.parameters import GIVEN_SD, Parameter

#: The deviations of what a survey fitted.
_BASELINE_SD_RAD = 1.0
_BIAS_SD_M = 0.6
_LOG_RISE_SD = 0.5


@dataclass(frozen=True, eq=False)
class Survey:
    """The receivers' positions, and how well they are known.

    Attributes:
        known: with every receiver given.
        radius95_m: (receivers,) 0 for a position that was measured by hand.
        bias_m, rise_m: each link's bias of excess path (receivers,), and how far each device is
            from the chest's height (1 + receivers,), if they were fitted with the positions.
        baseline_rad: (receivers · pairs, 2) the same for the antennas' baselines.
    """

    known: Known
    radius95_m: Array
    bias_m: Array | None = None
    rise_m: Array | None = None
    baseline_rad: Array | None = None

    @classmethod
    def given(cls, known: Known) -> "Survey":
        assert known.receivers_m is not None
        return cls(known, np.zeros(len(known.receivers_m)))

    @classmethod
    def of(cls, estimate: Estimate, known: Known) -> "Survey":
        """From a solved walk."""
        survey = cls.given(replace(known, receivers_m=estimate.receivers_m))
        if estimate.receiver_radius95_m is not None:
            survey = replace(survey, radius95_m=estimate.receiver_radius95_m)
        if isinstance(estimate, JointEstimate):
            survey = replace(survey, **estimate.fitted)  # type: ignore[arg-type]
        return survey

    def priors(self) -> dict[str, Parameter]:
        """By name, what the survey knows of the fit's parameters."""
        sd_m = np.hypot(self.radius95_m / RADIUS95_SD, TAPE_SD_M)
        devices_m = np.vstack([np.zeros(2), self.receivers_m])
        found = [Parameter("device_m", devices_m, np.r_[GIVEN_SD, sd_m][:, None])]
        if self.bias_m is not None:
            found.append(Parameter("bias_m", self.bias_m[:, None], _BIAS_SD_M))
        if self.rise_m is not None and self.known.heights_m is None:
            found.append(Parameter("log_rise", np.log(self.rise_m), _LOG_RISE_SD))
        if self.baseline_rad is not None:
            found.append(Parameter("baseline_rad", self.baseline_rad, _BASELINE_SD_RAD))
        return {parameter.name: parameter for parameter in found}

    @property
    def receivers_m(self) -> Array:
        """(receivers, 2)"""
        return np.asarray(self.known.receivers_m, dtype=float)

    @property
    def count(self) -> int:
        return len(self.radius95_m)
