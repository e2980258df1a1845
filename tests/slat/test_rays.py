import numpy as np
from hypothesis import assume, given

from tests.core.test_geometry import apart, places, speeds
from wislat_sim.core.geometry import doppler_hz
from wislat_sim.slat.paper.rays import densest_crossing, lemma_rays, nearest_point
from wislat_sim.slat.settings import RaySettings

RAYS = RaySettings()


@given(places, speeds, places)
def test_the_receiver_lies_on_a_lemma_ray(p, v, receiver):
    apart(p, receiver)
    assume(np.linalg.norm(v) > 0.35)
    _, directions = lemma_rays(p, v, -doppler_hz(p, v, receiver, 1.0)[:, 0], RAYS)
    assert (directions @ (receiver - p)[0]).max() / np.linalg.norm(receiver - p) > 1 - 1e-4


def test_clustering_finds_the_receiver_that_the_printed_guess_misses():
    angle, receiver = np.linspace(0, 2 * np.pi, 100), np.array([[3.0, 1.0]])
    p, v = np.c_[1.5 * np.cos(angle), 2 + 1.5 * np.sin(angle)], np.c_[-np.sin(angle), np.cos(angle)]
    rays = lemma_rays(p, v, -doppler_hz(p, v, receiver, 1.0)[:, 0], RAYS)
    assert np.linalg.norm(densest_crossing(rays, 6.0, RAYS) - receiver) < 0.2
    assert np.linalg.norm(nearest_point(rays) - receiver) > 1
    pruned = densest_crossing(rays, 6.0, RAYS, np.pi, 0.5)
    assert pruned is None or pruned[0] < 0
