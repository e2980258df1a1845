"""Noticing truth that is on another clock or in another frame. Nothing here changes a score.

A solver's ordinary error is much like a shift or a turn of the whole walk, so the estimate only
proposes values. Truth with known receivers predicts the Doppler, and the measured Doppler
then decides. Otherwise the estimate decides, and only if the error is far beyond its radii.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.estimate import Estimate, Truth
from wislat_sim.core.geometry import arc_length, best_orthogonal, interpolate
from wislat_sim.core.known import Known
from wislat_sim.evaluation.doppler_misfit import (
    INSTANTS,
    best_offset_s,
    even_indices,
    has_truth,
    trial_offsets_s,
    unexplained,
)
from wislat_sim.evaluation.recorded import RecordedTruth
from wislat_sim.evaluation.score import resampled, score, within
from wislat_sim.files.cells import METRES
from wislat_sim.slat.model.space import SceneSpace

#: Truth this near the estimate is not questioned.
_AGREED_M = 0.3
#: Shares of the Doppler left unexplained: truth below the first is not questioned, and a correction
#: above the second does not describe this walk either.
_SOUND_SHARE = 0.2
_FITTING_SHARE = 0.45
#: How many times smaller a correction must make the misfit: of the Doppler, and of the estimate.
_DOPPLER_GAIN = 1.6
_ESTIMATE_GAIN = 3.0
#: Each further change must make the misfit this many times smaller again.
_GAIN_PER_CHANGE = 1.25
#: Where the estimate decides: a correction must come this near it, and a shift, turn or unit must
#: explain an error of this many metres and this many times its 95% radius.
_FITTING_M = 0.5
_UNUSUAL_M = 1.5
_UNUSUAL_RADII = 6.0
#: A marked path is called a part of the walk if it is shorter than this share of it.
_PART = 0.75
#: A column that changes by less is a height, and no axis of the floor.
_LEVEL_M = 0.5
#: The estimate is matched at no more clocks than this; the Doppler is searched more finely.
_MOST_OFFSETS = 1000

#: Some of `offset`, `origin`, `axes`, `turn` and `unit`; and `receivers`, if the site's true
#: receivers share the truth's origin.
Changes = tuple[str, ...]
Correction = tuple[Changes, RecordedTruth]
Misfit = Callable[[RecordedTruth], float]


class _Evidence(NamedTuple):
    """A solver's answer, the Doppler that it was solved from, and what the solver was told."""

    estimate: Estimate
    doppler: Doppler
    known: Known

    def error_m(self, recorded: RecordedTruth) -> float:
        """The track's median error as it would be scored; infinite without any overlap."""
        with suppress(InputError):
            truth = within(recorded.truth(), self.estimate.time_s, recorded.name)
            return score(self.estimate, truth, self.known).median_m("track")
        return np.inf

    def share(self, recorded: RecordedTruth) -> float:
        """How much of the Doppler a truth leaves unexplained."""
        truth = _timed(_with_receivers(recorded, self.known), self.estimate)
        return float(unexplained(self.doppler, self.known, truth)[0])

    def by_doppler(self, recorded: RecordedTruth) -> Correction | None:
        if (as_given := self.share(recorded)) < _SOUND_SHARE:
            return None
        starts = list(_corrections(recorded, self.estimate, self.known))
        if recorded.time_s is not None:
            truth = _with_receivers(recorded, self.known)
            offset_s, _ = best_offset_s(self.doppler, self.known, truth)
            starts.append((("offset",), _moved(recorded, (), offset_s)))
        best_of_kind = dict(sorted(starts, key=lambda start: -self.share(start[1])))
        found = [(key, _refined(key, start, self.share)) for key, start in best_of_kind.items()]
        # Doppler barely tells where the AP is among a whole survey, so the estimate must agree too.
        enough_m = self.error_m(recorded) / _ESTIMATE_GAIN
        found = [
            one for one in found if "receivers" not in one[0] or self.error_m(one[1]) < enough_m
        ]
        return _best(found, self.share, as_given / _DOPPLER_GAIN, _FITTING_SHARE)

    def by_estimate(self, recorded: RecordedTruth) -> Correction | None:
        as_given_m = self.error_m(recorded)
        radii_m = self.estimate.track_radius95_m
        found = list(_corrections(recorded, self.estimate, self.known))
        if radii_m is None or as_given_m <= max(_UNUSUAL_M, _UNUSUAL_RADII * np.median(radii_m)):
            found = [one for one in found if set(one[0]) <= {"offset", "axes"}]
        # An estimate's own error lets a needless change gain more than noisy Doppler does.
        return _best(found, self.error_m, as_given_m / _ESTIMATE_GAIN, _FITTING_M, _AGREED_M)


