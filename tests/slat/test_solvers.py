from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scenes import RECEIVERS_M, errors, loop, turn
from tests.slat.solvers import TUNING, averaged, coarse, joint, paper, pooled
from wislat_sim import Doppler, Known, cramer_rao_bound
from wislat_sim.core.geometry import doppler_hz
from wislat_sim.evaluation.score import score
from wislat_sim.slat.model.ekf import Filter
from wislat_sim.slat.paper.alternation import alternate, alternate_as_printed
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.paper.solve import coarse_search

seeds = st.integers(0, 2**20)
few = settings(max_examples=5)


@given(seeds, st.sampled_from([0.0, 4.0]))
def test_the_covariance_stays_positive_semi_definite(seed, tail):
    rng = np.random.default_rng(seed)
    variance = np.where(rng.random((200, 3)) < 0.3, np.inf, 10 ** rng.uniform(-4, 0))
    ekf = Filter(
        rng.normal(0, 1, (200, 3)), variance, 0.1, 10 ** rng.uniform(-2, 1), np.zeros(4), tail
    )
    history = ekf.run(rng.uniform(-4, 4, (1, 4, 2)), keep=14).history[:, 4:, 0]
    covariance = np.zeros((200, 4, 4))
    covariance[:, *np.triu_indices(4)] = history
    assert np.linalg.eigvalsh(covariance, UPLO="U").min() > -1e-9


@pytest.mark.parametrize(("solver", "limit_m"), [(paper, 0.15), (joint, 0.02)])
def test_tracking_with_given_positions_bridges_missing_doppler(solver, limit_m):
    doppler, truth = loop()
    doppler.hz[60:90, :2] = doppler.hz[120:124] = np.nan
    known = Known(receivers_m=RECEIVERS_M, start_m=truth.track_m[0])
    estimate = solver(doppler, known)
    assert np.median(np.linalg.norm(estimate.track_m - truth.track_m, axis=1)) < limit_m
    np.testing.assert_array_equal(estimate.receivers_m, RECEIVERS_M)


@few
@given(seeds, st.booleans())
def test_the_fine_stage_never_ends_worse_than_the_coarse(seed, printed):
    problem = PaperCost(loop(noise_hz=2, seed=seed, phase=seed)[0], Known(), TUNING.paper)
    first = coarse_search(problem)
    last, _ = (alternate_as_printed if printed else alternate)(problem, first)
    assert problem(last[None]) <= problem(first[None])
    assert np.linalg.norm(last, axis=1).max() <= 6 + 1e-9


def test_the_alternation_mends_a_misplaced_receiver():
    doppler, truth = loop()
    scene = np.vstack([truth.track_m[0], RECEIVERS_M])
    scene[2] = 4, 2
    mended, _ = alternate(PaperCost(doppler, Known(), TUNING.paper), scene)
    assert np.linalg.norm(mended[2] - RECEIVERS_M[1]) < 1.2


@few
@given(st.floats(0, 6.28), seeds)
def test_exact_doppler_gives_the_scene_back(phase, seed):
    doppler, truth = loop(
        RECEIVERS_M + np.random.default_rng(seed).uniform(-0.3, 0.3, (4, 2)), phase=phase
    )
    assert max(errors(joint(doppler, Known()), truth)) < 0.03


@few
@given(st.permutations(range(4)))
def test_reordering_receivers_reorders_the_answer(order):
    doppler, _ = loop(noise_hz=0.3)
    first, second = (
        joint(doppler, Known()),
        joint(replace(doppler, hz=doppler.hz[:, order]), Known()),
    )
    products = first.receivers_m[order] @ first.receivers_m[order].T  # the same in every frame
    np.testing.assert_allclose(second.receivers_m @ second.receivers_m.T, products, atol=0.15)


def test_outliers_do_not_move_the_answer():
    doppler, truth = loop(noise_hz=0.3)
    rng = np.random.default_rng(1)
    spoiled = np.where(
        rng.random(doppler.hz.shape) < 0.08, rng.uniform(-50, 50, doppler.hz.shape), doppler.hz
    )
    assert max(errors(joint(replace(doppler, hz=spoiled), Known()), truth)) < 0.25


def test_a_high_ap_can_be_given_and_is_otherwise_found_out():
    heights = np.array([2.6, 0.7, 0.7, 0.7, 0.7])
    for receivers in (RECEIVERS_M, np.array([[2.4, 1], [0.3, 4.2], [-3, -1], [-2.2, 2.6]])):
        doppler, truth = loop(receivers)
        velocity = np.gradient(truth.track_m, 0.05, axis=0, edge_order=2)
        doppler = replace(
            doppler,
            hz=doppler_hz(truth.track_m, velocity, receivers, doppler.wavelength_m, heights - 1.2),
        )
        assert max(errors(joint(doppler, Known(heights_m=heights)), truth)) < 0.05
        assert max(errors(joint(doppler, Known()), truth)) < 0.3


@pytest.mark.parametrize(
    "known",
    [
        Known(receivers_m=np.where([[True], [True], [False], [False]], RECEIVERS_M, np.nan)),
        Known(receivers_m=RECEIVERS_M),
        Known(bearings_deg=np.degrees(np.arctan2(*RECEIVERS_M.T[::-1])) + np.array([8, -8, 8, -8])),
    ],
)
def test_what_the_user_knows_sets_the_frame(known):
    doppler, truth = loop(noise_hz=0.3)
    estimate = joint(doppler, known)
    assert np.linalg.norm(estimate.receivers_m - RECEIVERS_M, axis=1).max() < 0.4
    assert np.median(np.linalg.norm(estimate.track_m - truth.track_m, axis=1)) < 0.2


