"""Searching for a layout and a calibration walk with a lower Cramér-Rao bound, within the room's
limits.
"""

from dataclasses import dataclass

import numpy as np

from wislat_sim.data import LIGHT_SPEED_M_S, Array, Known
from wislat_sim.geometry import legs
from wislat_sim.scenario import Scenario, draw_scene, paths
from wislat_sim.scenario.layout import WALL_CLEARANCE_M
from wislat_sim.scenario.motion import walk_along
from wislat_sim.scenario.scene import CHEST
from wislat_sim.slat.bound import Bound, cramer_rao_bound

#: The bound rewards brushing past a device, where a body is no point and blocks the link. How far
#: to keep away is beyond the bound, so designs are found for each of these clearances, and
#: simulation chooses among them.
CLEARANCES_M = (0.7, 1.0, 1.4, 1.8)
#: An advised walk may be this many times as long as the scenario's.
_LONGER = 2.0
_STEP_S = 0.1
_DRIFT_S = 10.0
_STEPS = 450
_SHAPES = ("circle", "square", "triangle")


@dataclass(frozen=True, eq=False)
class Design:
    """A scenario with fixed receivers, and its walker's track in the room's coordinates.

    Attributes:
        time_s: (instants,).
        track_m: (instants, 2).
    """

    scenario: Scenario
    time_s: Array
    track_m: Array

    @classmethod
    def of(cls, scenario: Scenario) -> "Design":
        """The scenario's first layout, walked by the mean walker."""
        places = [
            (round(x, 2), round(y, 2))
            for x, y in draw_scene(scenario, 0).layout.receivers_m[:, :2].tolist()
        ]
        receivers = scenario.receivers.model_copy(
            update={"positions_m": scenario.receivers.positions_m or places}
        )
        return cls.walked(
            scenario.model_copy(update={"receivers": receivers, "walks_per_layout": 1})
        )

    @classmethod
    def walked(cls, scenario: Scenario) -> "Design":
        walk = scenario.walk.model_copy(update={"wander_m": 0.0, "walker_spread": 0.0})
        rng = np.random.default_rng(0)
        motion = walk_along(
            paths.marked_path(walk, paths.shapes(walk)[0], rng),
            walk,
            scenario.body,
            np.zeros(3),
            rng,
        )
        time_s = np.arange(0, motion.duration_s, _STEP_S)
        return cls(scenario, time_s, motion.state(time_s)[:, :2])

    @property
    def devices_m(self) -> Array:
        """(1 + receivers, 2) positions in the room: the AP, then the receivers."""
        return np.array([self.scenario.ap.position_m, *(self.scenario.receivers.positions_m or [])])

    @property
    def rises_m(self) -> Array:
        """(1 + receivers,) height of each device above the chest."""
        heights = np.broadcast_to(self.scenario.receivers.height_m, len(self.devices_m) - 1)
        return np.r_[self.scenario.ap.height_m, heights] - CHEST * self.scenario.body.height_m

    def bound(self, noise_hz: float) -> Bound:
        """For white noise of this size at 20 instants a second, with nothing surveyed."""
        ap = self.devices_m[0]
        carrier_hz = self.scenario.radio.carrier_ghz * 1e9
        known = Known(heights_m=self.rises_m, torso_height_m=0.0)
        noise_hz *= np.sqrt(0.05 / _STEP_S)
        return cramer_rao_bound(
            self.time_s, self.track_m - ap, self.devices_m[1:] - ap, noise_hz, carrier_hz, known
        )

    def drift_map(self, noise_hz: float) -> tuple[Array, Array, Array]:
        """x, y and the RMS error (y, x) that ten seconds of tracking add at each place, given the
        receivers.
        """
        room = self.scenario.room
        x_m = np.linspace(*room.x_m, 81)
        y_m = np.linspace(*room.y_m, 81)
        places = np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)
        toward = legs(places, 0 * places, self.devices_m, self.rises_m)[1]
        rows = toward[:, :1] + toward[:, 1:]
        spread = np.trace(
            np.linalg.inv(np.einsum("nma,nmb->nab", rows, rows) + 1e-6 * np.eye(2)),
            axis1=1,
            axis2=2,
        )
        noise_m_s = noise_hz * LIGHT_SPEED_M_S / (self.scenario.radio.carrier_ghz * 1e9)
        return x_m, y_m, noise_m_s * np.sqrt(spread * 0.05 * _DRIFT_S).reshape(len(y_m), len(x_m))

    def breach_m(self, reach_m: tuple[float, float], clearance_m: float) -> float:
        """By how much it breaks the limits: walls, range, the receivers' distance and separation,
        and clearance.
        """
        scenario = self.scenario
        devices = self.devices_m
        low, high = np.array([scenario.room.x_m, scenario.room.y_m]).T
        points = np.vstack([devices[1:], self.track_m])
        distance = np.linalg.norm(points - devices[0], axis=1)
        own = distance[: len(devices) - 1]
        apart = np.linalg.norm(devices[1:, None] - devices[1:], axis=2)[
            np.triu_indices(len(own), 1)
        ]
        breaches = [
            np.maximum(low + WALL_CLEARANCE_M - points, points - high + WALL_CLEARANCE_M).max(
                keepdims=True
            )[0],
            [distance.max() - 0.9 * scenario.solver.max_range_m],
            np.maximum(reach_m[0] - own, own - reach_m[1]),
            scenario.receivers.separation_m - apart,
            clearance_m - np.linalg.norm(self.track_m[:, None] - devices[1:], axis=2).min(axis=0),
        ]
        return float(np.maximum(np.concatenate(breaches), 0).sum())


