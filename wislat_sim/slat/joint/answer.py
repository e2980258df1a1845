"""From a fit to an estimate: at the detector's instants, with residuals, radii and warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import Notice
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.floor import FloorPlan
from wislat_sim.core.geometry import best_orthogonal, clip_to_range
from wislat_sim.slat.diagnostics import (
    FRAME_IN_DOUBT,
    crowded_instants,
    diagnose,
    listed_times,
    nobody_moves,
    several_walkers,
    unexplained_share,
)
from wislat_sim.slat.joint.fit import Minima
from wislat_sim.slat.joint.misfit import find_misfit
from wislat_sim.slat.joint.objective import Objective, wrapped
from wislat_sim.slat.joint.placing import place
from wislat_sim.slat.joint.uncertainty import site_draws, spread_of
from wislat_sim.slat.measurements import KINDS
from wislat_sim.slat.settings import SolverSettings

#: A measurement is advised if it would take this share off the errors.
_WORTH_MEASURING = 0.05
#: A scene is not fixed if the track's usual radius is this share of its size.
_UNFIXED = 0.35
#: A fit that leaves this share of the Doppler shows nothing, however sharp its minimum is.
_UNEXPLAINED = 0.8


@dataclass(frozen=True, eq=False)
class JointEstimate(Estimate):
    """An estimate, and the fit behind it.

    Attributes:
        objective, x: the objective and its minimum (1, unknowns), from which pooling goes on.
        left_by_distance: as in `Spread`.
    """

    objective: Objective = field(kw_only=True)
    x: Array = field(kw_only=True)
    left_by_distance: Array = field(kw_only=True)

    @property
    def advice(self) -> str | None:
        """The single measurement that would help most, if any would."""
        best = int(np.argmin(self.left_by_distance))
        if (gain := 1 - self.left_by_distance[best]) < _WORTH_MEASURING:
            return None
        return (
            f"the distance from the AP to receiver {best + 1} (--distance {best + 1}=METRES) "
            f"would shrink the errors by about {gain:.0%}"
        )

    @property
    def fitted(self) -> dict[str, Array]:
        """What the fit has learned of the site beside the positions, as a `Survey` holds it."""
        found = {"bias_m": self.bias_m, "rise_m": self.rise_m}
        if "phase" in self.objective.observations.kinds:
            # The estimate may have been turned out of the frame of the fit.
            turn = best_orthogonal(
                np.vstack(
                    [self.objective.receivers(self.x)[0], self.objective.tracks(self.x)[0, 0]]
                ).T
                @ np.vstack([self.receivers_m, self.track_m[0]])
            )
            found["baseline_rad"] = self._value("baseline_rad") @ turn
        return found

    @property
    def bias_m(self) -> Array:
        """(receivers,) each link's bias of excess path."""
        if "excess" not in self.objective.observations.kinds:
            return np.zeros(len(self.receivers_m))
        return (self._value("bias_m") + self._value("room_bias_m"))[:, 0]

    @property
    def rise_m(self) -> Array:
        """(1 + receivers,) how far the AP and each receiver is from the chest's height."""
        return np.exp(self._value("log_rise"))

    def _value(self, name: str) -> Array:
        return self.x[0, self.objective.index(name)]


