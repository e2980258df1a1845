"""Priors. Those on the walker are weak and free of scale: twice the scene costs the same.

With λ and μ the logs of the walker's usual speed and distance from a device, both unknown:

    (log |v| - λ) / pace_sd                    while striding: Student t, correlated in time
    |a| exp(-λ) / acceleration_sd              Gaussian
    (mean log d - μ) / distance_sd             all devices are about equally far, d: Gaussian
    (x - x₀) / σ                               Gaussian, for each parameter x of `Slots`
    max(|point| - range, 0) / RANGE_SD_M       the outer bound, for the track and the receivers

What the user has measured is a Gaussian prior too: a narrow one for positions and heights,
and for a bearing one as wide as its tolerance. Unknown heights are all taken to be above the chest.
"""

import math
from dataclasses import dataclass

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.likelihood import Sight
from wislat_sim.slat.joint.parameters import Slots
from wislat_sim.slat.joint.settings import PriorSettings
from wislat_sim.slat.joint.terms import Equations, Terms
from wislat_sim.slat.model.space import SceneSpace

GIVEN_SD = 1e-4
RANGE_SD_M = 0.05
#: For what has no prior at all; it only keeps an undetermined parameter finite.
FREE_SD = 30.0
#: No device is level with all of a body, and no speed has the logarithm of 0.
LEAST_RISE_M = 0.02
_LEAST_SPEED_M_S = 0.1


def pace_terms(
    state: Array, pace: float, striding: Array, step_s: float, settings: PriorSettings
) -> Terms:
    """The first line, for a state (instants, 3, 2) and `striding` (instants,)."""
    speed2 = (state[:, 1] ** 2).sum(axis=1, keepdims=True) + _LEAST_SPEED_M_S**2
    by_state = np.zeros((len(state), 1, 3, 2))
    by_state[:, 0, 1] = state[:, 1] / speed2
    return Terms(
        0.5 * np.log(speed2) - pace,
        striding[:, None] / settings.pace_sd**2,
        by_state,
        np.full((len(state), 1, 1), -1.0),
        np.zeros((1, 1), dtype=int),
        memory=np.exp(-step_s / settings.pace_memory_s),
        tail=settings.tail,
    )


def acceleration_terms(state: Array, pace: float, step_s: float, settings: PriorSettings) -> Terms:
    """The second line. Its deviation is that of a mean over one second."""
    relative = state[:, 2] * np.exp(-pace)
    by_state = np.zeros((len(state), 2, 3, 2))
    by_state[:, :, 2] = np.exp(-pace) * np.eye(2)
    precision = np.full(relative.shape, step_s / settings.acceleration_sd**2)
    slots = np.zeros((2, 1), dtype=int)
    return Terms(relative, precision, by_state, -relative[..., None], slots)


def distance_terms(sight: Sight, settings: PriorSettings) -> Terms:
    """The third line: a series per device.

    Every instant carries an equal share of its device's mean. That gives the exact cost and
    gradient, and keeps the equations banded.
    """
    slots = sight.slots
    mean = np.log(sight.distance_m).mean(axis=0) - sight.parameters[slots.distance]
    residual = np.full(sight.distance_m.shape, mean)
    by_state = np.zeros((*residual.shape, 3, 2))
    by_state[:, :, 0] = sight.unit / sight.distance_m[..., None]
    by_parameters = np.full((*residual.shape, 4), -1.0)
    by_parameters[..., :2] = -by_state[:, :, 0]
    by_parameters[:, 0, :2] = 0  # the AP is the origin
    by_parameters[..., 2] = sight.steepness
    precision = np.full(residual.shape, 1 / settings.distance_sd**2)
    share = 1 / len(residual)
    return Terms(residual, precision, by_state, by_parameters, slots.of_distances, share=share)


def place_terms(state: Array, range_m: float, start_m: Array | None, lead_s: float) -> Terms:
    """Three series: the track within the range, and both coordinates of a given start.

    The walk begins `lead_s` before the first instant of the state (instants, 3, 2).
    """
    distance_m = np.sqrt((state[:, 0] ** 2).sum(axis=1) + 1e-12)
    residual, precision = np.zeros((2, len(state), 3))
    by_state = np.zeros((len(state), 3, 3, 2))
    residual[:, 0] = distance_m - range_m
    precision[:, 0] = (distance_m > range_m) / RANGE_SD_M**2
    by_state[:, 0, 0] = state[:, 0] / distance_m[:, None]
    if start_m is not None:
        residual[0, 1:] = state[0, 0] - lead_s * state[0, 1] - start_m
        precision[0, 1:] = 1 / GIVEN_SD**2
        by_state[0, 1:, 0] = np.eye(2)
        by_state[0, 1:, 1] = -lead_s * np.eye(2)
    return Terms(residual, precision, by_state, np.zeros((len(state), 3, 0)), np.zeros((3, 0), int))


