"""From the files, folders and patterns that a user names to a list of logs."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from wislat_sim.core.errors import require
from wislat_sim.radios import source
from wislat_sim.radios.esp32 import read as esp32

#: Files that hold no CSI whatever they begin with. Others are judged by their content.
_OTHER_SUFFIXES = re.compile(
    r"\.(png|jpe?g|gif|bmp|tiff?|heic|webp|svg|pdf|fig|docx?|xlsx?|pptx?|od[tsp]|mp4|mov|avi|mkv|"
    r"wav|mp3|db|sqlite|ini|lnk|pyc|html?|md|json|ya?ml|bak|part|lock|zip|7z|rar|tar|tgz|tar\.gz)$"
)
#: A file with one of these was meant as a log. Passing over it would shift every later receiver.
_LOG_SUFFIXES = (".dat", ".csi", ".pcap", ".pcapng", ".npz", ".mat")
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".tum")

Paths = Iterable[str | Path] | str | Path


def find_logs(names: Paths, base: Path | None = None) -> list[str]:
    """Each file as it is named, and in place of a folder or a pattern the logs in it.

    These come in natural order (rx2 before rx10), without hidden files, inner folders, and what
    plainly is no log. A name that exists is never taken for a pattern.

    Args:
        base: the folder that relative names start from, if not the current one.
    """
    found = []
    for name in map(str, [names] if isinstance(names, str | os.PathLike) else names):
        path = name if base is None else str(base / name)
        if os.path.isdir(path):  # noqa: PTH112, as Path raises for too long a name
            try:
                paths = list(Path(path).iterdir())
            except OSError as error:
                raise source.unreadable(path, error) from None
            found += _logs_among(paths, f"{path}: this folder holds no log")
        elif not os.path.exists(path) and any(sign in name for sign in "*?["):  # noqa: PTH110
            matches = glob.glob(name, root_dir=base, recursive=True)  # noqa: PTH207, may be absolute
            paths = [(base or Path()) / match for match in matches]
            found += _logs_among(paths, f"{path}: no such file, and as a pattern it matches no log")
        else:
            found.append(path)
    return found


def is_esp32_text(path: str | Path) -> bool:
    """Whether a file of text is a log, and not a table."""
    return esp32.is_in(source.first_bytes(path))


def _logs_among(paths: list[Path], if_none: str) -> list[str]:
    logs = sorted((str(path) for path in paths if _may_be_log(path)), key=_natural)
    require(logs, if_none)
    return logs


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def _may_be_log(path: Path) -> bool:
    name = path.name.lower()
    if name.startswith((".", "~$")) or name.endswith("~") or _OTHER_SUFFIXES.search(name):
        return False
    if path.is_dir() or name.endswith(_LOG_SUFFIXES):
        return not path.is_dir()
    start = source.first_bytes(path)
    if not start:
        return not name.endswith(_TEXT_SUFFIXES)
    is_text = source.is_text(start) or start.startswith((b"\xff\xfe", b"\xfe\xff"))
    return not is_text or esp32.is_in(start) or source.container(start) is not None
