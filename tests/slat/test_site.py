"""What the user gives of a site, and what the solver says when that does not fit."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.scenes import errors
from tests.slat.solvers import joint, pooled
from tests.slat.test_joint import WIDE
from tests.slat.test_joint import walk as any_walk
from wislat_sim import InputError, Known, solve
from wislat_sim.core.floor import FloorPlan, sides_m
from wislat_sim.evaluation.score import score

#: A layout with no symmetry, so that only one order and one frame fit it.
RECEIVERS_M = np.array([[2.6, 0.6], [1.8, 4.6], [-4.0, 3.8], [-2.4, 1.2]])
walk = partial(any_walk, receivers_m=RECEIVERS_M)


def codes(estimate):
    return [warning.code for warning in estimate.warnings]


def held(estimate, truth):
    """The share of the track within its radii, with no alignment."""
    off_m = np.linalg.norm(estimate.track_m - truth.track_m, axis=1)
    return np.mean(off_m < estimate.track_radius95_m)


def test_the_advised_distance_is_kept_and_lowers_the_errors_and_the_radii():
    errors_m, radii_m = [], []
    for seed in range(4):
        doppler, truth = walk(1.5, seed)
        vague = replace(doppler, excess_path_sd_m=10 * doppler.excess_path_sd_m, phase_rad=None)
        blind = joint(vague, WIDE)
        best = int(blind.left_by_distance.argmin())
        assert f"--distance {best + 1}=" in blind.advice
        distance_m = np.linalg.norm(RECEIVERS_M[best])
        taped = solve(vague, distances_m={best + 1: distance_m}).estimate
        assert np.linalg.norm(taped.receivers_m[best]) == pytest.approx(distance_m, abs=0.05)
        errors_m.append([errors(one, truth)[1] for one in (blind, taped)])
        radii_m.append([one.receiver_radius95_m.mean() for one in (blind, taped)])
    for blind_m, taped_m in (np.mean(errors_m, axis=0), np.mean(radii_m, axis=0)):
        assert taped_m < 0.95 * blind_m


@pytest.mark.parametrize(
    ("distances_m", "words"),
    [({5: 3.0}, "count from 1 to 4"), ({1: 25}, "from 0 to the range"), ([1, 2], "4 entries")],
)
def test_an_impossible_distance_is_refused(distances_m, words):
    with pytest.raises(InputError, match=words):
        solve(walk()[0], distances_m=distances_m)


@pytest.mark.parametrize("side", [1, -1])
def test_the_start_settles_the_side_of_two_receivers_in_line_with_the_ap(side):
    line_m = np.array([[-2.4, 0], [2.4, 0]] * 2)
    doppler, truth = walk(0.3, receivers_m=line_m)
    arrays = {k: v[:, :2] for k, v in vars(doppler).items() if getattr(v, "ndim", 0) > 1}
    doppler = replace(doppler, **arrays | {"phase_rad": None})
    unsided = joint(doppler, Known(20, line_m[:2]))
    assert "mirror-open" in codes(unsided) and unsided.track_m[:, 1].min() > 0
    track_m = truth.track_m * [1, side]
    sided = joint(doppler, Known(20, line_m[:2], track_m[0]))
    assert "mirror-open" not in codes(sided)
    assert np.median(np.linalg.norm(sided.track_m - track_m, axis=1)) < 0.1


@pytest.mark.parametrize(
    ("order", "named"), [([1, 0, 2, 3], "2, 1, 3, 4"), ([1, 2, 0, 3], "2, 3, 1, 4")]
)
def test_the_order_in_which_the_logs_fit_is_named(order, named):
    doppler, _ = walk(0.7)
    estimate = joint(doppler, Known(20, RECEIVERS_M[order]))
    assert codes(estimate)[-1] == "log-order" and named in estimate.warnings[-1]


def test_a_misplaced_receiver_is_named_and_the_radii_still_hold():
    doppler, truth = walk(0.7)
    assert not joint(doppler, Known(20, RECEIVERS_M)).warnings
    given_m = RECEIVERS_M + np.array([[0, 0], [0, 0], [2, 0], [0, 0]])
    estimate = joint(doppler, Known(20, given_m))
    assert codes(estimate)[-1] == "device-moved" and "receiver 3 " in estimate.warnings[-1]
    assert held(estimate, truth) > 0.85


def test_company_is_told_with_its_times_and_widens_the_radii():
    doppler, _ = walk(0.5, seconds=30)
    # From 20 s on, two of the links hear someone else.
    others = np.outer(doppler.time_s > 20, [0, 1, 0, 1])
    mixed = replace(doppler, hz=np.where(others, walk(0.5, 3, 30)[0].hz, doppler.hz))
    estimate = joint(mixed, Known(20, RECEIVERS_M))
    assert codes(estimate)[-1] == "several-walkers"
    first_s, last_s = map(int, re.search(r"from (\d+) to (\d+) s", estimate.warnings[-1]).groups())
    assert 15 <= first_s <= 22 and last_s >= 28
    assert estimate.track_radius95_m[doppler.time_s < 14].max() < 1
    assert estimate.track_radius95_m[np.abs(doppler.time_s - 25) < 2].min() > 4


def box(margins_m):
    """A plan that reaches this far beyond the devices and the walk: left, below, right, above."""
    points_m = np.vstack([RECEIVERS_M, [0, 0], walk()[1].track_m])
    (x0, y0), (x1, y1) = points_m.min(0) - margins_m[:2], points_m.max(0) + margins_m[2:]
    corners_m = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]])
    return FloorPlan(corners_m, sides_m(corners_m), ("concrete",) * 4)


@pytest.mark.parametrize("walks", [1, 2])
def test_a_close_outline_gives_the_frame_with_no_alignment(walks):
    known = Known(floor=box([0.2] * 4))
    dopplers, truths = zip(*(walk(0.1, seed) for seed in range(walks)))
    estimate = pooled(dopplers, known)[0]
    assert score(estimate, truths[0], known).median_m("track") < 0.3
    assert estimate.alternative is None and held(estimate, truths[0]) > 0.9


def test_a_wide_outline_leaves_the_mirror_image_in_doubt_and_shows_both():
    doppler, truth = walk(0.2)
    first_m = np.where(np.arange(4)[:, None] == 0, RECEIVERS_M, np.nan)
    estimate = joint(doppler, Known(receivers_m=first_m, floor=box([8] * 4)))
    assert codes(estimate) == ["frame-in-doubt"] and held(estimate, truth) > 0.9
    both = [estimate.track_m, estimate.alternative[0]]
    near_m, far_m = sorted(np.abs(track_m - truth.track_m).max() for track_m in both)
    assert near_m < 0.3 and far_m > 2
