"""Noticing a recording at 2.4 GHz that is taken for one at 5 GHz.

The echo's delay gives the path's length whatever the carrier, while Doppler counts wavelengths.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.notices import Notice

#: The two are compared about their means over this long, since Doppler's integral drifts.
_WINDOW_S = 8.0
#: The ratio of wavelengths is 2.15. Each link's excess path has a gain error of 20% or more, so
#: simulated walks give slopes of up to 1.5 at the right carrier. The limit is midway.
_SUSPECT_SLOPE = 1.6
#: A slope that is less certain than this cannot tell the two bands apart.
_LARGEST_SLOPE_SD = 0.5


def wavelength_warnings(doppler: Doppler) -> tuple[Notice, ...]:
    """A warning if the excess paths change clearly more than the Doppler says at its carrier."""
    path_m = doppler.excess_path_m
    if path_m is None or doppler.excess_path_sd_m is None or doppler.carrier_hz < 4e9:
        return ()
    seen = np.isfinite(path_m) & np.isfinite(doppler.hz)
    weight = np.where(seen, doppler.excess_path_sd_m, np.inf) ** -2.0
    window = max(round(_WINDOW_S / doppler.step_s), 1)
    mass = np.maximum(uniform_filter1d(weight, window, axis=0, mode="constant"), 1e-12)

    def changes(values: Array) -> Array:
        mean = uniform_filter1d(weight * values, window, axis=0, mode="constant") / mass
        return np.asarray(values - mean)

    steps_m = -np.nan_to_num(doppler.hz) * doppler.wavelength_m * doppler.step_s
    travelled_m = changes(np.cumsum(steps_m, axis=0))
    information = np.sum(weight * travelled_m**2) + 1e-12
    slope = np.sum(weight * travelled_m * changes(np.where(seen, path_m, 0))) / information
    slope_sd = 1 / np.sqrt(information * doppler.step_s)  # for errors that last a second
    if slope < _SUSPECT_SLOPE or slope_sd > _LARGEST_SLOPE_SD:
        return ()
    text = (
        f"the echo's delay changes {slope:.1f} times as much as its Doppler says at "
        f"{doppler.carrier_hz / 1e9:g} GHz, so the logs may be of 2.4 GHz and the scene too "
        "small; if so, give their channel (--channel, or `channel` in a dataset)"
    )
    return (Notice("carrier-doubtful", text),)