def _best(
    found: list[Correction], misfit: Misfit, to_beat: float, fitting: float, noise: float = 0.0
) -> Correction | None:
    """That of least misfit for its number of changes, if it fits and gains enough."""
    costs = _GAIN_PER_CHANGE ** np.array([len(changes) - 1 for changes, _ in found])
    misfits = np.array([misfit(recorded) for _, recorded in found])
    k = np.argmin((misfits + noise) * costs)
    return found[k] if misfits[k] < min(fitting, to_beat / costs[k]) else None


def check_overlap(recorded: RecordedTruth, doppler: Doppler, known: Known) -> None:
    """Refuse truth whose times all miss the recording, and name the offset that fits."""
    truth_s, time_s = recorded.time_s, doppler.time_s
    if truth_s is None or ((truth_s >= time_s[0]) & (truth_s <= time_s[-1])).any():
        return
    offset_s, share = best_offset_s(doppler, known, _with_receivers(recorded, known))
    fits = share < _FITTING_SHARE
    key = _moved(recorded, (), offset_s if fits else truth_s[0]).key("offset")
    raise InputError(
        f"{recorded.name}: no t_s lies within the recording: they run from {truth_s[0]:.2f} to "
        f"{truth_s[-1]:.2f} s, and the recording ends {time_s[-1]:.2f} s after its first packet. "
        f"{'To fit the measured Doppler' if fits else 'If the truth begins then'}, set {key}"
    )


def mismatches(
    recorded: RecordedTruth, estimate: Estimate, doppler: Doppler, known: Known
) -> list[Notice]:
    """A warning with the keys that would fit, if the truth seems to need any."""
    evidence = _Evidence(estimate, doppler, known)
    if (as_given_m := evidence.error_m(recorded)) < _AGREED_M:
        return []
    truth = _with_receivers(recorded, known)
    judge = evidence.by_estimate if truth.receivers_m is None else evidence.by_doppler
    changes, best = judge(recorded) or ((), recorded)
    if len(changes) != 1 and (simpler := _misplaced_path(truth, estimate, known)):
        return [simpler.about(recorded.name)]
    if not changes:
        return []
    moved_too = "the site's receivers_m measured from that point too"
    keys = " and ".join(moved_too if one == "receivers" else best.key(one) for one in changes)
    part = "clock" if "offset" in changes else "frame"
    text = (
        f"{recorded.name}: seems to differ from the recording in its {part}. With {keys}, the "
        f"median error would be {evidence.error_m(best):.2f} m, not the scored {as_given_m:.2f} m"
    )
    return [Notice(f"truth-{part}", text)]


def _corrections(recorded: RecordedTruth, estimate: Estimate, known: Known) -> Iterator[Correction]:
    """For each combination of changes, the values that match the estimate by least squares."""
    space = SceneSpace(known, len(estimate.receivers_m))
    receivers_m = recorded.receivers_m
    if receivers_m is not None and space.free[1:].any():
        matrix = space.frame_toward(estimate.receivers_m, receivers_m, np.ones(len(receivers_m)))
        estimate = replace(estimate, track_m=estimate.track_m @ matrix)
    # With nothing to fix the frame's rotation, scoring turns and mirrors the estimate anyway.
    unfixed = space.rotates and receivers_m is None
    for clock in [()] if recorded.time_s is None else [(), ("offset",)]:
        for (changes, base), origin in product(_units_and_axes(recorded), [(), ("origin",)]):
            if (every := (*clock, *origin, *changes)) and not (unfixed and "turn" in changes):
                yield every, _matched(base, estimate, every, unfixed)
        if space.rotates and receivers_m is not None:
            every = (*clock, "origin", "receivers")
            yield every, _matched(recorded, estimate, every, unfixed=True)


def _units_and_axes(recorded: RecordedTruth) -> Iterator[Correction]:
    table = recorded.table
    yield from (((), recorded), (("turn",), recorded))
    for unit, metres in METRES.items():
        points_m = table.points_m * metres / METRES[table.length_unit]
        if unit != table.length_unit and 2 * _LEVEL_M < np.ptp(points_m, axis=0).max() < 50:
            other = table._replace(points_m=points_m, length_unit=unit)
            yield ("unit",), replace(recorded, table=other)
    columns = "xyz" if np.ptp(table.points_m[:, 2]) > _LEVEL_M else "xy"
    for (first, second), signs in product(permutations(columns, 2), product(("", "-"), repeat=2)):
        if (axes := (signs[0] + first, signs[1] + second)) != recorded.axes:
            yield ("axes",), replace(recorded, axes=axes)
            if first < second and not signs[0]:  # the others are turns of these
                yield ("axes", "turn"), replace(recorded, axes=axes)


