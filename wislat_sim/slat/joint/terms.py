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

#: Five control points of two coordinates.
WIDTH = 10
GAUSSIAN = 1e9


class Terms(NamedTuple):
    """Series of one kind.

    Attributes:
        residual: (instants, series) modelled minus measured.
        precision: (instants, series) 1 / sd²; 0 where there is no term.
        by_state: (instants, series, 3, 2) the residual's gradient by position, velocity and
            acceleration.
        by_parameters: (instants, series, k) its gradient by the parameters in `slots` (series, k).
        memory: ρ. tail: ν.
    """

    residual: Array
    precision: Array
    by_state: Array
    by_parameters: Array
    slots: Array
    memory: float = 0.0
    tail: float = GAUSSIAN
    share: float = 1.0


class Equations(NamedTuple):
    """The Gauss-Newton Hessian, as `banded` stores it, and the downhill gradient."""

    band: Array
    border: Array
    corner: Array
    gradient: Array

    @classmethod
    def zeros(cls, coordinates: int, parameters: int) -> "Equations":
        return cls(
            np.zeros((coordinates, WIDTH)),
            np.zeros((parameters, coordinates)),
            np.zeros((parameters, parameters)),
            np.zeros(coordinates + parameters),
        )

    def add(self, terms: Terms, first: Array, basis: Array) -> float:
        """Add terms at the instants of a spline's basis. Returns their cost."""
        # One layout for all, so that the kernel is compiled once.
        arrays = [part if part.flags.carray else part.copy() for part in terms[:5]]
        numbers = float(terms.memory), float(terms.tail), float(terms.share)
        return _add(*arrays, *numbers, first, basis, *self)  # type: ignore[call-arg, arg-type]


@kernel
def _add(
    residual: Array, precision: Array, by_state: Array, by_parameters: Array, slots: Array,
    memory: float, tail: float, share: float, first: Array, basis: Array,
    band: Array, border: Array, corner: Array, gradient: Array,
) -> float:  # fmt: skip
    """`track` and `own` are the gradient of one innovation, by control points and by parameters."""
    track = np.empty(WIDTH)
    own = np.empty(slots.shape[1])
    cost = 0.0
    for n in range(len(residual)):
        for s in range(residual.shape[1]):
            if precision[n, s] == 0:
                continue
            before = n - 1 if n > 0 and memory > 0 and precision[n - 1, s] > 0 else n
            norm = 1 / np.sqrt(1 - memory * memory) if before < n else 1.0
            innovation = 0.0
            track[:] = 0.0
            own[:] = 0.0
            for at in range(before, n + 1):
                factor = norm * np.sqrt(precision[at, s]) * (1.0 if at == n else -memory)
                innovation += factor * residual[at, s]
                shift = 2 * (first[at] - first[before])
                for k in range(4):
                    for axis in range(2):
                        track[shift + 2 * k + axis] += factor * (
                            basis[at, 0, k] * by_state[at, s, 0, axis]
                            + basis[at, 1, k] * by_state[at, s, 1, axis]
                            + basis[at, 2, k] * by_state[at, s, 2, axis]
                        )
                for k in range(len(own)):
                    own[k] += factor * by_parameters[at, s, k]
            cost += share * 0.5 * (tail + 1) * np.log1p(innovation * innovation / tail)
            weight = share * (tail + 1) / (tail + innovation * innovation)
            start = 2 * first[before]
            width = 8 + 2 * (first[n] - first[before])
            for i in range(width):
                gradient[start + i] -= weight * innovation * track[i]
                for j in range(i + 1):
                    band[start + i, i - j] += weight * track[i] * track[j]
            for k in range(len(own)):
                row = slots[s, k]
                gradient[len(band) + row] -= weight * innovation * own[k]
                for i in range(width):
                    border[row, start + i] += weight * own[k] * track[i]
                for j in range(len(own)):
                    corner[row, slots[s, j]] += weight * own[k] * own[j]
    return cost
