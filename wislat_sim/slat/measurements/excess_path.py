"""How much longer the echo's path is than the line of sight, in metres.

    excess path = (1 + k) (d_sender + d_receiver - |receiver - sender|) + β + β₀

A detector measures it against the static channel, whose centre lies behind the line of sight. So
each link has an unknown bias β, and all links share another, β₀, which is the room's. The static
channel's fading also stretches or shrinks a link's paths, by k.
"""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.slat.measurements.base import (
    ErrorSettings,
    LinkGeometry,
    MeasurementModel,
    Prediction,
    dot,
)
from wislat_sim.slat.model.parameters import HEAVY, Parameter

#: The deviation of β₀ is `bias` times this, which is a usual deviation of excess paths.
_USUAL_SD_M = 0.714
#: The direct echo of a slower walker is lost with the static channel, and reflections remain.
_SLOWEST_M_S = 0.6
#: Keeps the line of sight smooth for a receiver that stands at its sender.
_LEAST_LINK_M = 0.1


class ExcessPath(MeasurementModel):
    name = "excess"
    errors = ErrorSettings(lasting_s=1.1, least_scale=0.5)

    def read(self, doppler: Doppler) -> tuple[Array, Array] | None:
        if doppler.excess_path_m is None or doppler.excess_path_sd_m is None:
            return None
        fastest_m_s = doppler.wavelength_m * np.abs(np.nan_to_num(doppler.hz)).max(axis=1)
        walking = fastest_m_s[:, None] > _SLOWEST_M_S
        return np.where(walking, doppler.excess_path_m, np.nan), doppler.excess_path_sd_m

    def nuisance(self, sd: Array, errors: ErrorSettings) -> list[Parameter]:
        return [
            Parameter("bias_m", np.zeros((len(sd), 1)), errors.bias * sd[:, None], tail=HEAVY),
            Parameter("room_bias_m", np.zeros((1, 1)), errors.bias * _USUAL_SD_M, tail=HEAVY),
            Parameter("excess_gain", np.zeros((len(sd), 1)), errors.gain_sd),
        ]

    def predict(self, link: LinkGeometry, nuisance: Array) -> Prediction:
        direct = link.receiver.device_m - link.sender.device_m
        direct_m = np.sqrt(dot(direct, direct) + _LEAST_LINK_M**2)
        excess_m = link.sender.distance_m + link.receiver.distance_m - direct_m
        gain = 1 + nuisance[2]
        return Prediction(
            gain * excess_m + nuisance[0] + nuisance[1],
            by_sender=gain * (direct / direct_m - link.sender.unit),
            by_receiver=-gain * (direct / direct_m + link.receiver.unit),
            by_nuisance=(1.0, 1.0, excess_m),
        )


KIND = ExcessPath()
