"""Output folders: locked, written atomically, and never at the cost of someone else's files."""

import csv
import json
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from filelock import FileLock, Timeout

from wislat_sim.core.errors import InputError, require

#: Lists the entries that are ours to replace.
MANIFEST = ".wislat-sim.json"
_PART = ".wislat-sim.part"
_LOCK = ".wislat-sim.lock"
_ELSEWHERE = "choose another --out"

#: What a file holds, or a function that writes it to a path.
Content = str | bytes | Callable[[Path], object]
#: Wherever a cell may begin, if a spreadsheet splits at other signs than the comma, and a formula
#: follows. Some spreadsheets take the full-width and small forms of the signs too.
_FORMULA = re.compile(
    r"""(?:^|(?<=[;\t\n\r|]))(?=[\s"\u200b\ufeff]*[-=+@＝＋－＠﹦﹢﹣﹫−])|^(?=[\t\r])"""
)


def safe_names(names: Iterable[str]) -> list[str]:
    """Users' names as distinct names of folders, which cannot lead out of their parent."""
    taken: dict[str, str] = {}
    for name in names:
        stem = unicodedata.normalize("NFC", name).encode(errors="replace")[:120]
        safe = re.sub(r'[\x00-\x1f/\\:*?"<>|]|^[. ]|[. ]$|^$', "_", stem.decode(errors="ignore"))
        if re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?|report\.html", safe):
            safe = f"_{safe}"
        choices = chain([safe], (f"{safe}-{copy}" for copy in count(2)))
        choice = next(choice for choice in choices if choice.casefold() not in taken)
        taken[choice.casefold()] = choice
    return list(taken.values())


class Folder:
    """A folder that we may write. Get one from `output_folder`."""

    def __init__(self, path: Path, kind: str, inputs: Set[tuple[int, int]] = frozenset()) -> None:
        self.path = path
        self.kind = kind
        self._inputs = inputs
        #: Within `together`: each file to replace, and its new content; None to remove it.
        self._pending: list[tuple[Path, Path | None]] | None = None
        try:
            manifest = json.loads((path / MANIFEST).read_text(encoding="utf-8"))
            held, self._entries = manifest["kind"], set(manifest["entries"])
        except FileNotFoundError:
            held, self._entries = kind, set()
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path / MANIFEST}: damaged; {_ELSEWHERE}") from None
        require(held == kind, f"{path}: holds {held} results, not {kind} results; {_ELSEWHERE}")

    def claim(self, names: Iterable[str]) -> None:
        """Reserve entries before any work is done, refusing those that exist and are not ours."""
        names = set(names)
        for name in sorted(names):
            path = self.path / name
            is_ours = not path.is_symlink() and (name in self._entries or not path.exists())
            require(is_ours, f"{path}: exists and is not wislat-sim's own; {_ELSEWHERE}")
            is_input = _identity(path) in self._inputs
            require(not is_input, f"{path}: is an input, and would be lost; {_ELSEWHERE}")
        if not names <= self._entries:
            self._entries |= names
            manifest = {"format": 1, "kind": self.kind, "entries": sorted(self._entries)}
            write_whole(self.path / MANIFEST, self.path / _PART, json.dumps(manifest))

    def refuse_changes(self, old: Any, new: Any, key: str = "") -> None:
        """Refuse to go on in this folder if its settings, nested by key, were not the new ones."""
        if isinstance(old, dict) and isinstance(new, dict):
            for name in old | new:
                self.refuse_changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        elif old != new:
            change = (
                f"its {key} is {json.dumps(old)[:80]}, and this one's is {json.dumps(new)[:80]}"
            )
            raise InputError(f"{self.path}: holds a different run: {change}; {_ELSEWHERE}")

    def write(self, name: str, content: Content) -> None:
        """Write a file whole or not at all."""
        self.claim([name])
        if self._pending is None:
            write_whole(self.path / name, self.path / _PART, content)
        else:
            part = self.path / f"{_PART}-{len(self._pending)}"
            self._pending.append((self.path / name, part))
            _write_part(self.path / name, part, content)

    def write_json(self, name: str, value: Any) -> None:
        """Write strict JSON: a number that is not finite becomes null."""
        strict = json.loads(json.dumps(value), parse_constant=lambda _: None)
        self.write(name, json.dumps(strict, indent=2, ensure_ascii=False) + "\n")

    def write_yaml(self, name: str, keys: dict[str, Any]) -> None:
        text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, allow_unicode=True)
        self.write(name, text)

    def discard(self, name: str) -> None:
        """Remove one of our files that a new result would otherwise leave standing, out of date."""
        if name in self._entries and self._pending is not None:
            self._pending.append((self.path / name, None))
        elif name in self._entries:
            (self.path / name).unlink(missing_ok=True)

    def inner(self, name: str, kind: str) -> "Folder":
        """A folder inside this one, which keeps its own list of what is ours."""
        path = self.path / name
        is_other = path.is_symlink() or path.is_file()
        require(not is_other, f"{path}: exists and is not a folder of wislat-sim's; {_ELSEWHERE}")
        path.mkdir(exist_ok=True)
        inner = Folder(path, kind, self._inputs)
        inner._pending = self._pending
        return inner

    @contextmanager
    def together(self) -> Iterator[None]:
        """Hold back the writes and removals within it, so that a failure leaves the old files."""
        pending = self._pending = []
        try:
            yield
            for path, part in pending:
                if part:
                    part.replace(path)
                else:
                    path.unlink(missing_ok=True)
        finally:
            self._pending = None
            for part in filter(None, (part for _, part in pending)):
                part.unlink(missing_ok=True)


