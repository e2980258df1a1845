"""`Tracker`: packets in, positions out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wislat_sim.core.constants import DEFAULT_CARRIER_GHZ, Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError
from wislat_sim.detectors import DEFAULT_DETECTOR, names_weights
from wislat_sim.detectors.learned.features import FRAME_S
from wislat_sim.detectors.learned.measure import usual_subcarriers
from wislat_sim.detectors.learned.network import Network, load_network, shipped_network
from wislat_sim.detectors.live.detector import LiveDetector
from wislat_sim.files.dataset import load_tuning
from wislat_sim.files.tuning import Tuning
from wislat_sim.preprocess.carrier import stated_carrier
from wislat_sim.runs.progress import warn
from wislat_sim.slat.live.position import Position
from wislat_sim.slat.live.solve import LiveSolver
from wislat_sim.slat.live.survey import Survey
from wislat_sim.tracking.site import load_site

KEPT_WARNINGS = 1000


class Step(NamedTuple):
    """One hop: its measurements, positions, residuals (instants, receivers) and warnings."""

    measured: Doppler
    positions: list[Position]
    residual_hz: Array
    warnings: tuple[str, ...]


class Engine:
    """The live detector and the live solver, joined."""

    def __init__(
        self,
        survey: Survey,
        names: Sequence[str],
        carrier_hz: float,
        network: Network,
        tuning: Tuning,
    ) -> None:
        self.detector = LiveDetector(names, carrier_hz, network, tuning.detector)
        self.solver = LiveSolver(survey, list(names), FRAME_S, tuning)

    def steps(self, pieces: Iterable[Doppler]) -> Iterator[Step]:
        for piece in pieces:
            positions, residual_hz, notices = self.solver.take(piece)
            yield Step(piece, positions, residual_hz, (*piece.warnings, *notices))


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
        warnings: the latest thousand, which are also logged as they arise.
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
        self._names = [f"receiver {m + 1}" for m in range(loaded.survey.count)]
        self._engine = Engine(
            loaded.survey,
            self._names,
            carrier.hz if carrier else DEFAULT_CARRIER_GHZ * 1e9,
            live_network(detector),
            load_tuning(settings),
        )
        self.warnings: list[str] = []
        self._say(loaded.warnings)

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
        if not isinstance(receiver, int | np.integer) or not 0 <= receiver < len(self._names):
            raise InputError(
                f"receiver: must be from 0 to {len(self._names) - 1}; found {receiver}"
            )
        packets = _checked(time_s, csi, subcarrier_hz, self._names[receiver])
        strength = None if rss_dbm is None else np.array(rss_dbm, dtype=float, ndmin=1)
        if strength is not None and strength.shape != packets[0].shape:
            raise InputError(f"{self._names[receiver]}: rss_dbm needs one value per packet")
        self._engine.detector.add(receiver, *packets, strength)
        return self._positions(self._engine.detector.pieces())

    def finish(self) -> list[Position]:
        """The last positions, when no more packets will come."""
        positions = self._positions(self._engine.detector.last_pieces())
        self._say(self._engine.solver.finish())
        return positions

    def _positions(self, pieces: Iterable[Doppler]) -> list[Position]:
        positions = []
        for step in self._engine.steps(pieces):
            positions += step.positions
            self._say(step.warnings)
        return positions

    def _say(self, warnings: Sequence[str]) -> None:
        for warning in warnings:
            warn(warning)
        self.warnings += warnings
        del self.warnings[:-KEPT_WARNINGS]


def _checked(
    time_s: ArrayLike, csi: ArrayLike, subcarrier_hz: ArrayLike | None, name: str
) -> tuple[Array, Array, Array]:
    """Copies of the user's arrays, as the detector takes them."""
    times = np.array(time_s, dtype=float, ndmin=1)
    values = np.array(csi, ndmin=3)
    if values.ndim != 3 or times.shape != values.shape[:1] or not np.iscomplexobj(values):
        raise InputError(
            f"{name}: CSI must be complex, of the shape (packets, antennas, subcarriers), with one "
            f"time per packet; found CSI {values.shape} of {values.dtype} and times {times.shape}"
        )
    if not 1 <= values.shape[1] <= max(8, values.shape[2]):
        raise InputError(f"{name}: its antennas must be on the second axis of its CSI")
    if not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise InputError(f"{name}: packet times must be finite and increasing")
    tones_hz = usual_subcarriers(values.shape[2]) if subcarrier_hz is None else subcarrier_hz
    tones_hz = np.array(() if tones_hz is None else tones_hz, dtype=float)
    if (
        tones_hz.shape != values.shape[2:]
        or len(tones_hz) < 2
        or not (np.diff(tones_hz) >= 1e3).all()
    ):
        raise InputError(
            f"{name}: subcarrier_hz needs the distance from the carrier of each of its "
            f"{values.shape[2]} subcarriers, in Hz and increasing"
        )
    return times, np.where(np.isfinite(values), values, 0).astype(np.complex64), tones_hz
