"""What a detector measured of one walk, and hands to a solver."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import LIGHT_SPEED_M_S, MAX_DURATION_S, MAX_RECEIVERS, Array
from wislat_sim.core.errors import InputError

#: Doppler's optional (instants, receivers) arrays. Each one named here is checked, saved beside
#: doppler.csv and read back.
PER_SAMPLE = ("weight", "sd_hz", "excess_path_m", "excess_path_sd_m")
#: The same for its (instants, receivers, pairs) arrays.
PER_PAIR = ("phase_rad", "phase_sd_rad")
#: Each measurement, and the field that holds its standard deviation.
DEVIATIONS = {"hz": "sd_hz", "excess_path_m": "excess_path_sd_m", "phase_rad": "phase_sd_rad"}


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Power of the moving part of the channel, relative to the noise: (instants, receivers,
    frequencies).
    """

    frequency_hz: Array
    power: Array


@dataclass(frozen=True, eq=False)
class Doppler:
    """What a detector hands to a solver.

    Attributes:
        time_s: (instants,), evenly spaced, from the first packet of the first link.
        hz: (instants, receivers); positive while the path shortens, 0 while the person stands, NaN
            where excluded.
        weight: (instants, receivers) relative inverse variances. None: all equal.
        signal: statistics of the packets and the spectrum, one value per receiver.
        sd_hz: (instants, receivers) standard deviation of `hz`.
        excess_path_m, excess_path_sd_m: (instants, receivers) how much longer the echo's path is
            than the line of sight, up to a small bias per link; and its standard deviation.
        phase_rad, phase_sd_rad: (instants, receivers, pairs) the echo's phase at one antenna less
            that at its neighbour, up to a constant per pair; and its standard deviation.
        carrier_source: as for a `Capture`, or "sidecar" for the carrier saved with a CSV file.
        causal: the same walk as `track` would have measured it, when the method `live` is to run.
        measurements: further kinds of measurement by name, each as values and standard deviations
            of the shape (instants, receivers, ...).

    The deviations, paths and phases are optional, and NaN where there is no value.
    """

    time_s: Array
    hz: Array
    carrier_hz: float = 5.24e9
    weight: Array | None = None
    warnings: tuple[str, ...] = ()
    spectrogram: Spectrogram | None = None
    signal: dict[str, list[float]] = field(default_factory=dict)
    sd_hz: Array | None = None
    excess_path_m: Array | None = None
    excess_path_sd_m: Array | None = None
    phase_rad: Array | None = None
    phase_sd_rad: Array | None = None
    carrier_source: str = "given"
    causal: "Doppler | None" = None
    measurements: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def from_samples(
        cls, time_s: ArrayLike, hz: ArrayLike, carrier_hz: float = 5.24e9, name: str = "Doppler"
    ) -> "Doppler":
        """Checked Doppler from any detector, put on even steps of at least 0.05 s.

        Gaps stay empty.
        """
        times = np.asarray(time_s, dtype=float)
        values = np.asarray(hz, dtype=float)
        check_samples(times, values, carrier_hz, name)
        usual_s = float(np.median(np.diff(times)))
        span_s = times[-1] - times[0]
        even = np.linspace(times[0], times[-1], round(span_s / max(usual_s, 0.05)) + 1)
        nearest = np.round((times - times[0]) / (even[1] - even[0])).astype(int)
        total, count = np.zeros((2, len(even), values.shape[1]))
        np.add.at(total, nearest, np.nan_to_num(values))
        np.add.at(count, nearest, ~np.isnan(values))
        return cls(even, total / np.where(count > 0, count, np.nan), carrier_hz)

    @property
    def wavelength_m(self) -> float:
        return LIGHT_SPEED_M_S / self.carrier_hz

    @property
    def step_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0]) / (len(self.time_s) - 1)


def check_samples(
    time_s: Array, hz: Array, carrier_hz: float, name: str, outlier_share: float = 0.0
) -> None:
    """Refuse samples that cannot be a walk's Doppler.

    Args:
        time_s: (instants,).
        hz: (instants, receivers), NaN where there is no value.
        outlier_share: the share of values that may lie up to ten times beyond a runner's Doppler.
    """
    if hz.ndim != 2 or time_s.shape != hz.shape[:1] or not 2 <= hz.shape[1] <= MAX_RECEIVERS:
        raise InputError(
            f"{name}: needs one time per row, and a column for each of 2 to {MAX_RECEIVERS} "
            "receivers"
        )
    if len(time_s) < 8 or not np.isfinite(time_s).all() or (np.diff(time_s) <= 0).any():
        raise InputError(f"{name}: needs at least 8 times, finite and increasing")
    if np.median(np.diff(time_s)) > 0.51 or not 1 <= time_s[-1] - time_s[0] <= MAX_DURATION_S:
        raise InputError(
            f"{name}: times must be in seconds, at most 0.5 s apart, and span 1 s to 6 h"
        )
    if not 5e8 <= carrier_hz <= 7e10:
        raise InputError(f"{name}: carrier_hz must be in Hz, as 5.24e9; found {carrier_hz:g}")
    fastest_hz = 20 * carrier_hz / LIGHT_SPEED_M_S
    if (np.abs(hz) > fastest_hz).mean() > outlier_share or (np.abs(hz) > 10 * fastest_hz).any():
        raise InputError(f"{name}: holds Doppler beyond that of 10 m/s; values must be in Hz")
    if (silent := np.flatnonzero(np.isnan(hz).all(axis=0))).size:
        raise InputError(f"{name}: receiver {silent[0] + 1} has no value at all")


def check_deviations(doppler: Doppler, name: str) -> None:
    """Refuse a measurement without a positive deviation. Only `hz` may have none at all."""
    for key, sd_key in DEVIATIONS.items():
        values = getattr(doppler, key)
        sd = getattr(doppler, sd_key)
        if values is None or (sd is None and key == "hz"):
            continue
        if sd is None or sd.shape != values.shape:
            raise InputError(
                f"{name}: {key}: needs its standard deviation in {sd_key}, of the shape "
                f"{values.shape}"
            )
        if len(bad := np.argwhere(np.isfinite(values) & ~(sd > 0))):
            instant, receiver = bad[0][:2]
            raise InputError(
                f"{name}: {sd_key}: must be above 0 wherever {key} has a value; found "
                f"{sd[tuple(bad[0])]:g} at {doppler.time_s[instant]:g} s, receiver {receiver + 1}"
            )
