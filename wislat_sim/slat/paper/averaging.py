"""The paper's use of many walks: the mean of their receivers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wislat_sim.core.doppler import Doppler
from wislat_sim.core.estimate import Estimate
from wislat_sim.core.known import Known
from wislat_sim.slat.diagnostics import NOBODY_MOVES
from wislat_sim.slat.model.site import SiteFrame
from wislat_sim.slat.settings import SolverSettings

_ALIGNMENTS = 10


def average_walks(
    dopplers: Sequence[Doppler],
    knowns: Sequence[Known],
    alone: Sequence[Estimate],
    settings: SolverSettings,
) -> list[Estimate]:
    """Each walk's own estimate, with the receivers averaged once all share a frame."""
    layouts_m = np.array([estimate.receivers_m for estimate in alone])
    moved = np.array([NOBODY_MOVES not in estimate.warnings for estimate in alone])
    counted = moved | ~moved.any()
    site = SiteFrame.of(knowns, layouts_m.shape[1])
    mean_m = layouts_m[counted][0] if site.rotates else site.central_layout(layouts_m, counted)[0]
    for _ in range(_ALIGNMENTS):
        frames = site.frames_toward(layouts_m, mean_m)
        mean_m = (layouts_m @ frames)[counted].mean(axis=0)
    matrix = site.canonical_matrix(mean_m, alone[0].track_m @ frames[0])
    space = site.spaces[0]
    receivers_m = np.where(space.free[1:, None], mean_m @ matrix, space.given_m[1:])
    return [
        replace(estimate, track_m=estimate.track_m @ frame @ matrix, receivers_m=receivers_m)
        for estimate, frame in zip(alone, frames)
    ]
