"""The tracker's positions on the user's floor plan, with their zones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wislat_sim.core.floor import follow_zones
from wislat_sim.files.floor import Floor
from wislat_sim.slat.live.solve import Position


class ZonedPosition(NamedTuple):
    """A `Position` and its zone, which is "" outside all zones and while nobody is found."""

    t_s: float
    x_m: float
    y_m: float
    radius95_m: float
    state: str
    zone: str


Row = Position | ZonedPosition


class OnFloor:
    """Moves positions from the AP's frame onto a floor plan, step after step."""

    def __init__(self, floor: Floor) -> None:
        self._ap_m = floor.ap_m
        self._plan = floor.plan
        self._zone = ""

    def rows(self, positions: Sequence[Position]) -> Sequence[Row]:
        """They have a zone only if the plan has zones."""
        track_m = np.add([(one.x_m, one.y_m) for one in positions], self._ap_m)
        moved = [one._replace(x_m=x, y_m=y) for one, (x, y) in zip(positions, track_m.tolist())]
        if not self._plan.zones:
            return moved
        zones = follow_zones(self._plan, track_m, self._zone)
        self._zone = zones[-1]
        return [ZonedPosition(*one, zone) for one, zone in zip(moved, zones)]
