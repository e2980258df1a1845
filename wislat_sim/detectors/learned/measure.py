"""The learned detector on whole links, and the test of whether it may be trusted on them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, median_filter, uniform_filter1d

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import Notice
from wislat_sim.core.geometry import interpolate
from wislat_sim.detectors.learned.features import FRAME_S, MOST_ANTENNAS, read_block
from wislat_sim.detectors.learned.network import CONTEXT_FRAMES, Network, Readout
from wislat_sim.detectors.learned.refine import refine
from wislat_sim.detectors.parallel import each_link
from wislat_sim.detectors.settings import LearnedSettings
from wislat_sim.preprocess.antennas import Pairs
from wislat_sim.preprocess.echo import EchoBeams
from wislat_sim.preprocess.segments import Segment, SegmentedLink

#: Frames beyond the network's context that the windows and the static filter reach.
_MARGIN_FRAMES = CONTEXT_FRAMES + 10
_MEDIAN_INSTANTS = 7
_SERIES = len(Readout._fields)
_DUTY_INSTANTS = 61
#: For arrays that do not say: the farthest subcarrier of the usual report with this many, in MHz.
_USUAL_EDGE_MHZ = {52: 8.125, 56: 8.75, 108: 18.125, 114: 18.125}
#: Input this share beyond the training's is still accepted.
_MARGIN = 0.2
#: Above these mean log odds the person walks...
WALKING = 0.0
#: ...if that stretch ever reaches these.
SURELY_WALKING = 2.5
#: No link is surer than this.
_MOST_ODDS = 6.0
#: A rate this uncertain shows no echo, and one half as uncertain surely does.
_NO_ECHO_M_S = 0.5


class LinkMeasurements(NamedTuple):
    """The fields of a `Readout` (instants,), then phases (instants, pairs); NaN where missing."""

    rate_m_s: Array
    rate_sd_m_s: Array
    excess_m: Array
    excess_sd_m: Array
    walking: Array
    phase_rad: Array
    phase_sd_rad: Array


def measure_echoes(
    ridges: Doppler,
    timed: list[tuple[SegmentedLink, Array]],
    covered: Array,
    network: Network,
    settings: LearnedSettings,
) -> tuple[Doppler, list[Notice]]:
    """The network's measurements in place of the `ridge` detector's, unless it cannot be trusted.

    Args:
        timed: each link in its segments, and its packet times on the clock of `ridges`.
        covered: (instants, receivers) where packets came.
    """
    notices: list[Notice] = []
    links = []
    for segmented, time_s in timed:
        segments: list[Segment] = []
        for segment in segmented.segments:
            link, assumed = with_subcarriers(segment.link)
            segment = replace(segment, link=link)
            cause = unlike_training(
                link.subcarrier_hz, segment.pairs.rate_hz, ridges.carrier_hz, network
            )
            if (
                cause
                and 10 * segment.pairs.present.sum() > segmented.segments[0].pairs.present.sum()
            ):
                text = f"{cause}; using `ridge`, which measures no delay or angle"
                return ridges, [Notice("detector-untrained", text).about(link.name)]
            notices += [] if segments else assumed
            segments += [] if cause else [segment]
        links.append((segments, time_s))
    found = each_link(
        lambda each: measure_segments(*each, ridges.time_s, ridges.carrier_hz, network, settings),
        links,
        len(ridges.time_s),
    )
    measured = LinkMeasurements(*(np.stack(each, axis=1) for each in zip(*found)))
    measured = measured._replace(rate_m_s=np.where(covered, measured.rate_m_s, np.nan))
    odds = median_filter(walking_odds(measured), _MEDIAN_INSTANTS, mode="nearest")
    walking = binary_propagation(odds > SURELY_WALKING, mask=odds > WALKING)
    doppler = with_measurements(ridges, measured, walking)
    sd_hz = np.asarray(doppler.sd_hz)
    echoing = np.isfinite(sd_hz) & walking[:, None]
    usual_hz = np.median(sd_hz[echoing]) if echoing.any() else 1.0
    return replace(doppler, weight=np.where(echoing, (usual_hz / sd_hz) ** 2, 1.0)), notices


def walking_odds(measured: LinkMeasurements) -> Array:
    """(instants,) the log odds that someone walks: the mean of the links that are heard.

    The network cannot tell an empty room from a faint walker, but it is unsure of the rate in both,
    as it is of a fan's. So the odds are also held down by the deviations of the two surest links.
    """
    heard = np.isfinite(measured.rate_m_s)
    odds = np.where(heard, measured.walking.clip(-_MOST_ODDS, _MOST_ODDS), 0)
    sd_m_s = np.sort(np.where(heard, measured.rate_sd_m_s, _NO_ECHO_M_S), axis=1)[:, :2].mean(
        axis=1
    )
    by_deviation = 2 * SURELY_WALKING * (1 - sd_m_s / _NO_ECHO_M_S)
    return np.minimum(odds.sum(axis=1) / np.maximum(heard.sum(axis=1), 1), by_deviation)


def with_measurements(doppler: Doppler, measured: LinkMeasurements, walking: Array) -> Doppler:
    """A Doppler that holds the links' measurements (instants, receivers, ...).

    Args:
        walking: (instants,) elsewhere the Doppler is 0, and nothing else is measured.
    """
    heard = np.isfinite(measured.rate_m_s)

    def while_echoing(values: Array) -> Array:
        return np.where((heard & walking[:, None]).T, values.T, np.nan).T

    return replace(
        doppler,
        hz=-measured.rate_m_s * walking[:, None] / doppler.wavelength_m + 0.0,
        sd_hz=np.where(heard, measured.rate_sd_m_s / doppler.wavelength_m, np.nan),
        excess_path_m=while_echoing(measured.excess_m),
        excess_path_sd_m=while_echoing(measured.excess_sd_m),
        phase_rad=while_echoing(measured.phase_rad),
        phase_sd_rad=while_echoing(measured.phase_sd_rad),
    )


def usual_subcarriers(count: int) -> Array | None:
    """(count,) the distances from the carrier in the usual report with this many, if any."""
    if count == 30:
        return 312.5e3 * np.r_[-28:-1:2, -1:28:2, 28]
    edge_mhz = _USUAL_EDGE_MHZ.get(count)
    return None if edge_mhz is None else 1e6 * np.linspace(-edge_mhz, edge_mhz, count)


def with_subcarriers(link: Link) -> tuple[Link, list[Notice]]:
    """A link that does not name its subcarriers gets the usual ones for their number, if any."""
    count = link.iq.shape[2]
    if link.subcarrier_hz is not None or (offsets_hz := usual_subcarriers(count)) is None:
        return link, []
    text = (
        f"its {count} subcarriers are taken to span a {20 if offsets_hz[-1] < 10e6 else 40} MHz "
        "channel; if they do not, give subcarrier_hz, or the scene's size will be wrong"
    )
    notice = Notice("subcarriers-assumed", text).about(link.name)
    return replace(link, subcarrier_hz=offsets_hz), [notice]


def unlike_training(
    subcarrier_hz: Array | None,
    rate_hz: float,
    carrier_hz: float,
    network: Network,
) -> str | None:
    """How a link's packets differ from all that the network was trained on, if they do."""
    if subcarrier_hz is None:
        return "the frequencies of its subcarriers are not given (subcarrier_hz)"
    checks = {
        "carrier_hz": ("its carrier", carrier_hz, 1e9, "GHz"),
        "span_hz": ("its subcarriers' span", float(np.ptp(subcarrier_hz)), 1e6, "MHz"),
        "packet_rate_hz": ("its rate", rate_hz, 1, "packets/s"),
        "subcarriers": ("its report", len(subcarrier_hz), 1, "subcarriers"),
    }
    for key, (what, value, unit, name) in checks.items():
        lowest, highest = network.trained_range(key)
        # More packets or subcarriers are averaged into the same features, with less noise.
        too_high = value > highest * (1 + _MARGIN) and key in ("carrier_hz", "span_hz")
        if value < lowest * (1 - _MARGIN) or value == 0 or too_high:
            trained = f"{lowest / unit:.3g} to {highest / unit:.4g}"
            return f"{what} is {value / unit:.3g} {name}, and the detector was trained on {trained}"
    return None


