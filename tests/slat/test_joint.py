"""The solver for Doppler, excess path and phase, on measurements worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.scenes import RECEIVERS_M, WAVELENGTH_M, errors
from tests.slat.solvers import TUNING, joint, pooled
from wislat_sim import Doppler, Known, cramer_rao_bound
from wislat_sim.core.estimate import Truth
from wislat_sim.core.geometry import doppler_hz, excess_path_m
from wislat_sim.evaluation.score import score
from wislat_sim.slat import SITE_SOLVERS
from wislat_sim.slat.joint.fit import Elimination, linearise, minimise
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.measurements.base import MeasurementModel, Prediction
from wislat_sim.slat.measurements.observations import Observations
from wislat_sim.slat.model.space import SceneSpace

WIDE = Known(20)
RISES_M = np.full(5, 0.3)
BASELINES_M = WAVELENGTH_M * np.random.default_rng(0).normal(0, 0.5, (4, 2, 2))


def walk(noise=0.0, seed=0, seconds=12, receivers_m=RECEIVERS_M, size=1.0):
    """An ellipse from a drawn start. At `noise` 1 the errors are as large as a real room's."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(0, seconds, 0.05)
    angle = rng.uniform(0, 7) + 2 * np.pi * time_s / 10
    track = size * np.c_[1.6 * np.cos(angle), 2.4 + 1.3 * np.sin(angle)]
    velocity = np.gradient(track, 0.05, axis=0, edge_order=2)
    receivers_m = size * receivers_m
    offset = track[:, None] - receivers_m
    unit = offset / np.sqrt((offset**2).sum(axis=2, keepdims=True) + 0.3**2)

    def measured(exact, sd, memory):
        kicks = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(exact.shape), 0)
        return exact + noise * sd * kicks, np.full(exact.shape, max(noise, 0.05) * sd)

    hz, sd_hz = measured(doppler_hz(track, velocity, receivers_m, WAVELENGTH_M, RISES_M), 1, 0.85)
    excess = measured(excess_path_m(track, receivers_m, RISES_M), 1, 0.96)
    exact_rad = 2 * np.pi / WAVELENGTH_M * np.einsum("nma,mpa->nmp", unit, BASELINES_M)
    phase, phase_sd = measured(exact_rad + rng.uniform(0, 7, (4, 2)), 0.5, 0.8)
    doppler = Doppler(time_s, hz, sd_hz=sd_hz, excess_path_m=excess[0], excess_path_sd_m=excess[1])
    doppler = replace(doppler, phase_rad=np.angle(np.exp(1j * phase)), phase_sd_rad=phase_sd)
    return doppler, Truth(track, time_s, receivers_m)


def somewhere(seed, walks=1):
    rng = np.random.default_rng(seed)
    known = Known(3.5, start_m=np.ones(2), bearings_deg=np.array([0, np.nan, 100, np.nan]))
    objectives, walks_x = [], []
    for k in range(walks):
        doppler, truth = walk(1, seed + k, seconds=3)
        doppler.hz[10:20, 1] = np.nan
        objective = Objective(
            Observations.of(doppler).coarser(0.2), SceneSpace(known, 4), TUNING.joint
        )
        x = objective.begin(truth.time_s, truth.track_m[None], RECEIVERS_M[None])
        objective.control_m(x)[:] += 1 - objective.tracks(x)[0, 0]
        objectives.append(objective)
        walks_x.append(x)
    vector = objective.parameters
    shared = rng.normal(0, np.minimum(vector.sd, 0.3))
    for x in walks_x:
        x[0, -vector.size :] += shared
    return objectives, walks_x


@given(st.integers(0, 2**20))
def test_the_gradient_equals_finite_differences(seed):
    (objective,), (x,) = somewhere(seed)
    step = 1e-6 * np.random.default_rng(seed).standard_normal(x.shape)
    ahead, behind = objective.equations(np.vstack([x + step, x - step])).cost
    slope = objective.equations(x).gradient[0] @ step[0]
    assert ahead - behind == pytest.approx(-2 * slope, rel=1e-4, abs=1e-7)


