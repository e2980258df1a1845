"""How plausible a scene is when the Doppler alone does not settle it.

Real Doppler errors last for about a second and are partly systematic, so the filter's own likelihood is far too
sure of itself, and it favours scenes in which the track is barely observed. Its two parts are therefore weighted
apart, and joined by three habits of walkers that hold for any path: an even pace, gentle accelerations, and no
more speed than the Doppler needs. Each term is the log of a mean square, so none assumes a size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_erosion

from wislat_sim.compiled import kernel
from wislat_sim.data import Array
from wislat_sim.slat.ekf import Filter
from wislat_sim.slat.measurements import Rates
from wislat_sim.slat.space import Space

#: Weights of the terms; all but `doubt` count per second of walking. docs/solvers.md says how they were chosen.
_MISFIT, _DOUBT, _EVEN_PACE, _GENTLE, _THRIFT = 4.0, 0.13, 1.5, 4.2, 1.6
#: At 1 the prior would favour no size of scene over another; a little more keeps answers off the range.
_SCALE_FREE = 1.38
_ACCELERATION_DENSITY = 1.0
TAIL = 4.0


@dataclass(frozen=True, eq=False)
class Plausibility:
    """Costs of scenes, as negative log likelihoods. `trust` raises the misfit's weight where errors are brief."""

    rates: Rates
    space: Space
    noise_m_s: float
    trust: float = 1.0

    @cached_property
    def filter(self) -> Filter:
        rates, rises_m = self.rates, self.space.known.rises_m(self.rates.count)
        return Filter(
            rates.rate_m_s,
            rates.variance(self.noise_m_s),
            rates.step_s,
            _ACCELERATION_DENSITY,
            rises_m,
            TAIL,
        )

    @cached_property
    def striding(self) -> Array:
        """(instants,) whether the person walks, and is not just starting or stopping."""
        return np.asarray(
            binary_erosion(self.rates.walking(), iterations=max(round(0.45 / self.rates.step_s), 1))
        )

    def cost(self, scenes_m: Array) -> Array:
        """(scenes,)"""
        misfit, doubt, history = self.filter.run(scenes_m[:, 0], scenes_m[:, 1:], keep=4)
        farthest2, mean_distance2, speed, speed2, change2 = _moments(history, self.striding)
        cost = 0.5 * (np.maximum(np.sqrt(farthest2) - self.space.known.max_range_m, 0) / 0.1) ** 2
        if (seconds := self.striding.sum() * self.rates.step_s) > 0:
            unevenness = np.maximum(speed2 / (speed * speed + 1e-12) - 1, 0) + 0.1**2
            cost += _DOUBT * doubt + 0.5 * seconds * (
                _MISFIT * self.trust * (self.rates.count - 2) * np.log(misfit + 1e-9)
                + _EVEN_PACE * np.log(unevenness)
                + _GENTLE * np.log(change2 + 1e-9)
                + _THRIFT * np.log(speed * speed + 1e-9)
            )
            # Large scenes outnumber small ones, which alone would push every answer out to the range.
            size2 = np.einsum("spa,spa->s", scenes_m, scenes_m) + mean_distance2
            cost += 0.5 * _SCALE_FREE * self.space.free.sum() * np.log(size2 + 1e-9)
        return np.where(np.isfinite(cost), cost, 1e30)

    def tracks(self, scenes_m: Array) -> Array:
        """(scenes, instants, 2) filtered tracks."""
        return (
            self.filter.run(scenes_m[:, 0], scenes_m[:, 1:], keep=4)
            .history[:, 2:]
            .transpose(2, 0, 1)
        )


@kernel
def _moments(history: Array, striding: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Each track's largest and mean squared distance, mean and mean squared speed, and squared changes of velocity."""
    count = history.shape[2]
    farthest2, distance2, speed, speed2, change2 = (
        np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count),
    )  # fmt: skip
    share = 1 / max(striding.sum(), 1)
    for n in range(len(history)):
        weight, before = share * striding[n], max(n - 1, 0)
        for i in range(count):
            squared = history[n, 2, i] ** 2 + history[n, 3, i] ** 2
            farthest2[i], distance2[i] = (
                max(farthest2[i], squared),
                distance2[i] + squared / len(history),
            )
        for i in range(count):
            vx, vy = history[n, 0, i], history[n, 1, i]
            speed[i] += weight * np.sqrt(vx * vx + vy * vy)
            speed2[i] += weight * (vx * vx + vy * vy)
            change2[i] += (vx - history[before, 0, i]) ** 2 + (vy - history[before, 1, i]) ** 2
    return farthest2, distance2, speed, speed2, change2