def state_at(objective: Objective, x: Array, time_s: Array) -> Array:
    """The walker's state (3, 2, scenes, times). Beyond the knots, the walker goes straight on."""
    knots_s = objective.spline.knots_s
    inside_s = time_s.clip(knots_s[0], knots_s[-1])
    state = objective.spline.basis(inside_s).state(objective.control_m(x))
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
    spread = spread_of(objective, x, draws)
    left = residuals(objective, x, state, doppler)
    estimate = JointEstimate(
        doppler.time_s,
        clip_to_range(track_m, range_m),
        np.where(space.free[1:, None], clip_to_range(receivers_m, range_m), space.given_m[1:]),
        -left.pop("rate") / doppler.wavelength_m,
        np.interp(doppler.time_s, objective.spline.knots_s, spread.track_m),
        spread.receivers_m,
        status,
        excess_residual_m=left.pop("excess", None),
        phase_residual_rad=left.pop("phase", None),
        residuals=left,
        objective=objective,
        x=x,
        left_by_distance=spread.left_by_distance,
    )
    if unexplained_share(np.asarray(estimate.residual_hz), doppler) > _UNEXPLAINED:
        estimate = _widened(estimate, scene_size_m(np.vstack([track_m, receivers_m])))
    reach_m = np.linalg.norm(np.vstack([track_m, receivers_m[space.free[1:]]]), axis=1).max()
    warnings = diagnose(estimate, doppler, space, reach_m >= range_m, settings.diagnostics)
    size_m = scene_size_m(np.vstack([track_m, receivers_m]))
    unfixed = np.median(spread.track_m) > _UNFIXED * size_m
    if unfixed and not space.known.floor and not nobody_moves(objective.observations.rates):
        text = (
            "the logs do not fix the scene, as the radii show; what would help: "
            f"{estimate.advice or 'the start (--start)'}, a longer walk with turns, or more "
            "receivers"
        )
        warnings += (Notice("underdetermined", text),)
    return replace(estimate, warnings=warnings)


def checked(estimate: JointEstimate, doppler: Doppler) -> JointEstimate:
    """With a warning and wider radii, if the given receivers or a single walker do not fit."""
    space = estimate.objective.space
    crowded = crowded_instants(doppler, np.asarray(estimate.residual_hz))
    has_company = bool(crowded.any())
    if not (surveying := space.free[1:].any()):
        names = [f"log {m + 1}" for m in range(space.count)]
        exact_m = np.zeros(space.count)
        if finding := find_misfit(estimate.objective, estimate.x, exact_m, names, has_company):
            return _widened(estimate, finding.off_m, finding.notice)
    if not has_company:
        return estimate
    # The others' echoes have spoiled the receivers too, unless those were given.
    spoiled = np.maximum(crowded, crowded.mean() * surveying)
    size_m = scene_size_m(np.vstack([estimate.track_m, estimate.receivers_m]))
    notice = several_walkers(listed_times(doppler.time_s, crowded))
    return _widened(estimate, size_m * spoiled, notice)


def site_estimates(
    dopplers: Sequence[Doppler],
    objectives: Sequence[Objective],
    minima: Minima,
    floor: FloorPlan | None,
    status: str,
    settings: SolverSettings,
) -> list[JointEstimate]:
    """The estimates of walks that were fitted together, on the floor plan if there is one."""
    walks, others = minima.walks, None
    offsets: Sequence[Array | float] = [0.0] * len(walks)
    if floor is not None:
        objectives, walks, offsets, others = place(objectives, minima, floor)
    estimates = [
        estimate_at(doppler, objective, x, x + offset + step, status, settings)
        for doppler, objective, x, offset, step in zip(
            dopplers, objectives, walks, offsets, site_draws(objectives, walks)
        )
    ]
    for k, (one, x) in enumerate(zip(estimates, others or ())):
        track_m = state_at(one.objective, x, one.time_s)[0, :, 0].T
        other = track_m, one.objective.receivers(x)[0]
        estimates[k] = replace(one, alternative=other, warnings=(*one.warnings, FRAME_IN_DOUBT))
    # Each walk aligns the draws to its own track; the site has one set of radii.
    radius_m = np.mean([np.asarray(one.receiver_radius95_m) for one in estimates], axis=0)
    return [replace(one, receiver_radius95_m=radius_m) for one in estimates]


def scene_size_m(points_m: Array) -> float:
    """The diameter of a circle round the AP and some points (points, 2)."""
    points_m = np.vstack([np.zeros(2), points_m])
    return float(2 * np.linalg.norm(points_m - points_m.mean(axis=0), axis=1).max())


def _widened(estimate: JointEstimate, by_m: Array | float, *notices: Notice) -> JointEstimate:
    """With radii that are wider by so much (instants,), and the warnings that say why."""
    receivers_m = np.asarray(estimate.receiver_radius95_m)
    return replace(
        estimate,
        track_radius95_m=np.asarray(estimate.track_radius95_m) + by_m,
        receiver_radius95_m=receivers_m + np.mean(by_m) * (receivers_m > 0),
        warnings=(*estimate.warnings, *notices),
    )
