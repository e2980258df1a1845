"""When the person walks, and when they block a line of sight."""

import numpy as np
from scipy.ndimage import (
    binary_dilation,
    binary_propagation,
    find_objects,
    label,
    median_filter,
    uniform_filter1d,
)

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.detectors.spectrum import FREQUENCY_HZ, STEP_S, Spectrum

#: Instants over which a decision is smoothed: less than one step of a walk.
_MEDIAN_INSTANTS = 7
_STRENGTH_MEAN_S = 0.15
#: The band of walking begins above a standing person's sway...
_LOWEST_HZ = 3.0
#: ...and ends here.
_HIGHEST_HZ = 45.0
#: Power over noise in it, at most receivers, that is walking...
_WALKING = 1.6
#: ...if that stretch ever reaches this.
_SURELY_WALKING = 2.0
#: Power this far below the walk's is the filters' tail.
_DYNAMIC_RANGE = 100.0
#: People slow to this to stop; else the echo only faded.
_STOPPING_HZ = 10.0
#: A body in the line of sight takes more than fading's 3 dB.
_BLOCKED_DB = 4.0
#: A longer dip is a lasting change, not a passing body.
_BLOCKED_WINDOW_S = 6.0


def moving_instants(spectra: list[Spectrum]) -> Array:
    """(instants,) whether most receivers see a walker, by two thresholds with hysteresis."""
    motion = np.stack([_motion_to_noise(spectrum) for spectrum in spectra], axis=1)
    covered = np.stack([spectrum.covered for spectrum in spectra], axis=1)
    level = np.ma.median(np.ma.array(np.log(motion + 1e-9), mask=~covered), axis=1).filled(np.inf)
    walking = level[np.isfinite(level) & (level > np.log(_SURELY_WALKING))]
    least = np.median(walking) - np.log(_DYNAMIC_RANGE) if len(walking) else 0
    weak, strong = (
        median_filter(level > max(np.log(ratio), least), _MEDIAN_INSTANTS, mode="nearest")
        for ratio in (_WALKING, _SURELY_WALKING)
    )
    return np.asarray(binary_propagation(strong, mask=weak))


def faint_instants(moving: Array, hz: Array) -> Array:
    """(instants,) quiet stretches that begin or end at speed, where the echo was only too weak.

    Args:
        moving: (instants,).
        hz: (instants, receivers) Doppler.
    """
    faint = np.zeros(len(moving), dtype=bool)
    fastest_hz = np.abs(hz).max(axis=1)
    edge = _MEDIAN_INSTANTS - 1
    for (quiet,) in find_objects(label(~moving)[0]):
        if quiet.start >= edge and quiet.stop <= len(moving) - edge:
            before_hz = fastest_hz[quiet.start - edge : quiet.start].mean()
            after_hz = fastest_hz[quiet.stop : quiet.stop + edge].mean()
            faint[quiet] = max(before_hz, after_hz) > _STOPPING_HZ
    return faint


def dip_db(rss_dbm: Array | None, time_s: Array, instants_s: Array) -> Array:
    """(instants,) how far a link's strength (packets,) is below its running median; or NaN."""
    if rss_dbm is None or (known := np.isfinite(rss_dbm)).sum() < 2:
        return np.full(len(instants_s), np.nan)
    time_s = time_s[known]
    packets = max(round(_STRENGTH_MEAN_S * len(time_s) / np.ptp(time_s)), 1)
    level_dbm = np.interp(instants_s, time_s, uniform_filter1d(rss_dbm[known], packets))
    window = round(_BLOCKED_WINDOW_S / STEP_S) + 1
    return median_filter(level_dbm, window, mode="reflect") - level_dbm


def blocked_instants(dips_db: Array) -> tuple[Array, list[Notice]]:
    """(instants, receivers) where a link dips by more than the sender's own power did.

    A body shadows links unequally. A dip that all links share is the sender's.

    Args:
        dips_db: (instants, receivers), NaN where unknown.
    """
    known = np.isfinite(dips_db)
    least_db = np.where(known, dips_db, np.inf).min(axis=1)
    most_db = np.where(known, dips_db, -np.inf).max(axis=1)
    common_db = np.zeros(len(dips_db))
    everywhere = (known.sum(axis=1) > 1) & (least_db > _BLOCKED_DB / 2)
    for (dip,) in find_objects(label(everywhere)[0]):
        depth_db = np.median(least_db[dip])
        alike = np.median(most_db[dip] - least_db[dip]) < min(_BLOCKED_DB, depth_db) / 2
        if alike and dip.stop - dip.start >= _MEDIAN_INSTANTS // 2:
            common_db[dip] = least_db[dip]
    notices = []
    if (fallen := common_db > 0).any() and common_db.max() > _BLOCKED_DB - 1:
        text = (
            f"every signal is {np.median(common_db[fallen]):.0f} dB weaker for "
            f"{fallen.sum() * STEP_S:.1f} s, as when the sender's power changes; nothing is left "
            "out for that"
        )
        notices.append(Notice("power-changes", text))
    shadowed = dips_db - common_db[:, None] > _BLOCKED_DB
    return np.asarray(binary_dilation(shadowed, np.ones((3, 1)))), notices


def _motion_to_noise(spectrum: Spectrum) -> Array:
    highest_hz = min(_HIGHEST_HZ, spectrum.rate_hz / 2)
    band = (np.abs(FREQUENCY_HZ) > _LOWEST_HZ) & (np.abs(FREQUENCY_HZ) < highest_hz)
    return np.asarray(spectrum.over_noise(band).mean(axis=1))
