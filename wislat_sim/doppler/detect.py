"""From a capture to one Doppler series per receiver."""

import numpy as np
from scipy.ndimage import (
    binary_dilation,
    binary_propagation,
    find_objects,
    label,
    median_filter,
    uniform_filter1d,
)

from wislat_sim.data import Array, Capture, Doppler, Link, Spectrogram
from wislat_sim.doppler import health
from wislat_sim.doppler.antennas import antenna_pairs
from wislat_sim.doppler.clocks import common_times
from wislat_sim.doppler.ridge import (
    echo_power,
    follow_ridge,
    motion_to_noise,
    noise_floor,
    strongest,
)
from wislat_sim.doppler.spectrum import FREQUENCY_HZ, STEP_S, Spectrum, link_spectrum
from wislat_sim.errors import InputError, nearest

DETECTORS = ("paper", "ridge")

#: The person walks while most receivers see the first of these powers over the noise, if it ever reaches the second.
MOTION_TO_NOISE = (1.6, 2.0)
#: Fading by the moving echo stays within about 3 dB; a body in the line of sight takes more.
BLOCKED_DB = 4.0
_STOPPING_HZ = 10.0
_SHOWN = np.flatnonzero(np.abs(FREQUENCY_HZ) <= 63)[::2]


def detect(capture: Capture, detector: str = "ridge") -> Doppler:
    """Doppler at 20 instants a second, over the time that at least two receivers cover.

    `ridge` follows a continuous ridge in the spectra of all subcarriers and antenna pairs; `paper` takes the peak
    of one subcarrier of one pair. Both share the clock alignment and the tests for stillness and blocking.
    """
    if detector not in DETECTORS:
        raise InputError(f"unknown detector '{detector}'. {nearest(detector, DETECTORS)}")
    links = capture.links
    health.check_distinct(capture)
    pairs = [antenna_pairs(link) for link in links]
    for link, pair in zip(links, pairs):
        health.check_link(link, pair)
    times, warnings = common_times(capture)
    warnings += [
        note for link, pair in zip(links, pairs) for note in health.link_warnings(link, pair)
    ]
    instants = _instants(links, times, warnings)
    rates = [link.rate_hz for link in links]
    spectra = [
        link_spectrum(link, pair, time, instants) for link, pair, time in zip(links, pairs, times)
    ]
    floors = [noise_floor(spectrum, rate) for spectrum, rate in zip(spectra, rates)]
    covered = np.stack([spectrum.covered for spectrum in spectra], axis=1)
    moving = _moving(
        np.stack([motion_to_noise(*each) for each in zip(spectra, floors, rates)], axis=1), covered
    )
    hz, width = np.stack(
        [follow_ridge(*each, moving) for each in zip(spectra, floors, rates)], axis=2
    )
    if (faint := _faint(moving, np.where(covered, hz, 0))).any():
        moving = moving | faint
        hz, width = np.stack(
            [follow_ridge(*each, moving) for each in zip(spectra, floors, rates)], axis=2
        )
        if faint.sum() * STEP_S > 1:
            warnings.append(
                f"the walker's echo is barely above the noise for {faint.sum() * STEP_S:.1f} s"
            )
    weight = None
    if detector == "paper":
        single = [link_spectrum(*each, instants, single=True) for each in zip(links, pairs, times)]
        hz = np.stack([strongest(*each) for each in zip(single, rates)], axis=1)
    else:
        weight = 1 / (width**2 + 4)
        weight = np.where(
            moving[:, None], weight / np.median(weight[moving] if moving.any() else weight), 1.0
        )
    blocked = (
        np.stack([_blocked(link, time, instants) for link, time in zip(links, times)], axis=1)
        & covered
    )
    hz = np.where(covered & ~blocked, hz * moving[:, None], np.nan) + 0.0
    for link, rate, series, hidden in zip(links, rates, hz.T, blocked.T):
        if hidden.any():
            warnings.append(
                f"{link.name}: left out {hidden.sum() * STEP_S:.1f} s while its line of sight was blocked"
            )
        if (np.abs(series) > 0.45 * rate).sum() > 4:
            warnings.append(
                f"{link.name}: Doppler comes near ±{rate / 2:.0f} Hz, where it folds over; "
                "send more packets a second or walk slower"
            )
    shown = np.stack([_relative_power(*each) for each in zip(spectra, floors)], axis=1)
    spectrogram = Spectrogram(FREQUENCY_HZ[_SHOWN], shown)
    echo_db = 10 * np.log10(np.stack([echo_power(*each) for each in zip(spectra, floors)], axis=1))
    echo_db[np.isnan(hz) | ~moving[:, None]] = np.nan
    signal = _signal(links, floors, width, echo_db)
    return Doppler(instants, hz, capture.carrier_hz, weight, tuple(warnings), spectrogram, signal)


