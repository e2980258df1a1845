"""Our numerical parts against independent answers."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from hypothesis import given
from hypothesis import strategies as st

from tests.scenes import RECEIVERS_M, loop
from tests.slat.solvers import TUNING, coarse, joint, paper
from wislat_sim import Doppler, Known
from wislat_sim.slat.joint import banded
from wislat_sim.slat.joint.doppler_alone.smc import sample_scenes
from wislat_sim.slat.joint.terms import WIDTH
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.space import SceneSpace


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
    band = np.array([[dense[i, i - d] if d <= i else 0 for d in range(WIDTH)]
                     for i in range(size)])  # fmt: skip
    parts = band, dense[size:, :size].copy(), dense[size:, size:].copy()
    assert not banded.factor(parts[0].copy(), parts[1].copy(), -parts[2])
    assert banded.factor(*parts)
    expected = np.linalg.solve(dense, x)
    banded.solve_lower(*parts, x)
    banded.solve_upper(*parts, x)
    np.testing.assert_allclose(x, expected, rtol=1e-6, atol=1e-8)


def test_the_sampler_draws_a_posterior_that_is_known_in_closed_form():
    """Two Gaussian modes of one unknown receiver, with weights 0.75 and 0.25."""
    means, sd = np.array([[2.0, 1.0], [-1.0, -3.0]]), 0.3
    space = SceneSpace(
        Known(receivers_m=np.array([[3, 0], [0, 3], [np.nan] * 2]), start_m=[1, 1]), 3
    )

    def cost(scenes):
        squared = ((scenes[:, 3, None] - means) ** 2).sum(axis=2)
        base = 0.5 * np.log((scenes[:, 3] ** 2).sum(axis=1) + 0.01)
        return -np.logaddexp(*(np.log([0.75, 0.25]) - squared / (2 * sd**2)).T) - base

    settings = TUNING.doppler_alone.sampler.model_copy(update={"particles": 4096})
    drawn = sample_scenes(cost, space, settings, np.random.default_rng(0))[:, 3]
    first = drawn[:, 1] > -1
    assert first.mean() == pytest.approx(0.75, abs=0.03)
    for members, mean in zip((first, ~first), means):
        np.testing.assert_allclose(drawn[members].mean(axis=0), mean, atol=0.04)
        np.testing.assert_allclose(np.cov(drawn[members].T), sd**2 * np.eye(2), atol=0.015)


@pytest.mark.parametrize("solver", [coarse, paper, joint])
def test_doppler_of_zeros_is_not_called_converged(solver):
    estimate = solver(Doppler(np.arange(0, 8, 0.05), np.zeros((160, 3))), Known())
    assert estimate.status == "undetermined"
    assert [warning.code for warning in estimate.warnings] == ["nobody-moves"]