@pytest.mark.parametrize("solver", [coarse, paper, joint])
def test_the_frame_is_canonical(solver):
    receivers = solver(loop(noise_hz=0.3)[0], Known()).receivers_m
    far = np.linalg.norm(receivers, axis=1)
    first = receivers[np.argmax(far > 0.4 * far.max())]
    assert first[0] > 0 and abs(first[1]) < 1e-9
    assert receivers[np.argmax(abs(receivers[:, 1]) > 0.4 * abs(receivers[:, 1]).max()), 1] > 0


@given(st.floats(0, 7), st.booleans())
def test_a_rotated_or_mirrored_scene_scores_the_same(angle, mirrored):
    doppler, truth = loop(noise_hz=1)
    estimate, q = (
        paper(doppler, Known(receivers_m=RECEIVERS_M, start_m=truth.track_m[0] + 0.3)),
        turn(angle, mirrored),
    )
    turned = replace(estimate, track_m=estimate.track_m @ q, receivers_m=estimate.receivers_m @ q)
    np.testing.assert_allclose(errors(turned, truth), errors(estimate, truth), atol=1e-4)


def straight(seconds):
    time_s = np.arange(0, seconds, 0.05)
    track, velocity = np.c_[0.7 * time_s - 2.2, 2 + 0 * time_s], np.c_[0.7 + 0 * time_s, 0 * time_s]
    return Doppler(
        time_s,
        doppler_hz(track, velocity, RECEIVERS_M, 0.0572)
        + np.random.default_rng(0).normal(0, 0.5, (len(time_s), 4)),
    )


@pytest.mark.parametrize(
    ("doppler", "range_m", "words"),
    [
        (Doppler(np.arange(0, 8, 0.05), np.zeros((160, 3))), 6, "nobody is moving"),
        (straight(6.5), 6, "straight line"),
        (straight(2), 6, "too short"),
        (loop(noise_hz=0.5)[0], 3.6, "leans on the range"),
        (
            replace(loop()[0], hz=np.random.default_rng(0).normal(0, 6, (200, 4))),
            6,
            "explains the Doppler poorly",
        ),
    ],
)
def test_a_walk_that_cannot_determine_the_scene_says_so(doppler, range_m, words):
    assert any(words in warning for warning in joint(doppler, Known(range_m)).warnings)


def test_swapped_receivers_and_an_open_mirroring_are_warned_of():
    doppler, truth = loop(noise_hz=1)
    swapped = Known(receivers_m=RECEIVERS_M[[1, 0, 2, 3]], start_m=truth.track_m[0])
    assert "right order" in joint(doppler, swapped).warnings[-1]
    assert any(
        "mirror image" in warning
        for warning in joint(doppler, Known(start_m=truth.track_m[0])).warnings
    )


def test_errors_sit_near_the_bound_and_within_the_radii():
    walks = [loop(noise_hz=1, seed=seed) for seed in range(16)]
    estimates = [joint(doppler, Known()) for doppler, _ in walks]
    scores = [score(estimate, truth, Known()) for estimate, (_, truth) in zip(estimates, walks)]
    found = np.array([one.errors_m("receiver") for one in scores])
    bound = cramer_rao_bound(walks[0][1].time_s, walks[0][1].track_m, RECEIVERS_M, noise_hz=1)
    assert 0.65 < np.sqrt(np.mean(found**2)) / bound.rms_m[1] < 1.4
    radii = np.array([one.radii_m("receiver") for one in scores])
    assert np.mean(found < radii) > 0.9 and np.mean(found < radii / 4) < 0.7
    assert sum(bool(estimate.warnings) for estimate in estimates) <= 2


@given(st.floats(-5, 5), st.floats(-5, 5))
def test_another_receiver_never_raises_the_bound(x, y):
    truth = loop()[1]
    # Aligned on the track alone, so that the extra receiver does not move the frame.
    fewer, more = (
        cramer_rao_bound(truth.time_s, truth.track_m, places, receiver_share=0)
        for places in (RECEIVERS_M, [*RECEIVERS_M, (x, y)])
    )
    assert (more.receivers_m[:4] <= fewer.receivers_m * 1.001).all() and (
        more.track_m <= fewer.track_m * 1.001
    ).all()


def test_pooled_on_one_walk_agrees_with_joint():
    doppler, truth = loop(noise_hz=1)
    alone = joint(doppler, Known())
    np.testing.assert_array_equal(pooled([doppler], Known())[0].track_m, alone.track_m)
    twice = pooled([doppler, doppler], Known())[0]
    # Two walks count as a little more than one against the site's priors.
    assert np.abs(twice.receivers_m - alone.receivers_m).max() < 0.03
    assert errors(twice, truth)[0] == pytest.approx(errors(alone, truth)[0], abs=0.03)


def test_pooling_beats_averaging_and_outvotes_a_walk_from_elsewhere():
    walks = [loop(noise_hz=1, seed=seed, phase=seed) for seed in range(5)]
    dopplers = [*(doppler for doppler, _ in walks), loop(RECEIVERS_M[[2, 0, 3, 1]], noise_hz=1)[0]]
    estimates = pooled(dopplers, Known())
    assert errors(estimates[0], walks[0][1])[1] < min(
        0.25, errors(averaged(dopplers, Known())[0], walks[0][1])[1]
    )
    assert [any("disagrees" in warning for warning in one.warnings) for one in estimates] == [
        False
    ] * 5 + [True]
