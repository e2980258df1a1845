"""`Tracker`: packets in, positions out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import DEFAULT_CARRIER_GHZ, Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.detectors import DEFAULT_DETECTOR, names_weights
from wislat_sim.detectors.learned.features import FRAME_S
from wislat_sim.detectors.learned.network import Network, load_network, shipped_network
from wislat_sim.detectors.live.detector import LiveDetector, add_link
from wislat_sim.files.dataset import load_tuning
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import stated_carrier
from wislat_sim.runs.progress import warn
from wislat_sim.slat.live.solve import LiveSolver, Position
from wislat_sim.tracking.site import SurveyedSite, load_site

#: Of many warnings, the first hundred and the latest 900 are kept.
_DROPPED_WARNINGS = slice(100, -900)


class Step(NamedTuple):
    """One hop: its measurements, positions and residuals (instants, receivers)."""

    measured: Doppler
    positions: list[Position]
    residual_hz: Array


class Engine:
    """The live detector and the live solver, joined, once `begin` has the carrier.

    Args:
        tell: is given each warning, beside the logger.
    """

    def __init__(
        self,
        site: SurveyedSite,
        names: list[str],
        network: Network,
        tuning: Tuning,
        tell: Callable[[str], None] | None = None,
    ) -> None:
        self.names = names
        self.warnings: list[str] = []
        self._new_detector = partial(LiveDetector, names, network=network, settings=tuning.detector)
        self._new_solver = partial(LiveSolver, site.survey, names, FRAME_S, tuning)
        self._tell = tell
        self.solver = self._new_solver()
        self.say(site.warnings)

    def begin(self, carrier_hz: float) -> None:
        self.detector = self._new_detector(carrier_hz)

    def solve(self, pieces: Iterable[Doppler]) -> Iterator[Step]:
        """The positions for what the detector has measured."""
        for piece in pieces:
            positions, residual_hz, notices = self.solver.take(piece)
            self.say([*piece.warnings, *notices])
            yield Step(piece, positions, residual_hz)

    def say(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            warn(warning)
            if self._tell is not None:
                self._tell(warning)
            self.warnings.append(warning)
        del self.warnings[_DROPPED_WARNINGS]


def live_network(detector: str | Path | None) -> Network:
    """The shipped weights, or those of a file."""
    if names_weights(detector):
        return load_network(str(detector))
    if detector not in (None, DEFAULT_DETECTOR):
        raise InputError(
            f"--detector {detector}: tracking needs `learned` or a file from `train`; the other "
            "detectors read a whole walk at once"
        )
    return shipped_network()


class Tracker:
    """Follows one walker among receivers whose positions are known, as their packets come.

    A position depends on no packet more than 0.5 s after its time, and memory does not grow.

    Args:
        site: a folder that `solve` wrote. Its receivers' radii count in the walker's.
        receivers_m: (receivers, 2) measured positions with the AP at the origin, in place of that.
        carrier_ghz: None: the site's, or else 5.24.
        heights_m: of the AP, then of each receiver. None: the site's, or about chest height.
        detector: a file from `train`. None: the shipped weights.
        settings: the tuning by dotted key, such as {"tuning.live.window_s": 20}.

    Attributes:
        warnings: at most a thousand, the first and the latest. They are also logged as they arise.
    """

    def __init__(
        self,
        site: str | Path | None = None,
        *,
        receivers_m: ArrayLike | None = None,
        carrier_ghz: float | None = None,
        heights_m: ArrayLike | None = None,
        detector: str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        loaded = load_site(site, receivers_m, heights_m)
        carrier = stated_carrier(carrier_ghz, None) or loaded.carrier
        names = [f"receiver {m + 1}" for m in range(loaded.survey.count)]
        self._engine = Engine(loaded, names, live_network(detector), load_tuning(settings))
        self._engine.begin(carrier.hz if carrier else DEFAULT_CARRIER_GHZ * 1e9)
        self.warnings = self._engine.warnings

    def feed(
        self,
        receiver: int,
        time_s: ArrayLike,
        csi: ArrayLike,
        subcarrier_hz: ArrayLike | None = None,
        rss_dbm: ArrayLike | None = None,
    ) -> list[Position]:
        """Take in one packet or several, and return the positions that are now due, 10 a second.

        Feed the receivers in turn: one that is a second behind is left out until it catches up.

        Args:
            receiver: its place in the site, from 0.
            time_s: (packets,) increasing, on a clock that all receivers share to about 20 ms.
            csi: (packets, antennas, subcarriers) complex; zero where an antenna is absent.
            subcarrier_hz: (subcarriers,) distances from the carrier. None: the usual ones.
            rss_dbm: (packets,) signal strength. The track is worse without, most with one antenna.
        """
        names = self._engine.names
        if not isinstance(receiver, int | np.integer) or not 0 <= receiver < len(names):
            raise InputError(f"receiver: must be from 0 to {len(names) - 1}; found {receiver}")
        times = np.array(time_s, dtype=float, ndmin=1)
        values = np.array(csi, ndmin=3)
        strength = None if rss_dbm is None else np.array(rss_dbm, dtype=float, ndmin=1)
        if not np.isfinite(times).all() or (np.diff(times) < 0).any():
            raise InputError(f"{names[receiver]}: packet times must be finite and increasing")
        if times.size or values.size:
            order = np.arange(times.size).reshape(times.shape)  # as times may repeat here
            tones_hz = None if subcarrier_hz is None else np.array(subcarrier_hz, dtype=float)
            link = Link.from_csi(order, values, strength, names[receiver], tones_hz)
            # That has checked the arrays, but has scaled the CSI by these packets alone.
            iq = np.where(np.isfinite(values), values, 0).astype(np.complex64)[..., None].view("f4")
            add_link(self._engine.detector, receiver, replace(link, time_s=times, iq=iq))
        return self._positions(self._engine.detector.pieces())

    def finish(self) -> list[Position]:
        """The last positions, when no more packets will come."""
        positions = self._positions(self._engine.detector.last_pieces())
        self._engine.say(self._engine.solver.finish())
        return positions

    def _positions(self, pieces: Iterable[Doppler]) -> list[Position]:
        return [one for step in self._engine.solve(pieces) for one in step.positions]
