"""Our numerical parts against independent answers."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from hypothesis import given
from hypothesis import strategies as st

from tests.scenes import RECEIVERS_M, loop
from tests.slat.solvers import coarse, joint, paper
from wislat_sim import Doppler, Known
from wislat_sim.slat.joint import banded
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.model.rates import Rates

WIDTH = 8


def test_the_ekf_equals_filterpys():
    doppler, truth = loop(noise_hz=1)
    rates, rises, dt = Rates.of(doppler), np.array([1.0, 0.2, -0.4, 0.0, 0.6]), 0.05
    devices = np.vstack([np.zeros(2), RECEIVERS_M])

    def measure(x):
        offset = x[:2] - devices
        rate = offset @ x[2:] / np.sqrt((offset**2).sum(axis=1) + rises**2 + 1e-6)
        return rate[0] + rate[1:]

    def jacobian(x):
        return np.transpose([measure(x + 1e-20j * step).imag / 1e-20 for step in np.eye(4)])

    theirs = ExtendedKalmanFilter(4, 4)
    theirs.x, theirs.P = np.r_[truth.track_m[0], 0, 0], np.diag([0.0, 0, 1, 1])
    theirs.R, theirs.F = 0.01 * np.eye(4), np.kron([[1, dt], [0, 1]], np.eye(2))
    theirs.Q = 0.3 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    expected = []
    for measured in rates.rate_m_s:
        theirs.update(measured, jacobian, measure)
        expected.append(np.r_[theirs.x[[2, 3, 0, 1]], theirs.P[np.triu_indices(4)]])
        theirs.predict()
    ours = Filter(rates.rate_m_s, rates.variance(0.1), dt, 0.3, rises)
    history = ours.run(np.vstack([truth.track_m[0], RECEIVERS_M])[None], keep=14).history
    np.testing.assert_allclose(history[:, :, 0], expected, atol=1e-9)


@given(st.integers(1, 40), st.integers(1, 9), st.integers(0, 2**20))
def test_the_banded_solver_equals_a_dense_one(size, rows, seed):
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.normal(0, 0.3, (size + rows, size + rows)), -1) + np.eye(size + rows)
    lower[:size] = np.triu(lower[:size], 1 - WIDTH)
    dense, x = lower @ lower.T, rng.standard_normal(size + rows)
    band = np.array([[dense[i, i - d] if d <= i else 0 for d in range(WIDTH)[::-1]]
                     for i in range(size)])  # fmt: skip
    parts = band[None], dense[None, size:, :size].copy(), dense[None, size:, size:].copy()
    banded.factor(parts[0].copy(), parts[1].copy(), indefinite := -parts[2])
    assert np.isnan(indefinite).any()
    banded.factor(*parts)
    expected = np.linalg.solve(dense, x)
    banded.solve_lower(*parts, x[None])
    banded.solve_upper(*parts, x[None])
    np.testing.assert_allclose(x, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("solver", [coarse, paper, joint])
def test_doppler_of_zeros_is_not_called_converged(solver):
    estimate = solver(Doppler(np.arange(0, 8, 0.05), np.zeros((160, 3))), Known())
    assert estimate.status == "undetermined"
    assert [warning.code for warning in estimate.warnings] == ["nobody-moves"]
