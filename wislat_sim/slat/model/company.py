"""When several people walk at once, by the detector's odds. Their track then belongs to nobody."""

import numpy as np
from scipy.ndimage import binary_propagation, find_objects, label, uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.notices import Notice

#: The links' log odds are averaged over this long. Above the first figure several people walk, if
#: that stretch ever reaches the second.
JUDGED_S = 4.0
LIKELY = -2.0
SURE = -0.7
#: The log odds of an instant at which nobody walks.
_ALONE = -4.0
_MOST_LISTED = 5


def company_odds(doppler: Doppler) -> Array:
    """(instants,) the mean log odds of the links."""
    if doppler.company is None:
        return np.full(len(doppler.time_s), _ALONE)
    heard = np.isfinite(doppler.company)
    total = np.where(heard, np.maximum(doppler.company, _ALONE), 0).sum(axis=1)
    return np.where(heard.any(axis=1), total / np.maximum(heard.sum(axis=1), 1), _ALONE)


def crowded_instants(doppler: Doppler) -> Array:
    """(instants,) whether several people walk."""
    window = max(round(JUDGED_S / doppler.step_s), 1)
    odds = uniform_filter1d(company_odds(doppler), window, mode="constant", cval=_ALONE)
    return np.asarray(binary_propagation(odds > SURE, mask=odds > LIKELY))


def several_walkers(time_s: Array, crowded: Array) -> Notice:
    """The warning for these instants, each (instants,)."""
    spans = [time_s[span][[0, -1]] for (span,) in find_objects(label(crowded)[0])]
    listed = [f"from {first:.0f} to {last:.0f} s" for first, last in spans[:_MOST_LISTED]]
    return company_notice(", ".join(listed) + ", and later" * (len(spans) > _MOST_LISTED))


def company_notice(when: str) -> Notice:
    text = (
        f"several people seem to walk {when}; only one can be followed, so the track may belong "
        "to neither, and its radii are widened"
    )
    return Notice("several-walkers", text)
