"""Priors on the walker, for measurements that do not determine the scene.

With v the velocity, ⟨·⟩ a mean over the T seconds of striding, and K unknown points:

    -log prior = ½ T a log(⟨|v|²⟩ / ⟨|v|⟩² - 1 + ε²)      an even pace
               + ½ T b log Σₙ |vₙ - vₙ₋₁|²                low acceleration
               + ½ T c log ⟨|v|⟩²                         low speed
               + ½ K d log(|scene|² + mean |p|²)          the scene's scale
               + ½ (max(|p| - range, 0) / softness)²      the range

Each of the first three is what a Gaussian prior leaves once its unknown variance is integrated
out, so none assumes a size. The fourth is needed because large scenes outnumber small ones, which
alone would push every answer out to the range. Nothing assumes a closed lap or a shape.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.doppler_alone.settings import PriorSettings
from wislat_sim.slat.model.measurements import Rates


class Moments(NamedTuple):
    """Statistics of tracks, each (scenes,). Speeds are means over the instants of striding."""

    farthest_m2: Array
    mean_distance_m2: Array
    speed_m_s: Array
    speed_m2_s2: Array
    change_m2_s2: Array

    @classmethod
    def of(cls, history: Array, striding: Array) -> "Moments":
        """From the EKF's history (instants, 4, scenes) and `striding` (instants,)."""
        return cls(*_moments(history, striding))


def striding_instants(rates: Rates, settings: PriorSettings) -> Array:
    """(instants,) whether the person walks, and is not just starting or stopping."""
    settling = max(round(settings.settling_s / rates.step_s), 1)
    return np.asarray(binary_erosion(rates.walking(), iterations=settling))


def walker_prior(moments: Moments, striding_s: float, settings: PriorSettings) -> Array:
    """(scenes,) the first three terms."""
    mean_speed2 = moments.speed_m_s**2
    unevenness = np.maximum(moments.speed_m2_s2 / (mean_speed2 + 1e-12) - 1, 0)
    even_pace = settings.even_pace * np.log(unevenness + settings.pace_floor**2)
    low_acceleration = settings.low_acceleration * np.log(moments.change_m2_s2 + 1e-9)
    low_speed = settings.low_speed * np.log(mean_speed2 + 1e-9)
    return np.asarray(0.5 * striding_s * (even_pace + low_acceleration + low_speed))


def scale_prior(scenes_m: Array, moments: Moments, unknown: int, settings: PriorSettings) -> Array:
    """(scenes,) the fourth term, for scenes (scenes, 1 + receivers, 2) with K = `unknown`."""
    size_m2 = np.einsum("spa,spa->s", scenes_m, scenes_m) + moments.mean_distance_m2
    return np.asarray(0.5 * settings.scale * unknown * np.log(size_m2 + 1e-9))


def range_prior(moments: Moments, range_m: float, settings: PriorSettings) -> Array:
    """(scenes,) the last term."""
    beyond_m = np.maximum(np.sqrt(moments.farthest_m2) - range_m, 0)
    return np.asarray(0.5 * (beyond_m / settings.range_softness_m) ** 2)


@kernel
def _moments(history: Array, striding: Array) -> Array:
    count = history.shape[2]
    moments = np.zeros((5, count))
    farthest2, distance2 = moments[0], moments[1]
    speed, speed2, change2 = moments[2], moments[3], moments[4]
    share = 1 / max(striding.sum(), 1)
    for n in range(len(history)):
        weight = share * striding[n]
        before = max(n - 1, 0)
        for i in range(count):
            squared = history[n, 2, i] ** 2 + history[n, 3, i] ** 2
            farthest2[i] = max(farthest2[i], squared)
            distance2[i] += squared / len(history)
        for i in range(count):
            vx, vy = history[n, 0, i], history[n, 1, i]
            speed[i] += weight * np.sqrt(vx * vx + vy * vy)
            speed2[i] += weight * (vx * vx + vy * vy)
            change2[i] += (vx - history[before, 0, i]) ** 2 + (vy - history[before, 1, i]) ** 2
    return moments
