"""Other clocks, origins, axes and units that would bring a truth near an estimate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import best_orthogonal, interpolate
from wislat_sim.core.known import Known
from wislat_sim.evaluation.doppler_misfit import INSTANTS, even_indices, has_truth, trial_offsets_s
from wislat_sim.evaluation.recorded import RecordedTruth
from wislat_sim.evaluation.score import resampled
from wislat_sim.files.headers import METRES
from wislat_sim.slat.model.space import SceneSpace

#: A column that changes by less is a height, and no axis of the floor.
_LEVEL_M = 0.5
#: The estimate is matched at no more clocks than this; the Doppler is searched more finely.
_MOST_OFFSETS = 1000


@dataclass(frozen=True, eq=False)
class Correction:
    """A truth with some of `offset`, `origin`, `receivers`, `axes`, `turn` and `unit` changed.

    `receivers` means that the site's true receivers share the truth's origin.
    """

    changes: tuple[str, ...]
    recorded: RecordedTruth


def corrections(recorded: RecordedTruth, estimate: Estimate, known: Known) -> Iterator[Correction]:
    """For each combination of changes, the values that match the estimate by least squares."""
    space = SceneSpace(known, len(estimate.receivers_m))
    receivers_m = recorded.receivers_m
    if receivers_m is not None and space.free[1:].any():
        matrix = space.frame_toward(estimate.receivers_m, receivers_m, np.ones(len(receivers_m)))
        estimate = replace(estimate, track_m=estimate.track_m @ matrix)
    clocks = [()] if recorded.table.time_s is None else [(), ("offset",)]
    # With nothing to fix the frame's rotation, scoring turns and mirrors the estimate anyway.
    unfixed = space.rotates and receivers_m is None
    for (base, changes), clock, origin in product(_bases(recorded), clocks, [(), ("origin",)]):
        if (every := (*clock, *origin, *changes)) and not (unfixed and "turn" in changes):
            yield Correction(every, _matched(base, estimate, every, unfixed))
    if space.rotates and receivers_m is not None:
        for clock in clocks:
            every = (*clock, "origin", "receivers")
            yield Correction(every, _matched(recorded, estimate, every, unfixed=True))


def refined(start: Correction, misfit: Callable[[RecordedTruth], float]) -> Correction:
    """The correction with its offset, origin and turn moved to the nearest minimum of a misfit."""
    from scipy.optimize import minimize

    names = ("offset", "origin", "origin", "turn")
    free = np.array([name in start.changes for name in names])
    if not free.any():
        return start
    first_steps = np.array([0.2, 0.4, 0.4, 5.0])  # s, m, m and degrees

    def changed(steps: Array) -> RecordedTruth:
        by = np.zeros(len(names))
        by[free] = steps * first_steps[free]
        return start.recorded.moved(by[0], by[1:3], by[3], "receivers" in start.changes)

    simplex = np.vstack([np.zeros(free.sum()), np.eye(free.sum())])
    found = minimize(
        lambda steps: min(misfit(changed(steps)), 10.0),
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-3, "maxfev": 80},
    )
    return Correction(start.changes, changed(found.x))


def _bases(recorded: RecordedTruth) -> Iterator[tuple[RecordedTruth, tuple[str, ...]]]:
    """The truth under each choice of unit and axes, and what that changes."""
    table = recorded.table
    frame = recorded.frame
    yield recorded, ()
    yield recorded, ("turn",)
    for unit in ("m", "ft", "in", "cm", "mm"):
        points_m = table.points_m * METRES[unit] / METRES[table.length_unit]
        if unit != table.length_unit and 2 * _LEVEL_M < np.ptp(points_m, axis=0).max() < 50:
            other = replace(table, points_m=points_m, length_unit=unit)
            yield replace(recorded, table=other), ("unit",)
    columns = "xyz" if np.ptp(table.points_m[:, 2]) > _LEVEL_M else "xy"
    for (first, second), signs in product(permutations(columns, 2), product(("", "-"), repeat=2)):
        axes = (signs[0] + first, signs[1] + second)
        if axes != frame.axes:
            base = replace(recorded, frame=replace(frame, axes=axes))
            yield base, ("axes",)
            if first < second and not signs[0]:  # the others are turns of these
                yield base, ("axes", "turn")


def _matched(
    recorded: RecordedTruth, estimate: Estimate, changes: tuple[str, ...], unfixed: bool
) -> RecordedTruth:
    """The truth with the offset, origin and turn, of those in `changes`, that fit best."""
    offsets_s, true_m, found_m, weights = _pairs(recorded, estimate, "offset" in changes)
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    centred = "origin" in changes
    true_mean_m = centred * (weights[:, None] @ true_m)
    found_mean_m = centred * (weights[:, None] @ found_m)
    true_m = true_m - true_mean_m
    found_m = found_m - found_mean_m
    turns = np.broadcast_to(np.eye(2), (len(offsets_s), 2, 2))
    if unfixed or "turn" in changes:
        turns = best_orthogonal(true_m.swapaxes(1, 2) @ (weights[..., None] * found_m), unfixed)
    squares = (weights[..., None] * (true_m @ turns - found_m) ** 2).sum(axis=(1, 2))
    best = np.where(weights.any(axis=1), squares, np.inf).argmin()
    shift_m = true_mean_m[best, 0] - found_mean_m[best, 0] @ turns[best].T
    turn_deg = 0 if unfixed else np.degrees(np.arctan2(turns[best, 0, 1], turns[best, 0, 0]))
    return recorded.moved(offsets_s[best], shift_m, turn_deg, "receivers" in changes)


def _pairs(
    recorded: RecordedTruth, estimate: Estimate, any_clock: bool
) -> tuple[Array, Array, Array, Array]:
    """Offsets, true points (offsets, points, 2), estimated points, and which pairs exist."""
    truth = recorded.truth()
    assert truth.track_m is not None
    offsets_s = np.zeros(1)
    if truth.time_s is None:
        true_m = resampled(truth.track_m, INSTANTS)[None]
        return offsets_s, true_m, resampled(estimate.track_m, INSTANTS), np.ones((1, INSTANTS))
    if any_clock:
        offsets_s = trial_offsets_s(truth.time_s, estimate.time_s)
        offsets_s = offsets_s[:: len(offsets_s) // _MOST_OFFSETS + 1]
    rows = even_indices(len(estimate.time_s))
    at_s = np.add.outer(offsets_s, estimate.time_s[rows])
    true_m = interpolate(at_s.ravel(), truth.time_s, truth.track_m).reshape(*at_s.shape, 2)
    return offsets_s, true_m, estimate.track_m[rows], has_truth(at_s, truth.time_s)
