"""From a fit to an estimate: at the detector's instants, with residuals, radii and warnings."""

from dataclasses import dataclass, field, replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.geometry import clip_to_range
from wislat_sim.slat.diagnostics import diagnose
from wislat_sim.slat.joint.objective import Objective, wrapped
from wislat_sim.slat.joint.spline import walker_state
from wislat_sim.slat.joint.uncertainty import radii95_m
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.settings import SolverSettings


@dataclass(frozen=True, eq=False)
class JointEstimate(Estimate):
    """An estimate, with the objective and its minimum x (1, unknowns), from which pooling goes on."""

    objective: Objective = field(kw_only=True)
    x: Array = field(kw_only=True)

    @property
    def bias_m(self) -> Array:
        """(receivers,) each link's bias of excess path."""
        if "excess" not in self.objective.observations.kinds:
            return np.zeros(len(self.receivers_m))
        return np.asarray((self._value("bias_m") + self._value("room_bias_m"))[:, 0])

    @property
    def rise_m(self) -> Array:
        """(1 + receivers,) how far the AP and each receiver is from the chest's height."""
        return np.asarray(np.exp(self._value("log_rise")))

    def _value(self, name: str) -> Array:
        return np.asarray(self.x[0, self.objective.index(name)])


def state_at(objective: Objective, x: Array, time_s: Array) -> Array:
    """The walker's state (3, 2, scenes, times). Beyond the knots, the walker goes straight on."""
    knots_s = objective.spline.knots_s
    inside_s = time_s.clip(knots_s[0], knots_s[-1])
    state = walker_state(objective.control_m(x), *objective.spline.basis(inside_s))
    state[0] += state[1] * (time_s - inside_s)
    return state


def residuals(objective: Objective, x: Array, state: Array, doppler: Doppler) -> dict[str, Array]:
    """By kind, measured minus modelled in the shape of the measurements; NaN where there are none.

    Args:
        x: (1, unknowns). state: (3, 2, 1, instants) at the Doppler's instants.
    """
    scene = objective.geometry(x, state)
    found = {}
    for name, fitted in objective.observations.kinds.items():
        measured = KINDS[name].read(doppler)
        if measured and measured[0][0].size == len(fitted.link):
            off = measured[0] - objective.predict(scene, name).value[0].T.reshape(measured[0].shape)
            found[name] = wrapped(off) if KINDS[name].is_angle else off
    return found


def estimate_at(
    doppler: Doppler,
    objective: Objective,
    x: Array,
    draws: Array,
    status: str,
    settings: SolverSettings,
) -> JointEstimate:
    """A walk's estimate at x (1, unknowns) in the frame of the fit, with radii from the draws."""
    space = objective.space
    range_m = space.known.max_range_m
    state = state_at(objective, x, doppler.time_s)
    track_m, receivers_m = state[0, :, 0].T, objective.receivers(x)[0]
    track_radius_m, receiver_radius_m = radii95_m(objective, x, draws)
    left = residuals(objective, x, state, doppler)
    estimate = JointEstimate(
        doppler.time_s,
        clip_to_range(track_m, range_m),
        np.where(space.free[1:, None], clip_to_range(receivers_m, range_m), space.given_m[1:]),
        -left.pop("rate") / doppler.wavelength_m,
        np.interp(doppler.time_s, objective.spline.knots_s, track_radius_m),
        receiver_radius_m,
        status,
        excess_residual_m=left.pop("excess", None),
        phase_residual_rad=left.pop("phase", None),
        residuals=left,
        objective=objective,
        x=x,
    )
    reach_m = np.linalg.norm(np.vstack([track_m, receivers_m[space.free[1:]]]), axis=1).max()
    warnings = diagnose(estimate, doppler, space, reach_m >= range_m, settings.diagnostics)
    return replace(estimate, warnings=warnings)
