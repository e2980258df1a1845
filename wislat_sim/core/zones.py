"""Which zone of a floor plan a walker is in."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.core.floor import FloorPlan

#: A walker has left a zone once they are this far from it.
HYSTERESIS_M = 0.15
#: A position itself, and eight places round it.
_AROUND_M = HYSTERESIS_M * np.array(
    [(0, 0), *((np.cos(angle), np.sin(angle)) for angle in np.arange(8) * np.pi / 4)]
)


def follow_zones(plan: FloorPlan, track_m: Array, zone: str = "") -> list[str]:
    """The zone at each point of a track, which does not flicker along a border.

    Args:
        plan: its zones. Nobody is beyond its outline, so the zone does not change there.
        track_m: (instants, 2) in the plan's coordinates, NaN while nobody is found.
        zone: the one before the first point.

    Returns:
        A name for each instant; "" outside all zones and while nobody is found.
    """
    around = plan.zone_of(track_m[:, None] + _AROUND_M).reshape(-1, len(_AROUND_M))
    astray = np.isfinite(track_m).all(axis=1) & ~plan.contains(track_m)
    zones = []
    for near, is_astray in zip(around.tolist(), astray):
        if not zone or not (zone in near or is_astray):
            zone = near[0]
        zones.append(zone)
    return zones
