"""What a scene predicts for each measurement, and the gradients of that.

A walker at p with velocity v is d₀ = √(|p|² + h₀²) from the AP and d = √(|p - r|² + h²) from a
receiver at r, where h is a device's height above the chest. With u₀ = p / d₀ and u = (p - r) / d:

    rate        = (u₀ + u)·v                            -wavelength · Doppler
    excess path = d₀ + d - √(|r|² + (h - h₀)²) + β
    phase       = b·u + c                               for each pair of antennas

The bias β, the baseline b and the offset c are unknown, so nothing is calibrated.
"""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint.parameters import Slots
from wislat_sim.slat.joint.terms import Terms
from wislat_sim.slat.model.observations import Series

#: Keeps the line of sight smooth for a receiver that stands at the AP.
_LEAST_LINK_M = 0.1


class Sight:
    """The geometry of one track and one set of parameters. Device 0 is the AP.

    Args:
        state: (instants, 3, 2) position, velocity and acceleration.
        sides: (1 + receivers,) 1 for a device above the chest, -1 for one below.
    """

    def __init__(self, state: Array, parameters: Array, slots: Slots, sides: Array) -> None:
        self.parameters = parameters
        self.slots = slots
        self.velocity = state[:, None, 1]
        self.receivers_m = parameters[slots.receivers]
        self.rise_m = sides * np.exp(parameters[slots.rises])
        offset_m = state[:, None, 0] - np.concatenate([np.zeros((1, 2)), self.receivers_m])
        self.distance_m = np.sqrt(offset_m[..., 0] ** 2 + offset_m[..., 1] ** 2 + self.rise_m**2)
        self.unit = offset_m / self.distance_m[..., None]
        #: The derivative of log d by log h.
        self.steepness = (self.rise_m / self.distance_m) ** 2

    def rate_terms(self, measured: Series) -> Terms:
        along = (
            self.unit[..., 0] * self.velocity[..., 0] + self.unit[..., 1] * self.velocity[..., 1]
        )
        turning = (self.velocity - along[..., None] * self.unit) / self.distance_m[..., None]
        by_rise = -along * self.steepness
        rate = along[:, :1] + along[:, 1:]
        by_state = np.zeros((*rate.shape, 3, 2))
        by_state[:, :, 0] = turning[:, :1] + turning[:, 1:]
        by_state[:, :, 1] = self.unit[:, :1] + self.unit[:, 1:]
        by_parameters = np.empty((*rate.shape, 4))
        by_parameters[..., :2] = -turning[:, 1:]
        by_parameters[..., 2] = by_rise[:, :1]
        by_parameters[..., 3] = by_rise[:, 1:]
        residual = rate - measured.value
        return Terms(residual, measured.precision, by_state, by_parameters, self.slots.of_rates)

    def excess_terms(self, measured: Series) -> Terms:
        climb_m = self.rise_m[1:] - self.rise_m[0]
        link_m = np.sqrt((self.receivers_m**2).sum(axis=1) + climb_m**2 + _LEAST_LINK_M**2)
        excess_m = self.distance_m[:, :1] + self.distance_m[:, 1:] - link_m
        by_rise = self.steepness * self.distance_m
        by_state = np.zeros((*excess_m.shape, 3, 2))
        by_state[:, :, 0] = self.unit[:, :1] + self.unit[:, 1:]
        by_parameters = np.ones((*excess_m.shape, 5))
        by_parameters[..., :2] = -self.unit[:, 1:] - self.receivers_m / link_m[:, None]
        by_parameters[..., 2] = by_rise[:, :1] + climb_m * self.rise_m[0] / link_m
        by_parameters[..., 3] = by_rise[:, 1:] - climb_m * self.rise_m[1:] / link_m
        residual = excess_m + self.parameters[self.slots.biases] - measured.value
        return Terms(residual, measured.precision, by_state, by_parameters, self.slots.of_excess)

    def phases_rad(self) -> Array:
        """(instants, receivers, pairs)"""
        along = np.einsum("nma,mpa->nmp", self.unit[:, 1:], self.parameters[self.slots.baselines])
        return np.asarray(along + self.parameters[self.slots.offsets])

    def phase_terms(self, measured: Series) -> Terms:
        """A series per receiver and pair. The residual is the chord 2 sin(e / 2) of the error e."""
        baseline = self.parameters[self.slots.baselines]
        unit = self.unit[:, 1:, None]
        modelled = self.phases_rad()
        along = modelled - self.parameters[self.slots.offsets]
        error = modelled - measured.value
        error -= 2 * np.pi * np.round(error / (2 * np.pi))
        slope = np.cos(error / 2)[..., None]
        turning = slope * (baseline - along[..., None] * unit) / self.distance_m[:, 1:, None, None]
        by_state = np.zeros((*error.shape, 3, 2))
        by_state[..., 0, :] = turning
        by_parameters = np.empty((*error.shape, 6))
        by_parameters[..., :2] = -turning
        by_parameters[..., 2] = -slope[..., 0] * along * self.steepness[:, 1:, None]
        by_parameters[..., 3:5] = slope * unit
        by_parameters[..., 5:] = slope
        parts = 2 * np.sin(error / 2), measured.precision, by_state, by_parameters
        series = error.shape[1] * error.shape[2]
        residual, precision, by_state, by_parameters = (
            part.reshape(len(error), series, *part.shape[3:]) for part in parts
        )
        return Terms(residual, precision, by_state, by_parameters, self.slots.of_phases)
