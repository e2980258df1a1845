"""The packets of one walk, as each receiver logged them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, Notice
from wislat_sim.core.timestamps import COARSEST_TICK_S, spread_ties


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
        counter: (packets,) the sequence numbers in the log: the sender's, or the card's own.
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
    counter: Array | None = None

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
        local_s = times - times[0]
        if ties:
            local_s = spread_ties(local_s)
            local_s -= local_s[0]
            note = f"{name}: {ties} of {len(times)} times repeat; spread those packets evenly"
            warnings.append(Notice("clock-repaired", note))
        return cls(
            name,
            local_s,
            scaled.view(np.float32).reshape(*values.shape, 2),
            strength,
            tuple(warnings),
            offsets_hz,
            start_s=float(times[0]),
            assumed_s=((0.0, float(local_s[-1])),) if ties else (),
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


def as_complex(iq: Array) -> Array:
    """(...) complex64 CSI from its real and imaginary parts (..., 2); a view if it can be."""
    return np.ascontiguousarray(iq, np.float32).view(np.complex64)[..., 0]


def select_packets(link: Link, span: slice) -> Link:
    """A view of some successive packets of a link."""
    rss_dbm = None if link.rss_dbm is None else link.rss_dbm[span]
    counter = None if link.counter is None else link.counter[span]
    time_s = link.time_s[span]
    return replace(link, time_s=time_s, iq=link.iq[span], rss_dbm=rss_dbm, counter=counter)


def concatenate_links(pieces: Sequence[Link]) -> Link:
    """Successive pieces of one receiver's packets, each of one mode and all on one clock."""
    antennas, tones = np.max([piece.iq.shape[1:3] for piece in pieces], axis=0)
    time_s = np.concatenate([piece.time_s for piece in pieces])
    iq = np.zeros((len(time_s), antennas, tones, 2), np.result_type(*{p.iq.dtype for p in pieces}))
    rss_dbm = np.full(len(time_s), np.nan)
    counter = np.full(len(time_s), -1)
    changes: list[Change] = []
    first = 0
    for piece in pieces:
        span = slice(first, first + len(piece.time_s))
        iq[span, : piece.iq.shape[1], : piece.iq.shape[2]] = piece.iq
        rss_dbm[span] = np.nan if piece.rss_dbm is None else piece.rss_dbm
        counter[span] = -1 if piece.counter is None else piece.counter
        tones_hz = np.asarray(piece.subcarrier_hz)
        if not changes or not np.array_equal(np.asarray(changes[-1].subcarrier_hz), tones_hz):
            changes.append(Change(float(piece.time_s[0]), piece.subcarrier_hz))
        first = span.stop
    return replace(
        pieces[0],
        time_s=time_s,
        iq=iq,
        rss_dbm=rss_dbm,
        counter=counter,
        subcarrier_hz=max(pieces, key=lambda piece: piece.iq.shape[2]).subcarrier_hz,
        assumed_s=tuple(span for piece in pieces for span in piece.assumed_s),
        changes=tuple(changes) if len(changes) > 1 else (),
    )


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
