"""The Cramér-Rao bound: the least error that any unbiased solver can have."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.errors import InputError
from wislat_sim.core.geometry import QUARTER_TURN, SOFTENING_M2
from wislat_sim.core.known import Known
from wislat_sim.slat.joint.fit import Elimination
from wislat_sim.slat.joint.likelihood import Sight
from wislat_sim.slat.joint.parameters import Slots
from wislat_sim.slat.joint.spline import Spline
from wislat_sim.slat.joint.terms import Equations, Terms
from wislat_sim.slat.model.observations import Series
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
    baselines = np.zeros((len(receivers), 0, 2))
    if phase_noise_rad is not None:
        baselines = np.asarray(np.zeros(0) if baselines_m is None else baselines_m, dtype=float)
        if baselines.ndim != 3 or baselines.shape[::2] != receivers.shape:
            raise InputError("phase_noise_rad needs baselines_m (receivers, pairs, 2)")
    space = SceneSpace(known or Known(), len(receivers))
    slots = Slots(len(receivers), baselines.shape[1])
    wavelength_m = LIGHT_SPEED_M_S / carrier_hz
    parameters = np.zeros(slots.size)
    parameters[slots.receivers] = receivers
    parameters[slots.rises] = 0.5 * np.log(space.rises_m**2 + SOFTENING_M2)
    parameters[slots.baselines] = 2 * np.pi / wavelength_m * baselines

    spline = Spline.over(times, _KNOT_S)
    control_m = spline.near(times, track)
    first, basis = spline.basis(times, orders=3)
    state = basis @ control_m[first[:, None] + np.arange(4)]
    sight = Sight(state, parameters, slots, np.where(space.rises_m < 0, -1.0, 1.0))
    equations = Equations.zeros(control_m.size, slots.size)
    for terms in (
        _track_terms(times, space),
        *_measured_terms(sight, noise_hz * wavelength_m, excess_noise_m, phase_noise_rad),
    ):
        equations.add(terms, first, basis)
    precision = np.full(slots.size, _GIVEN)
    precision[slots.receivers[space.free[1:]]] = _FREE
    precision[slots.baselines] = precision[slots.offsets] = _FREE
    precision[slots.biases] = 1 / max(excess_bias_m, _LEAST_SD) ** 2
    equations.corner[np.diag_indices(slots.size)] += precision

    rotation = np.zeros(slots.size)
    rotation[slots.receivers] = space.rotates * receivers @ QUARTER_TURN
    held = 1e6 * np.outer(rotation, rotation) / (rotation @ rotation + 1e-9)
    hessian = Elimination([equations], 0, 1e-8, held)
    steps = hessian.draws(0, _probes(control_m.size + slots.size))
    moved_m = steps[:, : control_m.size].reshape(len(steps), -1, 2)
    errors_m = np.concatenate(
        [spline.evaluate(moved_m, spline.knots_s)[0], steps[:, control_m.size + slots.receivers]],
        axis=1,
    )
    knots = len(spline.knots_s)
    if space.rotates:
        turn_m = (
            np.vstack([spline.evaluate(control_m, spline.knots_s)[0], receivers]) @ QUARTER_TURN
        )
        counts = [knots, len(receivers)]
        shares = np.repeat(np.array([1 - receiver_share, receiver_share]) / counts, counts)
        angle = np.einsum("dpa,pa,p->d", errors_m, turn_m, shares) / (shares @ turn_m**2).sum()
        errors_m -= angle[:, None, None] * turn_m
    rms_m = np.sqrt((errors_m**2).sum(axis=(0, 2)))
    return Bound(spline.knots_s, rms_m[:knots], rms_m[knots:] * space.free[1:])


def _measured_terms(
    sight: Sight, rate_sd_m_s: float, excess_sd_m: float | None, phase_sd_rad: float | None
) -> list[Terms]:
    """The terms of measurements that equal the model."""

    def exact(sd: float, *pairs: int) -> Series:
        shape = (len(sight.unit), sight.slots.count, *pairs)
        return Series(np.zeros(shape), np.full(shape, 1 / max(sd, _LEAST_SD) ** 2))

    kinds = [sight.rate_terms(exact(rate_sd_m_s))]
    if excess_sd_m is not None:
        kinds.append(sight.excess_terms(exact(excess_sd_m)))
    if phase_sd_rad is not None:
        phases = exact(phase_sd_rad, sight.slots.pairs)._replace(value=sight.phases_rad())
        kinds.append(sight.phase_terms(phases))
    return [terms._replace(residual=0 * terms.residual) for terms in kinds]


def _track_terms(time_s: Array, space: SceneSpace) -> Terms:
    """Four series: both coordinates of the start, and of the acceleration."""
    precision = np.zeros((len(time_s), 4))
    precision[0, :2] = _FREE if space.free[0] else _GIVEN
    precision[:, 2:] = np.mean(np.diff(time_s)) / _ACCELERATION_DENSITY
    by_state = np.zeros((*precision.shape, 3, 2))
    by_state[:, :2, 0] = by_state[:, 2:, 2] = np.eye(2)
    no_parameters = np.zeros((*precision.shape, 0)), np.zeros((4, 0), dtype=int)
    return Terms(0 * precision, precision, by_state, *no_parameters)


def _probes(unknowns: int) -> Array:
    """(probes, unknowns) signs such that the draws' squares add up to the covariance itself."""
    unit = np.zeros((min(unknowns, _PROBES), unknowns))
    signs = np.random.default_rng(0).choice([-1, 1], unknowns)
    unit[np.arange(unknowns) % len(unit), np.arange(unknowns)] = signs
    return unit
