"""What a site's recordings show: where things stand, the walks, and the signals' statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wislat_sim.core.capture import Capture, Link
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice, code_of
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import arc_length
from wislat_sim.evaluation.doppler_misfit import even_indices
from wislat_sim.files.dataset import Dataset, RecordedSite
from wislat_sim.preprocess.alignment import common_times
from wislat_sim.radios.intel5300.log import subcarrier_offsets_hz
from wislat_sim.runs import pipeline
from wislat_sim.runs.methods import Method, choose_detector
from wislat_sim.runs.progress import progress
from wislat_sim.runs.recordings import holds_doppler, read_capture
from wislat_sim.runs.spread import run_locally
from wislat_sim.runs.trials import RecordedTrial, recorded_sites
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.studies.twin.statistics import STRETCH_S, Sample, link_statistics, timing_statistics

#: More walks or stretches than these add time, and no knowledge.
MOST_WALKS = 24
_MOST_STRETCHES = 6
_WALKING_M_S = 0.25
_SHORTEST_WALK_M = 1.5
_LEAST_SUBCARRIERS = 8
_POOLED = Method("pooled")
#: The warnings that cast doubt on a solved layout or path.
_DOUBTS = ("range-bound", "poor-fit", "ambiguous", "outvoted", "short-walk", "straight-walk")


@dataclass(frozen=True, eq=False)
class SolvedSite:
    """The usable walks of a site, all with the same receivers and in one frame.

    Attributes:
        capture: the first walk's packets.
        radio: what they say of it, as a scenario's values by dotted key.
        samples: the statistics of the signals and of the packets' times.
    """

    trials: Sequence[RecordedTrial]
    estimates: Sequence[Estimate]
    capture: Capture
    radio: dict[str, Any]
    samples: list[Sample]
    warnings: list[str]


def solve_site(dataset: Dataset, site: RecordedSite, jobs: int | None) -> SolvedSite:
    """Solve a site's walks together without their truth, and measure their signals.

    Args:
        dataset: gives the detector, the carrier and the tuning.
        site: one of its sites.
        jobs: worker processes. None: one per core.
    """
    for walk in site.walks:
        if holds_doppler(walk.logs):
            raise InputError(f"{walk.logs[0]}: holds Doppler, and a twin needs the CSI of logs")
    picked = site.model_copy(update={"walks": evenly_picked(site.walks, MOST_WALKS)})
    alone = dataset.model_copy(update={"sites": [picked.without_truth()]})
    (recorded,) = recorded_sites(alone, choose_detector(dataset.detector))
    tasks = pipeline.site_tasks(recorded, (_POOLED,))
    cases = run_locally([tasks], lambda case, _: case, jobs)

    warnings: list[str] = []
    solved = []
    doubts = {}
    for case, trial in zip(sorted(cases, key=lambda case: case.task.trial.index), recorded):
        answer = case.attempts[_POOLED.name].answer
        if isinstance(answer, pipeline.Fault):
            warnings.append(Notice("failed", f"{trial.walk.name}: left out: {answer.cause}"))
        elif not stretches(answer.time_s, answer.track_m).size:
            text = f"left out: under {STRETCH_S:g} s or {_SHORTEST_WALK_M:g} m of walking"
            warnings.append(Notice("short-walk", text).about(trial.walk.name))
        else:
            solved.append((trial, answer))
            for warning in case.warnings(_POOLED):
                doubts[code_of(warning)] = f"In one or more walks, as {trial.walk.name}: {warning}"
    if not solved:
        raise InputError(f"{dataset.name}: site '{site.name}' has no usable walk. {warnings[0]}")
    warnings += [Notice(code, doubts[code]) for code in _DOUBTS if code in doubts]
    with progress("Measuring the signals", len(solved)) as advance:
        samples = list(chain(*LocalWorkers(jobs, len(solved)).in_order(_measure, solved, advance)))
    if not any("echo" in values for _, values in samples):
        raise InputError(
            f"{dataset.name}: site '{site.name}' has no {STRETCH_S:g} s of walking without a gap "
            "in the packets"
        )
    trials, estimates = zip(*solved)
    capture = read_capture(trials[0].walk.logs, **dataset.reading(trials[0].walk))
    if any(link.subcarrier_hz is None for link in capture.links):
        text = "the recordings hold no subcarrier_hz, so a channel of 20 MHz is assumed"
        warnings.append(Notice("twin-assumed", text))
    radio = {
        "receivers.antennas": int(max(values.get("antennas", 2) for _, values in samples)),
        "radio.packet_rate_hz": float(f"{1 / np.median(np.diff(capture.links[0].time_s)):.3g}"),
        "radio.carrier_ghz": round(capture.carrier_hz / 1e9, 9),
        **channel_keys(_with_subcarriers(capture.links[0])),
    }
    return SolvedSite(trials, estimates, capture, radio, samples, warnings)


def evenly_picked(items: Sequence[Any], most: int) -> list[Any]:
    """At most so many of the items, evenly from first to last."""
    return [items[k] for k in even_indices(len(items), most)]


def walking(time_s: Array, track_m: Array) -> Array:
    """(instants,) whether a track (instants, 2) at even times is under way."""
    step_s = time_s[1] - time_s[0]
    smooth_m = gaussian_filter1d(track_m, 0.2 / step_s, axis=0, mode="nearest")
    return np.linalg.norm(np.gradient(smooth_m, step_s, axis=0), axis=1) > _WALKING_M_S


def stretches(time_s: Array, track_m: Array) -> Array:
    """When stretches of walking begin that together cover a track (instants, 2), in seconds."""
    under_way = walking(time_s, track_m)
    if arc_length(track_m)[-1] < _SHORTEST_WALK_M:
        return np.zeros(0)
    edges = np.flatnonzero(np.diff(np.r_[0, under_way, 0])).reshape(-1, 2)
    starts_s = [
        np.linspace(first_s, last_s - STRETCH_S, int((last_s - first_s) / STRETCH_S + 0.5))
        for first_s, last_s in zip(time_s[edges[:, 0]], time_s[edges[:, 1] - 1])
        if last_s - first_s >= STRETCH_S
    ]
    return np.concatenate([np.zeros(0), *starts_s])


def _measure(solved: tuple[RecordedTrial, Estimate]) -> list[Sample]:
    """The statistics of one walk's logs."""
    trial, estimate = solved
    capture = read_capture(trial.walk.logs, **trial.dataset.reading(trial.walk))
    starts_s = evenly_picked(list(stretches(estimate.time_s, estimate.track_m)), _MOST_STRETCHES)
    samples: list[Sample] = []
    for m, time_s in enumerate(common_times(capture)[0]):
        link = replace(_with_subcarriers(capture.links[m]), time_s=time_s)
        samples += [(m, link_statistics(link, start_s)) for start_s in starts_s]
        samples.append((m, timing_statistics(time_s)))
    return samples