def measure_segments(
    segments: list[Segment],
    time_s: Array,
    instants_s: Array,
    carrier_hz: float,
    network: Network,
    settings: LearnedSettings,
) -> LinkMeasurements:
    """`measure_link` for a link's segments, largest first. Each instant is its nearest packet's."""

    def measure(segment: Segment, at_s: Array) -> LinkMeasurements:
        local_s = time_s[segment.span]
        return measure_link(
            segment.link, segment.pairs, local_s, at_s, carrier_hz, network, settings
        )

    if len(segments) == 1:
        return measure(segments[0], instants_s)
    owner = np.full(len(time_s), -1)
    for k, segment in enumerate(segments):
        owner[segment.packets] = k
    used = owner >= 0
    nearest = np.interp(instants_s, time_s[used], np.arange(used.sum())).round().astype(int)
    owner = owner[used][nearest]
    series = np.full((_SERIES, len(instants_s)), np.nan)
    phases = np.full((2, len(instants_s), MOST_ANTENNAS - 1), np.nan)
    for k, segment in enumerate(segments):
        if (at := owner == k).any():
            found = measure(segment, instants_s[at])
            # The network reads the excess path from seconds of echo, and gaps in that bias it.
            duty = uniform_filter1d(at.astype(float), _DUTY_INSTANTS, mode="nearest")[at]
            series[:, at] = found._replace(excess_sd_m=found.excess_sd_m / duty**2)[:_SERIES]
            if k == 0:  # another segment's phases have other constants
                phases[:, at] = found[_SERIES:]
    return LinkMeasurements(*series, *phases)


