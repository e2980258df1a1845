"""The formats in which `simulate` writes logs, and what each card can report."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from wislat_sim.core.constants import Array
from wislat_sim.radios.atheros import write as atheros
from wislat_sim.radios.esp32 import write as esp32
from wislat_sim.radios.esp32.layouts import REPORTED_TONES
from wislat_sim.radios.feitcsi import write as feitcsi
from wislat_sim.radios.nexmon import pcap
from wislat_sim.radios.nexmon import write as nexmon
from wislat_sim.radios.nexmon.read import FLOATS_4358, FLOATS_4366, INTEGERS, reported_tones
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.picoscenes import write as picoscenes
from wislat_sim.radios.picoscenes.read import AX200, IWL5300, QCA9300
from wislat_sim.radios.tones import used_tones


@dataclass(frozen=True)
class Writer:
    """One format of one card.

    Attributes:
        tones: the numbers of those that it reports, by bandwidth in MHz. None: the Intel 5300's.
        by_channel: the log names a channel, so the carrier must be the middle of one.
    """

    suffix: str
    encode: Callable[[Packets], bytes]
    tones: Callable[[int], Array] | None
    antennas: int
    widest_mhz: int
    header: bytes = b""
    by_channel: bool = False


def _picoscenes(device: int) -> Callable[[Packets], bytes]:
    return partial(picoscenes.encode, device=device)


def _nexmon(encoding: tuple[int, int], antennas: int) -> Writer:
    encode = partial(nexmon.encode, encoding=encoding)
    return Writer(".pcap", encode, reported_tones, antennas, 80, pcap.FILE_HEADER, True)


WRITERS = {
    "picoscenes": Writer(".csi", _picoscenes(AX200), feitcsi.reported_tones, 2, 80),
    "picoscenes-qca9300": Writer(".csi", _picoscenes(QCA9300), used_tones, 3, 40),
    "picoscenes-iwl5300": Writer(".csi", _picoscenes(IWL5300), None, 3, 40),
    "feitcsi": Writer(".dat", feitcsi.encode, feitcsi.reported_tones, 2, 80),
    "atheros": Writer(".dat", atheros.encode, used_tones, 3, 40),
    "atheros-big-endian": Writer(
        ".dat", partial(atheros.encode, order=">"), used_tones, 3, 40, b"\xff"
    ),
    "nexmon": _nexmon(FLOATS_4366, 4),
    "nexmon-4358": _nexmon(FLOATS_4358, 2),
    "nexmon-43455c0": _nexmon(INTEGERS, 1),
    "esp32": Writer(".csv", esp32.encode, lambda _: REPORTED_TONES, 1, 20, esp32.FILE_HEADER, True),
}