def _matched(
    recorded: RecordedTruth, estimate: Estimate, changes: Changes, unfixed: bool
) -> RecordedTruth:
    """The truth with the offset, origin and turn, of those in `changes`, that fit best."""
    offsets_s = np.zeros(1)
    true_m = resampled(recorded.track_m, INSTANTS)[None]  # (offsets, points, 2)
    found_m = resampled(estimate.track_m, INSTANTS)
    weights = np.ones((1, INSTANTS))
    if (truth_s := recorded.time_s) is not None:
        if "offset" in changes:
            offsets_s = trial_offsets_s(truth_s, estimate.time_s, _MOST_OFFSETS)
        rows = even_indices(len(estimate.time_s))
        at_s = np.add.outer(offsets_s, estimate.time_s[rows])
        true_m = interpolate(at_s.ravel(), truth_s, recorded.track_m).reshape(*at_s.shape, 2)
        found_m, weights = estimate.track_m[rows], has_truth(at_s, truth_s)
    weights = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1))[..., None]
    true_mean_m, found_mean_m = (("origin" in changes) * weights.mT @ m for m in (true_m, found_m))
    true_m, found_m = true_m - true_mean_m, found_m - found_mean_m
    turns = np.broadcast_to(np.eye(2), (len(offsets_s), 2, 2))
    if unfixed or "turn" in changes:
        turns = best_orthogonal(true_m.mT @ (weights * found_m), unfixed)
    squares = (weights * (true_m @ turns - found_m) ** 2).sum(axis=(1, 2))
    best = np.where(weights.any(axis=(1, 2)), squares, np.inf).argmin()
    x_m, y_m = true_mean_m[best, 0] - found_mean_m[best, 0] @ turns[best].T
    turn_deg = 0 if unfixed else np.degrees(np.arctan2(turns[best, 0, 1], turns[best, 0, 0]))
    return _moved(recorded, changes, offsets_s[best], x_m, y_m, turn_deg)


def _refined(changes: Changes, start: RecordedTruth, misfit: Misfit) -> RecordedTruth:
    """The truth with its offset, origin and turn moved to the nearest minimum of a misfit."""
    from scipy.optimize import minimize

    free = [name in changes for name in ("offset", "origin", "origin", "turn")]
    first_steps = np.diag([0.2, 0.4, 0.4, 5.0])[free]  # s, m, m and degrees
    if not len(first_steps):
        return start
    simplex = np.eye(len(first_steps) + 1)[:, 1:]
    found = minimize(
        lambda steps: min(misfit(_moved(start, changes, *steps @ first_steps)), 10.0),
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-3, "maxfev": 80},
    )
    return _moved(start, changes, *found.x @ first_steps)


def _moved(
    old: RecordedTruth,
    changes: Changes,
    offset_s: float,
    x_m: float = 0,
    y_m: float = 0,
    turn_deg: float = 0,
) -> RecordedTruth:
    """With these added to its offset, its origin and its turn; x and y are in our frame."""
    by_m = np.array([x_m, y_m])
    origin_m = [*old.origin_m, 0][:3] + old.matrix @ by_m
    if "receivers" in changes and old.receivers_m is not None:
        old = replace(old, receivers_m=old.receivers_m - by_m)
    turn_deg += old.turn_deg
    return replace(old, offset_s=old.offset_s + offset_s, origin_m=origin_m, turn_deg=turn_deg)


def _misplaced_path(truth: Truth, estimate: Estimate, known: Known) -> Notice | None:
    """The warning for a marked path that runs backwards, or is only a part of the walk."""
    if truth.time_s is not None or truth.track_m is None:
        return None

    def error_m(part: tuple[float, float]) -> float:
        track_m = resampled(estimate.track_m, INSTANTS, part)
        cut = Estimate(np.arange(len(track_m), dtype=float), track_m, estimate.receivers_m)
        return float(score(cut, truth, known).errors_m("track").mean())

    enough_m = min(_FITTING_M, error_m((0, 1)) / _ESTIMATE_GAIN)
    if error_m((1, 0)) < enough_m:
        text = "seems to list the path from its end to its start; it was scored as it stands"
        return Notice("truth-frame", text)
    if arc_length(truth.track_m)[-1] > _PART * arc_length(estimate.track_m)[-1]:
        return None
    first, last = min(combinations(np.linspace(0, 1, 21), 2), key=error_m)
    text = (
        f"seems to cover only {last - first:.0%} of the walk, from {first:.0%} to {last:.0%} of "
        "its length, but a marked path is paired with the whole; mark all of it, or add times"
    )
    return Notice("truth-partial", text) if error_m((first, last)) < enough_m else None


def _with_receivers(recorded: RecordedTruth, known: Known) -> Truth:
    """The truth, with the given receivers in place of true ones if all were given."""
    truth = recorded.truth()
    given_m = known.receivers_m
    if truth.receivers_m is None and given_m is not None and np.isfinite(given_m).all():
        return replace(truth, receivers_m=given_m)
    return truth


def _timed(truth: Truth, estimate: Estimate) -> Truth:
    """A marked path with times, as if it were walked with the estimate's changes of pace."""
    if truth.time_s is not None or truth.track_m is None:
        return truth
    walked_m = arc_length(estimate.track_m)
    along_m = arc_length(truth.track_m)
    track_m = interpolate(along_m[-1] * walked_m / max(walked_m[-1], 1e-9), along_m, truth.track_m)
    return Truth(track_m, estimate.time_s, truth.receivers_m)
