"""All walks of a site, with shared receivers.

Each walk's posterior is reduced to a Gaussian N(μₖ, Σₖ) over the receivers, its track integrated
out. The shared receivers minimise Σₖ wₖ (r - μₖ)ᵀ Σₖ⁻¹ (r - μₖ), with robust weights wₖ. That keeps
the balance of prior and Doppler that one walk has, as walks through one room repeat their bias.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.data import Array, Doppler, Estimate, Known
from wislat_sim.geometry import QUARTER_TURN, clip_to_range, scene_weights
from wislat_sim.notices import Notice, code_of
from wislat_sim.slat.diagnostics import NOBODY_MOVES
from wislat_sim.slat.joint.settings import PooledSettings
from wislat_sim.slat.joint.solve import JointEstimate, solve_joint
from wislat_sim.slat.model.space import SceneSpace, shared_space
from wislat_sim.slat.settings import SolverSettings

OUTVOTED = Notice(
    "outvoted",
    "this walk disagrees with the others of its site, and had little say in the receivers",
)
_ITERATIONS = 12
#: So many walks are tried as the first centre, which keeps the cost linear.
_FIRST_CENTRES = 16


def pool_walks(
    dopplers: Sequence[Doppler],
    knowns: Sequence[Known],
    alone: Sequence[Estimate],
    settings: SolverSettings,
) -> list[Estimate]:
    """One estimate per walk, all with the same receivers and in the same frame."""
    space = shared_space(knowns, dopplers[0].hz.shape[1])
    if len(alone) == 1 or not space.free[1:].any():
        return list(alone)
    walks = [estimate for estimate in alone if isinstance(estimate, JointEstimate)]
    assert len(walks) == len(alone)
    receivers_m, radius_m, weights = _combine(walks, space, settings.pooled)
    receivers_m = receivers_m @ space.canonical_matrix(receivers_m)
    receivers_m = clip_to_range(receivers_m, space.known.max_range_m)
    receivers_m = np.where(space.free[1:, None], receivers_m, space.given_m[1:])
    estimates: list[Estimate] = []
    for doppler, known, own, weight in zip(dopplers, knowns, walks, weights):
        placed = solve_joint(doppler, replace(known, receivers_m=receivers_m), settings)
        assert own.track_radius95_m is not None and own.receiver_radius95_m is not None
        assert placed.track_radius95_m is not None
        # The track keeps the share of its own uncertainty that pooling left in the receivers.
        left = min(np.linalg.norm(radius_m) / np.linalg.norm(own.receiver_radius95_m), 1)
        warnings = list(placed.warnings)
        if radius_m.max() > 1:
            warnings += [note for note in own.warnings if code_of(note) == "range-bound"]
        if weight < settings.pooled.outvoted:
            warnings.append(OUTVOTED)
        estimates.append(
            replace(
                placed,
                track_radius95_m=np.hypot(left * own.track_radius95_m, placed.track_radius95_m),
                receiver_radius95_m=radius_m,
                status="pooled",
                warnings=tuple(warnings),
            )
        )
    return estimates


def most_central(layouts_m: Array, usable: Array, space: SceneSpace) -> tuple[int, Array]:
    """The usable walk whose receivers are nearest to the others', and each walk's distance from it.

    Args:
        layouts_m: (walks, receivers, 2).
        usable: (walks,).
    """

    def distances_m(walk: int) -> Array:
        frames = space.frame_toward(layouts_m, layouts_m[walk], scene_weights(0, space.count))
        return np.asarray(np.linalg.norm(layouts_m @ frames - layouts_m[walk], axis=2).mean(axis=1))

    tried = np.flatnonzero(usable)[:: -(-usable.sum() // _FIRST_CENTRES)].tolist()
    central = min(tried, key=lambda walk: np.median(distances_m(walk)[usable]))
    return central, distances_m(central)


def _combine(
    walks: list[JointEstimate], space: SceneSpace, settings: PooledSettings
) -> tuple[Array, Array, Array]:
    """The shared receivers (receivers, 2), their 95% radii, and each walk's weight from 0 to 1."""
    means_m = np.array([walk.receivers_m for walk in walks])
    covariance = np.array([walk.receiver_covariance_m2 for walk in walks])
    usable = np.array([NOBODY_MOVES not in walk.warnings for walk in walks])
    usable |= ~usable.any()
    size = 2 * space.count

    central, distance_m = most_central(means_m, usable, space)
    centre_m = means_m[central]
    weights = usable * np.exp(-((distance_m / (2 * np.median(distance_m[usable]) + 1e-3)) ** 2))
    for _ in range(_ITERATIONS):
        frames = space.frame_toward(means_m, centre_m, scene_weights(0, space.count))
        turned = np.einsum("wpaqb,wac,wbd->wpcqd", covariance, frames, frames)
        rotation = (centre_m @ QUARTER_TURN).ravel() * space.rotates  # which no walk knows
        floor = np.outer(rotation, rotation) + settings.least_sd_m**2 * np.eye(size)
        precision = np.linalg.inv(turned.reshape(len(walks), size, size) + floor)
        offset_m = (means_m @ frames - centre_m).reshape(len(walks), size)
        total = np.einsum("w,wij->ij", weights, precision)
        step_m = np.linalg.solve(total, np.einsum("w,wij,wj->i", weights, precision, offset_m))
        centre_m = centre_m + step_m.reshape(-1, 2)
        offset_m -= step_m
        chi2 = np.einsum("wi,wij,wj->w", offset_m, precision, offset_m) / (2 * space.free[1:].sum())
        limit = settings.outlying**2 * max(np.median(chi2[usable]), 1) / 2
        weights = usable / (1 + (chi2 / limit) ** 2)

    lasting = np.mean([1 - (w.noise.sample_m_s / w.noise.effective_m_s) ** 2 for w in walks])
    repeated = 1 + settings.shared_error * lasting * max(weights.sum() - 1, 0)
    across = np.eye(size) - np.outer(rotation, rotation) / (rotation @ rotation + 1e-12)
    variance_m2 = repeated * np.diag(across @ np.linalg.inv(total) @ across)
    rms_m = np.sqrt(variance_m2.reshape(-1, 2).sum(axis=1))
    radius_m = np.hypot(settings.radius_factor * rms_m, settings.least_radius_m)
    return centre_m, radius_m * space.free[1:], weights
