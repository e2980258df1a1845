"""When several people walk at once: one track then explains the Doppler far worse than usual.

It takes three links to show this, since one track can explain any two.
"""

import numpy as np
from scipy.ndimage import binary_propagation, find_objects, label, uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.notices import Notice

#: Residuals are averaged over this long. Several people walk if they reach both limits, and for as
#: long as they keep a share of them. A reflection leaves as much, but seldom for so long.
JUDGED_S = 10.0
_LIMIT_SD = 1.8
_LIMIT_M_S = 0.33
LASTING_SHARE = 0.6
#: A reflection can leave any residual on one link, so none counts for more than this.
_CLIP_SD = 4.0
_MOST_LISTED = 5


def misfit(doppler: Doppler, residual_hz: Array) -> Array:
    """(instants, 2) the links' mean residual over its limit: in deviations, and as a rate.

    Args:
        residual_hz: (instants, receivers). The track has absorbed two of each instant's values.
    """
    if doppler.sd_hz is None:
        return np.zeros((len(residual_hz), 2))
    seen = np.isfinite(residual_hz + doppler.sd_hz) & (doppler.hz != 0) & (doppler.sd_hz > 0)
    size_hz = np.where(seen, np.abs(residual_hz), 0)
    in_sd = np.minimum(size_hz / np.where(seen, doppler.sd_hz, 1), _CLIP_SD) / _LIMIT_SD
    sums = np.stack([in_sd, size_hz * doppler.wavelength_m / _LIMIT_M_S], axis=2).sum(axis=1)
    links = seen.sum(axis=1, keepdims=True)
    return np.asarray(sums * (links > 2) / np.sqrt(np.maximum(links * (links - 2), 1)))


def crowded_instants(doppler: Doppler, residual_hz: Array) -> Array:
    """(instants,) whether several people walk."""
    window = max(round(JUDGED_S / doppler.step_s), 1)
    level = uniform_filter1d(misfit(doppler, residual_hz), window, axis=0, mode="constant")
    level = level.min(axis=1)
    return np.asarray(binary_propagation(level > 1, mask=level > LASTING_SHARE))


def listed_times(time_s: Array, crowded: Array) -> str:
    """The stretches of some instants in words; both are (instants,)."""
    spans = [time_s[span][[0, -1]] for (span,) in find_objects(label(crowded)[0])]
    listed = [f"from {first:.0f} to {last:.0f} s" for first, last in spans[:_MOST_LISTED]]
    return ", ".join(listed) + ", and later" * (len(spans) > _MOST_LISTED)


def several_walkers(when: str) -> Notice:
    text = (
        f"several people seem to walk {when}, or the logs may not be of the same walk; only one "
        "person can be followed, so the track may belong to nobody, and its radii are widened"
    )
    return Notice("several-walkers", text)
