"""The frozen values that the stages hand on. Positions are in metres, with the AP at the origin."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wislat_sim.errors import InputError
from wislat_sim.notices import Notice
from wislat_sim.stamps import COARSEST_TICK_S, spread_ties

Array = NDArray[Any]

LIGHT_SPEED_M_S = 299_792_458.0
DEFAULT_CARRIER_GHZ = 5.24
#: Without a stated range: an outer bound, and what methods that read Doppler alone must assume.
DEFAULT_RANGE_M = 20.0
DOPPLER_ALONE_RANGE_M = 6.0
MAX_RECEIVERS = 32
MAX_DURATION_S = 6 * 3600.0
#: Doppler's optional (instants, receivers) arrays. Each one named here is checked, saved beside
#: doppler.csv and read back.
PER_SAMPLE = ("weight", "sd_hz", "excess_path_m", "excess_path_sd_m")
#: The same for its (instants, receivers, pairs) arrays.
PER_PAIR = ("phase_rad", "phase_sd_rad")
#: Each measurement, and the field that holds its standard deviation.
DEVIATIONS = {"hz": "sd_hz", "excess_path_m": "excess_path_sd_m", "phase_rad": "phase_sd_rad"}


class Change(NamedTuple):
    """From this time on a link reports these subcarriers, in the first columns of its CSI."""

    time_s: float
    subcarrier_hz: Array | None


@dataclass(frozen=True, eq=False)
class Link:
    """One receiver's packets, timed by its own clock from its first packet.

    Attributes:
        time_s: (packets,), increasing.
        iq: (packets, antennas, subcarriers, 2), real and imaginary parts; all zero where an antenna
            is absent. Logs keep their 8 bits here, which is what lets an hour-long recording fit in
            memory.
        rss_dbm: (packets,) signal strength, if known. Without it a blocked line of sight goes
            unnoticed.
        subcarrier_hz: (subcarriers,) distance of each from the carrier, increasing, if known.
            Without it the echo's delay cannot be measured.
        carrier_hz: the carrier, if the log tells it.
        start_s: what the log's own clock read at time 0, which places logs that share a clock.
        assumed_s: the first and last time of each stretch whose times were inferred.
        changes: where each stretch starts, if the bandwidth or the sender's streams change.
    """

    name: str
    time_s: Array
    iq: Array
    rss_dbm: Array | None = None
    warnings: tuple[str, ...] = ()
    subcarrier_hz: Array | None = None
    carrier_hz: float | None = None
    start_s: float | None = None
    assumed_s: tuple[tuple[float, float], ...] = ()
    changes: tuple[Change, ...] = ()

    @classmethod
    def from_csi(
        cls,
        time_s: ArrayLike,
        csi: ArrayLike,
        rss_dbm: ArrayLike | None = None,
        name: str = "CSI",
        subcarrier_hz: ArrayLike | None = None,
    ) -> "Link":
        """A link from any radio's complex CSI of shape (packets, antennas, subcarriers)."""
        times = np.asarray(time_s, dtype=float)
        values = np.asarray(csi)
        if values.ndim != 3 or times.shape != values.shape[:1] or not values.size:
            raise InputError(
                f"{name}: CSI must have the shape (packets, antennas, subcarriers) and one time "
                "per packet; "
                f"found CSI {values.shape} and times {times.shape}"
            )
        if values.shape[1] > max(8, values.shape[2]):
            raise InputError(
                f"{name}: {values.shape[1]} antennas? The axes must be (packets, antennas, "
                "subcarriers)"
            )
        if not np.iscomplexobj(values):
            raise InputError(
                f"{name}: CSI must be complex; amplitudes alone do not show the sign of Doppler"
            )
        steps_s = np.diff(times) if np.isfinite(times).all() else np.array([-1.0])
        ties = np.count_nonzero(steps_s == 0)
        tick_s = steps_s[steps_s > 0].min(initial=np.inf)
        if (steps_s < 0).any() or (ties and tick_s > 1.5 * COARSEST_TICK_S):
            raise InputError(f"{name}: packet times must be finite and increasing")
        strength = None if rss_dbm is None else np.asarray(rss_dbm, dtype=float)
        if strength is not None and strength.shape != times.shape:
            raise InputError(f"{name}: rss_dbm needs one value per packet")
        offsets_hz = None if subcarrier_hz is None else np.asarray(subcarrier_hz, dtype=float)
        if offsets_hz is not None:
            check_subcarriers(offsets_hz, values.shape[2], name)
        finite = np.isfinite(values)
        values = np.where(finite, values, 0)
        scaled = np.ascontiguousarray(
            values * (100 / (np.abs(values).max() or 1.0)), dtype=np.complex64
        )
        note = f"{name}: left out {(~finite).sum()} CSI values that are not finite"
        warnings = [] if finite.all() else [Notice("records-left-out", note)]
        own_s = times - times[0]
        if ties:
            own_s = spread_ties(own_s)
            own_s -= own_s[0]
            note = f"{name}: {ties} of {len(times)} times repeat; spread those packets evenly"
            warnings.append(Notice("clock-repaired", note))
        return cls(
            name,
            own_s,
            scaled.view(np.float32).reshape(*values.shape, 2),
            strength,
            tuple(warnings),
            offsets_hz,
            start_s=float(times[0]),
            assumed_s=((0.0, float(own_s[-1])),) if ties else (),
        )

    @property
    def rate_hz(self) -> float:
        """Packets per second, leaving out gaps of over half a second."""
        intervals = np.diff(self.time_s)
        usual = intervals[intervals < 0.5]
        intervals = (
            usual
            if 2 * len(usual) > len(intervals) and usual.sum() > 0.1 * intervals.sum()
            else intervals
        )
        return float(1 / intervals.mean()) if intervals.sum() > 0 else 0.0


