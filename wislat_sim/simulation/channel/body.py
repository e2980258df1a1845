"""Moving things as point scatterers, and the shadow that a person casts."""

import numpy as np

from wislat_sim.core.constants import Array
from wislat_sim.simulation.scenario.motion import Motion
from wislat_sim.simulation.scenario.scene import CHEST, Scene
from wislat_sim.simulation.scenario.schema import Body
from wislat_sim.simulation.scenario.streams import stream

#: Height and offset to the left as shares of the person's height, share of a foot's swing, share of
#: the cross-section.
PARTS = {
    "chest": (CHEST, 0.0, 0.0, 0.40),
    "hips": (0.55, 0.0, 0.0, 0.20),
    "left arm": (0.60, 0.13, -0.4, 0.06),
    "right arm": (0.60, -0.13, 0.4, 0.06),
    "left thigh": (0.40, 0.05, 0.3, 0.09),
    "right thigh": (0.40, -0.05, -0.3, 0.09),
    "left shin": (0.15, 0.05, 0.8, 0.05),
    "right shin": (0.15, -0.05, -0.8, 0.05),
}
_POINT = [(CHEST, 0.0, 0.0, 1.0)]
_HALF_WIDTH_M = 0.22
_FAN_RADIUS_M, _FAN_HEIGHT_M, _BLADE_RCS_M2 = 0.12, 1.0, 0.01


def scatterers(scene: Scene, time_s: Array) -> tuple[Array, Array]:
    """Positions (scatterers, 3, times) and radar cross-sections (scatterers,) of all that moves."""
    disturbances = scene.scenario.disturbances
    rng = stream(scene.scenario, "body", scene.trial)
    places, sections = [], []
    for person, body in zip(scene.people, scene.bodies):
        height, left, swing, share = _parts(body, rng)
        x, y, heading, gait, reach = person.state(time_s).T
        ahead, beside = swing * (reach * np.sin(gait)), left * person.height_m
        cos, sin = np.cos(heading), np.sin(heading)
        place = np.empty((len(height), 3, len(time_s)))
        place[:, 0] = x + ahead * cos - beside * sin
        place[:, 1] = y + ahead * sin + beside * cos
        place[:, 2] = height * person.height_m
        places.append(place)
        sections.append(body.rcs_m2 * share[:, 0])
    if disturbances.fan_m is not None:
        blade = _FAN_RADIUS_M * np.exp(
            2j * np.pi * (disturbances.fan_turns_hz * time_s + np.arange(3)[:, None] / 3)
        )
        x, y = disturbances.fan_m
        places.append(
            np.stack([x + blade.real, y + 0 * blade.real, _FAN_HEIGHT_M + blade.imag], axis=1)
        )
        sections.append(np.full(3, _BLADE_RCS_M2))
    return np.concatenate(places), np.concatenate(sections)


def _parts(body: Body, rng: np.random.Generator) -> tuple[Array, ...]:
    """The four columns of `PARTS`, each (parts, 1), for one person."""
    height, left, swing, share = np.transpose([list(PARTS.values()) if body.limbs else _POINT])
    if spread := body.part_spread:
        # Clothes and build change how strongly each part echoes, and from where on it.
        share = share * rng.lognormal(0, spread, share.shape)
        swing = swing * rng.lognormal(0, spread / 3, swing.shape)
        left = left + _HALF_WIDTH_M / body.height_m * spread * rng.uniform(-1, 1, left.shape)
    return height, left, swing, share / share.sum()


def chests(scene: Scene) -> Array:
    """(people,) which of the scatterers are the chests."""
    return np.cumsum([0, *(len(PARTS) if body.limbs else 1 for body in scene.bodies[:-1])])


def shadow(
    person: Motion, time_s: Array, sender_m: Array, receivers_m: Array, wavelength_m: float
) -> Array:
    """(receivers, times) share of each line of sight that passes a body.

    The body is a screen, as in 3GPP TR 38.901, 7.6.4.2.

    Args:
        person: whose body it is.
        time_s: (times,) increasing.
        sender_m, receivers_m: (3,) and (receivers, 3) the lines' ends, in the room's frame.
        wavelength_m: of the carrier.
    """
    dx, dy, dz = (receivers_m - sender_m).astype(np.float32).T[..., None]
    length = np.maximum(np.hypot(dx, dy), _HALF_WIDTH_M)
    x, y = (person.state(time_s)[:, :2] - sender_m[:2]).astype(np.float32).T
    ahead, across = (x * dx + y * dy) / length, (y * dx - x * dy) / length
    along = np.clip(ahead, 1e-3, length - 1e-3)
    line_height = float(sender_m[2]) + dz * along / length
    # By how much the body reaches beyond the line: on both sides, above and below.
    overlap = np.array(
        [
            _HALF_WIDTH_M + across,
            _HALF_WIDTH_M - across,
            person.height_m - line_height,
            line_height,
        ],
        np.float32,
    )
    detour = sum(
        overlap**2 / (np.sqrt(leg**2 + overlap**2) + leg) for leg in (along, length - along)
    )
    fresnel = np.sqrt(np.pi / wavelength_m * detour)
    left, right, top, bottom = np.arctan(np.copysign(np.pi / 2 * fresnel, overlap)) / np.pi
    inside = np.clip(0.5 + np.minimum(ahead, length - ahead) / (2 * _HALF_WIDTH_M), 0, 1)
    return 1 - (left + right) * (top + bottom) * inside * (length >= 2 * _HALF_WIDTH_M)
