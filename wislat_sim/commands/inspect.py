"""`inspect`: what is in each log, and whether it can give a track."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wislat_sim.commands.line import command_line
from wislat_sim.core.capture import Link
from wislat_sim.core.doppler import Doppler
from wislat_sim.core.errors import InputError, Notice, code_of
from wislat_sim.detectors.detect import link_spectrogram
from wislat_sim.files.folder import output_folder
from wislat_sim.files.logs import Paths, find_logs
from wislat_sim.preprocess import health
from wislat_sim.preprocess.cleaning import to_link
from wislat_sim.preprocess.segments import split_link
from wislat_sim.preprocess.senders import format_address
from wislat_sim.radios.records import Records
from wislat_sim.radios.stream import read_records
from wislat_sim.report.page import Plot, write_report
from wislat_sim.report.tables import TextTable
from wislat_sim.runs.recordings import check_rate

HEADINGS = {
    "path": "log",
    "format": "format",
    "usable": "usable",
    "packets": "packets",
    "duration_s": "duration (s)",
    "rate_hz": "packets/s",
    "loss_percent": "loss (%)",
    "jitter_us": "jitter (µs)",
    "antennas": "antennas",
    "streams": "streams",
    "bandwidth_mhz": "bandwidth (MHz)",
    "subcarriers": "subcarriers",
    "carrier_ghz": "carrier (GHz)",
    "senders": "senders",
    "rss_dbm": "signal (dBm)",
    "antenna_order_changes": "antenna order changes",
    "phase_jumps": "phase jumps",
}


def inspect(
    logs: Paths,
    *,
    sender: str | None = None,
    rate_hz: float | None = None,
    spectrogram: str | Path | None = None,
) -> list[dict[str, Any]]:
    """One description per log, also for those in a folder or a pattern.

    A file that is no log at all has an `error`, and does not stop the rest.

    Args:
        logs: files, folders or patterns.
        sender, rate_hz: as for `solve`.
        spectrogram: a folder for a report with each usable log's spectrogram.
    """
    check_rate(rate_hz)
    paths = find_logs(logs)
    found = []
    plots = []
    for number, path in enumerate(paths, 1):
        summary, link = _describe(path, sender, rate_hz)
        found.append(summary | {"warning_codes": list(map(code_of, summary["warnings"]))})
        if spectrogram is not None and link is not None:
            plots.append(_spectrogram(f"log-{number}", path, link))
    if spectrogram is not None:
        options = {"sender": sender, "rate_hz": rate_hz, "spectrogram": spectrogram}
        command = command_line("inspect", *paths, **options)
        described = TextTable.of(pd.DataFrame(found).map(as_text), HEADINGS)
        warnings = [warning for summary in found for warning in summary["warnings"]]
        page = {"logs": found, "described": described, "plots": plots, "warnings": warnings}
        with output_folder(spectrogram, "inspection") as folder:
            write_report(folder, "inspection.html", "Logs", command, **page)
    return found


def _spectrogram(name: str, caption: str, link: Link) -> Plot:
    from wislat_sim.report import signals  # Matplotlib is slow to import

    time_s, power = link_spectrogram(link)
    doppler = Doppler(time_s, np.full((len(time_s), 1), np.nan), spectrogram=power)
    return signals.doppler_plot(name, caption, doppler)


def as_text(value: Any) -> str:
    """One value of a description, for a table."""
    if isinstance(value, list):
        return ", ".join(map(str, value[:6])) + (", ..." if len(value) > 6 else "") or "not logged"
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _describe(
    path: str, sender: str | None, rate_hz: float | None
) -> tuple[dict[str, Any], Link | None]:
    summary: dict[str, Any] = {"path": path, "usable": False, "packets": 0, "warnings": []}
    summary |= {"duration_s": 0.0, "rate_hz": 0.0}
    try:
        records = read_records(path)
        summary |= _contents(records)
        link = to_link(records, sender, rate_hz)
        segmented = split_link(link)
        timing = health.packet_statistics(link.time_s) | {"rate_hz": link.rate_hz}
        summary |= {key: round(timing[key], 1) for key in ("rate_hz", "loss_percent", "jitter_us")}
        summary["duration_s"] = round(float(link.time_s[-1]), 3)
        summary["phase_jumps"] = segmented.phase_jumps
        summary["warnings"] = health.link_warnings(segmented)
        health.check_link(segmented)
    except InputError as error:
        summary["warnings"].insert(0, Notice("failed", str(error)))
        return summary | ({} if "format" in summary else {"error": str(error)}), None
    return summary | {"usable": True}, link


def _contents(records: Records) -> dict[str, Any]:
    modes = records.modes
    heard = [np.unique(mode.antennas()).tolist() for mode in modes]
    senders = np.unique(records.sender[records.sender > 0])
    rss_dbm = records.rss_dbm[np.isfinite(records.rss_dbm)]
    summary = {
        "format": records.format,
        "packets": len(records),
        "antennas": sorted({count for counts in heard for count in counts if count}),
        "streams": sorted({mode.streams for mode in modes}),
        "bandwidth_mhz": sorted({mode.bandwidth_mhz for mode in modes if mode.bandwidth_mhz}),
        "subcarriers": sorted({mode.iq.shape[2] for mode in modes}),
        "carrier_ghz": sorted({mode.carrier_hz / 1e9 for mode in modes if mode.carrier_hz}),
        "senders": [format_address(address) for address in senders],
        "rss_dbm": round(float(np.median(rss_dbm)), 1) if len(rss_dbm) else None,
    }
    if records.antenna_order is not None:
        summary["antenna_order_changes"] = int(np.count_nonzero(np.diff(records.antenna_order)))
    return summary
