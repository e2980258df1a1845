"""What a tracker has done so far, kept on disk so that its memory does not grow."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.memmap import GrowingArray
from wislat_sim.slat.live.solve import SEARCHING, STANDING, WALKING
from wislat_sim.slat.live.survey import Survey
from wislat_sim.tracking.tracker import Step

_STATES = (SEARCHING, WALKING, STANDING)
_MEASURED = ("hz", "sd_hz", "excess_path_m", "excess_path_sd_m")
#: Spectra are many times the size of the rest, so only a recording up to an hour keeps them.
_MOST_SPECTRA = 36_000


class Spool:
    """The measurements and positions of every step."""

    def __init__(self, survey: Survey) -> None:
        self.count = 0
        self._survey = survey
        self._columns: defaultdict[str, GrowingArray] = defaultdict(GrowingArray)
        self._last: Doppler | None = None

    def add(self, step: Step) -> None:
        piece = self._last = step.measured
        self.count += len(step.positions)
        columns = {name: getattr(piece, name) for name in _MEASURED}
        columns["residual_hz"] = step.residual_hz
        columns["positions"] = [(*one[:4], _STATES.index(one.state)) for one in step.positions]
        if piece.spectrogram is not None and self.count <= _MOST_SPECTRA:
            columns["power"] = piece.spectrogram.power.astype(np.float16)
        for name, values in columns.items():
            self._columns[name].add(np.asarray(values))

    def read(self, warnings: Sequence[str], carrier_source: str) -> tuple[Doppler, Estimate]:
        """All that was added, of which there must be some."""
        assert self._last is not None and self._last.spectrogram is not None
        columns = {name: column.array() for name, column in self._columns.items()}
        time_s, x_m, y_m, radius_m, state = columns["positions"].T
        spectrogram = None
        if self.count <= _MOST_SPECTRA:
            spectrogram = replace(self._last.spectrogram, power=columns["power"].astype(np.float32))
        fields: dict[str, Any] = {name: columns[name] for name in _MEASURED}
        fields |= {"time_s": time_s, "spectrogram": spectrogram, "carrier_source": carrier_source}
        estimate = Estimate(
            time_s,
            np.column_stack([x_m, y_m]),
            self._survey.receivers_m,
            columns["residual_hz"],
            radius_m,
            self._survey.radius95_m,
            "tracked",
            tuple(warnings),
            state=np.array(_STATES)[state.astype(int)],
        )
        return Doppler(carrier_hz=self._last.carrier_hz, **fields), estimate
