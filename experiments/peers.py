"""Our compiled inner loops as a skilled user would write them in NumPy and SciPy.

Each peer has our algorithm, so the benchmark's ratios measure the compiled kernels alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from wislat_sim.slat.joint.doppler_alone.fit import Fit, Problem
from wislat_sim.slat.joint.doppler_alone.objective import WIDTH

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.geometry import SOFTENING_M2, legs, phasor
from wislat_sim.simulation.channel.echoes import _LENGTH_STEP_M, NEAR_M, Legs, _interpolator
from wislat_sim.slat.model.ekf import Filter

#: Candidates filtered at a time: enough to hide Python's overhead, few enough for the cache.
_BATCH = 2048


def numpy_misfits(ours: Filter, scenes_m: Array) -> Array:
    """(candidates,) the Gaussian EKF's misfit, for Doppler with no missing values."""
    batches = np.array_split(scenes_m, -(-len(scenes_m) // _BATCH))
    return np.concatenate([_filter_batch(ours, batch) for batch in batches])


def _filter_batch(ours: Filter, scenes_m: Array) -> Array:
    """Candidates lie on the last axis, and scalar updates spare the matrix inverses."""
    dt = ours.step_s
    process = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))[..., None]
    devices_m = scenes_m.transpose(1, 2, 0).copy()
    state = np.vstack([devices_m[0], np.zeros_like(devices_m[0])])
    devices_m[0] = 0  # the AP takes the start's row
    rise2 = (ours.rises_m**2 + SOFTENING_M2)[:, None]
    covariance = np.diag([0.0, 0, 1, 1])[..., None].repeat(len(scenes_m), axis=2)
    misfit = np.zeros(len(scenes_m))

    def leg_rates() -> tuple[Array, Array, Array]:
        offset_m = state[:2] - devices_m
        inverse = 1 / np.sqrt(np.einsum("dac,dac->dc", offset_m, offset_m) + rise2)[:, None]
        unit = offset_m * inverse
        return np.einsum("dac,ac->dc", unit, state[2:]), unit, inverse

    for n, (measured, variances) in enumerate(zip(ours.rate_m_s, ours.variance)):
        if n:
            state[:2] += dt * state[2:]
            covariance[:2] += dt * covariance[2:]
            covariance[:, :2] += dt * covariance[:, 2:]
            covariance += ours.acceleration_density * process
        rate, unit, inverse = leg_rates()
        slopes = np.concatenate([(state[2:] - rate[:, None] * unit) * inverse, unit], axis=1)
        errors = measured[:, None] - rate[0] - rate[1:]
        moved = np.zeros_like(state)
        for row, error, variance in zip(slopes[0] + slopes[1:], errors, variances):
            cross = np.einsum("ijc,jc->ic", covariance, row)
            gain = cross / (np.einsum("ic,ic->c", cross, row) + variance)
            moved += gain * (error - np.einsum("ic,ic->c", row, moved))
            covariance -= gain[:, None] * cross
        state += moved
        rate = leg_rates()[0]
        misfit += ((measured[:, None] - rate[0] - rate[1:]) ** 2).sum(axis=0)
    return misfit


class _Normal(NamedTuple):
    """A cost, its curvature as lower band, border and corner, and its downhill slope."""

    cost: float
    band: Array
    border: Array
    corner: Array
    slope: Array

    def step(self, damping: float) -> Array:
        """A banded Cholesky solve for the track, and its Schur complement for the receivers."""
        size = len(self.border)
        band = self.band.copy()
        band[0] += damping * 4 / size
        sides = np.column_stack([self.slope[:size], self.border])
        solved = solveh_banded(band, sides, lower=True, check_finite=False)
        reduced = self.border.T @ solved
        schur = self.corner + damping * np.eye(len(self.corner)) - reduced[:, 1:]
        receivers = np.linalg.solve(schur, self.slope[size:] - reduced[:, 0])
        return np.concatenate([solved[:, 0] - solved[:, 1:] @ receivers, receivers])


