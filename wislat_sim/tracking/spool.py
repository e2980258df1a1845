"""What a tracker has done so far, kept on disk so that its memory does not grow."""

from collections.abc import Sequence
from typing import IO

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler, Spectrogram
from wislat_sim.core.estimate import Estimate
from wislat_sim.slat.live.follower import SEARCHING, STANDING, WALKING
from wislat_sim.slat.live.survey import Survey
from wislat_sim.tracking.tracker import Step

_STATES = (SEARCHING, WALKING, STANDING)
_MEASURED = ("hz", "sd_hz", "excess_path_m", "excess_path_sd_m")
#: Spectra are many times the size of the rest, so only a recording up to an hour keeps them.
_MOST_SPECTRA = 36_000


class Spool:
    """Rows of numbers in one temporary file, and spectra in another."""

    def __init__(self, survey: Survey, rows: IO[bytes], spectra: IO[bytes]) -> None:
        self.count = 0
        self._survey = survey
        self._rows = rows
        self._spectra = spectra
        self._last: Doppler | None = None

    def add(self, step: Step) -> None:
        piece = self._last = step.measured
        positions = [(*one[:4], _STATES.index(one.state)) for one in step.positions]
        columns = [
            np.array(positions),
            step.residual_hz,
            *(getattr(piece, name) for name in _MEASURED),
        ]
        self._rows.write(np.column_stack(columns).tobytes())
        self.count += len(positions)
        if piece.spectrogram is not None and self.count <= _MOST_SPECTRA:
            self._spectra.write(piece.spectrogram.power.astype(np.float16).tobytes())

    def read(self, warnings: Sequence[str], carrier_source: str) -> tuple[Doppler, Estimate]:
        """All that was added, of which there must be some."""
        assert self._last is not None and self._last.spectrogram is not None
        table = _contents(self._rows, np.float64).reshape(self.count, -1)
        time_s, _, _, radius_m, state = table[:, :5].T
        residual_hz, *measured = np.split(table[:, 5:], 1 + len(_MEASURED), axis=1)
        spectrogram = None
        if self.count <= _MOST_SPECTRA:
            power = _contents(self._spectra, np.float16).reshape(*residual_hz.shape, -1)
            spectrogram = Spectrogram(self._last.spectrogram.frequency_hz, power.astype(np.float32))
        hz, sd_hz, excess_m, excess_sd_m = measured
        doppler = Doppler(
            time_s,
            hz,
            self._last.carrier_hz,
            spectrogram=spectrogram,
            sd_hz=sd_hz,
            excess_path_m=excess_m,
            excess_path_sd_m=excess_sd_m,
            carrier_source=carrier_source,
        )
        estimate = Estimate(
            time_s,
            table[:, 1:3],
            self._survey.receivers_m,
            residual_hz,
            radius_m,
            self._survey.radius95_m,
            "tracked",
            tuple(warnings),
            state=np.array(_STATES)[state.astype(int)],
        )
        return doppler, estimate


def _contents(file: IO[bytes], kind: type) -> Array:
    file.seek(0)
    return np.frombuffer(file.read(), kind)