def improve(design: Design, reach_m: tuple[float, float], choice: tuple[bool, float]) -> Design:
    """Simulated annealing on the sum of the two bounds.

    `choice` is whether the walk may change, and the clearance.

    The design itself comes back if none is found within the limits.
    """
    move_walk, clearance_m = choice
    walk = design.scenario.walk
    rng = np.random.default_rng([design.scenario.seed, round(100 * clearance_m)])
    steps = _STEPS * (1 + move_walk)
    least_radius_m = 0.5 if walk.waypoints_m else walk.radius_m
    longest_m = _LONGER * paths.length_m(walk, paths.shapes(walk)[0])
    from_ap_m = min(np.linalg.norm(design.track_m - design.devices_m[0], axis=1).min(), clearance_m)

    def breach(one: Design) -> float:
        nearest_m = np.linalg.norm(one.track_m - one.devices_m[0], axis=1).min()
        return float(one.breach_m(reach_m, clearance_m) + max(from_ap_m - nearest_m, 0))

    best = design
    lowest = np.inf
    cost = np.inf
    for step in range(steps):
        heat = 1 - step / steps
        size_m = np.ptp(design.scenario.room.x_m) * (0.02 + 0.3 * heat * rng.random())
        tried = (
            _move_walk(design, size_m / 3, least_radius_m, longest_m, rng)
            if move_walk and rng.random() < 0.35
            else _move_receiver(design, size_m, rng)
        )
        allowed = cost + 0.06 * heat * rng.exponential()
        value = np.log(sum(tried.bound(1.0).rms_m)) if (over := breach(tried)) == 0 else 10 + over
        if value < allowed:
            design = tried
            cost = value
        if value < min(lowest, 10):
            best = tried
            lowest = value
    return best


def _move_receiver(design: Design, size_m: float, rng: np.random.Generator) -> Design:
    places = design.devices_m[1:]
    places[rng.integers(len(places))] += rng.normal(0, size_m, 2)
    receivers = design.scenario.receivers.model_copy(
        update={"positions_m": list(map(tuple, places.round(2).tolist()))}
    )
    return Design(
        design.scenario.model_copy(update={"receivers": receivers}), design.time_s, design.track_m
    )


def _move_walk(
    design: Design, size_m: float, least_radius_m: float, longest_m: float, rng: np.random.Generator
) -> Design:
    walk = design.scenario.walk
    shape = paths.shapes(walk)[0]
    centre = np.array(walk.centre_m)
    radius = walk.radius_m
    if shape == "waypoints":
        centre = design.track_m.mean(axis=0)
        radius = float(np.linalg.norm(design.track_m - centre, axis=1).max())
    shape = shape if shape in _SHAPES and rng.random() < 0.8 else str(rng.choice(_SHAPES))
    changes = {
        "shape": shape,
        "waypoints_m": None,
        "centre_m": tuple((centre + rng.normal(0, size_m, 2)).round(2).tolist()),
        "radius_m": round(float(np.clip(radius + rng.normal(0, size_m), least_radius_m, 100)), 2),
        "start_deg": float(round(walk.start_deg + rng.normal(0, 40 * size_m)) % 360),
        "laps": 1,
    }
    walk = walk.model_copy(update=changes)
    if not (laps := int(longest_m / paths.length_m(walk, shape))):
        return design
    return Design.walked(
        design.scenario.model_copy(update={"walk": walk.model_copy(update={"laps": min(laps, 3)})})
    )
