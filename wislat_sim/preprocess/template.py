"""The static channel of a link, and each packet's delay and gain against it."""

from functools import lru_cache

import numpy as np

from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.core.filters import quantile, running_median
from wislat_sim.core.geometry import phasor
from wislat_sim.core.products import complex_product, real_form

#: A packet's timing is sought within this much of the template's.
_LARGEST_DELAY_S = 600e-9
#: The template is the mean of so many packets in each round.
_TEMPLATE_PACKETS = (40, 200)
#: Fading moves the delay of the strongest path by up to about this length.
_FADING_M = 8.0


def static_template(csi: Array, offsets_hz: Array) -> Array:
    """(antennas, subcarriers) the mean of a sample of aligned packets, with unit mean power.

    Args:
        csi: (packets, antennas, subcarriers) complex64.
        offsets_hz: (subcarriers,) from their mean.
    """
    samples = [csi[:: max(len(csi) // count, 1)] for count in _TEMPLATE_PACKETS]
    amplitude = np.abs(samples[0]).reshape(len(samples[0]), -1)
    amplitude /= np.linalg.norm(amplitude, axis=1, keepdims=True)
    template = samples[0][np.argmax(amplitude @ amplitude.mean(axis=0))]  # the most typical packet
    for sample in samples:
        aligned, trust = aligned_packets(sample, template, offsets_hz)
        template = (trust @ aligned.reshape(len(trust), -1)).reshape(template.shape)
        template /= np.sqrt(np.mean(np.abs(template) ** 2))
    return np.asarray(template)


def aligned_packets(csi: Array, template: Array, offsets_hz: Array) -> tuple[Array, Array]:
    """Packets with their delay and gain undone, and their weights (packets,) from 0 to 1."""
    product = csi[:, 0] * template[0].conj()
    for antenna in range(1, len(template)):
        product += csi[:, antenna] * template[antenna].conj()
    step_s = 0.25 / (offsets_hz[-1] - offsets_hz[0])
    delays_s, steering = _delay_search(tuple(offsets_hz), step_s)
    match = np.abs(complex_product(product, steering))
    peak = match[:, 1:-1].argmax(axis=1) + 1
    before, at, after = match.take(peak + len(delays_s) * np.arange(len(csi)) + [[-1], [0], [1]])
    between = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-12)
    delay_s = delays_s[peak] + step_s * between.clip(-1, 1)
    undo = phasor(delay_s.astype(np.float32)[:, None] * (2 * np.pi * offsets_hz).astype(np.float32))
    gain = np.einsum("ps,ps->p", product, undo) / np.vdot(template, template).real
    undo *= (gain.conj() / (np.abs(gain) ** 2 + 1e-20))[:, None]
    aligned = csi * undo[:, None]
    # A packet that is far more unlike the template than its neighbours is damaged, or a stranger's.
    parts = (aligned - template).reshape(len(csi), -1).view(np.float32)
    misfit = np.vecdot(parts, parts) + 1e-12
    usual = running_median(misfit, 15)
    return aligned, np.minimum(4 * usual / misfit, 1) ** 2


def strongest_path(template: Array, offsets_hz: Array) -> Array:
    """(antennas, subcarriers) the template's strongest path alone, of size 1.

    Small differences of its delay between antennas are fading, and large ones are cables.
    """
    delays_s, steering = _delay_search(tuple(offsets_hz), 0.25 / LIGHT_SPEED_M_S)
    paths_m = LIGHT_SPEED_M_S * delays_s
    power = np.abs(complex_product(template, steering)) ** 2
    common_m = paths_m[power.sum(axis=0).argmax()]
    antenna_m = paths_m[power.argmax(axis=1)] - common_m
    path_m = common_m + antenna_m * antenna_m**2 / (antenna_m**2 + _FADING_M**2)
    shapes = np.exp(-2j * np.pi * path_m[:, None] * offsets_hz / LIGHT_SPEED_M_S)
    at_strongest = (template * shapes.conj()).sum(axis=1, keepdims=True)
    return shapes * np.exp(1j * np.angle(at_strongest))


@lru_cache(maxsize=16)
def _delay_search(offsets_hz: tuple[float, ...], step_s: float) -> tuple[Array, Array]:
    """The delays (delays,) that are tried, and the real form of the phasors that undo them."""
    reach = int(min(_LARGEST_DELAY_S, 0.5 / quantile(np.diff(offsets_hz))) / step_s)
    delays_s = step_s * np.arange(-reach, reach + 1)
    return delays_s, real_form(phasor(2 * np.pi * np.outer(offsets_hz, delays_s)))
