"""The sum over all paths that meet a moving scatterer, for every packet, antenna and subcarrier.

Such a path is a leg from the AP and a leg to an antenna, each straight from a *source*: the device,
one of its mirror images, or a piece of furniture. The sum over pairs of legs is the product of two
sums, so its cost grows with the number of legs, not of paths. Packets go through side by side in
lanes, for the vector instructions.
"""

from dataclasses import dataclass

import numpy as np

from wislat_sim.compiled import kernel
from wislat_sim.data import LIGHT_SPEED_M_S, Array

SPACING_HZ = 312.5e3
#: A body is no point: its echo stops growing within about this distance.
NEAR_M = 0.3
_LANES = 128


@dataclass(frozen=True, eq=False)
class Legs:
    """The ends of all legs. Port 0 is the AP; the others are the receivers' antennas.

    Attributes:
        sources: (ports, legs, 4) x, y, z, and the length of the leg beyond that point.
        device: (ports,) which row of `fields` each port uses.
        fields: (devices, scatterers, legs, knots) complex field at 1 m, at knots in time.
        knot: (packets,) each packet's place among the knots, where fields are interpolated.
    """

    sources: Array
    device: Array
    fields: Array
    knot: Array


def sum_echoes(scatterers_m: Array, legs: Legs, carrier_hz: float, offsets_hz: Array) -> Array:
    """(packets, antennas, subcarriers) channel off scatterers (scatterers, 3, packets)."""
    steps = np.round(np.diff(offsets_hz) / SPACING_HZ).astype(np.int64)
    return _sum_echoes(
        np.ascontiguousarray(scatterers_m), legs.sources, legs.device, legs.fields.astype(np.complex64), legs.knot,
        (carrier_hz + offsets_hz[0]) / LIGHT_SPEED_M_S, np.log2(steps).astype(np.int64),
    )  # fmt: skip


@kernel
def _turn(cycles: float) -> tuple[np.float32, np.float32]:
    """Real and imaginary parts of exp(-2πj·cycles), by a series in a quarter of the angle, which vectorises."""
    f = np.float32
    x = f(cycles - np.floor(cycles + 0.5)) * f(-np.pi / 2)
    xx = x * x
    sin = x * (f(1) + xx * (f(-1 / 6) + xx * (f(1 / 120) + xx * f(-1 / 5040))))
    cos = f(1) + xx * (f(-1 / 2) + xx * (f(1 / 24) + xx * (f(-1 / 720) + xx * f(1 / 40320))))
    cos, sin = cos * cos - sin * sin, f(2) * cos * sin
    return cos * cos - sin * sin, f(2) * cos * sin


@kernel
def _sum_port(
    place: Array, sources: Array, fields: Array, per_m: float, steps: Array, out: Array
) -> None:
    """Fill `out` (subcarriers, 2·lanes), real then imaginary, with the sum over one port's legs to one scatterer."""
    term = np.empty(2 * _LANES, np.float32)
    factors = np.empty((3, 2 * _LANES), np.float32)  # for steps of 1, 2 and 4 subcarriers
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
        one, two, four = factors[0], factors[1], factors[2]
        for i in range(_LANES):
            re, im = _turn(length[i] * (SPACING_HZ / LIGHT_SPEED_M_S))
            one[i], one[_LANES + i] = re, im
            re, im = re * re - im * im, np.float32(2) * re * im
            two[i], two[_LANES + i] = re, im
            four[i], four[_LANES + i] = re * re - im * im, np.float32(2) * re * im
        for s in range(len(out)):
            step = np.uint64(steps[min(s, len(steps) - 1)])
            for i in range(_LANES):
                re, im, a, b = (
                    term[i],
                    term[_LANES + i],
                    factors[step, i],
                    factors[step, _LANES + i],
                )
                out[s, i] += re
                out[s, _LANES + i] += im
                term[i], term[_LANES + i] = re * a - im * b, re * b + im * a


@kernel
def _sum_echoes(
    scatterers: Array,
    sources: Array,
    device: Array,
    fields: Array,
    knot: Array,
    per_m: float,
    steps: Array,
) -> Array:
    packets, antennas, subcarriers = len(knot), len(sources) - 1, len(steps) + 1
    channel = np.empty((packets, antennas, subcarriers), np.complex64)
    total = np.empty((antennas, subcarriers, 2 * _LANES), np.float32)
    sent, heard = (
        np.empty((subcarriers, 2 * _LANES), np.float32),
        np.empty((subcarriers, 2 * _LANES), np.float32),
    )
    field = np.zeros((sources.shape[1], 2 * _LANES), np.float32)
    place = np.zeros((3, _LANES))
    for first in range(0, packets, _LANES):
        used = min(_LANES, packets - first)
        total[:] = 0
        for b in range(len(scatterers)):
            for axis in range(3):
                for i in range(used):
                    place[axis, i] = scatterers[b, axis, first + i]
            for port in range(len(sources)):
                if port == 0 or device[port] != device[port - 1]:
                    _interpolate(fields[device[port], b], knot[first : first + used], field)
                _sum_port(place, sources[port], field, per_m, steps, heard if port else sent)
                for s in range(subcarriers if port else 0):
                    into = total[port - 1, s]
                    for i in range(_LANES):
                        into[i] += (
                            sent[s, i] * heard[s, i] - sent[s, _LANES + i] * heard[s, _LANES + i]
                        )
                        into[_LANES + i] += (
                            sent[s, i] * heard[s, _LANES + i] + sent[s, _LANES + i] * heard[s, i]
                        )
        for i in range(used):
            for a in range(antennas):
                for s in range(subcarriers):
                    channel[first + i, a, s] = complex(total[a, s, i], total[a, s, _LANES + i])
    return channel


@kernel
def _interpolate(at_knots: Array, knot: Array, out: Array) -> None:
    for i in range(len(knot)):
        k = int(knot[i])
        share = np.float32(knot[i] - k)
        for leg in range(len(at_knots)):
            before, after = at_knots[leg, k], at_knots[leg, k + 1]
            out[leg, i] = before.real + share * (after.real - before.real)
            out[leg, _LANES + i] = before.imag + share * (after.imag - before.imag)