def link_spectrogram(link: Link) -> tuple[Array, Spectrogram]:
    """Instants and spectrogram of one link alone."""
    instants = np.arange(0, link.time_s[-1], STEP_S)
    spectrum = link_spectrum(link, antenna_pairs(link), link.time_s, instants)
    power = _relative_power(spectrum, noise_floor(spectrum, link.rate_hz))
    return instants, Spectrogram(FREQUENCY_HZ[_SHOWN], power[:, None])


def _instants(links: tuple[Link, ...], times: list[Array], warnings: list[str]) -> Array:
    starts, ends = np.array([time[0] for time in times]), np.array([time[-1] for time in times])
    if ends.min() - starts.max() < health.MIN_DURATION_S:
        late, early = links[starts.argmax()].name, links[ends.argmin()].name
        raise InputError(
            f"{late}: does not overlap in time with {early}, which has ended by the time it starts"
        )
    first, last = np.sort(starts)[1], np.sort(ends)[-2]
    for link, end in zip(links, ends):
        if end < ends.max() - 1:
            warnings.append(
                f"{link.name}: ends {ends.max() - end:.1f} s early; that receiver is left out from then on"
            )
    return np.arange(np.ceil(first / STEP_S - 0.5), np.floor(last / STEP_S) + 1) * STEP_S + 0.0


def _moving(motion: Array, covered: Array) -> Array:
    level = np.ma.median(np.ma.array(np.log(motion + 1e-9), mask=~covered), axis=1).filled(np.inf)
    # In a very clean signal the filters' tails alone exceed the noise, so the walk's own level counts as well.
    walking = level[np.isfinite(level) & (level > np.log(MOTION_TO_NOISE[1]))]
    least = np.median(walking) - np.log(100) if len(walking) else 0
    weak, strong = (
        median_filter(level > max(np.log(ratio), least), 7, mode="nearest")
        for ratio in MOTION_TO_NOISE
    )
    return np.asarray(binary_propagation(strong, mask=weak))


def _faint(moving: Array, hz: Array) -> Array:
    """Quiet stretches that begin and end at speed. People slow down to stop, so there the echo was only too weak."""
    faint, speed = np.zeros(len(moving), dtype=bool), np.abs(hz).max(axis=1)
    for (quiet,) in find_objects(label(~moving)[0]):
        if quiet.start >= 6 and quiet.stop <= len(moving) - 6:
            edges = (
                speed[quiet.start - 6 : quiet.start].mean(),
                speed[quiet.stop : quiet.stop + 6].mean(),
            )
            faint[quiet] = max(edges) > _STOPPING_HZ
    return faint


def _blocked(link: Link, time_s: Array, instants_s: Array) -> Array:
    known = np.zeros(0, dtype=bool) if link.rss_dbm is None else np.isfinite(link.rss_dbm)
    if link.rss_dbm is None or not known.any():
        return np.zeros(len(instants_s), dtype=bool)
    level = np.interp(
        instants_s, time_s[known], uniform_filter1d(link.rss_dbm[known], round(0.15 * link.rate_hz))
    )
    # A running median, so that a lasting change such as a lost antenna is not taken for a passing body.
    usual = median_filter(level, round(6 / STEP_S) + 1, mode="reflect")
    return np.asarray(binary_dilation(level < usual - BLOCKED_DB))


def _relative_power(spectrum: Spectrum, floor: Array) -> Array:
    return np.where(spectrum.covered[:, None], spectrum.power / floor, 0)[:, _SHOWN].astype(
        np.float32
    )


def _signal(
    links: tuple[Link, ...], floors: list[Array], width: Array, echo_db: Array
) -> dict[str, list[float]]:
    rows = []
    for link, floor, spread, echo in zip(links, floors, width.T, echo_db.T):
        row, seen = health.packet_statistics(link.time_s), np.isfinite(echo)
        row["noise_to_static_db"] = float(
            10 * np.log10(np.median(floor[:, len(FREQUENCY_HZ) // 2]) * floor.shape[1])
        )
        row["moving_to_static_db"] = float(np.median(echo[seen])) if seen.any() else np.nan
        row["spectral_width_hz"] = float(np.median(spread[seen])) if seen.any() else np.nan
        rows.append(row)
    return {key: [round(row[key], 4) for row in rows] for key in rows[0]}
