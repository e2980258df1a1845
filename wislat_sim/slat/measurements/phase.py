"""The echo's phase at one antenna of a receiver less that at its neighbour, in radians.

    phase = b·u_receiver + c

The horizontal baseline b between the antennas and the offset c are unknown, so nothing needs
calibration. A card may choose a new offset whenever it starts, so each walk has its own.
"""

from collections.abc import Sequence

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.geometry import phasor
from wislat_sim.slat.measurements.base import (
    ErrorSettings,
    LinkGeometry,
    MeasurementModel,
    Prediction,
)
from wislat_sim.slat.model.parameters import FREE_SD, Parameter

#: Baselines are in radians, 2π to a wavelength. The fit converges from the best point of this grid,
#: which reaches five wavelengths.
_GRID_RAD = 0.7 * np.arange(-46, 47, dtype=np.float32)
_BASELINE_SD_RAD = 2 * np.pi * 3


class Phase(MeasurementModel):
    name = "phase"
    errors = ErrorSettings(lasting_s=0.28)
    is_angle = True

    def read(self, doppler: Doppler) -> tuple[Array, Array] | None:
        if doppler.phase_rad is None or doppler.phase_sd_rad is None:
            return None
        return doppler.phase_rad, doppler.phase_sd_rad

    def nuisance(self, sd: Array, errors: ErrorSettings) -> list[Parameter]:
        return [
            Parameter("baseline_rad", np.zeros((len(sd), 2)), _BASELINE_SD_RAD),
            Parameter("phase_offset_rad", np.zeros((len(sd), 1)), FREE_SD, per_walk=True),
        ]

    def predict(self, link: LinkGeometry, nuisance: Array) -> Prediction:
        unit = link.receiver.unit
        along = nuisance[0] * unit[0] + nuisance[1] * unit[1]
        across = along * unit
        across[:2] -= nuisance[:2]
        return Prediction(
            along + nuisance[2],
            by_sender=np.zeros(unit.shape),
            by_receiver=across / link.receiver.distance_m,
            by_nuisance=(unit[0], unit[1], 1.0),
        )

    def first_guess(
        self, walks: Sequence[tuple[LinkGeometry, Array, Array]], mean: Array, sd: Array
    ) -> list[Array]:
        """Phases wrap, so their fit has many minima: try a grid of baselines for the site."""
        sums = []  # each (scenes, series, grid, grid), over every other instant
        for link, phase_rad, weight in walks:
            by_x, by_y = phasor(
                -link.receiver.unit[:2, ..., ::2, None].astype(np.float32) * _GRID_RAD
            )
            measured = (2 * weight[:, ::2]).astype(np.float32) * phasor(phase_rad[:, ::2])
            sums.append((measured[..., None] * by_x).mT @ by_y)
        prior = (0.5 * ((_GRID_RAD - mean[:, :2, None]) / sd[:, :2, None]) ** 2).astype(np.float32)
        score = sum(np.abs(total) for total in sums) - (prior[:, 0, :, None] + prior[:, 1, None])
        best = score.reshape(*score.shape[:2], -1).argmax(axis=-1)
        x, y = np.unravel_index(best, score.shape[2:])
        offsets = [np.angle(total[(*np.indices(best.shape), x, y)]) for total in sums]
        return [np.stack([_GRID_RAD[x], _GRID_RAD[y], offset])[..., None] for offset in offsets]


KIND = Phase()
