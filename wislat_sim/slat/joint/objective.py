"""One walk's objective: the negative log posterior of its track and parameters.

    J = Σ over the kinds of measurement of loss(residuals) + priors

The track is a cubic B-spline. Each loss is that of `terms`, on the residuals of a kind's model over
the detector's deviations, which `noise` rescales. The priors are those of `priors`.

The unknowns are an array x (scenes, unknowns): x and y of each control point, then the parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint import priors
from wislat_sim.slat.joint.settings import JointSettings
from wislat_sim.slat.joint.spline import Spline
from wislat_sim.slat.joint.terms import Equations, Terms
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.measurements.base import ErrorSettings, Leg, LinkGeometry, Prediction
from wislat_sim.slat.measurements.observations import Observations
from wislat_sim.slat.model.parameters import Parameter, ParameterVector
from wislat_sim.slat.model.space import SceneSpace


class SceneGeometry(NamedTuple):
    """Scenes at some instants.

    Attributes:
        state: (3, 2, scenes, instants) the walker's position, velocity and acceleration.
        legs: from every device to the walker.
        velocity_m_s: (3, scenes, 1, instants).
        parameters: (scenes, parameters).
    """

    state: Array
    legs: Leg
    velocity_m_s: Array
    parameters: Array


@dataclass(frozen=True, eq=False)
class Objective:
    """J for observations that fall on the spline's knots.

    There the acceleration shows a zigzag of the control points, which no velocity does.

    Attributes:
        lead_s: how long before the first knot the walk begins.
        scales: by kind, factors (series,) on the detector's deviations.
        lasting: by kind, how many instants hold one independent value, by its residuals.
        surveyed: by name, priors that take the place of the usual ones.
    """

    observations: Observations
    space: SceneSpace
    settings: JointSettings
    lead_s: float = 0.0
    scales: Mapping[str, Array] = field(default_factory=dict)
    lasting: Mapping[str, float] = field(default_factory=dict)
    surveyed: Mapping[str, Parameter] = field(default_factory=dict)

    @cached_property
    def spline(self) -> Spline:
        observed = self.observations
        return Spline(float(observed.time_s[0]), observed.step_s, len(observed.time_s) + 2)

    @cached_property
    def parameters(self) -> ParameterVector:
        usual = priors.scene_parameters(self.space, self.settings.priors)
        usual += [one for nuisance in self._nuisance.values() for one in nuisance]
        surveyed = [self.surveyed.get(one.name, one) for one in usual]
        fitting = [
            new if new.mean.shape == old.mean.shape else old for new, old in zip(surveyed, usual)
        ]
        return ParameterVector(fitting)

    @cached_property
    def nuisance_index(self) -> dict[str, Array]:
        """By kind, the places (series, columns) of its nuisance parameters."""
        places = {}
        for name, nuisance in self._nuisance.items():
            zeros = np.zeros((len(self.observations.kinds[name].link), 1), dtype=int)
            columns = [zeros + self.parameters.index[one.name] for one in nuisance]
            places[name] = np.hstack([zeros[:, :0], *columns])
        return places

    def errors(self, name: str) -> ErrorSettings:
        """The error model of a kind."""
        return getattr(self.settings, name, KINDS[name].errors)

    def share(self, name: str) -> float:
        """The factor on a kind's loss: errors that last hold one independent value between them."""
        errors = self.errors(name)
        least = np.tanh(self.spline.knot_s / (2 * errors.lasting_s)) if errors.lasting_s else 1.0
        return float(errors.weight / max(1 / least, self.lasting.get(name, 1.0)))

    def control_m(self, x: Array) -> Array:
        """(scenes, control points, 2)"""
        return x[:, : 2 * self.spline.size].reshape(len(x), -1, 2)

    def index(self, name: str) -> Array:
        """The places of a parameter among the unknowns."""
        return 2 * self.spline.size + self.parameters.index[name]

    def receivers(self, x: Array) -> Array:
        """(scenes, receivers, 2) in metres."""
        return x[:, self.index("device_m")[1:]]

    def tracks(self, x: Array, every: int = 1) -> Array:
        """(scenes, knots, 2) in metres, at every so many knots."""
        control_m = self.control_m(x)
        return (control_m[:, :-2:every] + 4 * control_m[:, 1:-1:every] + control_m[:, 2::every]) / 6

    def begin(self, time_s: Array, tracks_m: Array, receivers_m: Array) -> Array:
        """Unknowns near these scenes, with all other parameters at their prior mean.

        Args:
            tracks_m: (scenes, instants, 2) at `time_s`.
            receivers_m: (scenes, receivers, 2).
        """
        control_m = self.spline.near(time_s, tracks_m).reshape(len(tracks_m), -1)
        x = np.hstack([control_m, np.tile(self.parameters.mean, (len(control_m), 1))])
        x[:, self.index("device_m")[1:]] = receivers_m
        x[:, self.index("log_speed")] = 0
        x[:, self.index("log_distance")] = 1
        return x

    def geometry(self, x: Array, state: Array | None = None) -> SceneGeometry:
        """At the knots, or for another state of the walker (3, 2, scenes, instants)."""
        if state is None:
            state = self.spline.knot_basis.state(self.control_m(x))
        walker = np.zeros((2, 3, len(x), 1, state.shape[-1]))
        walker[:, :2, :, 0] = state[:2]
        parameters = x[:, 2 * self.spline.size :]
        device_m = parameters.take(self._device_index.T, axis=1).swapaxes(0, 1)[..., None]
        device_m[2] = self.space.sides[:, None] * np.exp(device_m[2])
        return SceneGeometry(state, Leg.between(device_m, walker[0]), walker[1], parameters)

    def link_geometry(self, scene: SceneGeometry, name: str) -> LinkGeometry:
        """That of a kind's series."""
        sender, receiver = self._ends[name]
        return LinkGeometry(
            scene.legs.of_devices(sender), scene.legs.of_devices(receiver), scene.velocity_m_s
        )

    def predict(self, scene: SceneGeometry, name: str) -> Prediction:
        """What the scenes predict for a kind's series."""
        nuisance = scene.parameters.take(self.nuisance_index[name].T, axis=1).swapaxes(0, 1)
        return KINDS[name].predict(self.link_geometry(scene, name), nuisance[..., None])

    def measurement_terms(self, scene: SceneGeometry, name: str) -> Terms:
        """A kind's residuals, gradients and error model. That of an angle e is 2 sin(e / 2)."""
        modelled = self.predict(scene, name)
        terms = self._error_models[name]
        residual = modelled.value - self.observations.kinds[name].value
        first = 2 if modelled.by_velocity is None else 4
        gradient = np.empty((first + terms.places.shape[1], *residual.shape))
        np.subtract(-modelled.by_sender[:2], modelled.by_receiver[:2], out=gradient[:2])
        if modelled.by_velocity is not None:
            gradient[2:4] = modelled.by_velocity[:2]
        gradient[first : first + 3] = modelled.by_sender
        gradient[first + 3 : first + 6] = modelled.by_receiver
        # The heights are fitted by their logarithms.
        rises_m = scene.legs.device_m[2].take(self._ends[name], axis=1)
        gradient[first + 2 : first + 6 : 3] *= rises_m.swapaxes(0, 1)
        for row, by_nuisance in enumerate(modelled.by_nuisance):
            gradient[first + 6 + row] = by_nuisance
        if KINDS[name].is_angle:
            residual = 2 * np.sin(wrapped(residual) / 2)
            gradient *= np.sqrt(1 - residual**2 / 4)
        return Terms(residual, terms.precision, gradient[:first], gradient[first:], *terms[4:])

    def equations(self, x: Array, site_share: float = 1.0) -> Equations:
        """J and its normal equations. Each walk of a site takes a share of the site's priors."""
        scene = self.geometry(x)
        vector, chosen, step_s = self.parameters, self.settings.priors, self.spline.knot_s
        equations = Equations.zeros(len(x), 2 * self.spline.size, vector.size)
        log_speed = scene.parameters.take(vector.index["log_speed"], axis=1)
        log_distance = scene.parameters.take(vector.index["log_distance"], axis=1)
        for terms in (
            *(self.measurement_terms(scene, name) for name in self.observations.kinds),
            priors.pace(scene.state, log_speed, vector, self._striding, step_s, chosen),
            priors.acceleration(scene.state, log_speed, vector, step_s, chosen),
            priors.like_distances(scene.legs, log_distance, self._layout_index, chosen, site_share),
            *priors.track_limits(scene.state, self.space.known, self.lead_s),
            *priors.among_devices(scene.state, self.space, chosen),
            *priors.device_limits(scene.legs.device_m, vector, self.space, site_share),
        ):
            equations.add(terms, self.spline.knot_basis)
        priors.add_own_priors(equations, scene.parameters, vector, site_share)
        return equations

    @cached_property
    def _striding(self) -> Array:
        """(instants,) whether the person walks, and is not just starting or stopping."""
        settling = max(round(self.settings.priors.settling_s / self.spline.knot_s), 1)
        return np.asarray(binary_erosion(self.observations.rates.walking(), iterations=settling))

    @cached_property
    def _ends(self) -> dict[str, Array]:
        """By kind, each series' sender and receiver (2, series)."""
        observed = self.observations
        return {name: observed.links[one.link].T.copy() for name, one in observed.kinds.items()}

    @cached_property
    def _nuisance(self) -> dict[str, list[Parameter]]:
        nuisance = {}
        for name, (_, _, precision) in self.observations.kinds.items():
            sd = np.sqrt(((precision > 0).sum(axis=1) + 1e-3) / (precision.sum(axis=1) + 1e-3))
            nuisance[name] = KINDS[name].nuisance(
                sd * self.scales.get(name, 1.0), self.errors(name)
            )
        return nuisance

    @cached_property
    def _device_index(self) -> Array:
        """(devices, 3) the places of each device's x, y and log rise."""
        index = self.parameters.index
        return np.column_stack([index["device_m"], index["log_rise"]])

    @cached_property
    def _layout_index(self) -> Array:
        """(devices, 4) those, and the place of the usual distance."""
        usual = self.parameters.index["log_distance"].repeat(len(self._device_index))
        return np.column_stack([self._device_index, usual])

    @cached_property
    def _error_models(self) -> dict[str, Terms]:
        """By kind, its terms but for their residuals and gradients."""
        models = {}
        for name, measured in self.observations.kinds.items():
            errors, blank = self.errors(name), np.empty(0)
            precision = measured.precision / self.scales.get(name, np.ones(1))[:, None] ** 2
            places = np.hstack([*self._device_index[self._ends[name]], self.nuisance_index[name]])
            memory = np.exp(-self.spline.knot_s / errors.memory_s) if errors.memory_s else 0.0
            loss = memory, errors.tail, self.share(name)
            models[name] = Terms(blank, precision, blank, blank, places, *loss)
        return models


def wrapped(angle_rad: Array) -> Array:
    """The same angles, within ±π."""
    return angle_rad - 2 * np.pi * np.rint(angle_rad / (2 * np.pi))
