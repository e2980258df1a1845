"""How fast the echo's path lengthens, in m/s: minus the wavelength times the Doppler.

    rate = (1 + g) (u_sender + u_receiver)·v

Reflections and limbs pull a detector's rate to one side, so each link has an unknown gain g.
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
from wislat_sim.slat.model.parameters import Parameter
from wislat_sim.slat.model.rates import Rates

#: The deviation of a rate whose detector gives none; the fit rescales it.
USUAL_SD_M_S = 0.1
#: The deviation of g, per m/s of the rates' own.
_GAIN_SD_S_M = 0.2


class PathRate(MeasurementModel):
    name = "rate"
    errors = ErrorSettings(weight=0.8, memory_s=0.2, tail=1.5, least_scale=0.04)
    absorbed = 2

    def read(self, doppler: Doppler) -> tuple[Array, Array]:
        rates = Rates.of(doppler)
        rate_m_s = -doppler.wavelength_m * doppler.hz
        if doppler.sd_hz is None:
            return rate_m_s, np.sqrt(rates.without_spikes().variance(USUAL_SD_M_S))
        sd_m_s = doppler.wavelength_m * doppler.sd_hz
        walking = (doppler.hz != 0) & (sd_m_s > 0)
        weighted = walking & (rates.weight > 0)
        if doppler.weight is not None and weighted.any():
            # Weights that agree with the deviations change nothing; a plug-in's own ones win.
            usual_m_s = np.median(sd_m_s[weighted] * np.sqrt(rates.weight[weighted]))
            sd_m_s = np.where(walking, np.sqrt(rates.variance(usual_m_s)), sd_m_s)
        return rate_m_s, sd_m_s

    def nuisance(self, sd: Array, errors: ErrorSettings) -> list[Parameter]:
        return [Parameter("rate_gain", np.zeros((len(sd), 1)), _GAIN_SD_S_M * sd[:, None])]

    def predict(self, link: LinkGeometry, nuisance: Array) -> Prediction:
        legs = link.sender, link.receiver
        gain = 1 + nuisance[0]
        along = [dot(leg.unit, link.velocity_m_s) for leg in legs]
        by_sender, by_receiver = (
            (rate * leg.unit - link.velocity_m_s) * (gain / leg.distance_m)
            for rate, leg in zip(along, legs)
        )
        by_velocity = gain * (link.sender.unit + link.receiver.unit)
        rate_m_s = along[0] + along[1]
        return Prediction(gain * rate_m_s, by_sender, by_receiver, by_velocity, (rate_m_s,))


KIND = PathRate()
