"""The simulated cards, and what sets each apart. The figures follow public logs of each."""

from typing import Literal, NamedTuple

CardName = Literal["intel5300", "esp32", "nexmon"]


class CardModel(NamedTuple):
    """What a kind of card adds to a scenario's `impairments` and `traffic`.

    Attributes:
        log_format: in which `simulate` writes its logs.
        antennas: the most that it has.
        csi_rms: its gain control holds the CSI near this size, in steps of its integers.
        bits: of those integers.
        gain_jitter_db: the deviation of that size from packet to packet.
        rss_noise_db: that of the signal strength, before it is rounded to whole decibels.
        tilt_jitter_db: that of the gain at the band's edge against its middle.
        stamp_jitter_us: that of its timestamps.
        loss: the share of packets that it hears and does not log.
    """

    log_format: str
    antennas: int
    csi_rms: float
    bits: int
    gain_jitter_db: float = 0.0
    rss_noise_db: float = 0.0
    tilt_jitter_db: float = 0.0
    stamp_jitter_us: float = 0.0
    loss: float = 0.0


CARDS: dict[str, CardModel] = {
    "intel5300": CardModel("intel5300", antennas=3, csi_rms=28, bits=8),
    "esp32": CardModel(
        "esp32",
        antennas=1,
        csi_rms=22,
        bits=8,
        gain_jitter_db=1.3,
        rss_noise_db=0.45,
        tilt_jitter_db=0.1,
        loss=0.01,
    ),
    # A Raspberry Pi. Its packets are stamped by the host, as they arrive.
    "nexmon": CardModel(
        "nexmon-43455c0", antennas=1, csi_rms=1000, bits=14, rss_noise_db=0.2, stamp_jitter_us=150
    ),
}
