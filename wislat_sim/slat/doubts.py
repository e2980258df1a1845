"""Plain warnings for walks that cannot determine the scene."""

import numpy as np

from wislat_sim.data import Estimate
from wislat_sim.geometry import arc_length
from wislat_sim.slat.measurements import Rates
from wislat_sim.slat.space import Space

NOBODY_MOVES = "nobody is moving: the Doppler shows no walk, so the positions are only a guess"
RIVALS = (
    "a quite different scene fits the Doppler about as well, and may lie outside the 95% radii; "
    "give a known position or the heights, or add a walk of another shape"
)


def walked_s(rates: Rates) -> float:
    """How long the Doppler shows a walk."""
    return float(rates.walking().sum() * rates.step_s)


def doubts(
    estimate: Estimate, rates: Rates, space: Space, leans_on_range: bool, unexplained: float
) -> tuple[str, ...]:
    """What a user should know before trusting an estimate. `unexplained` is the residual over the Doppler."""
    if walked_s(rates) < 0.5:
        return (NOBODY_MOVES,)
    notes = []
    track = estimate.track_m[rates.walking()]
    length_m = arc_length(estimate.track_m)[-1]
    if space.free[1:].any():
        across, along = np.sqrt(np.maximum(np.linalg.eigvalsh(np.cov(track.T, bias=True)), 0))
        if walked_s(rates) < 6 or length_m < 5:
            notes.append(
                f"the walk is too short ({walked_s(rates):.1f} s, about {length_m:.1f} m) to determine the "
                "receivers; walk a loop of 8 m or more"
            )
        if across < 0.2 * along:
            notes.append(
                "the walk is close to a straight line, which cannot determine on which side the receivers lie; "
                "walk a loop"
            )
    if space.mirror is not None:
        notes.append(
            "the given positions lie on one line through the AP, so the answer may be the room's mirror image in "
            "that line; give one more position to settle it"
        )
    if leans_on_range and not space.free[1:].any():
        notes.append(
            f"the track leans on the range (--max-range-m {space.known.max_range_m:g}); check the range, the carrier "
            "and the receivers' order"
        )
    elif leans_on_range:
        notes.append(
            f"the answer leans on the range (--max-range-m {space.known.max_range_m:g}): another range would move "
            "it. Give the tightest range that you are sure of, a known position, more walks or another receiver"
        )
    if unexplained > (0.45 if space.free[1:].any() else 0.185):
        notes.append(
            f"one walker explains the Doppler poorly (the residual is {unexplained:.0%} of it): check that the logs "
            "are of one walk and in the right order, that the carrier and what you gave are right, and that "
            "nothing else moved"
        )
    return tuple(notes)
