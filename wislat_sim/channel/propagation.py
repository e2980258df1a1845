"""The channel of a scene between the antennas, before any radio touches it. A path of length d adds exp(-j2πd/λ)."""

import numpy as np

from wislat_sim.channel.body import scatterers, shadow
from wislat_sim.channel.echoes import Legs, sum_echoes
from wislat_sim.channel.room import Box, dipole
from wislat_sim.data import LIGHT_SPEED_M_S, Array
from wislat_sim.intel5300 import subcarrier_offsets_hz
from wislat_sim.scenario import Scene

#: Reflection coefficients and antenna patterns change slowly, so they are worked out only this
#: often.
_KNOT_S = 0.2


class Channel:
    """Static paths worked out once, and the moving ones for any stretch of time.

    Attributes:
        static: (receivers, antennas, subcarriers) the empty room, line of sight included.
    """

    def __init__(self, scene: Scene) -> None:
        scenario, layout = scene.scenario, scene.layout
        self.scene, self.carrier_hz = scene, scenario.radio.carrier_ghz * 1e9
        self.wavelength_m = LIGHT_SPEED_M_S / self.carrier_hz
        self.offsets_hz = subcarrier_offsets_hz(scenario.radio.bandwidth_mhz)
        self._box = Box.of(scenario.room, self.carrier_hz)
        self._bounces = self._box.bounces(scenario.room.echo_reflection_order)
        self._devices = np.vstack([layout.ap_m, layout.receivers_m])
        count = scenario.receivers.antennas
        row = np.stack(
            [np.cos(layout.array_rad), np.sin(layout.array_rad), 0 * layout.array_rad], axis=1
        )
        spacing = (np.arange(count) - (count - 1) / 2) * self.wavelength_m / 2
        ports = np.vstack(
            [layout.ap_m, *(layout.receivers_m[:, None] + spacing[:, None] * row[:, None])]
        )
        self._device_of_port = np.r_[0, np.repeat(np.arange(len(row)) + 1, count)]

        beyond_m = np.linalg.norm(layout.clutter_m - ports[:, None], axis=2)
        images = np.pad(self._box.images(ports, self._bounces), ((0, 0), (0, 0), (0, 1)))
        furniture = np.dstack([np.broadcast_to(layout.clutter_m, (*beyond_m.shape, 3)), beyond_m])
        self._sources = np.concatenate([images, furniture], axis=1)
        offset = layout.clutter_m - self._devices[:, None]
        lit = dipole(offset) / np.linalg.norm(offset, axis=2)
        self._via_clutter = (
            lit
            * np.sqrt(scenario.room.clutter_rcs_m2 / (4 * np.pi))
            * np.exp(1j * layout.clutter_phase_rad)
        )

        terms = []
        for port, device, far_m in zip(ports[1:], self._device_of_port[1:], beyond_m[1:]):
            length, field = self._box.paths(layout.ap_m, port, scenario.room.reflection_order)
            gain = (
                np.r_[field / length, self._via_clutter[0] * lit[device]]
                * self.wavelength_m
                / (4 * np.pi)
            )
            cycles = (
                np.r_[length, beyond_m[0] + far_m][:, None]
                * (self.carrier_hz + self.offsets_hz)
                / LIGHT_SPEED_M_S
            )
            terms.append(gain[:, None] * np.exp(-2j * np.pi * cycles))
        by_antenna = np.reshape(terms, (len(row), count, -1, len(self.offsets_hz))).astype(
            np.complex64
        )
        self.static, self._line_of_sight = by_antenna.sum(axis=2), by_antenna[:, :, 0]

    def legs(self, time_s: Array) -> Legs:
        """Every leg between a device and a moving scatterer over these times."""
        knots = np.arange(time_s[0] // _KNOT_S, time_s[-1] // _KNOT_S + 3)
        places, sections = scatterers(self.scene, knots * _KNOT_S)
        points = places.transpose(0, 2, 1).reshape(-1, 3)
        fields = np.array([
            np.hstack([self._box.fields(points, device, self._bounces), np.broadcast_to(via, (len(points), len(via)))])
            for device, via in zip(self._devices, self._via_clutter)
        ])  # fmt: skip
        fields = (
            fields.reshape(len(fields), len(sections), len(knots), -1).transpose(0, 1, 3, 2).copy()
        )
        fields[0] *= (self.wavelength_m * np.sqrt(sections / (4 * np.pi) ** 3))[
            :, None, None
        ]  # the radar equation
        return Legs(
            self._sources, self._device_of_port, fields, np.maximum(time_s / _KNOT_S - knots[0], 0)
        )

    def at(self, time_s: Array) -> Array:
        """(packets, receivers, antennas, subcarriers) at increasing times."""
        echoes = sum_echoes(
            scatterers(self.scene, time_s)[0], self.legs(time_s), self.carrier_hz, self.offsets_hz
        )
        channel = echoes.reshape(len(time_s), *self.static.shape)
        channel += self.static
        for m, receiver in enumerate(
            self._devices[1:] if self.scene.scenario.body.shadowing else ()
        ):
            shadows = [
                shadow(one, time_s, self._devices[0], receiver, self.wavelength_m)
                for one in self.scene.people
            ]
            channel[:, m] -= (1 - np.prod(shadows, axis=0)).astype(np.float32)[
                :, None, None
            ] * self._line_of_sight[m]
        return channel
