"""The Cramér-Rao bound: the least error that any unbiased solver can have."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.data import LIGHT_SPEED_M_S, Array, Known
from wislat_sim.errors import InputError
from wislat_sim.geometry import QUARTER_TURN
from wislat_sim.slat.joint.doppler_alone.fit import Problem
from wislat_sim.slat.joint.doppler_alone.settings import FitSettings
from wislat_sim.slat.joint.spline import Spline
from wislat_sim.slat.model.measurements import Rates
from wislat_sim.slat.model.space import SceneSpace

#: The covariance is exact up to this many unknowns (a walk of 35 s), and sampled beyond, to keep
#: the cost linear.
_PROBES = 384


@dataclass(frozen=True, eq=False)
class Bound:
    """Least RMS errors of the track at `time_s`, and of each receiver; 30 m means undetermined."""

    time_s: Array
    track_m: Array
    receivers_m: Array

    @property
    def rms_m(self) -> tuple[float, float]:
        """Over the whole track, and over all receivers."""
        return float(np.sqrt(np.mean(self.track_m**2))), float(
            np.sqrt(np.mean(self.receivers_m**2))
        )


def cramer_rao_bound(
    time_s: ArrayLike,
    track_m: ArrayLike,
    receivers_m: ArrayLike,
    noise_hz: float = 1.0,
    carrier_hz: float = 5.24e9,
    known: Known | None = None,
    receiver_share: float = 0.5,
) -> Bound:
    """The bound for Doppler with independent Gaussian errors at each of the evenly spaced times.

    The track may be any cubic spline with knots 0.2 s apart. The rotation that Doppler cannot see
    is removed as errors are aligned, with `receiver_share` of the weight on the receivers and the
    rest on the track.
    """
    times, track, receivers = (
        np.asarray(part, dtype=float) for part in (time_s, track_m, receivers_m)
    )
    if (
        times.ndim != 1
        or len(times) < 4
        or track.shape != (len(times), 2)
        or receivers.shape[1:] != (2,)
    ):
        raise InputError(
            "the bound needs time_s (n,), track_m (n, 2) and receivers_m (receivers, 2)"
        )
    space = SceneSpace(replace(known or Known(), max_range_m=np.inf), len(receivers))
    ones, spline = np.ones((len(times), len(receivers))), Spline.over(times, FitSettings().knot_s)
    problem = Problem(
        Rates(times, 0 * ones, ones),
        space,
        spline,
        noise_hz * LIGHT_SPEED_M_S / carrier_hz,
        1e4,
        np.inf,
    )
    truth = problem.begin(times, track, receivers)
    # Summed over these probes, the squares of the draws are the covariance itself.
    size = len(truth.vector)
    unit = np.zeros((min(size, _PROBES), size))
    unit[np.arange(size) % len(unit), np.arange(size)] = np.random.default_rng(0).choice(
        [-1, 1], size
    )
    control, drawn = problem.draws(truth, unit)
    scene = np.vstack([spline.evaluate(truth.control_m, spline.knots_s)[0], receivers])
    errors = np.concatenate([spline.evaluate(control, spline.knots_s)[0], drawn], axis=1) - scene
    knots = len(spline.knots_s)
    if space.rotates:
        shares = np.r_[
            np.full(knots, (1 - receiver_share) / knots),
            [receiver_share / len(receivers)] * len(receivers),
        ]
        turn = scene @ QUARTER_TURN
        errors -= (
            np.einsum("dpa,pa,p->d", errors, turn, shares)[:, None, None]
            * turn
            / (shares @ turn**2).sum()
        )
    rms = np.sqrt((errors**2).sum(axis=(0, 2)))
    return Bound(spline.knots_s, rms[:knots], rms[knots:] * space.free[1:])
