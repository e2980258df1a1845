"""Warnings for answers that are likely to be worse than usual.

When several people walk at once, one track explains the Doppler far worse than usual. It takes
three links to show this, since one track can explain any two.
"""

import numpy as np
from scipy.ndimage import binary_propagation, find_objects, label, uniform_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import Notice
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import arc_length
from wislat_sim.slat.model.rates import Rates
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import DiagnosticSettings

#: With less walking than this, nobody moves.
_LEAST_WALK_S = 0.5
#: A briefer or shorter walk cannot determine the receivers.
_SHORT_WALK_S = 6.0
_SHORT_WALK_M = 5.0
#: A walk narrower than this share of its length is a line.
_STRAIGHT_RATIO = 0.2
#: A fit is not poor if its residuals average less than this many of the detector's deviations.
_POOR_FIT_SD = 1.0

NOBODY_MOVES = Notice(
    "nobody-moves", "nobody is moving: the Doppler shows no walk, so the positions are only a guess"
)
AMBIGUOUS = Notice(
    "ambiguous",
    "a quite different scene fits about as well, and may lie outside the 95% radii; "
    "give a known position or the heights, or add a walk of another shape",
)
FRAME_IN_DOUBT = Notice(
    "frame-in-doubt",
    "the scene fits the floor plan in another way too, turned or mirrored about the AP; both are "
    "drawn. Give one more receiver's position, or walk through more of the rooms",
)
OUTVOTED = Notice(
    "outvoted",
    "this walk disagrees with the others of its site, and had little or no say in the receivers",
)
_STRAIGHT = Notice(
    "straight-walk",
    "the walk is close to a straight line, which cannot determine on which side the receivers "
    "lie; walk a loop",
)
_MIRROR_OPEN = Notice(
    "mirror-open",
    "the given positions lie on one line through the AP, so the answer may be the room's mirror "
    "image in that line; give the start (--start) or one more position off that line to settle it",
)
#: Residuals are averaged over this long. Several people walk if they reach both limits, and for as
#: long as they keep a share of them. A reflection leaves as much, but seldom for so long.
JUDGED_S = 10.0
_LIMIT_SD = 1.8
_LIMIT_M_S = 0.33
LASTING_SHARE = 0.6
#: A reflection can leave any residual on one link, so none counts for more than this.
_CLIP_SD = 4.0
_MOST_LISTED = 5


def nobody_moves(rates: Rates) -> bool:
    """Whether the Doppler shows no walk."""
    return rates.walked_s < _LEAST_WALK_S


def unexplained_share(residual_hz: Array, doppler: Doppler) -> float:
    """The size of the residuals (instants, receivers) over that of the Doppler."""
    return float(np.nansum(np.abs(residual_hz)) / (np.nansum(np.abs(doppler.hz)) + 1e-9))


def diagnose(
    estimate: Estimate,
    doppler: Doppler,
    space: SceneSpace,
    range_bound: bool,
    settings: DiagnosticSettings,
) -> tuple[Notice, ...]:
    """What a user should know before trusting an estimate.

    Args:
        range_bound: whether the answer touches the range.
    """
    rates = Rates.of(doppler)
    if nobody_moves(rates):
        return (NOBODY_MOVES,)
    surveying = bool(space.free[1:].any())
    notices = _walk_notices(estimate, rates) if surveying else []
    if space.mirror is not None:
        notices.append(_MIRROR_OPEN)
    if range_bound:
        notices.append(_range_notice(space.known.max_range_m, surveying))
    assert estimate.residual_hz is not None
    unexplained = unexplained_share(estimate.residual_hz, doppler)
    in_sd = np.inf if doppler.sd_hz is None else np.abs(estimate.residual_hz) / doppler.sd_hz
    beyond_noise = np.nanmean(in_sd) > _POOR_FIT_SD
    if beyond_noise and unexplained > (settings.poor_fit if surveying else settings.poor_fit_given):
        text = (
            f"one walker explains the Doppler poorly (the residual is {unexplained:.0%} of it): "
            "the logs may not be of the same walk, or not in the right order; else check the "
            "carrier and what you gave, and that nothing else moved"
        )
        notices.append(Notice("poor-fit", text))
    return tuple(notices)


def _walk_notices(estimate: Estimate, rates: Rates) -> list[Notice]:
    notices = []
    length_m = arc_length(estimate.track_m)[-1]
    if rates.walked_s < _SHORT_WALK_S or length_m < _SHORT_WALK_M:
        text = (
            f"the walk is too short ({rates.walked_s:.1f} s, about {length_m:.1f} m) to determine "
            "the receivers; walk a loop of 8 m or more"
        )
        notices.append(Notice("short-walk", text))
    covariance = np.cov(estimate.track_m[rates.walking()].T, bias=True)
    across_m, along_m = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance), 0))
    if across_m < _STRAIGHT_RATIO * along_m:
        notices.append(_STRAIGHT)
    return notices


def _range_notice(range_m: float, surveying: bool) -> Notice:
    if surveying:
        text = (
            f"the answer leans on the range (--max-range-m {range_m:g}): another range would move "
            "it. Check the range, or give a known position, more walks or another receiver"
        )
    else:
        text = (
            f"the track leans on the range (--max-range-m {range_m:g}); check the range, the "
            "carrier and the receivers' order"
        )
    return Notice("range-bound", text)


def company_misfit(doppler: Doppler, residual_hz: Array) -> Array:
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
    return sums * (links > 2) / np.sqrt(np.maximum(links * (links - 2), 1))


def crowded_instants(doppler: Doppler, residual_hz: Array) -> Array:
    """(instants,) whether several people walk."""
    window = max(round(JUDGED_S / doppler.step_s), 1)
    level = uniform_filter1d(company_misfit(doppler, residual_hz), window, axis=0, mode="constant")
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
