import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from wislat_sim.core.filters import gaussian_mean, quantile


@pytest.mark.parametrize("count", [1, 2, 7, 100])
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_quantiles_are_numpys(count, share):
    values = np.random.default_rng(0).normal(size=count)
    assert quantile(values, share) == pytest.approx(np.quantile(values, share))


@pytest.mark.parametrize("rows", [1, 31, 500])
@pytest.mark.parametrize("deviation", [14.0, 30.0])
def test_the_gaussian_mean_is_scipys(rows, deviation):
    values = np.random.default_rng(0).normal(1, 1, (rows, 2, 6)).astype(np.float32)
    values = values.view(np.complex64)
    exact = gaussian_filter1d(values, deviation, axis=0, mode="constant", truncate=8)
    assert np.abs(gaussian_mean(values, deviation) - exact).max() < 1e-5
