"""What a kind of measurement must say: how it is read, how it errs, and what a scene predicts.

A series is one quantity of one link over time, such as its path rate or the phase of one of its
antenna pairs. Many scenes are evaluated at once, so scalars have the shape (scenes, series,
instants). Vectors have a first axis of x, y and z, where z counts up from the walker's chest.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.schema import Schema, setting
from wislat_sim.slat.model.parameters import Parameter


class ErrorSettings(Schema):
    """How one kind of measurement errs."""

    weight: float = setting(1.0, "Factor on its loss in the fit.", ge=0)
    memory_s: float = setting(0.0, "Correlation time of its errors: ρ = exp(-step / this).", ge=0)
    lasting_s: float = setting(
        0.0, "It holds at most one independent value in twice this time.", ge=0
    )
    tail: float = setting(2.0, "ν of the Student t loss; low, as a detector may follow a ghost.")
    bias: float = setting(0.7, "Of excess paths: deviation of a link's bias, over their own.")
    gain_sd: float = setting(0.05, "Of excess paths: deviation of a link's gain.")
    least_scale: float = setting(0.7, "No deviation is scaled down by more than this factor.")


class Leg(NamedTuple):
    """The straight path between a device and the walker.

    Attributes:
        device_m: (3, scenes, series, 1) where the device is.
        distance_m: (scenes, series, instants) the leg's length d.
        unit: (3, scenes, series, instants) its direction u, from the device to the walker.
    """

    device_m: Array
    distance_m: Array
    unit: Array

    @classmethod
    def between(cls, device_m: Array, walker_m: Array) -> "Leg":
        """From devices (3, scenes, devices, 1) to a walker (3, scenes, 1, instants)."""
        offset_m = walker_m - device_m
        distance_m = np.sqrt(dot(offset_m, offset_m))
        return cls(device_m, distance_m, offset_m / distance_m)

    def of_devices(self, devices: Array) -> "Leg":
        """The legs of these devices (series,)."""
        return Leg(
            self.device_m.take(devices, 2),
            self.distance_m.take(devices, 1),
            self.unit.take(devices, 2),
        )


class LinkGeometry(NamedTuple):
    """Both legs of each series' link, and the walker's velocity (3, scenes, 1, instants)."""

    sender: Leg
    receiver: Leg
    velocity_m_s: Array


class Prediction(NamedTuple):
    """A modelled measurement (scenes, series, instants), and its gradients.

    Moving the whole scene changes nothing, so the gradient by the walker's position follows from
    those by the devices' positions.

    Attributes:
        by_sender, by_receiver: (3, scenes, series, instants) by each device's position.
        by_velocity: the same by the walker's velocity. None: it does not matter.
        by_nuisance: one array or number for each column of the nuisance parameters.
    """

    value: Array
    by_sender: Array
    by_receiver: Array
    by_velocity: Array | None = None
    by_nuisance: Sequence[Array | float] = ()


class MeasurementModel(ABC):
    """One kind of measurement.

    Attributes:
        name: its key in `Doppler.measurements` and `Estimate.residuals`.
        errors: its error model, unless `tuning.joint` has a section of its name.
        is_angle: whether its values wrap at 2π. Angles are left out of the search for minima.
        absorbed: how many of an instant's values the track can absorb, which hides their errors.
    """

    name: str
    errors = ErrorSettings()
    is_angle = False
    absorbed = 0

    def read(self, doppler: Doppler) -> tuple[Array, Array] | None:
        """Values and standard deviations (instants, links, ...), or None if none were measured."""
        return doppler.measurements.get(self.name)

    def nuisance(self, sd: Array, errors: ErrorSettings) -> list[Parameter]:
        """The unknowns that only this kind depends on, each of the shape (series or 1, columns).

        Args:
            sd: (series,) the usual deviation of its values.
            errors: this kind's error model.
        """
        return []

    @abstractmethod
    def predict(self, link: LinkGeometry, nuisance: Array) -> Prediction:
        """The measurement, for nuisance parameters of the shape (columns, scenes, series, 1)."""

    def first_guess(
        self, walks: Sequence[tuple[LinkGeometry, Array, Array]], mean: Array, sd: Array
    ) -> list[Array] | None:
        """Nuisance parameters for each walk of a site, if their prior mean is no place to start.

        Args:
            walks: each walk's geometry, and its values and their weights (series, instants).
            mean, sd: (series, columns) the parameters' priors.
        """
        return None


def dot(one: Array, other: Array) -> Array:
    """The scalar product of vectors (3, ...)."""
    return np.add.reduce(one * other)
