"""Checking the excess paths against the Doppler, whose integral they must follow.

The echo's delay gives the path's length whatever the carrier, while Doppler counts wavelengths.
So the check also notices a recording at 2.4 GHz that is taken for one at 5 GHz.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import Notice
from wislat_sim.core.geometry import bridged

#: The slope should lie this near to 1, if it is known to within the second figure.
_SLOPE_TOLERANCE = 0.7
_SURE_SLOPE_SD = 0.15
#: The ratio of wavelengths is 2.15. Each link's excess path has a gain error of 20% or more, so
#: simulated walks give slopes of up to 1.5 at the right carrier. The limit is midway.
_SUSPECT_SLOPE = 1.6
#: A slope that is less certain than this cannot tell the two bands apart.
_LARGEST_SLOPE_SD = 0.5


def path_slope(doppler: Doppler, window_s: float) -> tuple[float, float]:
    """The slope of the excess paths over the Doppler's integral, and its standard deviation.

    Both are taken about their means over a window, since the integral drifts.
    """
    path_m, time_s = doppler.excess_path_m, doppler.time_s
    if path_m is None or doppler.excess_path_sd_m is None:
        return 1.0, np.inf
    seen = np.isfinite(path_m) & np.isfinite(doppler.hz) & (doppler.excess_path_sd_m > 0)
    weight = np.where(seen, doppler.excess_path_sd_m, np.inf) ** -2.0
    window = max(round(window_s / doppler.step_s), 1)
    mass = np.maximum(uniform_filter1d(weight, window, axis=0, mode="constant"), 1e-12)

    def changes(values: Array) -> Array:
        return values - uniform_filter1d(weight * values, window, axis=0, mode="constant") / mass

    steps_m = -bridged(time_s, doppler.hz) * doppler.wavelength_m * doppler.step_s
    travelled_m = changes(np.cumsum(steps_m, axis=0))
    information = np.sum(weight * travelled_m**2) + 1e-12
    slope = np.sum(weight * travelled_m * changes(np.where(seen, path_m, 0))) / information
    return slope, 1 / np.sqrt(information * doppler.step_s)  # for errors that last a second


def inconsistency_warnings(doppler: Doppler) -> tuple[Notice, ...]:
    """A warning if, over all links, the excess paths contradict the Doppler and cannot be used.

    That happens when the subcarriers are not as stated, or a plug-in has changed the Doppler alone.
    """
    slope, slope_sd = path_slope(doppler, window_s=15)
    if abs(slope - 1) < _SLOPE_TOLERANCE or slope_sd > _SURE_SLOPE_SD:
        return ()
    text = (
        f"the excess paths change {slope:.2f} times as much as the Doppler says, so only the "
        "Doppler is used; check the carrier, and the subcarriers' order and frequencies"
    )
    return (Notice("echo-inconsistent", text),)


def wavelength_warnings(doppler: Doppler) -> tuple[Notice, ...]:
    """A warning if the excess paths change clearly more than the Doppler says at its carrier."""
    slope, slope_sd = path_slope(doppler, window_s=8)
    if slope < _SUSPECT_SLOPE or slope_sd > _LARGEST_SLOPE_SD or doppler.carrier_hz < 4e9:
        return ()
    text = (
        f"the echo's delay changes {slope:.1f} times as much as its Doppler says at "
        f"{doppler.carrier_hz / 1e9:g} GHz, so the logs may be of 2.4 GHz and the scene too "
        "small; if so, give their channel (--channel, or `channel` in a dataset)"
    )
    return (Notice("carrier-doubtful", text),)
