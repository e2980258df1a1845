"""Simulated links as the network sees them, with what it should answer."""

import io
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.geometry import doppler_hz, excess_path_m, interpolate
from wislat_sim.detectors.learned.features import FRAME_S, read_block
from wislat_sim.files.folder import write_whole
from wislat_sim.preprocess.alignment import common_times
from wislat_sim.preprocess.antennas import antenna_pairs
from wislat_sim.runs.progress import logger, progress
from wislat_sim.runs.workers import LocalWorkers
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.scenario import Scenario, Scene, draw_scene

#: Trials are simulated and saved in shards of this many.
SHARD_TRIALS = 20
_TRUTH_STEP_S = 0.02
#: A frame cannot show faster changes of the rate, so the answer is smoothed over this deviation.
_SMOOTHING_S = 0.08
_WALKING_M_S = 0.2
_LONGEST_S = 60.0


@dataclass(frozen=True, eq=False)
class Examples:
    """Links, joined end to end.

    Attributes:
        maps: (frames, rates, FEATURE_MAPS).
        answers: (frames, 4) path rate in m/s, excess path in m, how many people walk, and 1 where
            the first two are to be learned, which is where no other person walks.
        frames: (links,) how many each link has.
        scalars: (links, SCALARS).
        envelope: (links, 4) each link's values of the network's `ENVELOPE`.
    """

    maps: Array
    answers: Array
    frames: Array
    scalars: Array
    envelope: Array

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        return cls(*(np.concatenate(each) for each in zip(*(vars(p).values() for p in parts))))


def write_shards(scenario: Scenario, folder: Path, jobs: int) -> list[Path]:
    """Simulate and save the shards that are missing. Returns the paths of all."""
    count = math.ceil(scenario.trials / SHARD_TRIALS)
    paths = [folder.absolute() / f"shard-{k:05d}.npz" for k in range(count)]
    missing = [k for k, path in enumerate(paths) if not path.exists()]
    logger.info("Simulating into %s; %d of %d shards are left.", folder, len(missing), count)
    write = partial(_write_shard, scenario, paths)
    with progress("Shards", len(missing)) as advance:
        LocalWorkers(jobs, len(missing)).in_order(write, missing, advance)
    return paths


def _write_shard(scenario: Scenario, paths: list[Path], shard: int) -> None:
    trials = range(shard * SHARD_TRIALS, min((shard + 1) * SHARD_TRIALS, scenario.trials))
    links = [link for trial in trials for link in scene_examples(draw_scene(scenario, trial))]
    if not links:
        raise InputError(f"{scenario.name}: its links have too few packets to train on")
    save_arrays(paths[shard], paths[shard].with_suffix(".part"), **vars(Examples.joined(links)))


def save_arrays(path: Path, part: Path, **arrays: Any) -> None:
    """Write them whole or not at all, by way of the temporary file `part`."""
    np.savez(file := io.BytesIO(), **arrays)
    write_whole(path, part, file.getvalue())


def scene_examples(scene: Scene) -> list[Examples]:
    """One for each usable link of a scene."""
    recorded, first_packet_s = capture(scene)
    time_s, track_m, velocity_m_s, rises_m = scene.kinematics(_TRUTH_STEP_S)
    rate_m_s = -doppler_hz(track_m, velocity_m_s, scene.receivers_m, 1.0, rises_m)
    rate_m_s = gaussian_filter1d(rate_m_s, _SMOOTHING_S / _TRUTH_STEP_S, axis=0)
    excess_m = excess_path_m(track_m, scene.receivers_m, rises_m)
    speeds_m_s = [np.hypot(*one.state(time_s, 1).T[:2]) for one in scene.people]
    walks = np.greater(speeds_m_s, _WALKING_M_S)
    people = np.column_stack([walks.sum(axis=0), ~walks[1:].any(axis=0)])
    times, _ = common_times(recorded)
    examples = []
    for m, (link, packets_s) in enumerate(zip(recorded.links, times)):
        assert link.subcarrier_hz is not None
        frames = int(min(packets_s[-1] - packets_s[0], _LONGEST_S) / FRAME_S) + 1
        pairs = antenna_pairs(link)
        block = read_block(link, pairs, packets_s, recorded.carrier_hz, packets_s[0], frames)
        if block is None:
            continue
        at_s = first_packet_s + packets_s[0] + FRAME_S * np.arange(frames)
        answers = interpolate(at_s, time_s, np.c_[rate_m_s[:, m], excess_m[:, m], people])
        tones = link.subcarrier_hz
        envelope = [recorded.carrier_hz, np.ptp(tones), link.rate_hz, len(tones)]
        maps, scalars = block.features.maps, block.features.scalars
        of_link = (np.array([one]) for one in (frames, scalars, envelope))
        examples.append(Examples(maps, answers.astype(np.float32), *of_link))
    return examples
