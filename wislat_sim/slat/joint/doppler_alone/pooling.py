"""All walks of a site, with shared receivers.

Each walk's posterior is reduced to a Gaussian N(μₖ, Σₖ) over the receivers, its track integrated
out. The shared receivers minimise Σₖ wₖ (r - μₖ)ᵀ Σₖ⁻¹ (r - μₖ), with robust weights wₖ. That keeps
the balance of prior and Doppler that one walk has, as walks through one room repeat their bias.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import QUARTER_TURN, clip_to_range
from wislat_sim.core.known import Known
from wislat_sim.core.notices import code_of
from wislat_sim.slat.diagnostics import NOBODY_MOVES, OUTVOTED
from wislat_sim.slat.joint.doppler_alone.settings import PooledSettings
from wislat_sim.slat.joint.doppler_alone.solve import DopplerAloneEstimate, solve_doppler_alone
from wislat_sim.slat.model.site import SiteFrame
from wislat_sim.slat.settings import SolverSettings

_ITERATIONS = 12


def pool_doppler_alone(
    dopplers: Sequence[Doppler],
    knowns: Sequence[Known],
    alone: Sequence[Estimate],
    settings: SolverSettings,
) -> list[Estimate]:
    """One estimate per walk, all with the same receivers and in the same frame."""
    site = SiteFrame.of(knowns, dopplers[0].hz.shape[1])
    space = site.spaces[0]
    if len(alone) == 1 or not space.free[1:].any():
        return list(alone)
    walks = [estimate for estimate in alone if isinstance(estimate, DopplerAloneEstimate)]
    assert len(walks) == len(alone)
    receivers_m, radius_m, weights = _combine(walks, site, settings.doppler_alone.pooled)
    receivers_m = receivers_m @ site.canonical_matrix(receivers_m)
    receivers_m = clip_to_range(receivers_m, space.known.max_range_m)
    receivers_m = np.where(space.free[1:, None], receivers_m, space.given_m[1:])
    estimates: list[Estimate] = []
    for doppler, known, own, weight in zip(dopplers, knowns, walks, weights):
        placed = solve_doppler_alone(doppler, replace(known, receivers_m=receivers_m), settings)
        assert own.track_radius95_m is not None and own.receiver_radius95_m is not None
        assert placed.track_radius95_m is not None
        # The track keeps the share of its own uncertainty that pooling left in the receivers.
        left = min(np.linalg.norm(radius_m) / np.linalg.norm(own.receiver_radius95_m), 1)
        warnings = [note for note in own.warnings if code_of(note) == "echo-inconsistent"]
        warnings += placed.warnings
        if radius_m.max() > 1:
            warnings += [note for note in own.warnings if code_of(note) == "range-bound"]
        if weight < settings.doppler_alone.pooled.outvoted:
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


def _combine(
    walks: list[DopplerAloneEstimate], site: SiteFrame, settings: PooledSettings
) -> tuple[Array, Array, Array]:
    """The shared receivers (receivers, 2), their 95% radii, and each walk's weight from 0 to 1."""
    means_m = np.array([walk.receivers_m for walk in walks])
    covariance = np.array([walk.receiver_covariance_m2 for walk in walks])
    usable = np.array([NOBODY_MOVES not in walk.warnings for walk in walks])
    usable |= ~usable.any()
    space = site.spaces[0]
    size = 2 * space.count

    centre_m, distance_m = site.central_layout(means_m, usable)
    weights = usable * np.exp(-((distance_m / (2 * np.median(distance_m[usable]) + 1e-3)) ** 2))
    for _ in range(_ITERATIONS):
        frames = site.frames_toward(means_m, centre_m)
        turned = np.einsum("wpaqb,wac,wbd->wpcqd", covariance, frames, frames)
        rotation = (centre_m @ QUARTER_TURN).ravel() * site.rotates  # which no walk knows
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
