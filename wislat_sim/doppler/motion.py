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

from wislat_sim.data import Array, Link
from wislat_sim.doppler.settings import MotionSettings
from wislat_sim.doppler.spectrum import FREQUENCY_HZ, STEP_S, Spectrum

#: Instants over which a decision is smoothed: less than one step of a walk.
_STEADY = 7
_STRENGTH_MEAN_S = 0.15


def moving_instants(spectra: list[Spectrum], settings: MotionSettings) -> Array:
    """(instants,) whether most receivers see a walker, by two thresholds with hysteresis."""
    motion = np.stack([_motion_to_noise(spectrum, settings) for spectrum in spectra], axis=1)
    covered = np.stack([spectrum.covered for spectrum in spectra], axis=1)
    level = np.ma.median(np.ma.array(np.log(motion + 1e-9), mask=~covered), axis=1).filled(np.inf)
    walking = level[np.isfinite(level) & (level > np.log(settings.surely_walking))]
    least = np.median(walking) - np.log(settings.dynamic_range) if len(walking) else 0
    weak, strong = (
        median_filter(level > max(np.log(ratio), least), _STEADY, mode="nearest")
        for ratio in (settings.walking, settings.surely_walking)
    )
    return np.asarray(binary_propagation(strong, mask=weak))


def faint_instants(moving: Array, hz: Array, settings: MotionSettings) -> Array:
    """(instants,) quiet stretches that begin or end at speed, where the echo was only too weak.

    Args:
        moving: (instants,).
        hz: (instants, receivers) Doppler.
    """
    faint = np.zeros(len(moving), dtype=bool)
    fastest_hz = np.abs(hz).max(axis=1)
    edge = _STEADY - 1
    for (quiet,) in find_objects(label(~moving)[0]):
        if quiet.start >= edge and quiet.stop <= len(moving) - edge:
            before_hz = fastest_hz[quiet.start - edge : quiet.start].mean()
            after_hz = fastest_hz[quiet.stop : quiet.stop + edge].mean()
            faint[quiet] = max(before_hz, after_hz) > settings.stopping_hz
    return faint


def blocked_instants(
    link: Link, time_s: Array, instants_s: Array, settings: MotionSettings
) -> Array:
    """(instants,) whether a link, with packets at `time_s`, is far below its running median."""
    if link.rss_dbm is None or not np.isfinite(link.rss_dbm).any():
        return np.zeros(len(instants_s), dtype=bool)
    known = np.isfinite(link.rss_dbm)
    smooth_dbm = uniform_filter1d(link.rss_dbm[known], round(_STRENGTH_MEAN_S * link.rate_hz))
    level_dbm = np.interp(instants_s, time_s[known], smooth_dbm)
    window = round(settings.blocked_window_s / STEP_S) + 1
    usual_dbm = median_filter(level_dbm, window, mode="reflect")
    return np.asarray(binary_dilation(level_dbm < usual_dbm - settings.blocked_db))


def _motion_to_noise(spectrum: Spectrum, settings: MotionSettings) -> Array:
    highest_hz = min(settings.highest_hz, spectrum.rate_hz / 2)
    band = (np.abs(FREQUENCY_HZ) > settings.lowest_hz) & (np.abs(FREQUENCY_HZ) < highest_hz)
    return np.asarray((spectrum.power[:, band] / spectrum.floor[:, band]).mean(axis=1))
