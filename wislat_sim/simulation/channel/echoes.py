"""The sum over all specular paths off moving scatterers, for every packet, antenna and subcarrier.

Such a path is a leg from the AP and a leg to an antenna, each straight from a *source*: the device,
one of its mirror images, or a piece of furniture. The sum over pairs of legs is the product of two
sums, so its cost grows with the number of legs, not of paths. It is worked out at as few
frequencies as the longest delay needs, and interpolated to the subcarriers. Packets go through
side by side in lanes, for the vector instructions.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np

from wislat_sim.core.compiled import kernel
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array

#: A body is no point: its echo stops growing within about this distance.
NEAR_M = 0.3
#: Largest error of the interpolation, as a share of a path's amplitude.
_TOLERANCE = 1e-3
_LENGTH_STEP_M = 5.0
_LANES = 128


@dataclass(frozen=True, eq=False)
class Legs:
    """The ends of all legs. Port 0 is the AP; the others are the receivers' antennas.

    Attributes:
        sources: (ports, legs, 4) x, y, z, and the length of the leg beyond that point, in metres.
        device: (ports,) which row of `fields` each port uses.
        fields: (devices, scatterers, legs, knots) complex field at 1 m, at knots in time.
        knot: (packets,) each packet's place among the knots, where fields are interpolated.
        gains: (scatterers,) λ √σ / (4π)^1.5 of the radar equation, in m².
    """

    sources: Array
    device: Array
    fields: Array
    knot: Array
    gains: Array


def sum_echoes(
    scatterers_m: Array, legs: Legs, carrier_hz: float, offsets_hz: Array, kept: Array
) -> tuple[Array, Array]:
    """The channel off moving scatterers.

    Args:
        scatterers_m: (scatterers, 3, packets).
        legs: from every port to every scatterer.
        carrier_hz: the channel's centre.
        offsets_hz: (subcarriers,) from the carrier, increasing.
        kept: the scatterers whose legs are wanted too.

    Returns:
        The channel (packets, antennas, subcarriers), and the sum of each kept scatterer's legs to
        each port (kept, packets, ports, subcarriers) in 1/m.
    """
    corners_m = np.array([scatterers_m.min(axis=(0, 2)), scatterers_m.max(axis=(0, 2))])
    farthest_m = np.abs(legs.sources[:, :, None, :3] - corners_m).max(axis=2)
    leg_m = np.linalg.norm(farthest_m, axis=2) + legs.sources[..., 3]
    longest_m = _LENGTH_STEP_M * np.ceil((leg_m[0].max() + leg_m[1:].max()) / _LENGTH_STEP_M)
    nodes_hz, to_subcarriers = _interpolator(tuple(offsets_hz), float(longest_m))
    slot = np.full(len(scatterers_m), -1)
    slot[kept] = np.arange(len(kept))
    packets, ports = len(legs.knot), len(legs.sources)
    channel = np.empty((packets, ports - 1, len(nodes_hz)), np.complex64)
    sums = np.empty((len(kept), packets, ports, len(nodes_hz)), np.complex64)
    _sum_echoes(
        np.ascontiguousarray(scatterers_m),
        legs.sources,
        legs.device,
        np.ascontiguousarray(legs.fields, dtype=np.complex64),
        legs.knot,
        legs.gains.astype(np.float32),
        (carrier_hz + nodes_hz[0]) / LIGHT_SPEED_M_S,
        (nodes_hz[1] - nodes_hz[0]) / LIGHT_SPEED_M_S,
        slot,
        channel,
        sums,
    )

    def interpolated(values: Array) -> Array:
        flat = values.reshape(-1, len(nodes_hz)) @ to_subcarriers
        return np.asarray(flat.reshape(*values.shape[:-1], len(offsets_hz)))

    return interpolated(channel), interpolated(sums)


@lru_cache(maxsize=64)
def _interpolator(offsets_hz: tuple[float, ...], longest_m: float) -> tuple[Array, Array]:
    """The fewest even frequencies (nodes,), and the matrix (nodes, subcarriers) from them, that
    reproduce every path up to this length."""
    middle_hz = (offsets_hz[0] + offsets_hz[-1]) / 2
    span_hz = max(offsets_hz[-1] - offsets_hz[0], 1e5)
    cycles = int(span_hz * longest_m / LIGHT_SPEED_M_S)
    lengths_m = np.linspace(0, longest_m, 6 * cycles + 40)[:, None]
    wanted = np.exp(-2j * np.pi * lengths_m * offsets_hz / LIGHT_SPEED_M_S)
    for nodes in count(cycles + 4, 1 + cycles // 10):
        nodes_hz = middle_hz + span_hz * np.linspace(-0.5, 0.5, nodes) * (1 + 1 / nodes)
        given = np.exp(-2j * np.pi * lengths_m * nodes_hz / LIGHT_SPEED_M_S)
        matrix = np.linalg.lstsq(given, wanted, rcond=_TOLERANCE / 30)[0]
        if np.abs(given @ matrix - wanted).max() < _TOLERANCE:
            break
    return nodes_hz, matrix.astype(np.complex64)


@kernel
def _turn(cycles: float) -> tuple[np.float32, np.float32]:
    """Both parts of exp(-2πj·cycles), by a series in a quarter of the angle, which vectorises."""
    f = np.float32
    x = f(cycles - np.floor(cycles + 0.5)) * f(-np.pi / 2)
    xx = x * x
    sin = x * (f(1) + xx * (f(-1 / 6) + xx * (f(1 / 120) + xx * f(-1 / 5040))))
    cos = f(1) + xx * (f(-1 / 2) + xx * (f(1 / 24) + xx * (f(-1 / 720) + xx * f(1 / 40320))))
    cos, sin = cos * cos - sin * sin, f(2) * cos * sin
    return cos * cos - sin * sin, f(2) * cos * sin


@kernel
def _sum_port(
    place: Array, sources: Array, fields: Array, per_m: float, step_per_m: float, out: Array
) -> None:
    """Sum one port's legs to one scatterer: Σ field · exp(-2πj d / λ) / d, at each frequency.

    Args:
        place: (3, lanes) the scatterer's position at each packet, in metres.
        sources: (legs, 4) as in `Legs`.
        fields: (legs, 2·lanes) each leg's field at 1 m, real parts and then imaginary ones.
        per_m: 1 / λ at the first frequency, in 1/m.
        step_per_m: its step from one frequency to the next.
        out: (nodes, 2·lanes) is filled with the sums, in 1/m.
    """
    term = np.empty(2 * _LANES, np.float32)
    step = np.empty(2 * _LANES, np.float32)
    length = np.empty(_LANES)
    out[:] = 0
    for leg in range(len(sources)):
        x, y, z, beyond = sources[leg, 0], sources[leg, 1], sources[leg, 2], sources[leg, 3]
        for i in range(_LANES):
            squared = (place[0, i] - x) ** 2 + (place[1, i] - y) ** 2 + (place[2, i] - z) ** 2
            length[i] = np.sqrt(squared) + beyond
            term[i] = np.float32(1) / np.sqrt(np.float32(squared + NEAR_M**2))
        for i in range(_LANES):
            re, im = _turn(length[i] * per_m)
            a, b = fields[leg, i] * term[i], fields[leg, _LANES + i] * term[i]
            term[i], term[_LANES + i] = a * re - b * im, a * im + b * re
        for i in range(_LANES):
            step[i], step[_LANES + i] = _turn(length[i] * step_per_m)
        for s in range(len(out)):
            for i in range(_LANES):
                re, im = term[i], term[_LANES + i]
                a, b = step[i], step[_LANES + i]
                out[s, i] += re
                out[s, _LANES + i] += im
                term[i], term[_LANES + i] = re * a - im * b, re * b + im * a


@kernel
def _sum_echoes(
    scatterers: Array, sources: Array, device: Array, fields: Array, knot: Array, gains: Array,
    per_m: float, step_per_m: float, slot: Array, channel: Array, sums: Array,
) -> None:  # fmt: skip
    """Multiply the sum of the legs from the AP by that of the legs to each antenna.

    Args:
        scatterers: (scatterers, 3, packets) in metres.
        sources, device, fields, knot, gains: as in `Legs`.
        per_m, step_per_m: as in `_sum_port`.
        slot: (scatterers,) each one's row in `sums`, or -1.
        channel: (packets, antennas, nodes) is filled with the sum over the scatterers.
        sums: (kept, packets, ports, nodes) is filled with the sums of legs, in 1/m.
    """
    packets, antennas, nodes = channel.shape
    total = np.empty((antennas, nodes, 2 * _LANES), np.float32)
    sent = np.empty((nodes, 2 * _LANES), np.float32)
    heard = np.empty((nodes, 2 * _LANES), np.float32)
    field = np.zeros((sources.shape[1], 2 * _LANES), np.float32)
    place = np.zeros((3, _LANES))
    for first in range(0, packets, _LANES):
        used = min(_LANES, packets - first)
        total[:] = 0
        for b in range(len(scatterers)):
            gain = gains[b]
            for axis in range(3):
                for i in range(used):
                    place[axis, i] = scatterers[b, axis, first + i]
            for port in range(len(sources)):
                if port == 0 or device[port] != device[port - 1]:
                    _interpolate(fields[device[port], b], knot[first : first + used], field)
                legs = heard if port else sent
                _sum_port(place, sources[port], field, per_m, step_per_m, legs)
                if slot[b] >= 0:
                    _store(legs, sums[slot[b], first : first + used, port])
                for s in range(nodes if port else 0):
                    into = total[port - 1, s]
                    for i in range(_LANES):
                        re, im = gain * sent[s, i], gain * sent[s, _LANES + i]
                        into[i] += re * heard[s, i] - im * heard[s, _LANES + i]
                        into[_LANES + i] += re * heard[s, _LANES + i] + im * heard[s, i]
        for a in range(antennas):
            _store(total[a], channel[first : first + used, a])


@kernel
def _store(lanes: Array, out: Array) -> None:
    """From (nodes, 2·lanes) to complex (packets, nodes)."""
    for i in range(len(out)):
        for s in range(len(lanes)):
            out[i, s] = complex(lanes[s, i], lanes[s, _LANES + i])


@kernel
def _interpolate(at_knots: Array, knot: Array, out: Array) -> None:
    """Complex fields (legs, knots) at fractional knots (packets,), into (legs, 2·lanes)."""
    for i in range(len(knot)):
        k = int(knot[i])
        share = np.float32(knot[i] - k)
        for leg in range(len(at_knots)):
            before, after = at_knots[leg, k], at_knots[leg, k + 1]
            out[leg, i] = before.real + share * (after.real - before.real)
            out[leg, _LANES + i] = before.imag + share * (after.imag - before.imag)
