"""From a link's packets to the features of a stretch of time."""

from dataclasses import dataclass

import numpy as np

from wislat_sim.core import memmap
from wislat_sim.core.capture import Link, as_complex
from wislat_sim.core.constants import LIGHT_SPEED_M_S, Array
from wislat_sim.detectors.learned.features import FRAME_S, Features, extract_features
from wislat_sim.preprocess.antennas import Pairs
from wislat_sim.preprocess.echo import EchoBeams, extract_echo
from wislat_sim.preprocess.grid import GRID_HZ

MOST_ANTENNAS = 3
#: An antenna is used in a stretch if it is there in this share of the packets.
_PRESENT = 0.7
_FEWEST_PACKETS = 32


@dataclass(frozen=True, eq=False)
class EchoBlock:
    """`antennas` lists those of the link that the echo and the features hold, in order."""

    antennas: Array
    echo: EchoBeams
    features: Features


def read_block(
    link: Link, pairs: Pairs, time_s: Array, carrier_hz: float, start_s: float, frames: int
) -> EchoBlock | None:
    """The frames from a time on, or None if there are too few packets.

    Args:
        time_s: (packets,) the link's packet times, on the clock of `start_s`.
    """
    assert link.subcarrier_hz is not None
    cells = round((frames - 1) * FRAME_S * GRID_HZ) + 2
    span = slice(*np.searchsorted(time_s, [start_s, start_s + (cells - 1.001) / GRID_HZ]))
    if (corrected := corrected_packets(link, pairs, span)) is None:
        return None
    antennas, whole, csi = corrected
    memmap.release(link.iq)
    rss_dbm = None if link.rss_dbm is None else link.rss_dbm[span][whole]
    echo = extract_echo(csi, rss_dbm, time_s[span][whole] - start_s, link.subcarrier_hz, cells)
    span_hz = float(np.ptp(link.subcarrier_hz))
    features = extract_features(echo, LIGHT_SPEED_M_S / carrier_hz, span_hz, pairs.rate_hz)
    return EchoBlock(antennas, echo, features)


def corrected_packets(link: Link, pairs: Pairs, span: slice) -> tuple[Array, Array, Array] | None:
    """The packets of a span that have the antennas to be used, free of jumps; None if too few.

    Returns:
        Those antennas, which of the span's packets have them, and their complex CSI.
    """
    present = pairs.present[span]
    if len(present) < _FEWEST_PACKETS:
        return None
    share = present.mean(axis=0)
    used = np.flatnonzero(share >= min(_PRESENT, share.max()))[: MOST_ANTENNAS - 1]
    whole = np.asarray(present[:, used].all(axis=1))
    if whole.sum() < _FEWEST_PACKETS:
        return None
    antennas = np.r_[pairs.reference, pairs.others[used]]
    order = np.unique(antennas, return_index=True)[1]
    csi = as_complex(link.iq[span][whole][:, antennas[order]])
    if ((undo := pairs.corrections(span)[whole][:, used]) != 1).any():
        csi *= np.pad(undo, ((0, 0), (1, 0)), constant_values=1)[:, order, None]
    return antennas[order], whole, csi
