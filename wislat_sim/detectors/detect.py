"""From a capture to one Doppler series per receiver."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.capture import Capture, Link
from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import DEVIATIONS, Doppler, Spectrogram
from wislat_sim.core.errors import InputError, Notice, code_of, nearest
from wislat_sim.detectors.learned.measure import measure_echoes
from wislat_sim.detectors.learned.network import Network, load_network, shipped_network
from wislat_sim.detectors.reversal import Reversal
from wislat_sim.detectors.ridge import highest_peak, ridge_weights
from wislat_sim.detectors.screening import folding_warnings, screen
from wislat_sim.detectors.settings import DetectorSettings
from wislat_sim.detectors.spectrum import (
    FREQUENCY_HZ,
    STEP_S,
    Reading,
    Spectrum,
    segmented_spectrum,
)
from wislat_sim.preprocess import health
from wislat_sim.preprocess.alignment import common_times
from wislat_sim.preprocess.segments import SegmentedLink, split_link

DETECTORS = ("learned", "ridge", "paper")
DEFAULT_DETECTOR = "learned"

#: Warn if more of a link than this is blocked; less does no harm.
_BLOCKED_SHARE = 0.1
_SHOWN = np.flatnonzero(np.abs(FREQUENCY_HZ) <= 63)[::2]


def names_weights(detector: object) -> bool:
    """Whether a choice of detector is a file of trained weights."""
    return isinstance(detector, Path) or (
        isinstance(detector, str)
        and detector not in DETECTORS
        and (detector.lower().endswith(".npz") or os.path.isfile(detector))  # noqa: PTH113
    )


def detect(
    capture: Capture,
    detector: str | Path | Network = DEFAULT_DETECTOR,
    settings: DetectorSettings | None = None,
) -> Doppler:
    """Doppler at 20 instants a second, over the time that at least two receivers cover.

    Args:
        capture: the packets of one walk, with a link for each receiver.
        detector: `learned` measures the echo's excess path and its phase between antennas too, as
            does a file written by `train`. `ridge` follows a ridge in the spectra of all
            subcarriers and antenna pairs. `paper` takes the peak of one subcarrier of one pair.
        settings: the `detector` section of a `Tuning`.
    """
    if names_weights(detector):
        detector = load_network(str(detector))
    if detector not in DETECTORS and not isinstance(detector, Network):
        raise InputError(f"unknown detector '{detector}'. {nearest(str(detector), DETECTORS)}")
    settings = settings or DetectorSettings()
    health.check_count(capture.links)
    segmented = health.checked_links(capture.links)
    times, warnings = common_times(capture)
    instants_s = _instants(capture.links, times, warnings)
    timed = list(zip(segmented, times))
    reading: Reading = "all" if detector in ("ridge", "paper") else "sample"
    seen = screen(timed, instants_s, settings, reading)
    if any(one is not Reversal.NONE for one in seen.reversals):
        swapped = [warning for warning in seen.warnings if code_of(warning) == "iq-swapped"]
        righted = [one.undo(link) for one, link in zip(seen.reversals, capture.links)]
        timed = list(zip(health.checked_links(righted), times))
        seen = screen(timed, instants_s, settings, reading)
        warnings += swapped + [one for one in seen.warnings if code_of(one) != "iq-swapped"]
    else:
        warnings += seen.warnings
    spectra, covered, moving, hz, width_hz, blocked = seen[:6]
    links = capture.links
    weight = ridge_weights(width_hz, moving)
    if detector == "paper":
        single = (
            segmented_spectrum(*each, instants_s, settings.spectrum, "single") for each in timed
        )
        hz = np.stack([highest_peak(spectrum) for spectrum in single], axis=1)
        weight = np.ones(hz.shape)

    signal = _signal(links, spectra, width_hz, covered & ~blocked & moving[:, None])
    signal["blocked_s"] = (blocked.sum(axis=0) * STEP_S).round(2).tolist()
    shown = np.stack([_relative_power(spectrum) for spectrum in spectra], axis=1)
    hz = np.where(covered & ~blocked, hz * moving[:, None], np.nan) + 0.0  # no negative zeros
    spectrogram = Spectrogram(FREQUENCY_HZ[_SHOWN], shown)
    doppler = Doppler(instants_s, hz, capture.carrier_hz, weight, (), spectrogram, signal)
    if detector not in ("ridge", "paper"):
        network = detector if isinstance(detector, Network) else shipped_network()
        doppler, notices = measure_echoes(doppler, timed, covered, network, settings.learned)
        warnings += notices
        if doppler.sd_hz is None:  # the network cannot be trusted
            ridges = detect(capture, "ridge", settings)
            return replace(ridges, warnings=(*ridges.warnings, *notices))
    for (one, _), series, hidden in zip(timed, doppler.hz.T, blocked.T):
        warnings += _series_warnings(one, series, hidden & np.isnan(series))
    share = np.column_stack([health.packet_share(*each, instants_s) for each in timed])
    return replace(_thinned(doppler, share), warnings=tuple(warnings))


def _thinned(doppler: Doppler, share: Array) -> Doppler:
    """With the variances that a share (instants, receivers) of the packets leaves."""
    assert doppler.weight is not None
    widened: dict[str, Any] = {
        key: (sd.T / np.sqrt(share.T)).T
        for key in DEVIATIONS.values()
        if (sd := getattr(doppler, key)) is not None
    }
    weight = np.where(np.isnan(doppler.hz), 0.0, doppler.weight * share)
    return replace(doppler, weight=weight, **widened)


def link_spectrogram(link: Link) -> tuple[Array, Spectrogram]:
    """Instants and spectrogram of one link alone."""
    instants_s = np.arange(0, link.time_s[-1], STEP_S)
    settings = DetectorSettings().spectrum
    spectrum = segmented_spectrum(split_link(link), link.time_s, instants_s, settings)
    return instants_s, Spectrogram(FREQUENCY_HZ[_SHOWN], _relative_power(spectrum)[:, None])


def _instants(links: tuple[Link, ...], times: list[Array], warnings: list[str]) -> Array:
    starts_s = np.array([time[0] for time in times])
    ends_s = np.array([time[-1] for time in times])
    if ends_s.min() - starts_s.max() < health.MIN_DURATION_S:
        raise InputError(
            f"{links[starts_s.argmax()].name}: does not overlap in time with "
            f"{links[ends_s.argmin()].name}, which has ended by the time it starts"
        )
    warnings += health.early_ends([link.name for link in links], ends_s)
    first = np.ceil(np.sort(starts_s)[1] / STEP_S - 0.5)
    last = np.floor(np.sort(ends_s)[-2] / STEP_S)
    return np.arange(first, last + 1) * STEP_S + 0.0


def _series_warnings(segmented: SegmentedLink, hz: Array, blocked: Array) -> list[str]:
    rate_hz = segmented.segments[0].pairs.rate_hz
    notices = []
    if blocked.mean() > _BLOCKED_SHARE:
        text = f"left out {blocked.sum() * STEP_S:.1f} s while its line of sight was blocked"
        notices.append(Notice("blocked", text))
    notices += folding_warnings(hz, rate_hz, STEP_S)
    return [notice.about(segmented.link.name) for notice in notices]


def _relative_power(spectrum: Spectrum) -> Array:
    return np.where(spectrum.covered[:, None], spectrum.over_noise(_SHOWN), 0).astype(np.float32)


def _signal(
    links: tuple[Link, ...], spectra: list[Spectrum], width_hz: Array, walking: Array
) -> dict[str, list[float]]:
    """Statistics of each link. `width_hz` and `walking` are (instants, receivers)."""
    rows = []
    for link, spectrum, width, seen in zip(links, spectra, width_hz.T, walking.T):
        row = health.packet_statistics(link.time_s)
        noise = np.median(spectrum.floor(FREQUENCY_HZ == 0)) * len(FREQUENCY_HZ)
        echo_db = 10 * np.log10(spectrum.echo_power()[seen])
        row["noise_to_static_db"] = float(10 * np.log10(noise))
        row["moving_to_static_db"] = float(np.median(echo_db)) if seen.any() else np.nan
        row["spectral_width_hz"] = float(np.median(width[seen])) if seen.any() else np.nan
        rows.append(row)
    return {key: [round(row[key], 4) for row in rows] for key in rows[0]}
