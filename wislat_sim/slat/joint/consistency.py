"""Checking the excess paths against the Doppler, whose integral they must follow."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.notices import Notice
from wislat_sim.slat.joint.settings import NoiseSettings
from wislat_sim.slat.model.observations import Observations, Series


def consistent(
    observed: Observations, settings: NoiseSettings
) -> tuple[Observations, tuple[Notice, ...]]:
    """Without excess paths and phases if, over all links, they contradict the Doppler.

    That happens when the subcarriers are not as stated, or when a plug-in has changed the Doppler
    alone. The test is the slope of the paths' changes over the Doppler's integral, which should be
    1.
    """
    weight = observed.excess.precision
    window = max(round(settings.check_s / observed.step_s), 1)

    def changes(path_m: Array) -> Array:
        """Less the local mean, since the integral drifts."""
        mass = np.maximum(uniform_filter1d(weight, window, axis=0, mode="constant"), 1e-12)
        return np.asarray(
            path_m - uniform_filter1d(weight * path_m, window, axis=0, mode="constant") / mass
        )

    travelled_m = changes(observed.integrated_excess_m())
    information = np.sum(weight * travelled_m**2)
    slope_sd = 1 / np.sqrt(information * observed.step_s + 1e-12)  # for errors that last a second
    if slope_sd > settings.check_sd:
        return observed, ()
    slope = np.sum(weight * travelled_m * changes(observed.excess.value)) / information
    if settings.least_slope < slope < settings.most_slope:
        return observed, ()
    text = (
        f"the excess paths change {slope:.2f} times as much as the Doppler says, so only the "
        "Doppler is used; check the carrier, and the subcarriers' order and frequencies"
    )
    nothing = Series(*np.zeros((2, *weight.shape)))
    return replace(observed.without_phase(), excess=nothing), (Notice("echo-inconsistent", text),)
