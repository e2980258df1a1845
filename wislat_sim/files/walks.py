"""Reading the training data that `simulate --format hdf5` writes."""

import json
from collections.abc import Sequence
from operator import index
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from wislat_sim.core.errors import InputError, nearest, require

FORMAT = 1
SPLITS = ("train", "validation", "test")
#: The axes whose lengths may differ between walks, and are padded to the longest.
PADDED = ("receivers", "antennas", "subcarriers")
#: Each array of a file: its unit, and its axes.
ARRAYS = {
    "csi": ("the card's own", "packets receivers antennas subcarriers iq"),
    "heard": ("", "packets receivers"),
    "rss_dbm": ("dBm", "packets receivers"),
    "time_s": ("s", "packets"),
    "position_m": ("m", "packets xy"),
    "velocity_m_s": ("m/s", "packets xy"),
    "zone": ("", "packets"),
    "doppler_hz": ("Hz", "packets receivers"),
    "excess_path_m": ("m", "packets receivers"),
    "measured": ("", "receivers antennas subcarriers"),
    "subcarrier_hz": ("Hz", "receivers subcarriers"),
    "carrier_hz": ("Hz", ""),
    "ap_m": ("m", "xyz"),
    "receivers_m": ("m", "receivers xyz"),
    "antennas_m": ("m", "receivers antennas xyz"),
    "walls_m": ("m", "walls ends xy"),
    "other_positions_m": ("m", "packets people xy"),
}
#: Their lengths differ between walks, so they stay out of a batch.
_IN_FILES_ONLY = ("walls_m", "other_positions_m")


class Walks(Sequence[dict[str, Any]]):
    """A sequence of walks or of windows, each a dict of arrays that is read when it is asked for.

    It holds no open file, so it can be sent to other processes.

    Attributes:
        table: the rows of walks.csv for these walks; an item's `walk` is a label of its index.
        zones: the zones' names, by the number that `zone` holds. That is -1 outside them all.
    """

    def __init__(self, folder: Path, split: str | None, window: int | None, step: int) -> None:
        try:
            about = json.loads((folder / "walks.json").read_text(encoding="utf-8"))
            table = pd.read_csv(folder / "walks.csv", index_col="walk")
            self.zones: list[str] = about["zones"]
            self._lengths = {axis: int(table[axis].max()) for axis in PADDED}
            self.table = table if split is None else table[table["split"] == split]
            is_newer = about["format"] > FORMAT
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{folder}: holds no finished training data ({error}); run `simulate --format "
                "hdf5` to write it or to finish it"
            ) from None
        require(not is_newer, f"{folder}: is newer than this wislat-sim; upgrade it")
        packets = self.table["packets"].to_numpy()
        require(
            len(packets), f"{folder}: no room falls in the split '{split}'; simulate more walks"
        )
        longest = packets.max()
        require((window or 0) <= longest, f"window: the longest walk has only {longest} packets")
        counts = ((packets - window) // step + 1).clip(0) if window else np.ones_like(packets)
        self._firsts = np.r_[0, np.cumsum(counts)]
        self._folder = folder.absolute()
        self._window = window
        self._step = step

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def __getitem__(self, number: Any) -> Any:
        number = range(len(self))[index(number)]
        place = np.searchsorted(self._firsts, number, side="right") - 1
        first = (number - self._firsts[place]) * self._step
        span = slice(first, first + self._window) if self._window else slice(None)
        row = self.table.iloc[place]
        path = self._folder / row["file"]
        try:
            with h5py.File(path, "r", locking=False) as file:
                names = (name for name in ARRAYS if name not in _IN_FILES_ONLY)
                item = {name: self._read(file, name, span) for name in names}
        except (OSError, KeyError) as error:
            raise InputError(f"{path}: unreadable ({error}); delete and simulate again") from None
        item["csi"] = item["csi"].astype(np.float32).view(np.complex64)[..., 0]
        return item | {"walk": int(row.name), "room": int(row["room"])}

    def _read(self, file: h5py.File, name: str, span: slice) -> Any:
        axes = ARRAYS[name][1].split()
        values = file[name][span if "packets" in axes else ()]
        lacking = [(0, self._lengths.get(axis, n) - n) for axis, n in zip(axes, values.shape)]
        return np.pad(values, lacking) if axes else values


def open_walks(
    folder: str | Path,
    split: str | None = None,
    *,
    window: int | None = None,
    step: int | None = None,
) -> Walks:
    """Training data as a lazy sequence of dicts of arrays, which a PyTorch `DataLoader` takes.

    Args:
        folder: what `simulate` wrote with the format hdf5.
        split: "train", "validation" or "test", which share no room. None: all walks.
        window: the packets in each item, so that items can be batched. None: whole walks.
        step: the packets from one window's start to the next one's. None: `window`.
    """
    require(split in (None, *SPLITS), f"unknown split '{split}'. {nearest(str(split), SPLITS)}")
    for name, count in {"window": window, "step": step}.items():
        is_whole = count is None or (isinstance(count, int | np.integer) and count > 0)
        require(is_whole, f"{name}: must be a whole number of packets above 0; found {count!r}")
    require(window or not step, "step: needs a window")
    return Walks(Path(folder), split, window, step or window or 1)
