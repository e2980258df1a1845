"""Checking the excess paths against the Doppler, whose integral they must follow."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.notices import Notice
from wislat_sim.slat.measurements.observations import Observations

#: Changes are compared over this long, since the integral drifts.
_WINDOW_S = 15.0
#: The slope is judged only if it is known this well, and should lie this near to 1.
_LARGEST_SD = 0.15
_TOLERANCE = 0.7


def consistent(observed: Observations) -> tuple[Observations, tuple[Notice, ...]]:
    """The rates alone if, over all links, the excess paths contradict them.

    That happens when the subcarriers are not as stated, or when a plug-in has changed the Doppler
    alone. The test is the slope of the paths' changes over the Doppler's integral.
    """
    if "excess" not in observed.kinds:
        return observed, ()
    _, excess_m, weight = observed.kinds["excess"]
    window = max(round(_WINDOW_S / observed.step_s), 1)
    mass = np.maximum(uniform_filter1d(weight, window, mode="constant"), 1e-12)

    def changes(path_m: Array) -> Array:
        return np.asarray(
            path_m - uniform_filter1d(weight * path_m, window, mode="constant") / mass
        )

    travelled_m = changes(observed.integrated_excess_m())
    information = np.sum(weight * travelled_m**2)
    slope_sd = 1 / np.sqrt(information * observed.step_s + 1e-12)  # for errors that last a second
    if slope_sd > _LARGEST_SD:
        return observed, ()
    slope = np.sum(weight * travelled_m * changes(excess_m)) / information
    if abs(slope - 1) < _TOLERANCE:
        return observed, ()
    text = (
        f"the excess paths change {slope:.2f} times as much as the Doppler says, so only the "
        "Doppler is used; check the carrier, and the subcarriers' order and frequencies"
    )
    return observed.only(lambda name: name == "rate"), (Notice("echo-inconsistent", text),)
