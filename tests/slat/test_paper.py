"""The paper's second stage: what it reaches, and what each departure from the print is for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from wislat_sim import load_scenario
from wislat_sim.evaluation.score import METRICS, score
from wislat_sim.files.tuning import Tuning
from wislat_sim.simulation.channel import model_doppler
from wislat_sim.simulation.scenario import draw_scene
from wislat_sim.simulation.scenario.schema import DopplerOnly
from wislat_sim.slat import WALK_SOLVERS
from wislat_sim.slat.paper.alternation import alternate
from wislat_sim.slat.paper.cost import PaperCost
from wislat_sim.slat.paper.solve import coarse_search
from wislat_sim.slat.settings import PaperSettings

EXACT = DopplerOnly(noise_hz=0)
#: Errors that last, as a detector's do.
NOISY = DopplerOnly(noise_hz=2, correlation_s=0.5)
WALKS = 24
SHAPES = ("circle", "square", "triangle")


@cache
def walk(index, errors, shapes=SHAPES):
    """The scene and the Doppler of one of the paper's shapes, each on its own four receivers."""
    settings = {"walk.shape": list(shapes), "receivers.count": 4}
    scene = draw_scene(load_scenario("doppler-only", settings), index)
    return scene, model_doppler(scene, errors)


@cache
def medians_m(method, errors, shapes=SHAPES):
    """Of the track and of the receivers, over all walks."""
    tuning = Tuning()
    scores = [
        score(WALK_SOLVERS[method](doppler, scene.known(), tuning), scene.truth(), scene.known())
        for scene, doppler in (walk(index, errors, shapes) for index in range(WALKS))
    ]
    return np.array([np.median(np.hstack([one.errors_m(m) for one in scores])) for m in METRICS])


def test_exact_doppler_gives_the_scene():
    assert (medians_m("paper", EXACT) < [0.10, 0.20]).all()


def test_the_printed_form_stalls_far_from_the_scene():
    assert (medians_m("paper_printed", EXACT) > 3 * medians_m("paper", EXACT)).all()


def test_the_tether_keeps_noisy_answers_from_getting_worse_than_coarse():
    assert (medians_m("paper", NOISY) <= medians_m("coarse", NOISY)).all()


def test_the_tether_holds_the_answer_near_the_coarse_scene():
    scene, doppler = walk(0, NOISY)
    cost = PaperCost(doppler, scene.known(), PaperSettings())
    free = PaperCost(doppler, scene.known(), PaperSettings(tether=0))
    found_m = coarse_search(cost)
    held_m, free_m = (np.linalg.norm(alternate(one, found_m)[0] - found_m) for one in (cost, free))
    assert 0 < held_m < free_m / 2


@pytest.mark.parametrize("tethered", [False, True])
def test_the_residuals_square_to_the_cost(tethered):
    scene, doppler = walk(0, NOISY)
    hz = doppler.hz.copy()
    hz[60:80, 1] = np.nan
    heights_m = np.array([2.0, 0.8, 1.0, 1.2, 1.6])
    known = replace(scene.known(), heights_m=heights_m)
    found_m = coarse_search(PaperCost(doppler, known, PaperSettings(candidates=256)))
    cost = PaperCost(replace(doppler, hz=hz), replace(known, max_range_m=50), PaperSettings())
    if tethered:
        cost = cost.at_noise_of(found_m, found_m)
    assert (cost.stiffness > 0) == tethered
    scenes_m = found_m + np.random.default_rng(0).normal(0, 0.2, (5, *found_m.shape))
    np.testing.assert_allclose((cost.residuals(scenes_m) ** 2).sum(axis=1), cost(scenes_m))
