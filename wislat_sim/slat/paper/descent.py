"""Levenberg-Marquardt on the paper's cost, with the EKF inside the Jacobian.

The paper moves one block at a time with the track held. But the EKF has bent that track to fit the
present scene, so against it each block already looks nearly right, and the steps shrink to nothing
far from the minimum. Here each block's Jacobian follows the track as the EKF remakes it, and the
blocks' steps are solved together, since the cost's valley runs across them.
"""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import clip_to_range
from wislat_sim.slat.paper.cost import PaperCost

_NUDGE_M = 1e-5
#: The EKF runs many scenes as fast as one, so each step tries all these dampings μ, relative to
#: the mean of the Hessian's diagonal.
_DAMPINGS = 10.0 ** np.arange(-6, 2.1, 0.75)


def descend(cost: PaperCost, scene_m: Array, steps: int | None = None) -> tuple[Array, float]:
    """The scene (1 + receivers, 2) after some steps downhill, and its cost."""
    free = cost.space.free
    unknown = np.flatnonzero(np.repeat(free, 2))
    axes = np.eye(scene_m.size)[unknown].reshape(len(unknown), *scene_m.shape)
    lowest = cost.of(scene_m)
    for _ in range((cost.settings.descent_steps if steps is None else steps) * free.any()):
        residual, *nudged = cost.residuals(
            np.concatenate([scene_m[None], scene_m + _NUDGE_M * axes])
        )
        jacobian = (np.array(nudged) - residual) / _NUDGE_M
        if not np.isfinite(jacobian).all():
            break
        curvatures, directions = np.linalg.eigh(jacobian @ jacobian.T)
        slopes = directions.T @ (jacobian @ residual)
        damped = curvatures + _DAMPINGS[:, None] * curvatures.mean() + 1e-12
        tried_m = scene_m - np.tensordot(slopes / damped @ directions.T, axes, 1)
        tried_m = np.where(free[:, None], clip_to_range(tried_m, cost.range_m - 1e-9), scene_m)
        values = np.where(cost.space.allows(tried_m), cost(tried_m), np.inf)
        gain = lowest - values.min()
        if gain > 0:
            scene_m = tried_m[values.argmin()]
            lowest = float(values.min())
        if gain < cost.settings.descent_tolerance * lowest:
            break
    return scene_m, lowest
