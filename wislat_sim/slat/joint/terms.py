"""Series of residuals, and the normal equations that they add up to.

Each series z of standardised residuals costs

    Σₙ share · ½ (ν + 1) log(1 + uₙ² / ν),      uₙ = (zₙ - ρ zₙ₋₁) / √(1 - ρ²)

a Student t loss on the innovations u of errors that are correlated in time. Successive instants
touch at most five control points of the track, so the equations are banded, with a border.
"""

from typing import NamedTuple

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.slat.model.parameters import GAUSSIAN


class Terms(NamedTuple):
    """Series of one kind, for several scenes at once. They may cover only the first instants.

    Attributes:
        residual: (scenes, series, instants) modelled minus measured.
        precision: 1 / sd², which broadcasts to that shape; 0 where there is no term.
        by_state: (0, 2, 4 or 6, scenes, series, instants) the residual's gradient by x and y of
            the position, then of the velocity, then of the acceleration.
        by_parameters: (k, scenes, series, instants) its gradient by the parameters at `places`.
        places: (series, k) places in the vector of parameters.
        memory: ρ. tail: ν.
    """

    residual: Array
    precision: Array | float
    by_state: Array
    by_parameters: Array
    places: Array
    memory: float = 0.0
    tail: float = GAUSSIAN
    share: float = 1.0


class Equations(NamedTuple):
    """Each scene's cost, Gauss-Newton Hessian (as `banded` stores it) and downhill gradient."""

    cost: Array
    band: Array
    border: Array
    corner: Array
    gradient: Array

    @classmethod
    def zeros(cls, scenes: int, coordinates: int, parameters: int, taps: int) -> "Equations":
        """For a track of this many coordinates, whose instants touch `taps` control points."""
        return cls(
            np.zeros(scenes),
            np.zeros((scenes, coordinates, 2 * taps + 2)),
            np.zeros((scenes, parameters, coordinates)),
            np.zeros((scenes, parameters, parameters)),
            np.zeros((scenes, coordinates + parameters)),
        )

    def of_scenes(self, which: Array) -> "Equations":
        """A copy of those of some scenes."""
        return Equations(*(part[which] for part in self))

    def add(self, terms: Terms, first: Array, basis: Array) -> None:
        """Add terms at the instants for which `Spline.basis` gave `first` and `basis`."""
        root = np.empty(terms.residual.shape)
        root[:] = np.sqrt(terms.precision)
        # One memory layout for all, so that the kernel is compiled once.
        arrays = [np.ascontiguousarray(part) for part in (terms.residual, root, *terms[2:5])]
        numbers = float(terms.memory), float(terms.tail), float(terms.share)
        _add(*arrays, *numbers, first, basis, *self)  # type: ignore[call-arg, arg-type]


@kernel
def _add(
    residual: Array, root: Array, by_state: Array, by_parameters: Array, index: Array,
    memory: float, tail: float, share: float, first: Array, basis: Array,
    cost: Array, band: Array, border: Array, corner: Array, gradient: Array,
) -> None:  # fmt: skip
    """Accumulate `Terms` into `Equations`; `root` is the square root of the precision.

    `track` and `site` are the gradient of one innovation, by control points and by parameters.
    """
    taps, count, coordinates = basis.shape[2], index.shape[1], band.shape[1]
    track = np.empty(band.shape[2])
    site = np.empty(count)
    block = np.empty((count, count))
    for h in range(len(residual)):
        for s in range(residual.shape[1]):
            block[:] = 0.0
            for n in range(residual.shape[2]):
                if root[h, s, n] == 0:
                    continue
                before = n - 1 if n > 0 and memory > 0 and root[h, s, n - 1] > 0 else n
                norm = 1 / np.sqrt(1 - memory * memory) if before < n else 1.0
                innovation = 0.0
                for i in range(len(track)):
                    track[i] = 0.0
                for k in range(count):
                    site[k] = 0.0
                for at in range(before, n + 1):
                    factor = norm * root[h, s, at] * (1.0 if at == n else -memory)
                    innovation += factor * residual[h, s, at]
                    shift = 2 * (first[at] - first[before])
                    for row in range(len(by_state)):
                        slope = factor * by_state[row, h, s, at]
                        for k in range(taps):
                            track[shift + 2 * k + (row & 1)] += slope * basis[at, row >> 1, k]
                    for k in range(count):
                        site[k] += factor * by_parameters[k, h, s, at]
                squared = innovation * innovation
                loss = squared if tail == GAUSSIAN else (tail + 1) * np.log(1 + squared / tail)
                cost[h] += 0.5 * share * loss
                weight = share * (tail + 1) / (tail + squared)
                start = 2 * first[before]
                width = 2 * (taps + first[n] - first[before])
                for i in range(width):
                    weighted = weight * track[i]
                    gradient[h, start + i] -= weighted * innovation
                    for j in range(i + 1):
                        band[h, start + i, j] += weighted * track[i - j]
                for k in range(count):
                    weighted = weight * site[k]
                    place = index[s, k]
                    gradient[h, coordinates + place] -= weighted * innovation
                    for i in range(width):
                        border[h, place, start + i] += weighted * track[i]
                    for j in range(count):
                        block[k, j] += weighted * site[j]
            for k in range(count):
                for j in range(count):
                    corner[h, index[s, k], index[s, j]] += block[k, j]
