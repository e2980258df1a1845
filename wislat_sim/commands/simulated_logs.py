"""One simulated walk's logs, in each card's format or the one that `simulate` was asked for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.constants import Array
from wislat_sim.core.errors import InputError, nearest
from wislat_sim.files.folder import Folder
from wislat_sim.radios.intel5300 import Log, encode_log
from wislat_sim.radios.intel5300.log import HT_FLAG
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.tones import SPACING_HZ, channel_at
from wislat_sim.radios.writers import WRITERS
from wislat_sim.simulation.channel import capture
from wislat_sim.simulation.channel.record import timed_record
from wislat_sim.simulation.scenario import Scenario, Scene
from wislat_sim.simulation.scenario.cards import CARDS
from wislat_sim.simulation.scenario.variation import layout_scenario

ARRAYS = ("npz", "mat")
FORMATS = ("intel5300", *WRITERS, *ARRAYS)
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


def card_settings(scenario: Scenario, kind: str) -> dict[str, Any]:
    """The settings that give a scenario the subcarriers and antennas of this format's card."""
    if kind not in FORMATS:
        raise InputError(f"--format: unknown format '{kind}'. {nearest(kind, (*FORMATS, 'hdf5'))}")
    if scenario.doppler_only is not None:
        raise InputError(
            f"{scenario.name}: doppler_only: simulates no CSI, so --format cannot apply"
        )
    if kind in ARRAYS:
        return {}
    writer = WRITERS.get(kind, WRITERS["picoscenes-iwl5300"])  # the same card
    layouts = range(-(-scenario.trials // scenario.walks_per_layout))
    drawn = [layout_scenario(scenario, layout) for layout in layouts]
    radio = drawn[0].radio
    widths_mhz = {one.radio.bandwidth_mhz for one in drawn}
    if len(widths_mhz) > 1 or radio.bandwidth_mhz > writer.widest_mhz:
        raise InputError(
            f"{scenario.name}: radio.bandwidth_mhz: {kind} logs need one width, of at most "
            f"{writer.widest_mhz}; choose it with --set radio.bandwidth_mhz=20"
        )
    on_a_channel = channel_at(radio.carrier_ghz * 1e9) is not None
    if not (on_a_channel if writer.by_channel else 2.31 <= radio.carrier_ghz <= 7.2) or (
        kind.startswith("atheros") and radio.carrier_ghz > 6.1
    ):
        raise InputError(
            f"{scenario.name}: radio.carrier_ghz: {kind} logs cannot hold {radio.carrier_ghz:g}; "
            "choose a Wi-Fi channel, as with --set radio.carrier_ghz=5.24"
        )
    settings: dict[str, Any] = {
        "radio.subcarriers": writer.tones(radio.bandwidth_mhz) if writer.tones else "intel5300",
        "radio.subcarrier_spacing_khz": SPACING_HZ / 1e3,
    }
    if set(scenario.receivers.cards) != {"intel5300"}:  # whose subcarriers alone can be chosen
        cards = {card.log_format: name for name, card in CARDS.items()}
        settings["receivers.card"] = cards.get(kind, "intel5300")
    if writer.antennas == 2:
        settings["receivers.antennas"] = 2
        if scenario.receivers.antennas_m:
            settings["receivers.antennas_m"] = scenario.receivers.antennas_m[:2]
    return settings


def formats_of(scenario: Scenario, kind: str | None) -> list[str]:
    """Each receiver's format: the one asked for; else its card's, if that holds the subcarriers."""
    kinds = [kind or CARDS[card].log_format for card in scenario.receivers.cards]
    fits = kind or "intel5300" not in kinds or scenario.radio.fits_intel5300
    return kinds if fits else ["npz"] * len(kinds)


def write_arrays(scene: Scene, kind: str, site: Folder, name: str) -> tuple[list[str], float]:
    """The names of the files, one per receiver, and the scene's time at the first one's start."""
    recorded, first_packet_s = capture(scene)
    antennas = scene.layout.antennas_m.shape[1]
    files = [f"{name}-{m + 1}.{kind}" for m in range(len(recorded.links))]
    for file, link in zip(files, recorded.links):
        site.write(file, partial(_write_arrays, link, antennas, kind))
    return files, first_packet_s


def simulated_logs(scene: Scene, kinds: list[str]) -> list[SimulatedLog]:
    """Each receiver's log in its format."""
    return [_in_format(scene, *one) for one in zip(kinds, *timed_record(scene))]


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


def _write_arrays(link: Link, antennas: int, kind: str, path: Path) -> None:
    csi = np.ascontiguousarray(link.iq[:, :antennas], dtype=np.float32).view(np.complex64)[..., 0]
    arrays: dict[str, Any] = {
        "time_s": link.time_s,
        "csi": csi,
        "rss_dbm": link.rss_dbm,
        "subcarrier_hz": link.subcarrier_hz,
    }
    with path.open("wb") as file:
        if kind == "npz":
            np.savez_compressed(file, **arrays)
        else:
            from scipy.io import savemat

            savemat(file, arrays, do_compression=True)
