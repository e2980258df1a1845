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

from wislat_sim.core.compiled import inner, kernel
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.products import gathered_product, real_form
from wislat_sim.core.simd import aligned_zeros

#: A body is no point: its echo stops growing within about this distance.
NEAR_M = 0.3
#: Largest error of the interpolation, as a share of a path's amplitude.
_TOLERANCE = 1e-3
_LENGTH_STEP_M = 5.0
#: No power of two, as rows that far apart would crowd the same lines of the cache.
_LANES = 112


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
) -> tuple[Array, list[Array]]:
    """The channel off moving scatterers.

    Args:
        scatterers_m: (scatterers, 3, packets).
        legs: from every port to every scatterer.
        carrier_hz: the channel's centre.
        offsets_hz: (subcarriers,) from the carrier, increasing.
        kept: the scatterers whose legs are wanted too.

    Returns:
        The channel (packets, antennas, subcarriers), and the sum of each kept scatterer's legs to
        each port (packets, ports, subcarriers) in 1/m.
    """
    corners_m = np.array([scatterers_m.min(axis=(0, 2)), scatterers_m.max(axis=(0, 2))])
    farthest_m = np.abs(legs.sources[:, :, None, :3] - corners_m).max(axis=2)
    leg_m = np.linalg.norm(farthest_m, axis=2) + legs.sources[..., 3]
    longest_m = _LENGTH_STEP_M * np.ceil((leg_m[0].max() + leg_m[1:].max()) / _LENGTH_STEP_M)
    nodes_hz, to_subcarriers = _interpolator(tuple(offsets_hz), float(longest_m))
    packets, ports, nodes = len(legs.knot), len(legs.sources), len(nodes_hz)
    blocks = -(-packets // _LANES)
    in_lanes = np.minimum(np.arange(blocks * _LANES), packets - 1).reshape(blocks, _LANES)
    knot = legs.knot.astype(np.uint32)[in_lanes]
    late = (legs.knot[in_lanes] - knot).astype(np.float32)
    per_m = (carrier_hz + nodes_hz[0]) / LIGHT_SPEED_M_S
    step_per_m = (nodes_hz[1] - nodes_hz[0]) / LIGHT_SPEED_M_S
    channel = aligned_zeros(blocks, ports - 1, nodes, 2 * _LANES)
    sums = aligned_zeros(blocks, ports, nodes, 2 * _LANES)
    field, term = aligned_zeros(legs.sources.shape[1], 2 * _LANES), aligned_zeros(4 * _LANES)

    def at_subcarriers(lanes: Array) -> Array:
        starts = np.arange(0, lanes.size, lanes[0, 0].size).reshape(blocks, 1, -1)
        rows = (starts + np.arange(_LANES)[:, None]).reshape(blocks * _LANES, -1)[:packets]
        values = gathered_product(
            lanes, rows.ravel(), _LANES * np.arange(2 * nodes), to_subcarriers
        )
        return values.view(np.complex64).reshape(*rows.shape, -1)

    at_knots = legs.fields.swapaxes(0, 1)
    fields = np.stack([at_knots[..., :-1], np.diff(at_knots)], axis=-1, dtype=np.complex64)
    fields = np.ascontiguousarray(fields).view(np.float32)
    kept_sums = []
    for b, (place_m, gain) in enumerate(zip(scatterers_m, legs.gains.astype(np.float32))):
        given = place_m.take(in_lanes, axis=1), legs.sources, legs.device, fields[b], knot, late
        _add_echo(
            *given, gain, per_m, step_per_m, sums if b in kept else sums[:1], channel, field, term
        )
        if b in kept:
            kept_sums.append(at_subcarriers(sums))
    return at_subcarriers(channel), kept_sums


@lru_cache(maxsize=64)
def _interpolator(offsets_hz: tuple[float, ...], longest_m: float) -> tuple[Array, Array]:
    """The fewest even frequencies (nodes,) that reproduce every path up to this length.

    Beside them, the real form of the matrix (nodes, subcarriers) that interpolates from them.
    """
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
    return nodes_hz, real_form(matrix)


@inner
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
def _add_echo(
    place: Array, sources: Array, device: Array, fields: Array, knot: Array, late: Array,
    gain: float, per_m: float, step_per_m: float, sums: Array, channel: Array, field: Array,
    term: Array,
) -> None:  # fmt: skip
    """Add one scatterer: the sum of its legs from the AP, times that of its legs to each antenna.

    A leg of length d is field · exp(-2πj d / λ) / d. Complex numbers are rows of 2 · lanes, with
    the real parts first.

    Args:
        place: (3, blocks, lanes) where it is at each packet, in metres.
        sources, device, gain: as in `Legs`.
        fields: (devices, legs, knots, 4) its field at each knot, and the change to the next.
        knot, late: (blocks, lanes) each packet's knot, and its share of the way to the next.
        per_m, step_per_m: 1 / λ at the first frequency, and its step to the next, in 1/m.
        sums: (blocks or 1, ports, nodes, 2 · lanes) gets the sums of legs in 1/m.
        channel: (blocks, antennas, nodes, 2 · lanes) is added to.
        field, term: scratch space (legs, 2 · lanes) for the fields at the packets, and (4 · lanes,)
            for one leg's term and for its turn from one frequency to the next.
    """
    _, ports, nodes, _ = sums.shape
    for n in range(len(channel)):
        block = n % len(sums)
        for port in range(ports):
            row = device[port]
            for s in range(nodes):
                for i in range(2 * _LANES):
                    sums[block, port, s, i] = 0
            for leg in range(sources.shape[1]):
                if port == 0 or row != device[port - 1]:
                    for i in range(_LANES):
                        k = knot[n, i]
                        field[leg, i] = fields[row, leg, k, 0] + late[n, i] * fields[row, leg, k, 2]
                        field[leg, _LANES + i] = (
                            fields[row, leg, k, 1] + late[n, i] * fields[row, leg, k, 3]
                        )
                x, y, z = sources[port, leg, 0], sources[port, leg, 1], sources[port, leg, 2]
                beyond = sources[port, leg, 3]
                for i in range(_LANES):
                    dx, dy, dz = place[0, n, i] - x, place[1, n, i] - y, place[2, n, i] - z
                    squared = dx * dx + dy * dy + dz * dz
                    length = np.sqrt(squared) + beyond
                    size = np.float32(1) / np.sqrt(np.float32(squared + NEAR_M**2))
                    a, b = size * field[leg, i], size * field[leg, _LANES + i]
                    re, im = _turn(length * per_m)
                    term[i], term[_LANES + i] = a * re - b * im, a * im + b * re
                    term[2 * _LANES + i], term[3 * _LANES + i] = _turn(length * step_per_m)
                for s in range(nodes):
                    for i in range(_LANES):
                        re, im = term[i], term[_LANES + i]
                        a, b = term[2 * _LANES + i], term[3 * _LANES + i]
                        sums[block, port, s, i] += re
                        sums[block, port, s, _LANES + i] += im
                        term[i], term[_LANES + i] = re * a - im * b, re * b + im * a
            for s in range(nodes if port else 0):
                for i in range(_LANES):
                    re, im = gain * sums[block, 0, s, i], gain * sums[block, 0, s, _LANES + i]
                    a, b = sums[block, port, s, i], sums[block, port, s, _LANES + i]
                    channel[n, port - 1, s, i] += re * a - im * b
                    channel[n, port - 1, s, _LANES + i] += re * b + im * a