@dataclass(frozen=True, eq=False)
class ParameterPrior:
    """The fourth line, and the receivers' range and bearings.

    Attributes:
        mean, precision: (parameters,) x₀ and 1 / σ².
        common_bias: (receivers, receivers) what a shared bias takes from the biases' precision.
        sides: (1 + receivers,) 1 for a device above the chest, -1 for one below.
    """

    space: SceneSpace
    slots: Slots
    mean: Array
    precision: Array
    common_bias: Array
    sides: Array

    @classmethod
    def of(
        cls, space: SceneSpace, slots: Slots, beside_ap: float | Array, settings: PriorSettings
    ) -> "ParameterPrior":
        mean = np.zeros(slots.size)
        sd = np.full(slots.size, FREE_SD)
        sd[slots.pace] = settings.usual_pace_sd
        mean[slots.distance] = np.log(settings.usual_distance_m)
        sd[slots.distance] = settings.usual_distance_sd
        mean[slots.biases] = -settings.beside_ap_bias_m * beside_ap
        mean[slots.receivers] = np.nan_to_num(space.given_m[1:])
        sd[slots.receivers] = np.where(space.free[1:, None], FREE_SD, GIVEN_SD)
        mean[slots.rises] = np.log(settings.rise_m)
        sd[slots.rises] = settings.log_rise_sd
        if space.known.heights_m is not None:
            mean[slots.rises] = np.log(np.hypot(space.rises_m, LEAST_RISE_M))
            sd[slots.rises] = GIVEN_SD
        sd[slots.biases] = settings.bias_sd_m * (1 + (settings.beside_ap_factor - 1) * beside_ap)
        sd[slots.baselines] = 2 * np.pi * settings.baseline_sd_wavelengths
        # Sherman-Morrison: the inverse of diag(σ²) + common · 11ᵀ.
        own = 1 / sd[slots.biases] ** 2
        common = settings.common_bias_sd_m**2
        common_bias = np.outer(own, own) * common / (1 + common * own.sum())
        return cls(
            space, slots, mean, 1 / sd**2, common_bias, np.where(space.rises_m < 0, -1.0, 1.0)
        )

    def add(self, equations: Equations, parameters: Array, site_share: float) -> float:
        """Add the prior, of which each walk of a site takes a share. Returns its cost."""
        gradient = equations.gradient[-len(parameters) :]
        precision = self.precision.copy()
        precision[self.slots.own :] *= site_share
        offset = parameters - self.mean
        gradient -= precision * offset
        equations.corner.flat[:: len(offset) + 1] += precision  # its diagonal
        cost = 0.5 * precision @ offset**2
        # The links' biases have a common part, which the prior above holds too firmly.
        biases = slice(self.slots.biases[0], self.slots.biases[-1] + 1)
        eased = site_share * self.common_bias
        gradient[biases] += eased @ offset[biases]
        equations.corner[biases, biases] -= eased
        cost -= 0.5 * offset[biases] @ eased @ offset[biases]
        for slots, residual, slope in self._receiver_terms(parameters):
            gradient[slots] -= site_share * residual * slope
            equations.corner[np.ix_(slots, slots)] += site_share * np.outer(slope, slope)
            cost += 0.5 * site_share * residual**2
        return float(cost)

    def _receiver_terms(self, parameters: Array) -> list[tuple[Array, float, Array]]:
        """Slots (2,), a standardised residual and its gradient (2,), for each limit in force."""
        known = self.space.known
        bearing_sd = np.radians(known.bearing_tolerance_deg) / np.sqrt(3)  # even within it
        terms = []
        for slots, bearing in zip(self.slots.receivers, self.space.bearings_rad[1:].tolist()):
            x, y = parameters[slots].tolist()
            distance_m = math.hypot(x, y, 1e-6)
            if distance_m > known.max_range_m:
                slope = np.array([x, y]) / distance_m / RANGE_SD_M
                terms.append((slots, (distance_m - known.max_range_m) / RANGE_SD_M, slope))
            if not math.isnan(bearing):
                aside = math.remainder(math.atan2(y, x) - bearing, 2 * math.pi)
                slope = np.array([-y, x]) / distance_m**2 / bearing_sd
                terms.append((slots, aside / bearing_sd, slope))
        return terms
