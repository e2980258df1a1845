"""Bringing the answers of a site's walks into one frame.

Each walk has its own space of scenes, since each may have its own given start.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.geometry import scene_weights
from wislat_sim.core.known import Known
from wislat_sim.slat.model.space import SceneSpace

#: So many walks are tried as the central one, which keeps the cost linear.
_TRIED = 16


@dataclass(frozen=True, eq=False)
class SiteFrame:
    """What is known of each walk of a site."""

    spaces: tuple[SceneSpace, ...]

    @classmethod
    def of(cls, knowns: Sequence[Known], count: int) -> "SiteFrame":
        return cls(tuple(SceneSpace(known, count) for known in knowns))

    @property
    def rotates(self) -> bool:
        """Whether nothing fixes the site's rotation about the AP."""
        return all(space.rotates for space in self.spaces)

    def frames_toward(self, layouts_m: Array, reference_m: Array) -> Array:
        """(walks, 2, 2) what turns each walk's receivers (walks, receivers, 2) to a reference."""
        weights = scene_weights(0, len(reference_m))
        each = zip(self.spaces, layouts_m)
        return np.array([space.frame_toward(own_m, reference_m, weights) for space, own_m in each])

    def central_layout(self, layouts_m: Array, usable: Array) -> tuple[Array, Array]:
        """The usable (walks,) layout nearest to the others, and each one's distance from it."""
        anchored = usable & [not space.rotates for space in self.spaces]
        tried = np.flatnonzero(anchored if anchored.any() else usable)
        references_m = []
        for walk in tried[:: -(-len(tried) // _TRIED)]:
            mirror = self.spaces[walk].mirror
            references_m += [layouts_m[walk]] + (
                [] if mirror is None else [layouts_m[walk] @ mirror]
            )

        def distances_m(reference_m: Array) -> Array:
            turned_m = layouts_m @ self.frames_toward(layouts_m, reference_m)
            return np.asarray(np.linalg.norm(turned_m - reference_m, axis=2).mean(axis=1))

        # Two walks always tie, and the processor's rounding must not choose between them.
        apart_m = np.round([np.median(distances_m(one_m)[usable]) for one_m in references_m], 6)
        central_m = references_m[apart_m.argmin()]
        return central_m, distances_m(central_m)

    def canonical_matrix(self, receivers_m: Array, track_m: Array) -> Array:
        """(2, 2) into the reported frame. Starts in different directions leave nothing open."""
        first, *others = [space for space in self.spaces if not space.rotates] or self.spaces[:1]
        for space in others:
            if first.mirror is None or space.mirror is None:
                return np.eye(2)
            if not np.allclose(first.mirror, space.mirror, atol=0.05):
                return np.eye(2)
        return first.canonical_matrix(receivers_m, track_m)
