"""A program that unpacks a MATLAB file into one .npy file per array.

    python matlab.py FILE FOLDER MOST_BYTES

Damaged bytes can crash SciPy's and HDF5's readers, or make them take all memory. So they run here,
in a process of their own, which imports nothing of the package. A refusal is one line on stderr.
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

#: Fields of the struct that a tool gives for each packet; the first two are the Intel 5300's.
_PER_PACKET = ("csi", "timestamp_low", "timestamp", "time_s", "time_ms", "time_us", "rss_dbm")


def unpack(path: Path, folder: Path) -> None:
    """Save the file's numeric variables, and the fields of its structs, in MATLAB's axis order."""
    with path.open("rb") as file:
        start = file.read(520)
    if b"\x89HDF" in (start[:4], start[512:516]):
        variables = _read_hdf5(path, start.startswith(b"MATLAB"))
    else:
        from scipy.io import loadmat

        variables = loadmat(path, appendmat=False, simplify_cells=True)
    for name, values in _flattened(variables).items():
        if name.isidentifier() and name.isascii() and values.dtype.kind in "iufc":
            np.save(folder / f"{name[:63]}.npy", values)


def _read_hdf5(path: Path, by_matlab: bool) -> dict[str, Any]:
    import h5py

    def plain(node: Any, depth: int) -> Any:
        if depth > 3:
            return None
        if isinstance(node, h5py.Group):
            # Other kinds of link, like virtual and external data, would open other files.
            members = [
                key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)
            ]
            return {key: plain(node[key], depth + 1) for key in members if not key.startswith("#")}
        if not isinstance(node, h5py.Dataset) or node.is_virtual or node.external:
            return None
        if h5py.check_ref_dtype(node.dtype):
            return [plain(node.file[each], depth + 1) for each in node[()].flat]
        values = np.asarray(node[()])
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + np.complex64(1j) * values["imag"]
        return values.T if by_matlab else values

    with h5py.File(path, "r") as file:
        return dict(plain(file, 0))


def _flattened(variables: dict[str, Any]) -> dict[str, Any]:
    """Arrays by name. A struct gives its fields, and a list of packets one array per field."""
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            value = list(value.flat)
        if isinstance(value, list):
            packets = [one for one in value if isinstance(one, dict) and "csi" in one]
            fields = [key for key in _PER_PACKET if packets and all(key in p for p in packets)]
            value = {key: [one[key] for one in packets] for key in fields} or _stacked(value)
        if isinstance(value, dict):
            arrays = _flattened(value) | arrays
        else:
            arrays[name] = np.asarray(value)
    return arrays


def _stacked(packets: list[Any]) -> Any:
    """(packets, ...). A packet of another shape than the usual one becomes zeros."""
    shapes = [None if isinstance(one, list) else np.shape(one) for one in packets]
    if (usual := max(set(shapes), key=shapes.count, default=None)) is None:
        return None
    blank = np.zeros(usual)
    return np.stack([one if shape == usual else blank for one, shape in zip(packets, shapes)])


def main() -> None:
    """Unpack under a cap on memory, where the system has one."""
    path, folder, most_bytes = sys.argv[1:]
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (int(most_bytes), int(most_bytes)))
    warnings.simplefilter("ignore")
    try:
        unpack(Path(path), Path(folder))
    except MemoryError:
        sys.exit("it asks for more memory than its size can explain")
    except Exception as error:  # the libraries raise every kind
        sys.exit(ascii(str(error) or type(error).__name__)[1:-1])


if __name__ == "__main__":
    main()
