"""Output folders: locked while written, written atomically, and never at the cost of someone else's
files.
"""

import json
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from wislat_sim.core.errors import InputError

#: Lists the entries that are ours to replace.
MANIFEST = ".wislat-sim.json"
_PART = ".wislat-sim.part"
_LOCK = ".wislat-sim.lock"

#: What a file holds, or a function that writes it to a path.
Content = str | bytes | Callable[[Path], object]


def safe_names(names: Iterable[str]) -> list[str]:
    """Users' names as distinct names of folders, which cannot lead out of the folder that holds
    them.
    """
    taken: dict[str, str] = {}
    for name in names:
        stem = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", unicodedata.normalize("NFC", name))
        stem = (
            re.sub(r"^[. ]|[. ]$", "_", stem.encode(errors="replace")[:120].decode(errors="ignore"))
            or "_"
        )
        if re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?|report\.html", stem):
            stem = f"_{stem}"
        choice = stem
        copy = 1
        while choice.casefold() in taken:
            copy += 1
            choice = f"{stem}-{copy}"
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
        self._entries = set[str]()
        if (path / MANIFEST).exists():
            try:
                manifest = json.loads((path / MANIFEST).read_text(encoding="utf-8"))
                held = manifest["kind"]
                self._entries = set(manifest["entries"])
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{path / MANIFEST}: damaged; choose another --out") from None
            if held != kind:
                raise InputError(
                    f"{path}: holds {held} results, not {kind} results; choose another --out"
                )

    def claim(self, names: Iterable[str]) -> None:
        """Reserve entries before any work is done, refusing those that exist and are not ours."""
        names = set(names)
        for name in sorted(names):
            if (self.path / name).is_symlink() or (
                name not in self._entries and (self.path / name).exists()
            ):
                raise InputError(
                    f"{self.path / name}: exists and is not wislat-sim's own; choose another --out"
                )
            if _identity(self.path / name) in self._inputs:
                raise InputError(
                    f"{self.path / name}: is an input, and would be lost; choose another --out"
                )
        if not names <= self._entries:
            self._entries |= names
            manifest = {"format": 1, "kind": self.kind, "entries": sorted(self._entries)}
            self._replace(MANIFEST, json.dumps(manifest))

    def refuse_changes(self, old: Any, new: Any, key: str = "") -> None:
        """Refuse to go on in this folder if its settings, nested by key, were not the new ones."""
        if isinstance(old, dict) and isinstance(new, dict):
            for name in old | new:
                self.refuse_changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        elif old != new:
            raise InputError(
                f"{self.path}: holds a different run: its {key} is {json.dumps(old)[:80]}, and "
                f"this one's is {json.dumps(new)[:80]}. Choose another --out"
            )

    def write(self, name: str, content: Content) -> None:
        """Write a file whole or not at all."""
        self.claim([name])
        self._replace(name, content)

    def write_json(self, name: str, value: Any) -> None:
        """Write strict JSON: a number that is not finite becomes null."""
        strict = json.loads(json.dumps(value), parse_constant=lambda _: None)
        self.write(name, json.dumps(strict, indent=2, ensure_ascii=False) + "\n")

    def write_yaml(self, name: str, keys: dict[str, Any]) -> None:
        text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, allow_unicode=True)
        self.write(name, text)

    def inner(self, name: str, kind: str) -> "Folder":
        """A folder inside this one, which keeps its own list of what is ours."""
        if (self.path / name).is_symlink() or (self.path / name).is_file():
            raise InputError(
                f"{self.path / name}: exists and is not a folder of wislat-sim's; choose another "
                "--out"
            )
        (self.path / name).mkdir(exist_ok=True)
        inner = Folder(self.path / name, kind, self._inputs)
        inner._pending = self._pending
        return inner

    @contextmanager
    def together(self) -> Iterator[None]:
        """Hold back the writes and removals within it, so that a failure leaves the old files."""
        pending: list[tuple[Path, Path | None]] = []
        self._pending = pending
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

    def discard(self, name: str) -> None:
        """Remove one of our files that a new result would otherwise leave standing, out of date."""
        if name in self._entries and self._pending is not None:
            self._pending.append((self.path / name, None))
        elif name in self._entries:
            (self.path / name).unlink(missing_ok=True)

    def _replace(self, name: str, content: Content) -> None:
        if self._pending is None or name == MANIFEST:
            write_whole(self.path / name, self.path / _PART, content)
        else:
            part = self.path / f"{_PART}-{len(self._pending)}"
            self._pending.append((self.path / name, part))
            _write_part(self.path / name, part, content)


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
        if callable(content):
            content(part)
        else:
            part.write_bytes(content)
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
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file, and --out needs a folder")
    if (path / _LOCK).is_symlink():
        raise InputError(f"{path / _LOCK}: is a link, not wislat-sim's own; choose another --out")
    lock = FileLock(path / _LOCK)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{path}: another run is writing this folder; wait for it, or choose another --out"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    try:
        yield Folder(path, kind, set(filter(None, map(_identity, inputs))))
    finally:
        lock.release()
