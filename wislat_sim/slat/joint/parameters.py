"""The unknowns beside the track, and where each stands in their one vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wislat_sim.core.constants import Array


@dataclass(frozen=True)
class Slots:
    """Index arrays into the vector, for this many receivers and antenna pairs.

    The first `own` entries belong to one walk, and the rest to its site.
    """

    count: int
    pairs: int

    @cached_property
    def pace(self) -> Array:
        """() λ, the log of the walker's usual speed in m/s."""
        return np.array(0)

    @cached_property
    def distance(self) -> Array:
        """() μ, the log of the walker's usual distance from a device in metres."""
        return np.array(1)

    @cached_property
    def offsets(self) -> Array:
        """(receivers, pairs) c, each pair's constant phase in radians."""
        return _after(self.distance, self.count, self.pairs)

    @property
    def own(self) -> int:
        return 2 + self.count * self.pairs

    @cached_property
    def receivers(self) -> Array:
        """(receivers, 2) r in metres."""
        return _after(np.array(self.own - 1), self.count, 2)

    @cached_property
    def rises(self) -> Array:
        """(1 + receivers,) log h: how far the AP and each receiver is above or below the chest."""
        return _after(self.receivers, self.count + 1)

    @cached_property
    def biases(self) -> Array:
        """(receivers,) β, each link's bias of excess path in metres."""
        return _after(self.rises, self.count)

    @cached_property
    def baselines(self) -> Array:
        """(receivers, pairs, 2) b, from one antenna of a pair to the other, in radians."""
        return _after(self.biases, self.count, self.pairs, 2)

    @cached_property
    def size(self) -> int:
        return int(self.biases[-1] + 1 + self.baselines.size)

    @cached_property
    def of_rates(self) -> Array:
        """(receivers, 4) what each link's rate depends on: r, log h₀ and log h."""
        return np.c_[self.receivers, np.full(self.count, self.rises[0]), self.rises[1:]]

    @cached_property
    def of_excess(self) -> Array:
        """(receivers, 5) the same for its excess path, with β."""
        return np.c_[self.of_rates, self.biases]

    @cached_property
    def of_phases(self) -> Array:
        """(receivers · pairs, 6) what each pair's phase depends on: r, log h, b and c."""
        link = np.repeat(np.c_[self.receivers, self.rises[1:]], self.pairs, axis=0)
        return np.c_[link, self.baselines.reshape(-1, 2), self.offsets.ravel()]

    @cached_property
    def of_distances(self) -> Array:
        """(1 + receivers, 4) what each device's distance depends on: r, log h and μ.

        The AP has no r, so it borrows the first receiver's slots, with a gradient of 0.
        """
        places = np.vstack([self.receivers[:1], self.receivers])
        return np.c_[places, self.rises, np.full(len(places), self.distance)]


def _after(previous: Array, *shape: int) -> Array:
    return np.asarray(previous.max() + 1 + np.arange(np.prod(shape)).reshape(shape))
