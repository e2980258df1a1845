from dataclasses import replace

import numpy as np
import pytest

from tests.scenes import RECEIVERS_M, loop
from wislat_sim.preprocess.wavelength import wavelength_warnings


@pytest.mark.parametrize(
    ("true_ghz", "gain", "sd_m", "warns"),
    [
        (5.24, 1, 0.5, False),
        (5.24, 1.45, 0.5, False),
        (2.437, 0.85, 0.5, True),
        (2.437, 1, 30, False),
    ],
)
def test_doppler_of_a_longer_wave_is_noticed_if_the_delays_can_tell(true_ghz, gain, sd_m, warns):
    doppler, truth = loop()
    to_walker_m = np.linalg.norm(truth.track_m, axis=1)[:, None]
    path_m = to_walker_m + np.linalg.norm(truth.track_m[:, None] - RECEIVERS_M, axis=2)
    path_m = gain * path_m + np.random.default_rng(0).normal(0, sd_m, path_m.shape)
    path_m[50:60, 1] = np.nan
    measured = replace(
        doppler,
        hz=doppler.hz * true_ghz / 5.24,
        excess_path_m=path_m,
        excess_path_sd_m=np.where(np.isnan(path_m), np.nan, sd_m),
    )
    assert [notice.code for notice in wavelength_warnings(measured)] == ["carrier-doubtful"] * warns