def write_whole(path: Path, part: Path, content: Content) -> None:
    """Write `path` whole or not at all, by way of the temporary file `part`."""
    try:
        _write_part(path, part, content)
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _write_part(path: Path, part: Path, content: Content) -> None:
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    part.unlink(missing_ok=True)
    try:
        content(part) if callable(content) else part.write_bytes(content)
    except OSError as error:
        if error.filename not in (None, str(part)):
            raise
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, cause, str(path)) from None


def _identity(path: str | Path) -> tuple[int, int] | None:
    """The same for all names of one file; None if there is no such file."""
    with suppress(OSError, ValueError):
        status = Path(path).stat()
        return status.st_dev, status.st_ino
    return None


@contextmanager
def output_folder(
    path: str | Path, kind: str, inputs: Iterable[str | Path] = ()
) -> Iterator[Folder]:
    """Create and lock a folder. The lock ends with the process, however that ends.

    Args:
        inputs: the files that the command reads, which it must not replace.
    """
    path = Path(path)
    require(path.is_dir() or not path.exists(), f"{path}: is a file, and --out needs a folder")
    require(not (path / _LOCK).is_symlink(), f"{path / _LOCK}: is a link; {_ELSEWHERE}")
    try:
        path.mkdir(parents=True, exist_ok=True)
        held = FileLock(path / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"{path}: another run is writing there; wait, or {_ELSEWHERE}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    with held:
        yield Folder(path, kind, set(filter(None, map(_identity, inputs))))


def cell(value: Any) -> str:
    """A value as CSV text. An apostrophe leads whatever a spreadsheet might run as a formula."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    if isinstance(value, str):
        return _FORMULA.sub("'", value).replace("\r", " ")
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def point_columns(values: dict[str, Any]) -> dict[str, Any]:
    """A grid point's values as they stand in a table."""
    return {
        key: json.dumps(value) if isinstance(value, list | dict | bool | None) else value
        for key, value in values.items()
    }


def csv_writer(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Callable[[Path], None]:
    """A function that streams these rows to a path."""

    def write(path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(cell, header))
            writer.writerows(map(cell, row) for row in rows)

    return write
