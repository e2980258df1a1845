"""One walk's objective: the negative log posterior of its track and parameters.

    J = loss(rates) + loss(excess paths) + loss(phases) + priors

The track is a cubic B-spline. Each loss is that of `terms`, on the residuals of `likelihood` over
the detector's own deviations, which `noise` rescales. The priors are those of `priors`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion

from wislat_sim.core.constants import Array
from wislat_sim.slat.joint import priors
from wislat_sim.slat.joint.likelihood import Sight
from wislat_sim.slat.joint.parameters import Slots
from wislat_sim.slat.joint.settings import ErrorSettings, JointSettings
from wislat_sim.slat.joint.spline import Spline
from wislat_sim.slat.joint.terms import Equations, Terms
from wislat_sim.slat.model.observations import Observations
from wislat_sim.slat.model.space import SceneSpace


class Point(NamedTuple):
    """Values of one walk's unknowns: control points (size, 2) in metres, and the parameters."""

    control_m: Array
    parameters: Array


class Scales(NamedTuple):
    """Factors on the detector's deviations: one number each, or one per series.

    `beside_ap` is from 0 to 1 for each receiver, and shifts and widens the prior of its bias.
    """

    rate: float | Array = 1.0
    excess: float | Array = 1.0
    phase: float | Array = 1.0
    beside_ap: float | Array = 0.0


@dataclass(frozen=True, eq=False)
class Objective:
    """J for observations at the spline's knots, the first of which is `lead_s` into the walk."""

    observations: Observations
    spline: Spline
    space: SceneSpace
    settings: JointSettings
    lead_s: float
    scales: Scales = Scales()  # noqa: RUF009

    @classmethod
    def of(
        cls, observed: Observations, space: SceneSpace, step_s: float, settings: JointSettings
    ) -> "Objective":
        """At a step of about this length, with a knot at each."""
        coarse = observed.coarser(step_s)
        # Instants fall on the knots, where the acceleration shows a zigzag of the control points.
        spline = Spline(float(coarse.time_s[0]), coarse.step_s, len(coarse.time_s) + 2)
        return cls(coarse, spline, space, settings, float(coarse.time_s[0] - observed.time_s[0]))

    @cached_property
    def slots(self) -> Slots:
        return Slots(self.observations.count, self.observations.pairs)

    @cached_property
    def prior(self) -> priors.ParameterPrior:
        return priors.ParameterPrior.of(
            self.space, self.slots, self.scales.beside_ap, self.settings.priors
        )

    @cached_property
    def striding(self) -> Array:
        """(instants,) whether the person walks, and is not just starting or stopping."""
        settling = max(round(self.settings.priors.settling_s / self.observations.step_s), 1)
        return np.asarray(binary_erosion(self.observations.rates.walking(), iterations=settling))

    def begin(self, time_s: Array, track_m: Array, receivers_m: Array) -> Point:
        """A starting point near a sampled track (instants, 2), with the rest at its prior mean."""
        parameters = self.prior.mean.copy()
        parameters[self.slots.receivers] = receivers_m
        return Point(self.spline.near(time_s, track_m), parameters)

    def sight(self, point: Point) -> Sight:
        return Sight(self._state(point), point.parameters, self.slots, self.prior.sides)

    def equations(self, point: Point, site_share: float = 1.0) -> tuple[float, Equations]:
        """J at a point, and its normal equations. A site's walks share the site's priors."""
        observed = self.observations
        settings = self.settings
        state = self._state(point)
        sight = Sight(state, point.parameters, self.slots, self.prior.sides)
        pace = float(point.parameters[self.slots.pace])
        kinds = [
            self._weighted(sight.rate_terms(observed.rate), settings.rate, self.scales.rate),
            self._weighted(
                sight.excess_terms(observed.excess), settings.excess, self.scales.excess
            ),
            priors.pace_terms(state, pace, self.striding, self.spline.knot_s, settings.priors),
            priors.acceleration_terms(state, pace, self.spline.knot_s, settings.priors),
            priors.distance_terms(sight, settings.priors),
            priors.place_terms(
                state, self.space.known.max_range_m, self.space.known.start_m, self.lead_s
            ),
        ]
        if observed.pairs:
            phases = sight.phase_terms(observed.phase)
            kinds.append(self._weighted(phases, settings.phase, self.scales.phase))
        equations = Equations.zeros(point.control_m.size, self.slots.size)
        cost = sum(equations.add(terms, *self._basis) for terms in kinds)
        return cost + self.prior.add(equations, point.parameters, site_share), equations

    def share(self, errors: ErrorSettings) -> float:
        """The factor on a loss: innovations that last hold one independent value between them."""
        lasting = np.tanh(self.spline.knot_s / (2 * errors.lasting_s)) if errors.lasting_s else 1
        return float(errors.weight * lasting)

    def _weighted(self, terms: Terms, errors: ErrorSettings, scale: float | Array) -> Terms:
        """With the error model of their kind."""
        step_s = self.spline.knot_s
        memory = np.exp(-step_s / errors.memory_s) if errors.memory_s else 0.0
        share = self.share(errors)
        precision = terms.precision / scale**2
        return terms._replace(precision=precision, memory=memory, tail=errors.tail, share=share)

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        # A hair after each knot, so that rounding never puts two pieces between two instants.
        return self.spline.basis(self.observations.time_s + 1e-6 * self.spline.knot_s, orders=3)

    @cached_property
    def _rows(self) -> Array:
        return np.asarray(self._basis[0][:, None] + np.arange(4))

    def _state(self, point: Point) -> Array:
        """(instants, 3, 2) position, velocity and acceleration."""
        return np.asarray(self._basis[1] @ point.control_m[self._rows])
