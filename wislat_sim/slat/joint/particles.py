"""Draws from a posterior, summed up in the frame in which error is measured."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import scene_weights
from wislat_sim.slat.model.space import SceneSpace
from wislat_sim.slat.settings import DiagnosticSettings


@dataclass(frozen=True, eq=False)
class Particles:
    """Draws of a track and its receivers.

    Attributes:
        draws_m: (draws, instants + receivers, 2).
        centre_m: (instants + receivers, 2) the answer that they surround.
    """

    draws_m: Array
    centre_m: Array
    instants: int

    @classmethod
    def aligned(
        cls, tracks_m: Array, receivers_m: Array, space: SceneSpace, centre_m: Array | None = None
    ) -> "Particles":
        """Draws turned to agree with a centre, which is their own mean unless one is given.

        Args:
            tracks_m: (draws, instants, 2).
            receivers_m: (draws, receivers, 2).
        """
        draws_m = np.concatenate([tracks_m, receivers_m], axis=1)
        weights = scene_weights(tracks_m.shape[1], receivers_m.shape[1])
        if centre_m is not None:
            draws_m = draws_m @ space.frame_toward(draws_m, centre_m, weights)
            return cls(draws_m, centre_m, tracks_m.shape[1])
        mean_m = draws_m[0]
        for _ in range(3):
            draws_m = draws_m @ space.frame_toward(draws_m, mean_m, weights)
            mean_m = draws_m.mean(axis=0)
        return cls(draws_m, mean_m, tracks_m.shape[1])

    @property
    def radius95_m(self) -> Array:
        """(instants + receivers,) distance from the centre that holds 95% of the draws."""
        offset_m = self.draws_m - self.centre_m
        squared_m2 = offset_m[..., 0] ** 2 + offset_m[..., 1] ** 2
        return np.asarray(np.sqrt(np.percentile(squared_m2, 95, axis=0)))

    @property
    def scene_m(self) -> Array:
        """(1 + receivers, 2) the centre's start and receivers."""
        return np.vstack([self.centre_m[:1], self.centre_m[self.instants :]])

    def unknown(self, space: SceneSpace) -> Array:
        """(instants + receivers,) which points were not given."""
        return np.r_[np.ones(self.instants, dtype=bool), space.free[1:]]

    def range_bound(self, space: SceneSpace, settings: DiagnosticSettings) -> bool:
        """Whether a somewhat smaller range would move the answer."""
        range_m = space.known.max_range_m
        reach_m = np.sqrt((self.draws_m[:, self.unknown(space)] ** 2).sum(axis=2).max(axis=1))
        inner_m = self.draws_m[reach_m < settings.inner_range * range_m]
        if len(inner_m) < 0.05 * len(reach_m):  # too few for a mean: does any touch the range?
            return bool(reach_m.max() > 0.98 * range_m)
        shift_m = np.linalg.norm(inner_m.mean(axis=0) - self.draws_m.mean(axis=0), axis=1)
        return bool(shift_m.max() > settings.range_shift_m)