@given(st.integers(0, 2**20))
def test_the_cost_never_rises(seed):
    objectives, walks_x = somewhere(seed)
    costs = [minimise(objectives, walks_x, steps).cost[0] for steps in range(6)]
    assert (np.diff(costs) <= 0).all() and costs[-1] < costs[0]


def test_a_new_kind_of_measurement_is_one_class(monkeypatch):
    class Distance(MeasurementModel):
        name = "distance"

        def predict(self, link, nuisance):
            unit = link.receiver.unit
            return Prediction(link.receiver.distance_m, np.zeros(unit.shape), -unit)

    monkeypatch.setitem(KINDS, "distance", Distance())
    doppler, truth = walk(2)
    distance_m = np.hypot(np.linalg.norm(truth.track_m[:, None] - RECEIVERS_M, axis=2), 0.3)
    ranged = replace(
        doppler, measurements={"distance": (distance_m, np.full(distance_m.shape, 0.05))}
    )
    estimate = joint(ranged, WIDE)
    assert errors(estimate, truth)[1] < 0.5 * errors(joint(doppler, WIDE), truth)[1]
    assert np.abs(estimate.residuals["distance"]).mean() < 0.03


def test_eliminating_each_walk_equals_one_dense_system():
    objectives, walks_x = somewhere(0, walks=3)
    equations = linearise(objectives, walks_x)
    own, size = objectives[0].parameters.per_walk, equations[0].band.shape[1]
    private, site = size + own, objectives[0].parameters.size - own
    dense, gradient = np.zeros((3 * private + site,) * 2), np.zeros(3 * private + site)
    places = [
        np.r_[k * private + np.arange(private), 3 * private + np.arange(site)] for k in range(3)
    ]
    for place, one in zip(places, equations):
        _, band, border, corner, downhill = (part[0] for part in one)
        lower = sum(np.diag(band[d:, -1 - d], -d) for d in range(1, band.shape[1]))
        track = np.diag(band[:, -1]) + lower + lower.T
        dense[np.ix_(place, place)] += np.block([[track, border.T], [border, corner]])
        gradient[place] += downhill
    elimination = Elimination(equations, own, 0.0)
    covariance = np.linalg.inv(dense)
    for k, step in enumerate(elimination.solve([one.gradient for one in equations])):
        np.testing.assert_allclose(
            step[0], (covariance @ gradient)[places[k]], rtol=1e-3, atol=1e-4
        )
        draws = elimination.draws(k, np.eye(private + site))
        np.testing.assert_allclose(
            draws.T @ draws, covariance[np.ix_(places[k], places[k])], atol=1e-3
        )


@pytest.mark.parametrize("size", [0.7, 1, 2.5])
def test_exact_measurements_give_a_scene_of_any_size_back(size):
    doppler, truth = walk(size=size)
    estimate = joint(doppler, WIDE)
    assert max(errors(estimate, truth)) < 0.06 * size and not estimate.warnings
    assert np.nanmax(np.abs(estimate.excess_residual_m)) < 0.1
    assert np.nanmedian(np.abs(estimate.phase_residual_rad)) < 0.02


def test_the_range_the_seed_and_the_order_of_the_logs_change_nothing():
    doppler, _ = walk(1)
    first = joint(doppler, WIDE)
    usual = Truth(first.track_m, first.time_s, first.receivers_m)
    radii = TUNING.joint.radii.model_copy(update={"seed": 5})
    seeded = TUNING.model_copy(update={"joint": TUNING.joint.model_copy(update={"radii": radii})})
    order = [2, 0, 3, 1]
    arrays = {k: v[:, order] for k, v in vars(doppler).items() if getattr(v, "ndim", 0) > 1}
    assert max(errors(joint(doppler, Known(12)), usual)) < 1e-6
    assert max(errors(joint(doppler, WIDE, seeded), usual)) < 1e-6
    reordered = replace(usual, receivers_m=usual.receivers_m[order])
    assert max(errors(joint(replace(doppler, **arrays), WIDE), reordered)) < 0.01