def channel_keys(link: Link) -> dict[str, Any]:
    """A scenario's values for the link's subcarriers."""
    offsets_hz = np.asarray(link.subcarrier_hz)
    edge_mhz = np.abs(offsets_hz).max() / 1e6
    if edge_mhz > 40:
        raise InputError(
            f"{link.name}: subcarriers lie {edge_mhz:g} MHz from the carrier; the simulator's "
            "channels are at most 80 MHz wide"
        )
    bandwidth_mhz = next(width for width in (20, 40, 80) if edge_mhz <= width / 2)
    if bandwidth_mhz < 80 and np.array_equal(offsets_hz, subcarrier_offsets_hz(bandwidth_mhz)):
        return {"radio.bandwidth_mhz": bandwidth_mhz}
    for spacing_khz in (312.5, 78.125, 15.625):
        indices = offsets_hz / (1e3 * spacing_khz)
        if np.abs(indices - indices.round()).max() < 0.01:
            break
    return {
        "radio.bandwidth_mhz": bandwidth_mhz,
        "radio.subcarriers": np.unique(indices.round().astype(int)).tolist(),
        "radio.subcarrier_spacing_khz": spacing_khz,
    }


def _with_subcarriers(link: Link) -> Link:
    count = link.iq.shape[2]
    if count < _LEAST_SUBCARRIERS:
        raise InputError(
            f"{link.name}: has {count} subcarriers, and a twin needs at least {_LEAST_SUBCARRIERS}"
        )
    if link.subcarrier_hz is not None:
        return link
    usual_hz = subcarrier_offsets_hz(20)
    even_hz = np.linspace(usual_hz[0], usual_hz[-1], count)
    return replace(link, subcarrier_hz=usual_hz if count == len(usual_hz) else even_hz)
