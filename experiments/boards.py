"""What one antenna gives: on real Intel logs, on another simulator's boards, and on ours."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import wislat_sim
from experiments.output import by_metric, write_page
from experiments.tables import PAIRS, RUNS, by_what_is_given, table
from wislat_sim.files.dataset import load_dataset
from wislat_sim.report import curves

TRIALS = 24
GRIDS = {"receivers.count": [2, 3, 4, 6, 8], "radio.packet_rate_hz": [50, 100, 200]}


def one_antenna(dataset: Path, out: Path) -> Path:
    """A copy of a dataset with one antenna of each log, and its strength in whole decibels.

    The antennas take turns, from receiver to receiver and from walk to walk.
    """
    if (out / "dataset.yaml").exists():
        return out / "dataset.yaml"
    out.mkdir(parents=True, exist_ok=True)
    loaded = load_dataset(dataset)
    content = loaded.model_dump(mode="json", exclude_unset=True)
    walks = [walk for site in content["sites"] for walk in site["walks"]]
    for k, walk in enumerate(walks):
        links = wislat_sim.read_capture(walk["logs"], loaded.carrier_ghz).links
        walk["logs"] = [f"{k}-{m + 1}.npz" for m in range(len(links))]
        for m, (link, name) in enumerate(zip(links, walk["logs"])):
            csi = (link.iq @ [1, 1j]).astype(np.complex64)
            antenna = (k + m) % csi.shape[1]
            power = (np.abs(csi) ** 2).sum(axis=2) + 1e-9
            rss_dbm = link.rss_dbm + 10 * np.log10(power[:, antenna] / power.sum(axis=1))
            arrays = {"csi": csi[:, [antenna]], "rss_dbm": rss_dbm.round()}
            np.savez(out / name, time_s=link.time_s, subcarrier_hz=link.subcarrier_hz, **arrays)
    (out / "dataset.yaml").write_text(yaml.safe_dump(content), encoding="utf-8")
    return out / "dataset.yaml"


def _against(key: str, values: list[int]) -> list[Any]:
    name = f"boards-{key.rpartition('.')[2].replace('_', '-')}"
    settings = {f"grid.{key}": values}
    blind = wislat_sim.sweep("boards", trials=TRIALS, settings=settings, out=RUNS / name)
    settings |= {"solver.given": ["receivers"]}
    given = wislat_sim.sweep("boards", trials=TRIALS, settings=settings, out=RUNS / f"{name}-given")
    track, receivers = (blind.query(f"metric == '{one}'") for one in ("track", "receiver"))
    columns = {
        key: list(map(str, values)),
        "track (m)": track["p50_m"].to_numpy(),
        "boards (m)": receivers["p50_m"].to_numpy(),
        "track, boards given (m)": given.query("metric == 'track'")["p50_m"].to_numpy(),
        "its p90 (m)": given.query("metric == 'track'")["p90_m"].to_numpy(),
    }
    plot = by_metric(name, f"Error against {key}", curves.plot_sweep, summary=blind, x=key)
    return [pd.DataFrame(columns), plot]


def boards(arguments: argparse.Namespace, command: str) -> None:
    parts: list[Any] = [
        "**No figure here comes from real boards.** The nearest are those from one antenna of real "
        "Intel 5300 logs. [Live tracking](live.md) has the same sets for `track`.",
        "## What to buy: simulated ESP32 boards",
        f"Median errors of `joint` on {TRIALS} rooms of the scenario `boards`, which has four "
        "listening boards at 100 packets/s, with one key changed. One more board sends.",
    ]
    for key, values in GRIDS.items():
        parts += _against(key, values)
    if arguments.boards:
        parts += [
            "## Boards from another simulator",
            "Ten walks with four ESP32 boards on channel 6 at 100 packets/s, from a simulator that "
            f"shares no code with ours. Four share a room, and only those can be pooled. {PAIRS}",
            table(by_what_is_given(arguments.boards / "dataset.yaml")),
        ]
    if arguments.witraj:
        lone = one_antenna(arguments.dataset, RUNS / "one-antenna")
        parts += [
            "## One antenna of real Intel logs",
            "The [WiTraj walks](real-walks.md), with one antenna of each of the three receivers "
            f"and its strength in whole decibels, at 5.24 GHz and 400 packets/s. {PAIRS}",
            table(by_what_is_given(lone)),
        ]
    write_page("boards", "Receivers with one antenna", command, *parts)