def test_a_close_range_moves_the_answer_by_far_less_than_its_radii():
    """Its search has other starts, which now and then end in a neighbouring minimum."""
    moves = []
    for seed in range(3):
        close, wide = (joint(walk(1, seed)[0], known) for known in (Known(6), WIDE))
        moved_m = max(errors(close, Truth(wide.track_m, wide.time_s, wide.receivers_m)))
        moves.append(moved_m)
        assert moved_m < 0.3 * wide.receiver_radius95_m.mean()
    assert np.median(moves) < 0.02


def test_the_phases_and_the_excess_paths_each_lower_the_bound():
    truth = walk()[1]
    excess, phase = {"excess_noise_m": 1}, {"phase_noise_rad": 0.5, "baselines_m": BASELINES_M}
    alone, with_excess, with_phase, both = (
        cramer_rao_bound(truth.time_s, truth.track_m, RECEIVERS_M, 5, **cues).rms_m[1]
        for cues in ({}, excess, phase, excess | phase)
    )
    assert both < min(with_excess, with_phase) and max(with_excess, with_phase) < 0.95 * alone


def test_a_long_walk_does_not_drift():
    doppler, truth = walk(1, seconds=150)
    estimate = joint(doppler, WIDE)
    assert np.percentile(score(estimate, truth, WIDE).errors_m("track")[-400:], 90) < 0.3


@pytest.mark.parametrize("factor", [-1, 2.5])
def test_excess_paths_that_contradict_the_doppler_are_left_out(factor):
    doppler, truth = walk(0.3)
    estimate = joint(replace(doppler, excess_path_m=factor * doppler.excess_path_m), Known())
    assert estimate.warnings[0].code == "echo-inconsistent" and errors(estimate, truth)[0] < 0.5


def test_a_plug_ins_own_weights_count():
    doppler, truth = walk(0.3)
    weight = np.ones(doppler.hz.shape)
    doppler.hz[40:, 2] *= 1.3  # too little for the robust loss to reject
    weight[40:, 2] = 1e-4
    weighted_m = errors(joint(replace(doppler, weight=weight), WIDE), truth)[0]
    assert weighted_m < min(0.08, 0.7 * errors(joint(doppler, WIDE), truth)[0])


def test_pooling_is_one_fit_that_outvotes_a_walk_from_elsewhere():
    walks = [walk(1, seed) for seed in range(5)]
    stranger = walk(1, receivers_m=RECEIVERS_M[[2, 0, 3, 1]])[0]
    estimates = pooled([*(doppler for doppler, _ in walks), stranger], WIDE)
    alone_m = np.mean([errors(joint(doppler, WIDE), truth)[1] for doppler, truth in walks])
    assert errors(estimates[0], walks[0][1])[1] < 0.7 * alone_m
    assert all(np.array_equal(one.receivers_m, estimates[0].receivers_m) for one in estimates)
    outvoted = [any(note.code == "outvoted" for note in one.warnings) for one in estimates]
    assert outvoted == [False] * 5 + [True]


@pytest.mark.parametrize("cues", [True, False])
def test_each_walks_own_start_sets_the_sites_frame(cues):
    walks = [walk(0.2, seed) for seed in range(3)]
    dopplers = [one if cues else Doppler(one.time_s, one.hz) for one, _ in walks]
    knowns = [Known(start_m=truth.track_m[0]) for _, truth in walks]
    alone = [joint(*pair) for pair in zip(dopplers, knowns)]
    for estimate, (_, truth) in zip(
        SITE_SOLVERS["pooled"].combine(dopplers, knowns, alone, TUNING), walks
    ):
        assert np.abs(estimate.receivers_m - RECEIVERS_M).max() < 0.4
        assert np.median(np.linalg.norm(estimate.track_m - truth.track_m, axis=1)) < 0.25


def test_given_bearings_and_heights_are_used():
    doppler, _ = walk(0.3)
    bearings = np.degrees(np.arctan2(*RECEIVERS_M.T[::-1])) + np.array([8, -8, 8, -8])
    estimate = joint(doppler, Known(20, heights_m=1.2 + RISES_M, bearings_deg=bearings))
    assert np.abs(estimate.receivers_m - RECEIVERS_M).max() < 0.3
