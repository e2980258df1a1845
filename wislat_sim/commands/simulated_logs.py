"""One simulated walk's logs, in the format that `simulate` was asked for."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wislat_sim.core.capture import Link
from wislat_sim.core.errors import InputError, nearest
from wislat_sim.files.folder import Folder
from wislat_sim.radios.intel5300 import Log, write_log
from wislat_sim.radios.parsing import Packets
from wislat_sim.radios.tones import SPACING_HZ, channel_at
from wislat_sim.radios.writers import WRITERS
from wislat_sim.simulation.channel import capture, record
from wislat_sim.simulation.scenario import Scenario, Scene
from wislat_sim.simulation.scenario.variation import layout_scenario

ARRAYS = ("npz", "mat")
FORMATS = ("intel5300", *WRITERS, *ARRAYS)


def card_settings(scenario: Scenario, kind: str) -> dict[str, Any]:
    """The settings that give a scenario the subcarriers and antennas of this format's card."""
    if kind not in FORMATS:
        raise InputError(f"--format: unknown format '{kind}'. {nearest(kind, FORMATS)}")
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
    if writer.antennas == 2:
        settings["receivers.antennas"] = 2
        if scenario.receivers.antennas_m:
            settings["receivers.antennas_m"] = scenario.receivers.antennas_m[:2]
    return settings


def format_of(scenario: Scenario, kind: str | None) -> str:
    """The format asked for; else the Intel 5300's if its logs can hold the subcarriers."""
    return kind or ("intel5300" if scenario.radio.fits_intel5300 else "npz")


def write_logs(scene: Scene, kind: str, site: Folder, name: str) -> tuple[list[str], float]:
    """The names of the files, one per receiver, and the scene's time at the first log's start."""
    if kind in ARRAYS:
        recorded, first_packet_s = capture(scene)
        antennas = scene.layout.antennas_m.shape[1]
        contents = [partial(_write_arrays, link, antennas, kind) for link in recorded.links]
        suffix = f".{kind}"
    else:
        logs, first_packet_s = record(scene)
        if writer := WRITERS.get(kind):
            contents = [partial(writer.write, packets_of(log, scene)) for log in logs]
        else:
            contents = [partial(write_log, log) for log in logs]
        suffix = writer.suffix if writer else ".dat"
    files = [f"{name}-{m + 1}{suffix}" for m in range(len(contents))]
    for file, content in zip(files, contents):
        site.write(file, content)
    return files, first_packet_s


def packets_of(log: Log, scene: Scene) -> Packets:
    """A simulated receiver's packets, for a writer."""
    radio = scene.scenario.radio
    stamps = log.header["timestamp_us"]
    return Packets(
        clock_us=np.cumsum(np.diff(stamps, prepend=np.uint32(0)), dtype=np.int64),  # unwrapped
        iq=log.iq[:, 0, : scene.layout.antennas_m.shape[1]],
        rss_dbm=log.rss_dbm(),
        counter=log.header["counter"].astype(np.int64),
        carrier_hz=radio.carrier_ghz * 1e9,
        bandwidth_mhz=radio.bandwidth_mhz,
    )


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
