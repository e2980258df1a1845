"""All walks of a site, with shared receivers.

Each walk's posterior is reduced to a Gaussian over the receivers, with its own track integrated out. Their
product is the joint fit of all walks where each is well determined; where they are not, it keeps the balance of
prior and Doppler that one walk has, because more walks through the same room repeat much of the same bias.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.data import Array, Doppler, Estimate, Known
from wislat_sim.geometry import clip_to_range, scene_weights
from wislat_sim.slat.doubts import NOBODY_MOVES
from wislat_sim.slat.joint import Solution, Walk, joint
from wislat_sim.slat.space import Space

#: Share of a walk's lasting error that other walks of the site repeat; set so that the radii hold in simulation.
_SHARED = 0.6
#: A walk further than this many of its own deviations (RMS) from the rest loses its say.
_OUTLYING = 2.0
_OUTVOTED = "this walk disagrees with the others of its site, and had little say in the receivers"


def pooled(dopplers: Sequence[Doppler], known: Known) -> list[Estimate]:
    """One estimate per walk, all with the same receivers and in the same frame."""
    space = Space(known, dopplers[0].hz.shape[1])
    if len(dopplers) == 1 or not space.free[1:].any():
        return [joint(doppler, known) for doppler in dopplers]
    alone = [Walk(doppler, known).solve() for doppler in dopplers]
    usable = np.array([NOBODY_MOVES not in one.estimate.warnings for one in alone])
    receivers_m, radius_m, say = _combine(alone, usable | ~usable.any(), space)
    receivers_m = clip_to_range(
        receivers_m @ space.canonical_matrix(receivers_m), known.max_range_m
    )
    receivers_m = np.where(space.free[1:, None], receivers_m, space.given_m[1:])
    estimates = []
    for doppler, own, share in zip(dopplers, (one.estimate for one in alone), say):
        placed = joint(doppler, replace(known, receivers_m=receivers_m))
        assert not (
            own.track_radius95_m is None
            or own.receiver_radius95_m is None
            or placed.track_radius95_m is None
        )
        # The track keeps the part of its own doubt that pooling left in the receivers.
        kept = own.track_radius95_m * min(
            np.linalg.norm(radius_m) / np.linalg.norm(own.receiver_radius95_m), 1
        )
        notes = (_OUTVOTED,) if share < 0.2 else ()
        leaning = tuple(note for note in own.warnings if "range" in note and radius_m.max() > 1)
        estimates.append(
            replace(
                placed,
                track_radius95_m=np.hypot(kept, placed.track_radius95_m),
                receiver_radius95_m=radius_m,
                status="pooled",
                warnings=tuple(dict.fromkeys(placed.warnings + leaning + notes)),
            )
        )
    return estimates


def _combine(solutions: list[Solution], usable: Array, space: Space) -> tuple[Array, Array, Array]:
    """The receivers that agree best with all walks, their 95% radii, and each walk's say from 0 to 1."""
    means = np.array([one.estimate.receivers_m for one in solutions])
    deviations = np.array([one.receiver_draws_m - one.estimate.receivers_m for one in solutions])
    walks, count = means.shape[:2]
    weights = scene_weights(0, count)
    covariance = np.einsum("wdpa,wdqb->wpaqb", deviations, deviations) / deviations.shape[1]

    def distances(reference: Array) -> Array:
        return np.linalg.norm(
            means @ space.frame_toward(means, reference, weights) - reference, axis=2
        ).mean(axis=1)

    seeds = np.flatnonzero(usable)[:: -(-usable.sum() // 16)]
    centre = means[min(seeds, key=lambda seed: np.median(distances(means[seed])[usable]))]
    say = usable * np.exp(
        -((distances(centre) / (2 * np.median(distances(centre)[usable]) + 1e-3)) ** 2)
    )
    for _ in range(12):
        frames = space.frame_toward(means, centre, weights)
        turned = np.einsum("wpaqb,wac,wbd->wpcqd", covariance, frames, frames).reshape(
            walks, 2 * count, -1
        )
        turn = (centre @ [[0, 1], [-1, 0]]).ravel() * space.turns  # no walk knows the rotation
        precision = np.linalg.inv(turned + np.outer(turn, turn) + 0.02**2 * np.eye(2 * count))
        offset = (means @ frames - centre).reshape(walks, -1)
        total = np.einsum("w,wij->ij", say, precision)
        step = np.linalg.solve(total, np.einsum("w,wij,wj->i", say, precision, offset))
        centre, offset = centre + step.reshape(-1, 2), offset - step
        strayed = np.einsum("wi,wij,wj->w", offset, precision, offset) / (2 * space.free[1:].sum())
        say = usable / (
            1 + (strayed / (_OUTLYING**2 * max(np.median(strayed[usable]) / 2, 0.5))) ** 2
        )
    lasting = np.mean(
        [1 - (one.noise.sample_m_s / one.noise.effective_m_s) ** 2 for one in solutions]
    )
    across = np.eye(2 * count) - np.outer(turn, turn) / (turn @ turn + 1e-12)
    variance = np.diag(across @ np.linalg.inv(total) @ across) * (
        1 + _SHARED * lasting * max(say.sum() - 1, 0)
    )
    radius_m = np.hypot(2.4 * np.sqrt(variance.reshape(-1, 2).sum(axis=1)), 0.05)
    return centre, radius_m * space.free[1:], say
