"""The channel of a scene between the antennas, before any radio touches it.

A path of length d adds exp(-j2πd/λ).
"""

from functools import partial

import numpy as np

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.geometry import phasor
from wislat_sim.simulation.channel.body import chests, scatterers, shadow
from wislat_sim.simulation.channel.diffuse import DiffuseField, Reverberation
from wislat_sim.simulation.channel.echoes import Legs, sum_echoes
from wislat_sim.simulation.channel.specular import Surfaces, dipole
from wislat_sim.simulation.scenario import Scene
from wislat_sim.simulation.scenario.streams import stream

#: Reflection coefficients and antenna patterns change slowly, so they are worked out this often.
_KNOT_S = 0.2
#: Random streams set aside for the devices' tails, so that those of the static tails, which follow,
#: do not depend on the number of receivers.
_TAIL_STREAMS = 99
#: Metal beside an antenna is this many scatterers, with this deviation of place in wavelengths.
_METAL_PIECES = 3
_METAL_WAVELENGTHS = 0.7


class Channel:
    """Static paths worked out once, and the moving ones for any stretch of time.

    Attributes:
        static: (receivers, antennas, subcarriers) the empty room, line of sight included.
    """

    def __init__(self, scene: Scene) -> None:
        room = scene.scenario.room
        layout = scene.layout
        self.scene = scene
        self.carrier_hz = scene.scenario.radio.carrier_ghz * 1e9
        self.wavelength_m = LIGHT_SPEED_M_S / self.carrier_hz
        cards = set(scene.scenario.receivers.cards)
        self.offsets_hz = np.unique(np.concatenate([*map(scene.scenario.radio.reported_hz, cards)]))
        self._surfaces = Surfaces.of(room, self.carrier_hz)
        self._routes = self._surfaces.routes(room.echo_reflection_order)
        self._devices_m = np.vstack([layout.ap_m, layout.receivers_m])
        receivers, antennas, _ = layout.antennas_m.shape
        self._ports_m = np.vstack([layout.ap_m, *layout.antennas_m])
        self._device_of_port = np.r_[0, np.repeat(np.arange(receivers) + 1, antennas)]

        rng = stream(scene.scenario, "obstacles", scene.site)
        self._direct_gain = np.power(10, -rng.uniform(0, room.direct_loss_db, receivers) / 20)
        pieces = (len(self._ports_m), _METAL_PIECES)
        self._metal_rad = rng.normal(0, 2 * np.pi * _METAL_WAVELENGTHS, (*pieces, 3))
        self._metal = room.near_metal * phasor(rng.uniform(0, 2 * np.pi, pieces)) / pieces[1] ** 0.5

        self._beyond_m = np.linalg.norm(layout.clutter_m - self._ports_m[:, None], axis=2)
        images_m = self._surfaces.images(self._ports_m, self._routes)
        furniture_m = np.broadcast_to(layout.clutter_m, (*self._beyond_m.shape, 3))
        self._sources = np.concatenate(
            [np.pad(images_m, ((0, 0), (0, 0), (0, 1))), np.dstack([furniture_m, self._beyond_m])],
            axis=1,
        )
        offset_m = layout.clutter_m - self._devices_m[:, None]
        through = [self._surfaces.transmission(layout.clutter_m, one) for one in self._devices_m]
        self._lit = dipole(offset_m) * through / np.linalg.norm(offset_m, axis=2)
        scattering_m = np.sqrt(layout.clutter_rcs_m2 / (4 * np.pi))
        self._via_clutter = self._lit * scattering_m * np.exp(1j * layout.clutter_phase_rad)

        shape = (receivers, antennas, len(self.offsets_hz))
        self.static, self._line_of_sight = (part.reshape(shape) for part in self._static_paths())
        self._tails = []
        if room.diffuse:
            rng = stream(scene.scenario, "diffuse", scene.site)
            arrays_m = [layout.ap_m[None], *layout.antennas_m]
            streams = rng.spawn(_TAIL_STREAMS)
            draw = partial(DiffuseField.draw, Reverberation.of(room))
            band = self.carrier_hz, self.offsets_hz
            self._tails = [draw(one, *band, child) for one, child in zip(arrays_m, streams)]
            for m, child in enumerate(rng.spawn(receivers)):
                tail = draw(layout.antennas_m[m], *band, child).at(layout.ap_m[None])[0]
                self.static[m] += self.wavelength_m / (4 * np.pi) * tail

    def legs(self, time_s: Array) -> Legs:
        """Every specular leg between a device and a moving scatterer over these times."""
        knots = np.arange(time_s[0] // _KNOT_S, time_s[-1] // _KNOT_S + 3)
        places_m, sections_m2 = scatterers(self.scene, knots * _KNOT_S)
        points_m = places_m.transpose(0, 2, 1).reshape(-1, 3)
        to_clutter = np.ones((len(points_m), len(self.scene.layout.clutter_m)), dtype=complex)
        if self.scene.scenario.room.corners_m or self.scene.scenario.room.inner_walls:
            for k, piece_m in enumerate(self.scene.layout.clutter_m):
                to_clutter[:, k] = self._surfaces.transmission(points_m, piece_m)
        by_device = [
            np.hstack([self._surfaces.fields(points_m, device_m, self._routes), to_clutter * via])
            for device_m, via in zip(self._devices_m, self._via_clutter)
        ]
        fields = np.reshape(by_device, (len(by_device), len(sections_m2), len(knots), -1))
        exists = np.r_[True, fields[..., 1:].any(axis=(0, 1, 2))]
        sources = np.ascontiguousarray(self._sources[:, exists])
        fields, row_of_port = fields[..., exists], self._device_of_port
        if self._metal.any():  # each antenna has a pattern of its own
            toward_m = points_m.reshape(*fields.shape[1:3], 1, 3) - sources[:, None, None, :, :3]
            patterns = [self._pattern(port, one_m) for port, one_m in enumerate(toward_m)]
            fields, row_of_port = fields[row_of_port] * patterns, np.arange(len(sources))
        return Legs(
            sources,
            row_of_port,
            fields.transpose(0, 1, 3, 2),
            np.maximum(time_s / _KNOT_S - knots[0], 0),
            self._radar_gain(sections_m2),
        )

    def at(self, time_s: Array) -> Array:
        """(packets, receivers, antennas, subcarriers) at increasing times."""
        places_m = scatterers(self.scene, time_s)[0]
        kept = chests(self.scene) if self._tails else np.zeros(0, dtype=int)
        echoes, sums = sum_echoes(
            places_m, self.legs(time_s), self.carrier_hz, self.offsets_hz, kept
        )
        channel = echoes.reshape(len(time_s), *self.static.shape)
        for chest, specular, body in zip(kept, sums, self.scene.bodies):
            self._add_diffuse_echo(channel, places_m[chest].T, specular, body.rcs_m2)
        channel += self.static
        if self.scene.scenario.body.shadowing:
            ends = self._devices_m[0], self._devices_m[1:], self.wavelength_m
            passed = np.prod([shadow(one, time_s, *ends) for one in self.scene.people], axis=0)
            channel -= (1 - passed.T).astype(np.complex64)[..., None, None] * self._line_of_sight
        return channel

    def _pattern(self, port: int, toward_m: Array) -> Array:
        """What metal beside an antenna makes of its field, toward offsets (..., 3)."""
        unit = toward_m / (np.linalg.norm(toward_m, axis=-1, keepdims=True) + 1e-9)
        field = 1 + phasor(unit @ self._metal_rad[port].T) @ self._metal[port]
        return field / np.hypot(1, self.scene.scenario.room.near_metal)

    def _add_diffuse_echo(
        self, channel: Array, chest_m: Array, specular: Array, section_m2: float
    ) -> None:
        """Add the paths with a diffuse leg, off the whole body as one point (packets, 3).

        `specular` (packets, ports, subcarriers) holds the sums of that point's specular legs.
        """
        gain = np.float32(self._radar_gain(np.array(section_m2)))
        diffuse_out = gain * self._tails[0].at(chest_m)
        all_out = gain * specular[:, :1] + diffuse_out
        specular_back = specular[:, 1:].reshape(channel.shape)
        for m, tail in enumerate(self._tails[1:]):
            paths = tail.at(chest_m)
            paths *= all_out
            paths += diffuse_out * specular_back[:, m]
            channel[:, m] += paths

    def _static_paths(self) -> tuple[Array, Array]:
        """All specular paths, and the line of sight alone, each (antennas of all, subcarriers)."""
        routes = self._surfaces.routes(self.scene.scenario.room.reflection_order)
        per_m = (self.carrier_hz + self.offsets_hz) / LIGHT_SPEED_M_S
        totals, directs = [], []
        for port in range(1, len(self._ports_m)):
            offset_m, field = self._surfaces.paths(self._ports_m[0], self._ports_m[port], routes)
            length_m = np.maximum(np.linalg.norm(offset_m, axis=1), 1e-3)
            if self._metal.any():
                field *= self._pattern(0, offset_m) * self._pattern(port, -offset_m)
            field[0] *= self._direct_gain[self._device_of_port[port] - 1]
            off_clutter = self._via_clutter[0] * self._lit[self._device_of_port[port]]
            gain = np.r_[field / length_m, off_clutter] * self.wavelength_m / (4 * np.pi)
            length_m = np.r_[length_m, self._beyond_m[0] + self._beyond_m[port]]
            terms = gain[:, None] * phasor(-2 * np.pi * (length_m[:, None] * per_m % 1))
            totals.append(terms.sum(axis=0))
            directs.append(terms[0])
        return np.array(totals, dtype=np.complex64), np.array(directs, dtype=np.complex64)

    def _radar_gain(self, section_m2: Array) -> Array:
        return self.wavelength_m * np.sqrt(section_m2 / (4 * np.pi) ** 3)
