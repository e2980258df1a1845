"""The Cramér-Rao bound: the least error that any unbiased solver can have."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.geometry import QUARTER_TURN, SOFTENING_M2
from wislat_sim.core.known import Known
from wislat_sim.slat.joint.fit import Elimination
from wislat_sim.slat.joint.objective import Objective
from wislat_sim.slat.joint.settings import JointSettings
from wislat_sim.slat.joint.spline import Spline
from wislat_sim.slat.joint.terms import Equations, Terms
from wislat_sim.slat.measurements.observations import Measurements, Observations, links_from_ap
from wislat_sim.slat.model.parameters import GAUSSIAN
from wislat_sim.slat.model.space import SceneSpace

_KNOT_S = 0.2
#: The covariance is exact up to this many unknowns (a walk of 30 s), and sampled beyond.
_PROBES = 384
#: Precisions of what is given, and of what is not, which keeps an undetermined scene finite.
_GIVEN = 1e8
_FREE = 1e-3
#: White acceleration of this density, in m²/s³, only bridges knots that no measurement reaches.
_ACCELERATION_DENSITY = 1e4
_LEAST_SD = 1e-6


@dataclass(frozen=True, eq=False)
class Bound:
    """Least RMS errors of the track at `time_s`, and of each receiver; 30 m means undetermined."""

    time_s: Array
    track_m: Array
    receivers_m: Array

    @property
    def rms_m(self) -> tuple[float, float]:
        """Over the whole track, and over all receivers."""
        track, receivers = np.mean(self.track_m**2), np.mean(self.receivers_m**2)
        return float(np.sqrt(track)), float(np.sqrt(receivers))


def cramer_rao_bound(
    time_s: ArrayLike,
    track_m: ArrayLike,
    receivers_m: ArrayLike,
    noise_hz: float = 1.0,
    carrier_hz: float = 5.24e9,
    known: Known | None = None,
    receiver_share: float = 0.5,
    *,
    excess_noise_m: float | None = None,
    excess_bias_m: float = 0.6,
    phase_noise_rad: float | None = None,
    baselines_m: ArrayLike | None = None,
) -> Bound:
    """The bound for measurements with independent Gaussian errors at each of the even times.

    The track may be any cubic spline with knots 0.2 s apart. The rotation that no measurement sees
    is removed as errors are aligned.

    Args:
        time_s, track_m, receivers_m: (instants,), (instants, 2) and (receivers, 2).
        noise_hz, carrier_hz: the deviation of Doppler, and the carrier that it is measured at.
        known: what the solver is told of the site. None: nothing.
        receiver_share: the receivers' share of the weight in that alignment.
        excess_noise_m: deviation of the excess path. None: it is not measured.
        excess_bias_m: deviation of its unknown bias at each link.
        phase_noise_rad: deviation of the phase between antennas. None: it is not measured.
        baselines_m: (receivers, pairs, 2) from one antenna of each pair to the other. The solver
            is taken not to know them.
    """
    times, track, receivers = (np.asarray(a, dtype=float) for a in (time_s, track_m, receivers_m))
    shaped = times.ndim == 1 and track.shape == (len(times), 2) and receivers.shape[1:] == (2,)
    if not shaped or len(times) < 4:
        raise InputError(
            "the bound needs time_s (n,), track_m (n, 2) and receivers_m (receivers, 2)"
        )
    wavelength_m = LIGHT_SPEED_M_S / carrier_hz
    noise: dict[str, Array] = {"rate": np.full(len(receivers), noise_hz * wavelength_m)}
    # Each parameter's true value, and its precision before anything is measured.
    truth: dict[str, tuple[Array | float, Array | float]] = {}
    if excess_noise_m is not None:
        noise["excess"] = np.full(len(receivers), excess_noise_m)
        truth["bias_m"] = 0.0, 1 / max(excess_bias_m, _LEAST_SD) ** 2
    if phase_noise_rad is not None:
        baselines = np.asarray(np.zeros(0) if baselines_m is None else baselines_m, dtype=float)
        if baselines.ndim != 3 or baselines.shape[::2] != receivers.shape:
            raise InputError("phase_noise_rad needs baselines_m (receivers, pairs, 2)")
        noise["phase"] = np.full(baselines.shape[:2], phase_noise_rad)
        truth["baseline_rad"] = 2 * np.pi / wavelength_m * baselines.reshape(-1, 2), _FREE
        truth["phase_offset_rad"] = 0.0, _FREE
    space = SceneSpace(known or Known(), len(receivers))
    free = np.r_[False, space.free[1:]][:, None]
    truth["device_m"] = np.vstack([np.zeros(2), receivers]), np.where(free, _FREE, _GIVEN)
    truth["log_rise"] = 0.5 * np.log(space.rises_m**2 + SOFTENING_M2), _GIVEN

    spline = Spline.over(times, _KNOT_S)
    control_m = spline.near(times, track[None])
    equations, places = _information(spline, control_m, times, space, noise, truth)
    rotation = np.zeros(len(equations.corner[0]))
    rotation[places] = space.rotates * receivers @ QUARTER_TURN
    held = 1e6 * np.outer(rotation, rotation) / (rotation @ rotation + 1e-9)
    steps = Elimination([equations], 0, 1e-8, held).draws(0, _probes(equations.gradient.size))

    def scene_m(control_m: Array, receivers_m: Array) -> Array:
        track_m = spline.knot_basis.state(control_m)[0].transpose(1, 2, 0)
        return np.concatenate([track_m, receivers_m], axis=1)

    moved_m = steps[:, : control_m.size].reshape(len(steps), -1, 2)
    errors_m = scene_m(moved_m, steps[:, control_m.size + places])
    knots = len(spline.knots_s)
    if space.rotates:
        turn_m = scene_m(control_m, receivers[None])[0] @ QUARTER_TURN
        counts = [knots, len(receivers)]
        shares = np.repeat(np.array([1 - receiver_share, receiver_share]) / counts, counts)
        angle = np.einsum("dpa,pa,p->d", errors_m, turn_m, shares) / (shares @ turn_m**2).sum()
        errors_m -= angle[:, None, None] * turn_m
    rms_m = np.sqrt((errors_m**2).sum(axis=(0, 2)))
    return Bound(spline.knots_s, rms_m[:knots], rms_m[knots:] * space.free[1:])


def _information(
    spline: Spline,
    control_m: Array,
    time_s: Array,
    space: SceneSpace,
    noise: dict[str, Array],
    truth: dict[str, tuple[Array | float, Array | float]],
) -> tuple[Equations, Array]:
    """The Fisher information, and the receivers' places (receivers, 2) among its parameters.

    Args:
        control_m: (1, size, 2) the true track.
        noise: by kind, the deviation (receivers, ...) of each series.
    """
    kinds = {}
    for name, sd in noise.items():
        sd = np.broadcast_to(np.maximum(sd, _LEAST_SD), (len(time_s), *sd.shape))
        if sd.size:
            kinds[name] = Measurements.of(np.zeros(sd.shape), sd)
    observed = Observations(time_s, _KNOT_S, links_from_ap(space.count), kinds)
    objective = Objective(observed, space, JointSettings())
    vector = objective.parameters
    values, precision = np.zeros(vector.size), np.full(vector.size, _GIVEN)
    for name in truth.keys() & vector.index.keys():
        values[vector.index[name]], precision[vector.index[name]] = truth[name]
    basis = spline.basis(time_s)
    x = np.r_[np.zeros(2 * objective.spline.size), values][None]
    scene = objective.geometry(x, basis.state(control_m))
    equations = Equations.zeros(1, control_m.size, vector.size)
    equations.add(_track_terms(time_s, space), basis)
    for name, measured in kinds.items():
        measured.value[:] = objective.predict(scene, name).value[0]
        terms = objective.measurement_terms(scene, name)
        equations.add(terms._replace(memory=0.0, tail=GAUSSIAN, share=1.0), basis)
    equations.corner[0] += np.diag(precision)
    return equations, vector.index["device_m"][1:]


def _track_terms(time_s: Array, space: SceneSpace) -> Terms:
    """Four series: both coordinates of the start, and of the acceleration."""
    precision = np.zeros((1, 4, len(time_s)))
    precision[0, :2, 0] = _FREE if space.free[0] else _GIVEN
    precision[0, 2:] = np.mean(np.diff(time_s)) / _ACCELERATION_DENSITY
    by_state = np.zeros((6, *precision.shape))
    by_state[[0, 1, 4, 5], 0, np.arange(4)] = 1
    return Terms(0 * precision, precision, by_state, by_state[:0], np.zeros((4, 0), dtype=int))


def _probes(unknowns: int) -> Array:
    """(probes, unknowns) signs such that the draws' squares add up to the covariance itself."""
    unit = np.zeros((min(unknowns, _PROBES), unknowns))
    signs = np.random.default_rng(0).choice([-1, 1], unknowns)
    unit[np.arange(unknowns) % len(unit), np.arange(unknowns)] = signs
    return unit