def check_subcarriers(subcarrier_hz: Array, count: int, name: str) -> None:
    """Refuse what cannot be the increasing offsets of this many subcarriers."""
    if not (
        subcarrier_hz.shape == (count,)
        and (np.diff(subcarrier_hz) >= 1e3).all()
        and np.abs(subcarrier_hz).max() < 2e9
    ):
        raise InputError(
            f"{name}: subcarrier_hz needs each subcarrier's distance from the carrier, in Hz "
            "and increasing"
        )


@dataclass(frozen=True, eq=False)
class Capture:
    """One walk as its receivers saw it, recorded or simulated.

    Attributes:
        offsets_s: when each link's first packet came, on any common clock. None: find out from the
            packets.
        carrier_source: "logs", "given", "channel" or "default".
    """

    links: tuple[Link, ...]
    carrier_hz: float = 5.24e9
    offsets_s: tuple[float, ...] | None = None
    carrier_source: str = "given"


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
    if hz.ndim != 2 or time_s.shape != hz.shape[:1] or not 3 <= hz.shape[1] <= MAX_RECEIVERS:
        raise InputError(
            f"{name}: needs one time per row, and a column for each of 3 to {MAX_RECEIVERS} "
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


@dataclass(frozen=True, eq=False)
class Known:
    """What the user knows of a site. A solver sees this and the Doppler, and nothing else.

    Attributes:
        max_range_m: no receiver, and no point of the walk, is farther than this from the AP.
        receivers_m: (receivers, 2), with a row of NaN for each unknown receiver.
        start_m: (2,) where the walk begins.
        heights_m: heights of the AP, then of each receiver. None: about the height of the torso.
        bearings_deg: (receivers,) rough direction of each receiver from the AP, anticlockwise from
            +x; NaN if unknown.
        range_stated: False if `max_range_m` is only the default outer bound.
    """

    max_range_m: float = 6.0
    receivers_m: Array | None = None
    start_m: Array | None = None
    heights_m: Array | None = None
    torso_height_m: float = 1.2
    bearings_deg: Array | None = None
    bearing_tolerance_deg: float = 30.0
    range_stated: bool = True

    @classmethod
    def of(cls, max_range_m: float | None, **measured: Any) -> "Known":
        """From plain lists, in which None marks an unknown range, receiver or bearing."""
        arrays: dict[str, Any] = {}
        for key, value in measured.items():
            try:
                rows = value
                if key == "receivers_m" and value is not None:
                    rows = [(np.nan, np.nan) if row is None else row for row in value]
                arrays[key] = None if rows is None else np.array(rows, dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{key}: expected numbers; found {str(value)[:60]}") from None
        if max_range_m is None:
            return cls(DEFAULT_RANGE_M, **arrays, range_stated=False)
        return cls(max_range_m, **arrays)

    def reordered(self, order: Array) -> "Known":
        """For the receivers in another order (receivers,)."""
        rows = {"receivers_m": order, "bearings_deg": order, "heights_m": np.r_[0, order + 1]}
        given = {key: getattr(self, key) for key in rows if getattr(self, key) is not None}
        moved: dict[str, Any] = {key: np.asarray(value)[rows[key]] for key, value in given.items()}
        return replace(self, **moved)

    def for_doppler_alone(self) -> "Known":
        """Doppler barely fixes a scene's size, so without a stated range it needs a room's."""
        if self.range_stated:
            return self
        farthest_m = np.linalg.norm(self.anchors_m(), axis=1).max(initial=0)
        range_m = DOPPLER_ALONE_RANGE_M if farthest_m <= DOPPLER_ALONE_RANGE_M else 1.5 * farthest_m
        return replace(self, max_range_m=float(range_m), range_stated=True)

    def check(self, count: int) -> None:
        """Refuse what does not fit this many receivers, or the range."""
        if not 0.5 <= self.max_range_m <= 1000:
            raise InputError(f"max_range_m: must be from 0.5 to 1000; found {self.max_range_m:g}")
        shapes = {
            "receivers_m": (count, 2),
            "start_m": (2,),
            "heights_m": (count + 1,),
            "bearings_deg": (count,),
        }
        for key, shape in shapes.items():
            if (value := getattr(self, key)) is None:
                continue
            if np.shape(value) != shape:
                what = (
                    "x and y" if key == "start_m" else f"{shape[0]} entries for {count} receivers"
                )
                hint = {"heights_m": ", the AP first", "start_m": ""}.get(
                    key, " (? or null marks an unknown one)"
                )
                raise InputError(f"{key}: expected {what}{hint}; found the shape {np.shape(value)}")
            unknown = np.isnan(value).reshape(shape[0], -1).all(axis=1) & (
                key in ("receivers_m", "bearings_deg")
            )
            if not np.isfinite(np.asarray(value)[~unknown]).all():
                raise InputError(f"{key}: every value must be a finite number")
        if (
            self.heights_m is not None
            and not ((self.heights_m >= 0) & (self.heights_m <= 50)).all()
        ):
            raise InputError("heights_m: must be in metres, from 0 to 50")
        for x, y in self.anchors_m():
            if np.hypot(x, y) > self.max_range_m + 1e-9:
                raise InputError(
                    f"({x:g}, {y:g}) is given, but lies beyond the range (--max-range-m "
                    f"{self.max_range_m:g})"
                )

    def receivers(self, count: int) -> Array:
        """(count, 2) given positions, NaN where unknown."""
        return (
            np.full((count, 2), np.nan)
            if self.receivers_m is None
            else np.array(self.receivers_m, dtype=float)
        )

    def bearings_rad(self, count: int) -> Array:
        """(count,) given bearings, NaN where unknown."""
        return (
            np.full(count, np.nan) if self.bearings_deg is None else np.radians(self.bearings_deg)
        )

    def rises_m(self, count: int) -> Array:
        """(count + 1,) height of the AP and of each receiver above the torso."""
        return (
            np.zeros(count + 1)
            if self.heights_m is None
            else np.asarray(self.heights_m) - self.torso_height_m
        )

    def anchors_m(self) -> Array:
        """(points, 2) given positions, which tie the answer to the user's frame."""
        rows = [
            np.reshape(part, (-1, 2))
            for part in (self.receivers_m, self.start_m)
            if part is not None
        ]
        points = np.concatenate([np.empty((0, 2)), *rows])
        return points[np.isfinite(points[:, 0])]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solver's answer for one walk.

    Attributes:
        track_m: (instants, 2) at `time_s`.
        receivers_m: (receivers, 2), in the order of the links.
        residual_hz: (instants, receivers) measured minus modelled Doppler.
        track_radius95_m, receiver_radius95_m: radii that hold the truth with probability 0.95, once
            aligned.
        status: why the solver stopped.
        excess_residual_m, phase_residual_rad: measured minus modelled, shaped as the measurements;
            the model includes each link's bias, and phases lie within ±π.
        state: (instants,) "searching", "walking" or "standing", from a method that tells them
            apart. While it is searching, the track and its radius are NaN.
    """

    time_s: Array
    track_m: Array
    receivers_m: Array
    residual_hz: Array | None = None
    track_radius95_m: Array | None = None
    receiver_radius95_m: Array | None = None
    status: str = "done"
    warnings: tuple[str, ...] = ()
    excess_residual_m: Array | None = None
    phase_residual_rad: Array | None = None
    state: Array | None = None


@dataclass(frozen=True, eq=False)
class Truth:
    """What really happened; only evaluation reads it.

    `time_s` is None for a path marked on the floor.
    """

    track_m: Array | None = None
    time_s: Array | None = None
    receivers_m: Array | None = None
