"""From a fit to an estimate: at the detector's instants, with residuals, radii and warnings."""

from dataclasses import dataclass, field, replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import clip_to_range
from wislat_sim.slat.diagnostics import diagnose
from wislat_sim.slat.joint.likelihood import Sight
from wislat_sim.slat.joint.objective import Objective, Point
from wislat_sim.slat.joint.particles import Particles
from wislat_sim.slat.joint.uncertainty import drawn_times_s
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.observations import Observations
from wislat_sim.slat.settings import SolverSettings


@dataclass(frozen=True, eq=False)
class JointEstimate(Estimate):
    """An estimate, with the objective and the minimum from which pooling goes on."""

    objective: Objective = field(kw_only=True)
    point: Point = field(kw_only=True)

    @property
    def bias_m(self) -> Array:
        """(receivers,) each link's bias of excess path."""
        return np.asarray(self.point.parameters[self.objective.slots.biases])

    @property
    def rise_m(self) -> Array:
        """(1 + receivers,) how far the AP and each receiver is from the chest's height."""
        return np.asarray(np.exp(self.point.parameters[self.objective.slots.rises]))


def estimate_at(
    doppler: Doppler,
    objective: Objective,
    point: Point,
    particles: Particles,
    status: str,
    settings: SolverSettings,
) -> JointEstimate:
    """A walk's estimate, in the frame of the fit."""
    space = objective.space
    range_m = space.known.max_range_m
    knots_s = objective.observations.time_s
    # The spline ends half a step inside the recording; beyond that the walker goes straight on.
    inside_s = doppler.time_s.clip(knots_s[0], knots_s[-1])
    state = np.stack(objective.spline.evaluate(point.control_m, inside_s), axis=1)
    state[:, 0] += state[:, 1] * (doppler.time_s - inside_s)[:, None]
    sight = Sight(state, point.parameters, objective.slots, objective.prior.sides)
    observed = Observations.of(doppler, settings.joint.noise.usual_m_s)

    own = settings.joint.radii
    radius_m = np.minimum(np.hypot(own.margin * particles.radius95_m, own.body_m), 2 * range_m)
    receivers_m = clip_to_range(sight.receivers_m, range_m)
    rate_error_m_s = sight.rate_terms(observed.rate).residual
    phase_residual_rad = None
    if objective.slots.pairs:
        chord = sight.phase_terms(observed.phase).residual.reshape(observed.phase.value.shape)
        phase_residual_rad = _where_measured(-2 * np.arcsin(chord / 2), observed.phase.precision)
    estimate = JointEstimate(
        doppler.time_s,
        clip_to_range(state[:, 0], range_m),
        np.where(space.free[1:, None], receivers_m, space.given_m[1:]),
        _where_measured(rate_error_m_s / doppler.wavelength_m, observed.rate.precision),
        np.interp(doppler.time_s, drawn_times_s(objective), radius_m[: particles.instants]),
        radius_m[particles.instants :] * space.free[1:],
        status,
        excess_residual_m=_where_measured(
            -sight.excess_terms(observed.excess).residual, observed.excess.precision
        ),
        phase_residual_rad=phase_residual_rad,
        objective=objective,
        point=point,
    )
    reach_m = np.linalg.norm(particles.centre_m[particles.unknown(space)], axis=1).max()
    rates = Rates.of(doppler)
    warnings = diagnose(estimate, doppler, rates, space, reach_m >= range_m, settings.diagnostics)
    return replace(estimate, warnings=warnings)


def _where_measured(values: Array, precision: Array) -> Array:
    return np.where(precision > 0, values, np.nan)
