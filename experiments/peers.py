"""Our inner loops' work done the usual way, with well-known libraries, for the benchmark to time and check."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy import sparse
from scipy.optimize import least_squares

from wislat_sim.channel.echoes import NEAR_M, Legs
from wislat_sim.data import LIGHT_SPEED_M_S, Array
from wislat_sim.geometry import legs
from wislat_sim.slat.joint.doppler_alone.fit import Fit, Problem
from wislat_sim.slat.model.ekf import Filter


def filterpy_track(ours: Filter, scene_m: Array) -> Array:
    """The same EKF in FilterPy, for Doppler with no missing values."""
    dt, count = ours.step_s, len(scene_m) - 1
    ekf, devices = ExtendedKalmanFilter(4, count), np.vstack([np.zeros(2), scene_m[1:]])
    ekf.x, ekf.P, ekf.R = (
        np.r_[scene_m[0], 0, 0],
        np.diag([0.0, 0, 1, 1]),
        np.diag(ours.variance[0]),
    )
    ekf.F = np.kron([[1, dt], [0, 1]], np.eye(2))
    ekf.Q = ours.acceleration_density * np.kron(
        [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2)
    )

    def toward(x: Array) -> tuple[Array, Array]:
        distance = np.sqrt(((x[:2] - devices) ** 2).sum(axis=1, keepdims=True) + 1e-6)
        return (x[:2] - devices) / distance, distance

    def rates(x: Array) -> Array:
        unit = toward(x)[0]
        return np.asarray((unit[:1] + unit[1:]) @ x[2:])

    def jacobian(x: Array) -> Array:
        unit, distance = toward(x)
        rows = np.hstack([(x[2:] - (unit @ x[2:])[:, None] * unit) / distance, unit])
        return np.asarray(rows[:1] + rows[1:])

    track = []
    for n, measured in enumerate(ours.rate_m_s):
        if n:
            ekf.predict()
        ekf.update(measured, jacobian, rates)
        track.append(ekf.x[:2].copy())
    return np.array(track)


def scipy_refine(problem: Problem, start: Fit) -> float:
    """The lowest cost that `least_squares` reaches with the same residuals and their analytic sparse Jacobian."""
    terms, size = problem.terms, start.control_m.size
    instants, count = terms.rate.shape
    unknowns = size + 2 * count
    bend = sparse.diags([1.0, -2.0, 1.0], [0, 2, 4], (size - 4, unknowns)) * np.sqrt(
        terms.stiffness
    )
    first = sparse.diags(terms.basis[0, 0, :3], [0, 2, 4], (2, unknowns))
    pulls = sparse.diags(np.sqrt(terms.pull[: 2 + 2 * count])) @ sparse.vstack(
        [first, sparse.eye(2 * count, unknowns, size)]
    )
    linear = sparse.vstack([bend, pulls]).tocsr()
    columns = np.empty((instants, count, 10), dtype=int)
    columns[..., :8] = 2 * terms.first[:, None, None] + np.arange(8)
    columns[..., 8:] = size + np.arange(2 * count).reshape(count, 2)

    def model(x: Array) -> tuple[Array, ...]:
        both = terms.basis @ x[:size].reshape(-1, 2)[terms.first[:, None] + np.arange(4)]
        rate, unit, slope = legs(
            both[:, 0], both[:, 1], np.vstack([np.zeros(2), x[size:].reshape(-1, 2)])
        )
        error = np.sqrt(terms.precision) * (rate[:, :1] + rate[:, 1:] - terms.rate) + 1e-12
        # Half the square of this residual is the Student t loss.
        return (
            np.sign(error) * np.sqrt((terms.tail + 1) * np.log1p(error**2 / terms.tail)),
            error,
            unit,
            slope,
        )

    def jacobian(x: Array) -> sparse.csr_matrix:
        residual, error, unit, slope = model(x)
        by_state = np.stack([slope[:, :1] + slope[:, 1:], unit[:, :1] + unit[:, 1:]], axis=2)
        by_control = np.einsum("njk,nmja->nmka", terms.basis, by_state).reshape(instants, count, 8)
        scale = (
            np.sqrt(terms.precision) * (terms.tail + 1) * error / (terms.tail + error**2) / residual
        )
        values = scale[..., None] * np.concatenate([by_control, -slope[:, 1:]], axis=2)
        rows = sparse.csr_matrix(
            (values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 10)),
            (error.size, unknowns),
        )
        return sparse.vstack([rows, linear], format="csr")

    return float(
        least_squares(
            lambda x: np.r_[model(x)[0].ravel(), linear @ x],
            start.vector[:unknowns],
            jacobian,
            x_scale="jac",
            ftol=1e-6,
        ).cost
    )


def numpy_echoes(scatterers_m: Array, ends: Legs, frequencies_hz: Array) -> Array:
    """The same sum of exponentials in NumPy. It is given our factoring into legs, without which it is far slower."""
    knot, share = ends.knot.astype(int), ends.knot % 1
    sums = []
    for sources, device in zip(ends.sources, ends.device):
        field = (
            ends.fields[device][..., knot] * (1 - share)
            + ends.fields[device][..., knot + 1] * share
        )
        squared = ((scatterers_m[:, None] - sources[:, :3, None]) ** 2).sum(axis=2)
        cycles = (np.sqrt(squared) + sources[:, 3:])[..., None] * frequencies_hz / LIGHT_SPEED_M_S
        sums.append(
            np.einsum(
                "blp,blps->bps", field / np.sqrt(squared + NEAR_M**2), np.exp(-2j * np.pi * cycles)
            )
        )
    return np.asarray(np.einsum("bps,abps->pas", sums[0], np.array(sums[1:])))