def measure_link(
    link: Link,
    pairs: Pairs,
    time_s: Array,
    instants_s: Array,
    carrier_hz: float,
    network: Network,
    settings: LearnedSettings,
) -> LinkMeasurements:
    """The direct echo at each instant. Pair k is the link's usable antenna k + 1 against antenna k.

    Args:
        time_s: (packets,) the link's packet times, on the clock of `instants_s` (instants,).
    """
    # Frames count from the link's own first packet, so the order of the logs cannot change them.
    frames_s = np.arange(time_s[0], time_s[-1] + FRAME_S / 2, FRAME_S)
    usable = np.unique(np.r_[pairs.reference, pairs.others[: MOST_ANTENNAS - 1]])
    series = np.full((len(frames_s), _SERIES), np.nan)
    phasors = np.full((len(frames_s), MOST_ANTENNAS - 1), np.nan, dtype=complex)
    phase_sd_rad = phasors.real.copy()
    blocks = -(-len(frames_s) // round(settings.block_s / FRAME_S))
    for block in np.array_split(np.arange(len(frames_s)), blocks):
        first = max(block[0] - _MARGIN_FRAMES, 0)
        count = min(block[-1] + 1 + _MARGIN_FRAMES, len(frames_s)) - first
        read = read_block(link, pairs, time_s, carrier_hz, frames_s[first], count)
        if read is None:
            continue
        found = network.for_antennas(len(read.antennas)).predict(*read.features)
        answers = completed(found, read.echo, 0, LIGHT_SPEED_M_S / carrier_hz, settings)
        series[block] = np.column_stack(answers[:_SERIES])[block - first]
        for pair in range(len(usable) - 1):
            for k in range(len(read.antennas) - 1):
                if (read.antennas[k : k + 2] == usable[pair : pair + 2]).all():
                    phasors[block, pair] = np.exp(1j * answers.phase_rad[block - first, k])
                    phase_sd_rad[block, pair] = answers.phase_sd_rad[block - first, k]
    phase_rad = np.angle(interpolate(instants_s, frames_s, phasors))
    phase_sd_rad = interpolate(instants_s, frames_s, phase_sd_rad)
    return LinkMeasurements(*interpolate(instants_s, frames_s, series).T, phase_rad, phase_sd_rad)  # type: ignore[call-arg]


def completed(
    found: Readout, echo: EchoBeams, first: int, wavelength_m: float, settings: LearnedSettings
) -> LinkMeasurements:
    """The network's answers from an echo's frame `first` on, with a finer rate and the phases."""
    refined = refine(echo, first, found, wavelength_m, settings.refine.passes)
    return LinkMeasurements(refined[0], *found[1:], *refined[1:])
