"""The unknowns beside the track, and where each stands in their one vector."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array

#: The prior deviation of what the user gave.
GIVEN_SD = 1e-4
#: For what has no prior at all; it only keeps an undetermined parameter finite.
FREE_SD = 30.0
#: Degrees of freedom ν that make a Student t Gaussian, and that leave room for the unusual.
GAUSSIAN = 1e9
HEAVY = 3.0


class Parameter(NamedTuple):
    """An array of unknowns with independent Student t priors.

    Attributes:
        mean: the prior mean, which also gives the array's shape.
        sd: the prior deviation; it broadcasts to that shape.
        per_walk: whether each walk has its own, or all walks of a site share them.
        tail: ν of the priors; by default they are Gaussian.
    """

    name: str
    mean: Array
    sd: Array | float
    per_walk: bool = False
    tail: float = GAUSSIAN


class ParameterVector:
    """Parameters laid end to end, those of a single walk first.

    Attributes:
        index: by name, each parameter's places in the vector, in its own shape.
        mean, sd, tail: (size,) the priors.
        per_walk: how many entries belong to a single walk.
    """

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        ordered = sorted(parameters, key=lambda parameter: not parameter.per_walk)
        self.size = sum(one.mean.size for one in ordered)
        self.per_walk = sum(one.mean.size for one in ordered if one.per_walk)
        self.mean, self.sd, self.tail = np.empty((3, self.size))
        self.index: dict[str, Array] = {}
        first = 0
        for one in ordered:
            index = self.index[one.name] = first + np.arange(one.mean.size).reshape(one.mean.shape)
            self.mean[index] = one.mean
            self.sd[index] = one.sd
            self.tail[index] = one.tail
            first += one.mean.size
