"""Noticing CSI whose echo would come before the line of sight.

Exchanging I and Q conjugates the channel, which reverses both delay and Doppler. Listing the
subcarriers from the top down reverses the delay alone. Behind a wall an echo can truly come before
the strongest static path. The Doppler tells these apart: a path that shortens makes its echo
stronger and earlier. With I and Q swapped it seems to make it weaker, and with the subcarriers
reversed, later.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import Notice
from wislat_sim.detectors.spectrum import STEP_S, Spectrum

#: The delay is averaged over a step of a walk, and judged only on a walk this long.
_MEAN_INSTANTS = 11
_SHORTEST_S = 3.0
#: Multipath can make one link's echo seem early, but not most links' for most of the time.
_ALL_EARLY = 0.5
#: One link is early if its echo is so nearly always, by this many turns (0.9 m at 20 MHz).
_ONE_EARLY = 0.9
_LEAST_TURNS = 0.05
#: An echo's power correlates with its path at about -0.6. Above these, the Doppler's sign is
#: doubtful, and wrong.
_DOUBTFUL = 0.05
_WRONG = 0.3
_EARLY = "the walker's echo would precede the line of sight"


class _EchoTiming(NamedTuple):
    """What one link's echo shows.

    Attributes:
        early: from -1, if the echo is always after the static channel, to 1.
        turns: by how much it is usually early, in turns of phase across the band.
        delay_fit, power_fit: how its delay and its power correlate with the Doppler's path.
    """

    early: float = 0.0
    turns: float = 0.0
    delay_fit: float = 0.0
    power_fit: float = 0.0


class Reversal(Enum):
    """Which axis of the CSI (packets, antennas, subcarriers, 2) runs the wrong way."""

    NONE = ()
    SUBCARRIERS = (2,)
    I_AND_Q = (3,)

    def undo(self, link: Link) -> Link:
        """A view of the link the right way round."""
        return replace(link, iq=np.flip(link.iq, self.value)) if self.value else link


def find_reversals(
    links: Sequence[Link], spectra: list[Spectrum], hz: Array, moving: Array
) -> tuple[list[Reversal], list[Notice]]:
    """How each link is surely reversed, and warnings, also of those that only may be.

    Args:
        hz: (instants, receivers) Doppler.
        moving: (instants,) whether the person walks.
    """
    found = [_echo_timing(spectrum, link_hz, moving) for spectrum, link_hz in zip(spectra, hz.T)]
    early, turns, delay_fit, power_fit = np.transpose(found)
    sound = (early < -_ONE_EARLY) & (power_fit < -_WRONG)
    if not sound.any() and (
        early.mean() > _ALL_EARLY or (early.mean() > 0 and power_fit.mean() > _WRONG)
    ):
        if (delay_fit + power_fit).mean() < -_WRONG and not any(link.changes for link in links):
            text = "subcarriers are listed from the top down; reversed them"
            reversal = Reversal.SUBCARRIERS
        else:
            text = "I and Q are swapped or CSI is conjugated; swapped them back"
            reversal = Reversal.I_AND_Q
        return [reversal] * len(links), [
            Notice("iq-swapped", f"in these logs {_EARLY}, as when {text}")
        ]
    ahead = (early > _ONE_EARLY) & (turns > _LEAST_TURNS)
    wrong = ahead & (power_fit > _WRONG)
    notices = []
    for k in np.flatnonzero(ahead).tolist():
        if wrong[k]:
            text = "as when I and Q are swapped or CSI is conjugated; swapped them back"
        elif power_fit[k] > _DOUBTFUL or delay_fit[k] < -_WRONG:
            text = "so check that its I and Q, and its subcarriers, are in the order of the others'"
        else:
            continue
        notices.append(Notice("iq-swapped", f"{_EARLY}, {text}").about(links[k].name))
    return [Reversal.I_AND_Q if swap else Reversal.NONE for swap in wrong], notices


def _echo_timing(spectrum: Spectrum, hz: Array, moving: Array) -> _EchoTiming:
    seen = moving & spectrum.covered & (spectrum.delay != 0)
    if seen.sum() * STEP_S < _SHORTEST_S:
        return _EchoTiming()
    delay = spectrum.delay_turns(_MEAN_INSTANTS)[seen]
    path = -np.cumsum(hz[seen])
    return _EchoTiming(
        early=-delay.sum() / (np.abs(delay).sum() + 1e-30),
        turns=-np.median(delay),
        delay_fit=_correlation(delay, path),
        power_fit=_correlation(np.log(spectrum.echo_power()[seen]), path),
    )


def _correlation(values: Array, path: Array) -> float:
    """Of the two series' swings over some seconds; the path's slow drift is the detector's."""
    swings = [one - uniform_filter1d(one, round(10 / STEP_S)) for one in (values, path)]
    a, b = (one - one.mean() for one in swings)
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))