class _Objective:
    """The objective of `Problem` with nothing given, level devices and no wall at the range."""

    def __init__(self, problem: Problem) -> None:
        terms = self.terms = problem.terms
        size = self.size = 2 * problem.spline.size
        extra = 2 * terms.rate.shape[1]
        self.controls = terms.first[:, None] + np.arange(4)
        self.columns = 2 * terms.first[:, None] + np.arange(WIDTH)
        self.lower = np.tril_indices(WIDTH)
        self.band_cells = (self.lower[0] - self.lower[1]) * size + self.columns[:, self.lower[1]]
        self.border_cells = self.columns[..., None] * extra + np.arange(extra)
        self.basis = np.kron(terms.basis, np.eye(2))  # (instants, x y vx vy, WIDTH)

        bend = sparse.diags([1.0, -2.0, 1.0], [0, 2, 4], (size - 4, size), format="csr")
        start = sparse.diags(terms.basis[0, 0, :3], [0, 2, 4], (2, size), format="csr")
        track = terms.stiffness * bend.T @ bend + terms.pull[0] * start.T @ start
        self.prior_band = np.array([np.pad(track.diagonal(k), (0, k)) for k in range(WIDTH)])
        self.prior_corner = np.diag(terms.pull[2 : 2 + extra])
        self.prior = sparse.block_diag([track, self.prior_corner], format="csr")

    def at(self, x: Array) -> _Normal:
        terms = self.terms
        instants, count = terms.rate.shape
        state = terms.basis @ x[: self.size].reshape(-1, 2)[self.controls]
        devices_m = np.vstack([np.zeros(2), x[self.size :].reshape(-1, 2)])
        rate, unit, slope = legs(state[:, 0], state[:, 1], devices_m)
        error = terms.rate - rate[:, :1] - rate[:, 1:]
        surprise = 1 + terms.precision * error**2 / terms.tail
        root = np.sqrt(terms.precision * (1 + 1 / terms.tail) / surprise)[..., None]

        by_leg = np.concatenate([slope, unit], axis=2)
        by_track = root * (by_leg[:, :1] + by_leg[:, 1:]) @ self.basis
        own = -root * slope[:, 1:]
        by_receiver = (own[:, :, None] * np.eye(count)[..., None]).reshape(instants, count, -1)
        flat = by_receiver.reshape(instants * count, -1)
        residual = root * error[..., None]
        transposed = by_track.transpose(0, 2, 1)
        band = _gather(self.band_cells, (transposed @ by_track)[:, *self.lower], WIDTH * self.size)
        border = _gather(self.border_cells, transposed @ by_receiver, self.size * 2 * count)
        downhill = _gather(self.columns, transposed @ residual, self.size)
        pulled = self.prior @ x
        return _Normal(
            0.5 * ((terms.tail + 1) * np.log(surprise).sum() + x @ pulled),
            self.prior_band + band.reshape(WIDTH, -1),
            border.reshape(self.size, -1),
            self.prior_corner + flat.T @ flat,
            np.concatenate([downhill, residual.ravel() @ flat]) - pulled,
        )


def _gather(cells: Array, values: Array, size: int) -> Array:
    return np.bincount(cells.ravel(), values.ravel(), size)


def scipy_refine(problem: Problem, start: Fit, iterations: int, tolerance: float) -> float:
    """The cost that Levenberg-Marquardt reaches, with analytic Jacobians and our damping rule."""
    objective = _Objective(problem)
    x = np.concatenate([start.control_m.ravel(), start.receivers_m.ravel()])
    here = objective.at(x)
    damping = 1.0
    for _ in range(iterations):
        tried = x + here.step(damping)
        there = objective.at(tried)
        gain = here.cost - there.cost
        if gain < 0:
            damping = max(damping * 6, 0.1)
            continue
        x = tried
        here = there
        if gain < tolerance and damping < 10:
            break
        damping = max(damping / 4, 1e-4)
    return float(here.cost)


def numpy_echoes(scatterers_m: Array, ends: Legs, carrier_hz: float, offsets_hz: Array) -> Array:
    """(packets, antennas, subcarriers) the channel of `sum_echoes`, in single precision.

    Like ours it sums legs, not paths, at a few frequencies that a recurrence steps through.
    """
    before = ends.knot.astype(int)
    share = (ends.knot - before).astype(np.float32)
    fields = ends.fields.astype(np.complex64)
    fields = fields[..., before] + share * np.diff(fields)[..., before]
    squared = sum(
        (scatterers_m[:, None, axis] - ends.sources[:, None, :, axis, None]) ** 2
        for axis in range(3)
    )  # (ports, scatterers, legs, packets)
    length_m = np.sqrt(squared) + ends.sources[:, None, :, 3:]
    longest_m = _LENGTH_STEP_M * np.ceil((length_m[0].max() + length_m[1:].max()) / _LENGTH_STEP_M)
    nodes_hz, to_subcarriers = _interpolator(tuple(offsets_hz), float(longest_m))

    def turn(lengths_m: Array, hz: float) -> Array:
        cycles = lengths_m * (hz / LIGHT_SPEED_M_S)
        return phasor(2 * np.pi * (np.rint(cycles) - cycles))

    ones = np.ones(ends.sources.shape[1], np.complex64)
    sums = np.empty((len(length_m), len(nodes_hz), len(scatterers_m), len(share)), np.complex64)
    for port, device in enumerate(ends.device):
        term = turn(length_m[port], carrier_hz + nodes_hz[0])
        term *= fields[device]
        term *= 1 / np.sqrt((squared[port] + NEAR_M**2).astype(np.float32))
        step = turn(length_m[port], nodes_hz[1] - nodes_hz[0])
        for node in sums[port]:
            np.matmul(ones, term, out=node)
            term *= step
    channel = ends.gains.astype(np.complex64) @ (sums[0] * sums[1:])
    return np.asarray((to_subcarriers.T @ channel).transpose(2, 0, 1))
