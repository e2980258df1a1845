"""Series of residuals, and the normal equations that they add up to.

Each series z of standardised residuals costs

    Σₙ share · ½ (ν + 1) log(1 + uₙ² / ν),      uₙ = (zₙ - ρ zₙ₋₁) / √(1 - ρ²)

a Student t loss on the innovations u of errors that are correlated in time. An innovation
touches four control points of the track, so the equations are banded, with a border.
"""

from typing import NamedTuple

import numpy as np

from wislat_sim.core.compiled import inner, kernel
from wislat_sim.core.constants import Array
from wislat_sim.core.simd import load, multiply_add, store
from wislat_sim.slat.joint.banded import REACH, WIDTH
from wislat_sim.slat.joint.spline import Basis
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
    def zeros(cls, scenes: int, coordinates: int, parameters: int) -> "Equations":
        """For a track of this many coordinates."""
        return cls(
            np.zeros(scenes),
            np.zeros((scenes, coordinates, WIDTH)),
            np.zeros((scenes, parameters, coordinates)),
            np.zeros((scenes, parameters, parameters)),
            np.zeros((scenes, coordinates + parameters)),
        )

    def of_scenes(self, which: Array) -> "Equations":
        """A copy of those of some scenes."""
        return Equations(*(part[which] for part in self))

    def add(self, terms: Terms, basis: Basis) -> None:
        """Add terms at the instants of a basis. Terms with a memory need that of the knots."""
        root = np.empty(terms.residual.shape)
        root[:] = np.sqrt(terms.precision)
        # One memory layout for all, so that the kernel is compiled once.
        arrays = map(np.ascontiguousarray, (terms.residual, root, *terms[2:5]))
        numbers = float(terms.memory), float(terms.tail), float(terms.share)
        width = terms.places.shape[1] + WIDTH
        scratch = np.zeros(2 * WIDTH + width), np.zeros((width, width))
        _add(*arrays, *numbers, basis.first, basis.by_control, *self, *scratch)  # type: ignore[call-arg, arg-type]


@kernel
def _add(
    residual: Array, root: Array, by_state: Array, by_parameters: Array, places: Array,
    memory: float, tail: float, share: float, first: Array, by_control: Array,
    cost: Array, band: Array, border: Array, corner: Array, gradient: Array,
    slopes: Array, block: Array,
) -> None:  # fmt: skip
    """Accumulate `Terms` into `Equations`; `root` is the square root of the precision.

    Args:
        slopes: zeros. After WIDTH of them, it holds one innovation's gradient by the coordinates of
            its control points, and then by its parameters.
        block: zeros, in which a series' part of the corner is summed.
    """
    scenes, series, instants = residual.shape
    _, parameters, coordinates = border.shape
    count, by_site = places.shape[1], 2 * WIDTH
    for h in range(scenes):
        for s in range(series):
            for n in range(instants):
                if root[h, s, n] == 0:
                    continue
                before = n - 1 if n > 0 and memory > 0 and root[h, s, n - 1] > 0 else n
                now = root[h, s, n] / np.sqrt(1 - memory * memory) if before < n else root[h, s, n]
                then = -memory * now * root[h, s, before] / root[h, s, n] if before < n else 0.0
                innovation = now * residual[h, s, n] + then * residual[h, s, before]
                start = 2 * first[before]
                track = load(slopes, 0, WIDTH)
                for at in range(before, n + 1):
                    for row in range(len(by_state)):
                        slope = (now if at == n else then) * by_state[row, h, s, at]
                        place = (6 * at + row) * by_control.shape[2] + start - 2 * first[at] + 2
                        track = multiply_add(track, slope, load(by_control, place, WIDTH))
                store(slopes, WIDTH, WIDTH, track)
                for k in range(count):
                    slopes[by_site + k] = (
                        now * by_parameters[k, h, s, n] + then * by_parameters[k, h, s, before]
                    )

                squared = innovation * innovation
                loss = squared if tail == GAUSSIAN else (tail + 1) * np.log(1 + squared / tail)
                cost[h] += 0.5 * share * loss
                weight = share * (tail + 1) / (tail + squared)
                _add_to(gradient, h * gradient.shape[1] + start, -weight * innovation, track)
                for i in range(WIDTH):
                    up_to_i = load(slopes, WIDTH - REACH + i, WIDTH)
                    row = h * coordinates + start + i
                    _add_to(band, row * WIDTH, weight * slopes[WIDTH + i], up_to_i)
                for k in range(count):
                    weighted = weight * slopes[by_site + k]
                    if weighted != 0:
                        gradient[h, coordinates + places[s, k]] -= weighted * innovation
                        row = h * parameters + places[s, k]
                        _add_to(border, row * coordinates + start, weighted, track)
                        for j in range(0, k + 1, WIDTH):
                            site = load(slopes, by_site + j, WIDTH)
                            _add_to(block, k * len(block) + j, weighted, site)
            for k in range(count):
                for j in range(k + 1):
                    corner[h, places[s, k], places[s, j]] += block[k, j]
                    corner[h, places[s, j], places[s, k]] += block[k, j] if j < k else 0.0
                    block[k, j] = 0.0


@inner
def _add_to(array: Array, index: int, factor: float, numbers: Array) -> None:
    store(array, index, WIDTH, multiply_add(load(array, index, WIDTH), factor, numbers))
