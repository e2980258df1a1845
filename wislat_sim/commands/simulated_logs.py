"""One simulated walk's logs, in each card's format or the one that `simulate` was asked for."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.files.model import Faults
from wislat_sim.radios.intel5300 import Log, encode_log
from wislat_sim.radios.intel5300.log import HT_FLAG
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.tones import SPACING_HZ, channel_at
from wislat_sim.radios.writers import WRITERS
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.channel.record import timed_record
from wislat_sim.simulation.scenario import Scenario, Scene
from wislat_sim.simulation.scenario.cards import CARDS

ARRAYS = ("npz", "mat")
#: The CSI Tool's logs have a writer of their own, but are from the same card as these.
_WRITERS = {"intel5300": WRITERS["picoscenes-iwl5300"], **WRITERS}
FORMATS = (*_WRITERS, *ARRAYS)
_BLOCK_PACKETS = 4096


class SimulatedLog(NamedTuple):
    """One receiver's log: the scene's times (records,), and the bytes of any successive records."""

    suffix: str
    header: bytes
    sent_s: Array
    encode: Callable[[slice], bytes]

    def write(self, path: Path) -> None:
        with path.open("wb") as file:
            file.write(self.header)
            for first in range(0, len(self.sent_s), _BLOCK_PACKETS):
                file.write(self.encode(slice(first, first + _BLOCK_PACKETS)))


def formats_of(scenario: Scenario, kind: str | None) -> list[str]:
    """Each receiver's format: the one asked for; else its card's, if that holds the subcarriers."""
    kinds = [kind or CARDS[card].log_format for card in scenario.receivers.cards]
    fits = kind or "intel5300" not in kinds or scenario.radio.fits_intel5300
    return kinds if fits else ["npz"] * len(kinds)


def format_faults(scenario: Scenario, kind: str | None, real_time: bool) -> Faults:
    """What the logs of one layout have no place for."""
    if kind and scenario.doppler_only:
        yield "doppler_only", "simulates no CSI, so --format cannot apply"
    of_cards = [] if scenario.doppler_only else sorted({*formats_of(scenario, kind)} - {*ARRAYS})
    if real_time and not of_cards:
        found = "`doppler_only`" if scenario.doppler_only else "arrays; choose a card's --format"
        yield (), f"--real-time writes a card's logs, and this scenario gives {found}"
    carrier_ghz = scenario.radio.carrier_ghz
    for name in of_cards:
        if scenario.radio.bandwidth_mhz > (widest_mhz := _WRITERS[name].widest_mhz):
            yield "radio.bandwidth_mhz", f"{name} logs hold a width of at most {widest_mhz}"
        fits = 2.31 <= carrier_ghz <= (6.1 if name.startswith("atheros") else 7.2)
        fits = channel_at(carrier_ghz * 1e9) is not None if _WRITERS[name].by_channel else fits
        if not fits and (kind or name != "intel5300"):
            advice = "choose a Wi-Fi channel, as with --set radio.carrier_ghz=5.24"
            yield "radio.carrier_ghz", f"{name} logs cannot hold {carrier_ghz:g}; {advice}"
        if not scenario.impairments.quantise:
            yield "impairments.quantise", "logs hold 8-bit CSI, so it must be true to write them"


def card_settings(scenario: Scenario, kind: str) -> dict[str, Any]:
    """The settings that give a scenario the subcarriers and antennas of this format's card."""
    writer = _WRITERS[kind]
    tones = writer.tones(scenario.radio.bandwidth_mhz) if writer.tones else "intel5300"
    settings: dict[str, Any] = {"radio.subcarriers": tones}
    settings["radio.subcarrier_spacing_khz"] = SPACING_HZ / 1e3
    if set(scenario.receivers.cards) != {"intel5300"}:  # whose subcarriers alone can be chosen
        cards = {card.log_format: name for name, card in CARDS.items()}
        settings["receivers.card"] = cards.get(kind, "intel5300")
    if writer.antennas == 2:
        settings["receivers.antennas"] = 2
        if scenario.receivers.antennas_m:
            settings["receivers.antennas_m"] = scenario.receivers.antennas_m[:2]
    return settings


def simulated_logs(scene: Scene, kinds: list[str]) -> list[SimulatedLog]:
    """Each receiver's log in its format. A file of arrays is one record."""
    if kinds[0] not in ARRAYS:
        return [_in_format(scene, *one) for one in zip(kinds, *timed_record(scene))]
    recorded, first_packet_s = capture(scene)
    return [_as_arrays(scene, kinds[0], link, first_packet_s) for link in recorded.links]


def _in_format(scene: Scene, kind: str, log: Log, sent_s: Array) -> SimulatedLog:
    if kind == "intel5300":
        return SimulatedLog(".dat", b"", sent_s, lambda rows: encode_log(log.select(rows)))
    writer = WRITERS[kind]
    radio = scene.scenario.radio
    packets = Packets(
        clock_us=_unwrapped(log.header["timestamp_us"]),
        iq=log.iq[:, 0, : scene.layout.antennas_m.shape[1]],
        rss_dbm=log.rss_dbm(),
        counter=_unwrapped(log.header["counter"]),
        carrier_hz=radio.carrier_ghz * 1e9,
        bandwidth_mhz=radio.bandwidth_mhz,
        legacy=log.header["rate_flags"] & HT_FLAG == 0,
    )

    def encode(rows: slice) -> bytes:
        return writer.encode(packets.select(rows, writer.antennas))

    return SimulatedLog(writer.suffix, writer.header, sent_s, encode)


def _unwrapped(unsigned: Array) -> Array:
    return np.cumsum(np.diff(unsigned, prepend=unsigned.dtype.type(0)), dtype=np.int64)


def _as_arrays(scene: Scene, kind: str, link: Link, first_packet_s: float) -> SimulatedLog:
    from scipy.io import savemat

    iq = np.ascontiguousarray(link.iq[:, : scene.layout.antennas_m.shape[1]], dtype=np.float32)
    arrays = {key: getattr(link, key) for key in ("time_s", "rss_dbm", "subcarrier_hz")}
    arrays["csi"] = iq.view(np.complex64)[..., 0]
    file = io.BytesIO()
    if kind == "npz":
        np.savez_compressed(file, **arrays)
    else:
        savemat(file, arrays, do_compression=True)
    return SimulatedLog(f".{kind}", b"", np.array([first_packet_s]), lambda _: file.getvalue())
