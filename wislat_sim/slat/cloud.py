"""Draws of a scene, summed up in the frame in which error is measured."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.data import Array
from wislat_sim.geometry import scene_weights
from wislat_sim.slat.space import Space


@dataclass(frozen=True, eq=False)
class Cloud:
    """Draws (draws, instants + receivers, 2) of track and receivers, and the answer that they surround."""

    draws_m: Array
    centre_m: Array
    instants: int

    @classmethod
    def of(
        cls, tracks_m: Array, receivers_m: Array, space: Space, centre_m: Array | None = None
    ) -> "Cloud":
        """Draws turned to agree with a centre, which is their own mean unless one is given."""
        draws = np.concatenate([tracks_m, receivers_m], axis=1)
        weights = scene_weights(tracks_m.shape[1], receivers_m.shape[1])
        middle = draws[0] if centre_m is None else centre_m
        for _ in range(3 if centre_m is None else 1):
            draws = draws @ space.frame_toward(draws, middle, weights)
            middle = draws.mean(axis=0) if centre_m is None else centre_m
        return cls(draws, middle, tracks_m.shape[1])

    @property
    def radius95_m(self) -> Array:
        """(instants + receivers,) distance from the centre that holds 95% of the draws."""
        offset = self.draws_m - self.centre_m
        return np.asarray(
            np.sqrt(np.percentile(offset[..., 0] ** 2 + offset[..., 1] ** 2, 95, axis=0))
        )

    @property
    def scene_m(self) -> Array:
        """(1 + receivers, 2) the centre's start and receivers."""
        return np.vstack([self.centre_m[:1], self.centre_m[self.instants :]])

    def leans_on(self, range_m: float, free: Array) -> bool:
        """Whether a somewhat smaller range would move the answer. `free` marks the receivers that are unknown."""
        unknown = np.r_[np.ones(self.instants, dtype=bool), free]
        reach = np.sqrt((self.draws_m[:, unknown] ** 2).sum(axis=2).max(axis=1))
        inner = self.draws_m[reach < 0.9 * range_m]
        if len(inner) < 0.05 * len(reach):
            return bool(reach.max() > 0.98 * range_m)
        return bool(
            np.linalg.norm(inner.mean(axis=0) - self.draws_m.mean(axis=0), axis=1).max() > 0.3
        )
