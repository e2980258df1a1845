from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import bootstrap, ks_2samp, wasserstein_distance

from tests.scenes import RECEIVERS_M, loop, turn
from wislat_sim import Estimate, Known
from wislat_sim.core.estimate import Truth
from wislat_sim.evaluation.distribution import STATED, Distribution, Median, difference, interval
from wislat_sim.evaluation.score import score

TRUTH = loop()[1]
EXACT = Estimate(TRUTH.time_s, TRUTH.track_m, RECEIVERS_M)


def pooled(trials):
    distribution = Distribution()
    for errors in trials:
        distribution.add(np.asarray(errors, dtype=float))
    return distribution


def test_a_marked_path_is_paired_by_arc_length():
    marked = Truth(np.array([[1.0, 1], [3, 1]]), None, RECEIVERS_M)
    uneven = Estimate(np.arange(4.0), np.array([[1.0, 1], [1, 1], [1.2, 1], [3, 1]]), RECEIVERS_M)
    assert score(uneven, marked, Known()).errors_m("track").max() < 1e-6
    standing = score(
        replace(uneven, track_m=np.ones((4, 2))), marked, Known(receivers_m=RECEIVERS_M)
    )
    np.testing.assert_allclose(standing.errors_m("track"), np.linspace(0, 2, 200), atol=1e-6)


def test_alignment_neither_shifts_nor_scales_and_weights_track_and_receivers_alike():
    larger = replace(EXACT, track_m=1.1 * EXACT.track_m, receivers_m=1.1 * RECEIVERS_M)
    np.testing.assert_allclose(
        score(larger, TRUTH, Known()).errors_m("receiver"),
        0.1 * np.linalg.norm(RECEIVERS_M, axis=1),
        atol=1e-5,
    )
    ring = np.array([turn(angle, False)[0] for angle in np.arange(100)])
    twisted = score(
        Estimate(np.arange(100.0), ring @ turn(0.2, False), ring[:3]),
        Truth(ring, np.arange(100.0), ring[:3]),
        Known(),
    )
    assert (
        twisted.median_m("track")
        == pytest.approx(twisted.median_m("receiver"), abs=1e-5)
        == pytest.approx(0.1, abs=1e-3)
    )


def test_nothing_is_aligned_when_the_receivers_were_given():
    turned = replace(EXACT, track_m=EXACT.track_m @ turn(0.5, False))
    scored = score(turned, TRUTH, Known(receivers_m=RECEIVERS_M))
    np.testing.assert_allclose(
        scored.errors_m("track"), np.linalg.norm(turned.track_m - TRUTH.track_m, axis=1), atol=1e-5
    )


def test_a_failure_is_as_many_infinite_errors_as_a_success_has_points():
    failed = score(None, TRUTH, Known())
    assert (
        failed.track.shape == score(EXACT, TRUTH, Known()).track.shape
        and np.isinf(failed.errors_m("receiver")).all()
    )
    distribution = pooled([[1, 2, 3], [1, 2, 3], [np.inf] * 3])
    assert distribution.quantiles([0.5, 0.9]) == pytest.approx([3, np.inf], rel=2e-4)
    assert (distribution.failed, distribution.cdf()[1][-1]) == (1, pytest.approx(2 / 3))


@given(
    st.lists(st.lists(st.floats(0, 50), min_size=1, max_size=20), min_size=1, max_size=8),
    st.floats(0, 1),
)
def test_quantiles_equal_numpys(trials, share):
    assert pooled(trials).quantiles(share) == pytest.approx(
        np.quantile(np.concatenate(trials), share), rel=2e-4, abs=2e-5
    )


def test_intervals_resample_walks_not_points():
    walks = np.random.default_rng(0).lognormal(size=12)
    few, many = (
        interval(pooled([[size] * points for size in walks]).resampled(0.5)) for points in (2, 500)
    )
    assert few == pytest.approx(many) and few[1] / few[0] > 1.5


def test_the_interval_resamples_the_median_that_is_reported():
    """Two receivers of each walk are near and two far, so the median lies between them."""
    rng = np.random.default_rng(0)
    walks = np.array([0.2, 0.25, 0.8, 0.9]) * rng.uniform(0.8, 1.2, (30, 1))
    expected = bootstrap(
        [np.arange(30)],
        lambda picks: np.median(walks[picks]),
        method="percentile",
        n_resamples=2000,
        random_state=rng,
    )
    found = interval(pooled(walks).resampled(0.5))
    assert found == pytest.approx(tuple(expected.confidence_interval), abs=0.015)
    assert np.isnan(interval(pooled(walks[:1]).resampled(0.5))).all()


@pytest.mark.parametrize("scale", [1, 0.5])
def test_calibration_is_that_of_rayleigh_errors(scale):
    rng = np.random.default_rng(0)
    sd_m = rng.uniform(0.1, 1, 20_000)
    found = Distribution()
    found.add(rng.rayleigh(sd_m), scale * 2.448 * sd_m)
    np.testing.assert_allclose(found.calibration, 1 - (1 - STATED) ** scale**2, atol=0.015)
    assert found.coverage == pytest.approx(1 - 0.05**scale**2, abs=0.01)


def test_pairing_resolves_a_gain_that_the_spread_of_the_walks_would_hide():
    def compared(first, second):
        sides = ((pooled(one).resampled(0.5), len(one)) for one in (first, second))
        return difference(*(Median({"method": k}, *side) for k, side in enumerate(sides)))

    walks = np.random.default_rng(0).lognormal(size=(20, 1)) * [0.9, 1, 1.1]
    paired = compared(walks, 0.9 * walks)
    assert paired["resolved"] and paired["paired"] and paired["high_m"] < 0
    assert paired["difference_m"] == pytest.approx(-0.1 * np.median(walks), abs=1e-3)
    unpaired = compared(walks, 0.9 * walks[:-1])
    assert not unpaired["resolved"] and not unpaired["paired"]
    assert not compared(walks[:5], 0.1 * walks[:5])["resolved"]
    assert not compared(walks * np.inf, walks * np.inf)["resolved"]
    assert compared(walks * np.inf, walks)["resolved"]


def test_distances_equal_scipys():
    a, b = np.random.default_rng(0).lognormal([[0], [0.4]], size=(2, 500))
    assert pooled([a]).distance(pooled([b])) == pytest.approx(
        (ks_2samp(a, b).statistic, wasserstein_distance(a, b)), abs=0.003
    )
