"""What a trial is, and trials of recorded walks. Each is small enough to send to a worker."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import require
from wislat_sim.core.estimate import Truth
from wislat_sim.core.known import Known
from wislat_sim.evaluation.mismatch import check_overlap
from wislat_sim.evaluation.recorded import FARTHEST_RANGES, RecordedTruth
from wislat_sim.evaluation.score import MARKED_POINTS, within
from wislat_sim.files.dataset import Dataset, RecordedSite, RecordedWalk, TruthKeys
from wislat_sim.files.doppler_csv import sidecar_path
from wislat_sim.files.model import plain
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import Carrier
from wislat_sim.runs.methods import Detector
from wislat_sim.runs.recordings import read_walk

#: Stands in for the track of a trial that failed before its truth was known, so that it counts.
SOME_PATH = np.zeros((MARKED_POINTS, 2))
#: What of the truth a solver may be told, and the field of `Known` that it fills.
GIVEN = {"receivers": "receivers_m", "start": "start_m", "distance": "distances_m"}


@dataclass
class Observed:
    """What is known of a trial so far. It is filled step by step, so a failure keeps its truth."""

    truth: Truth = field(default_factory=Truth)
    known: Known = field(default_factory=Known)
    doppler: Doppler | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    recorded: RecordedTruth | None = None
    #: Asked of the trial: see `Detector.causal`.
    causal: bool = False


class Trial(Protocol):
    """One walk to be solved."""

    @property
    def index(self) -> int:
        """Its number within its grid point."""

    @property
    def labels(self) -> dict[str, Any]:
        """What names it in trials.csv."""

    @property
    def stamp(self) -> str:
        """Changes whenever its input does."""

    @property
    def tuning(self) -> Tuning:
        """The settings of its detector and solvers."""

    def stand_in_truth(self) -> Truth:
        """As much truth as makes it count as failed, known without running any of it."""

    def observe(self, into: Observed) -> None:
        """Fill in the truth, what the user knows, and the Doppler."""


@dataclass(frozen=True)
class RecordedTrial:
    """One walk of a dataset. `given` holds words of `GIVEN`."""

    dataset: Dataset
    site: RecordedSite
    walk: RecordedWalk
    index: int
    detector: Detector
    given: tuple[str, ...] = ()

    @property
    def labels(self) -> dict[str, Any]:
        return {"site": self.site.name, "walk": self.walk.name}

    @property
    def stamp(self) -> str:
        files = [Path(name) for name in (*self.walk.logs, self.walk.truth) if name]
        found = filter(os.path.exists, [*files, sidecar_path(files[0])])
        states = [(path.stat().st_size, path.stat().st_mtime_ns) for path in found]
        inputs = (self.site, self.walk, self._truth_keys(), states)
        return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]

    @property
    def tuning(self) -> Tuning:
        return self.dataset.tuning

    def observe(self, into: Observed) -> None:
        into.truth = self.stand_in_truth()
        into.known = self.known()
        into.metadata["floor"] = plain(self.site.known.floor)
        receivers_m = into.truth.receivers_m
        if self.walk.truth:
            into.recorded = RecordedTruth.read(self.walk.truth, self._truth_keys(), receivers_m)
            into.truth = into.recorded.truth()
            into.recorded.check(into.known.max_range_m)
        detector = replace(self.detector, causal=into.causal)
        reading = self.dataset.reading(self.walk)
        doppler = read_walk(self.walk.logs, detector, self.tuning, **reading)
        logs = doppler.hz.shape[1]
        into.metadata["carrier_ghz"] = doppler.carrier_hz / 1e9
        into.metadata["carrier"] = str(Carrier(doppler.carrier_hz, doppler.carrier_source))
        true: dict[str, Any] = {}
        if receivers_m is not None:
            far_m = np.linalg.norm(receivers_m, axis=1)
            cause = f"receivers_m: {far_m.max():.0f} m from the AP, far beyond max_range_m"
            require(far_m.max() <= FARTHEST_RANGES * into.known.max_range_m, f"{cause}; use metres")
            require(len(far_m) == logs, f"{logs} logs, but receivers_m has {len(far_m)} positions")
            true = {"receivers_m": receivers_m, "distances_m": np.r_[far_m[0], far_m[1:] * np.nan]}
        if recorded := into.recorded:
            check_overlap(recorded, doppler, into.known)
            true["start_m"] = recorded.start_m(doppler.time_s) if "start" in self.given else None
            into.truth = within(into.truth, doppler.time_s, recorded.name)
            into.metadata["truth_covered"] = recorded.coverage(doppler.time_s)[0]
        into.known = replace(into.known, **{GIVEN[word]: true[GIVEN[word]] for word in self.given})
        into.known.check(logs)
        into.doppler = doppler

    def stand_in_truth(self) -> Truth:
        surveyed_m = self.site.receivers_m
        receivers_m = None if surveyed_m is None else surveyed_m - self.known().ap_m
        return Truth(SOME_PATH if self.walk.truth else None, None, receivers_m)

    def known(self) -> Known:
        """What the dataset tells the solver, which is never its truth."""
        return self.site.known.known(self.dataset.max_range_m)

    def _truth_keys(self) -> dict[str, Any]:
        """Each key as the walk states it, or else its site, or else the dataset."""
        keys = {"truth_origin_m": floor.ap_m} if (floor := self.site.known.floor) else {}
        for level in (self.dataset, self.site, self.walk):
            keys |= level.model_dump(include=set(TruthKeys.model_fields), exclude_none=True)
        return keys


def recorded_sites(
    dataset: Dataset, detector: Detector, given: tuple[str, ...] = ()
) -> Iterator[list[RecordedTrial]]:
    """The dataset's walks, grouped by site. Each trial carries only its own part of the dataset."""
    first = 0
    settings = dataset.model_copy(update={"sites": []})
    for site in dataset.sites:
        place = site.model_copy(update={"walks": []})
        yield [
            RecordedTrial(settings, place, walk, first + k, detector, given)
            for k, walk in enumerate(site.walks)
        ]
        first += len(site.walks)
