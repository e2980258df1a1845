"""Noticing CSI whose echo would come before the line of sight.

Exchanging I and Q conjugates the channel, which reverses both delay and Doppler. Listing the
subcarriers from the top down reverses the delay alone. Whether the delay grows while the Doppler
says that it does tells the two apart.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.data import LIGHT_SPEED_M_S, Array, Link
from wislat_sim.doppler.spectrum import STEP_S, Spectrum
from wislat_sim.notices import Notice

#: The delay is averaged over a step of a walk, and judged only on a walk this long.
_MEAN_INSTANTS = 11
_SHORTEST_S = 3.0
#: Multipath can make one link's echo seem early, but not most links' for most of the time.
_ALL_EARLY = -0.5
#: Logs that are early on the whole, but less than that, are only doubted.
_MOSTLY_EARLY = -0.1
#: One link is doubted if its echo is early nearly always, and by more than its multipath explains:
#: this many turns across the band (0.9 m at 20 MHz), and this many per neper of the static ripple.
_ONE_EARLY = -0.9
_LEAST_TURNS = 0.05
_TURNS_PER_RIPPLE = 1.5
#: The delay runs against the Doppler if they correlate below this.
_CONTRARY = -0.2


def mend_reversal(
    links: tuple[Link, ...], spectra: list[Spectrum], hz: Array, moving: Array, carrier_hz: float
) -> tuple[tuple[Link, ...] | None, list[Notice]]:
    """Views of the links the right way round if all are reversed, else None; and warnings.

    Args:
        hz: (instants, receivers) Doppler.
        moving: (instants,) whether the person walks.
    """
    lateness = np.zeros(len(links))
    turns = np.zeros(len(links))
    agreement = np.zeros(len(links))
    for k, spectrum in enumerate(spectra):
        seen = moving & spectrum.covered & (spectrum.delay != 0)
        if seen.sum() * STEP_S < _SHORTEST_S:
            continue
        delay = spectrum.delay_turns(_MEAN_INSTANTS)[seen]
        lateness[k] = delay.sum() / (np.abs(delay).sum() + 1e-30)
        turns[k] = np.median(delay)
        path_m = -np.cumsum(hz[:, k] * seen)[seen] * STEP_S * LIGHT_SPEED_M_S / carrier_hz
        agreement[k] = _correlation(delay, path_m)
    if lateness.mean() < _ALL_EARLY:
        early = "in these logs the walker's echo would precede the line of sight"
        if agreement.mean() < _CONTRARY and not any(link.changes for link in links):
            text = f"{early}, as when subcarriers are listed from the top down; reversed them"
            mended = tuple(replace(link, iq=link.iq[:, :, ::-1]) for link in links)
        else:
            text = f"{early}, as when I and Q are swapped or CSI is conjugated; swapped them back"
            mended = tuple(replace(link, iq=link.iq[..., ::-1]) for link in links)
        return mended, [Notice("iq-swapped", text)]
    text = (
        "the walker's echo would precede the line of sight; if its I and Q are swapped, or its CSI "
        "is conjugated, the track is wrong until that is undone"
    )
    doubted = [
        link.name
        for link, late, turn in zip(links, lateness, turns)
        if (late < _ALL_EARLY and lateness.mean() < _MOSTLY_EARLY)
        or (late < _ONE_EARLY and -turn > max(_LEAST_TURNS, _TURNS_PER_RIPPLE * _ripple(link)))
    ]
    return None, [Notice("iq-swapped", text).about(name) for name in doubted]


def _ripple(link: Link) -> float:
    """The deviation of log amplitude across the band. A single path has none."""
    sample = link.iq[:: len(link.iq) // 100 + 1].astype(float)
    power = (sample**2).sum(axis=(0, 3))
    spreads = [np.log(row[row > 0]).std() / 2 for row in power if row.any()]
    return float(np.mean(spreads))


def _correlation(delay: Array, path_m: Array) -> float:
    """Of the two series' swings over some seconds; the path's slow drift is the detector's."""
    swings = [one - uniform_filter1d(one, round(10 / STEP_S)) for one in (delay, path_m)]
    a, b = (one - one.mean() for one in swings)
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))
