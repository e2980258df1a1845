"""YAML read with the line of every key, YAML 1.2's numbers, and limits."""

import copy
import glob
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from wislat_sim.core.errors import InputError
from wislat_sim.files.text import NUMBER, WESTERN, read_every_way

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 20
#: Counted with every alias expanded.
MAX_VALUES = 500_000

Key = tuple[int | str, ...]
#: The origin of a value that the command line or `settings` gave. Its file is not to blame for it.
SET = "--set"

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
#: No-break and full-width spaces, as web pages have them, where YAML needs plain ones.
_PASTED_SPACE = re.compile(r"(?m)(?:^|(?<=[-:,]))[ \xa0\u3000]+")
#: Accents and signs as a Western language has them. Other code pages give longer runs.
_WESTERN_RUN = re.compile(r"[À-ÿŒœŠšŽž]{1,2}|[\xa0°µ²³§€£–—‘’“”„…·«»ºª¡¿¼½¾±©®´]")
_TAGS = ("str", "int", "float", "bool", "null", "seq", "map")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_SPECIAL = {
    ".nan": float("nan"),
    ".inf": float("inf"),
    "+.inf": float("inf"),
    "-.inf": float("-inf"),
}
#: Values of these keys stay as written, so that a walk named 007 or 1e3 keeps its name.
_TEXT_KEYS = {"name", "logs", "truth"}


@dataclass(frozen=True)
class Document:
    """Plain data, and where each key came from: a line of the file, or the option that set it."""

    name: str
    data: dict[str, Any]
    origins: dict[Key, str] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """File, line and key, to begin a message."""
        origin = next(
            (self.origins[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.origins), None
        )
        dotted = "".join(
            f"[{part}]" if isinstance(part, int) else f".{part}" for part in key
        ).removeprefix(".")
        if origin == SET:
            return f"--{dotted}" if dotted in ("trials", "seed") else f"--set {dotted}"
        return ": ".join(filter(None, [f"{self.name}, {origin}" if origin else self.name, dotted]))

    def with_value(self, dotted: str | Key, value: Any, origin: str) -> "Document":
        """A copy in which a key has another value. A number in it picks from a list, from 0."""
        key = split_key(dotted) if isinstance(dotted, str) else dotted
        data = dict(self.data)
        holder: Any = data
        origins = {old: line for old, line in self.origins.items() if old[: len(key)] != key}
        for depth, part in enumerate(key, 1):
            is_list = isinstance(holder, list)
            if not (part in range(len(holder)) if is_list else isinstance(holder, dict)):
                held = (
                    f"a list of {len(holder)}, counted from 0" if is_list else "a value, not keys"
                )
                place = Document(self.name, {}, {key: origin}).place(key)
                raise InputError(f"{place}: '{key[depth - 2]}' holds {held}")
            if depth == len(key):
                holder[part] = value
            elif not is_list and holder.get(part) is None:
                holder[part] = {}
                origins[key[:depth]] = origin
            else:
                holder[part] = copy.copy(holder[part])
            holder = holder[part]
        return Document(self.name, data, origins | {key: origin})


def split_key(dotted: str) -> Key:
    """The parts of a dotted key, as ("other_walkers", 0, "body")."""
    return tuple(int(part) if part.isdecimal() else part for part in dotted.split("."))


def read_yaml(path: Path, base: Path | None = None) -> Document:
    """A file of keys and values.

    Paths in it start from `base`, or from its folder; those that exist can show its encoding.
    """
    readings: dict[str, Document] = {}
    errors = []
    for encoding, text in read_every_way(path, MAX_BYTES):
        try:
            readings[encoding] = _document(str(path), text)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len(readings) + len(errors) == 1:
        return readings[encoding]
    words = {name: list(_foreign_words(document.data)) for name, document in readings.items()}
    return readings[_choose_encoding(path, base or path.parent, words)]


def _choose_encoding(path: Path, base: Path, words: dict[str, list[str]]) -> str:
    """The encoding that the evidence supports, from the values that are not ASCII under each."""

    def names_file(value: str) -> bool:
        whole = str(base / value.replace("\\", "/"))
        return os.path.exists(whole) or any(glob.iglob(whole))  # noqa: PTH110, PTH207

    found = {name: sum(map(names_file, values)) for name, values in words.items()}
    best = [name for name in words if found[name] == max(found.values())]
    if all(words[name] == words[best[0]] for name in best):
        return best[0]
    as_utf8 = " ".join(words.get("utf-8", []))
    if "utf-8" in best and "\ufffd" not in as_utf8:
        return "utf-8"  # the other bytes are in comments
    runs = re.findall(r"[^\0-\x7f]+", " ".join(words.get(WESTERN, [])))
    if runs and all(run in as_utf8 or _WESTERN_RUN.fullmatch(run) for run in runs):
        text = f"{path}: is not UTF-8, and was read as {WESTERN}; if "
        text += f"{words[WESTERN][0][-40:]!r} is garbled, save it as UTF-8"
        logging.getLogger("wislat_sim").warning("%s", text, extra={"code": "encoding-assumed"})
        return WESTERN
    others = [name for name in best if words[name] and name not in (WESTERN, "utf-8")]
    shown = ", ".join(f"{words[name][0][-40:]!r} in {name}" for name in others[:4])
    raise InputError(
        f"{path}: is not UTF-8, and its encoding is ambiguous: it reads {shown}. Save it as UTF-8, "
        f"or name the encoding on its first line, as `# encoding: {next(iter(others), WESTERN)}`"
    )


def _foreign_words(data: Any) -> Iterator[str]:
    if isinstance(data, dict | list):
        for inner in data.values() if isinstance(data, dict) else data:
            yield from _foreign_words(inner)
    elif isinstance(data, str) and not data.isascii():
        yield data


def _document(name: str, text: str) -> Document:
    reader = _Reader(name)
    data = reader.parse(_PASTED_SPACE.sub(lambda found: " " * len(found[0]), text))
    if not isinstance(data, dict):
        raise InputError(
            f"{name}: {'the file is empty' if data is None else 'expected YAML keys and values'}"
        )
    return Document(name, data, reader.origins)


def parse_value(text: str, name: str) -> Any:
    """One value written as in a file."""
    return _Reader(name).parse(text)


class _Reader:
    """Builds plain data from parser events, so that limits hold before anything large exists."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.origins: dict[Key, str] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = 0

    def parse(self, text: str) -> Any:
        self.events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        try:
            documents = [
                self._node(event, ()) for event in self.events if isinstance(event, yaml.NodeEvent)
            ]
        except yaml.MarkedYAMLError as error:
            line = min(error.problem_mark.line if error.problem_mark else 0, text.count("\n"))
            hint = began = ""
            if text.split("\n")[line].lstrip(" ").startswith("\t"):
                hint = " (indent with spaces, not tabs)"
            if error.context_mark:
                began = f", {error.context} from line {error.context_mark.line + 1}"
            raise InputError(
                f"{self.name}, line {line + 1}: not valid YAML: {error.problem}{began}{hint}"
            ) from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(f"{self.name}: not valid YAML: {str(error).splitlines()[0]}") from None
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError(f"{self.name}: holds {len(documents)} YAML documents; expected one")
        return documents[0] if documents else None

    def _fault(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.name}, line {event.start_mark.line + 1}: {cause}")

    def _node(self, event: Any, key: Key) -> Any:
        before = self.values
        self.origins.setdefault(key, f"line {event.start_mark.line + 1}")
        is_alias = isinstance(event, yaml.AliasEvent)
        if is_alias and event.anchor not in self.anchors:
            raise self._fault(event, f"the alias *{event.anchor} names no finished anchor above it")
        self.values += self.anchors[event.anchor][1] if is_alias else 1
        if self.values > MAX_VALUES:
            raise self._fault(
                event, f"more than the limit of {MAX_VALUES:,} values, counting what aliases repeat"
            )
        if is_alias:
            value = self.anchors[event.anchor][0]
        if len(key) + (_depth(value) if is_alias else 0) > MAX_DEPTH:
            raise self._fault(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if is_alias:
            return copy.deepcopy(value)
        if event.tag and event.tag.rpartition(":")[2] not in _TAGS:
            raise self._fault(event, f"the YAML tag {event.tag} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event, as_text=bool(_TEXT_KEYS.intersection(key[-2:])))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self._node(item, (*key, len(value))))
        else:
            value = self._mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def _mapping(self, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._fault(event, "a key must be a word")
            inner = (*key, event.value)
            if event.value in mapping:
                raise self._fault(
                    event, f"duplicate key '{event.value}', first given on {self.origins[inner]}"
                )
            self.origins[inner] = f"line {event.start_mark.line + 1}"  # type: ignore[union-attr]
            mapping[event.value] = self._node(next(self.events), inner)
        merged = mapping.pop("<<", [])
        for part in merged if isinstance(merged, list) else [merged]:
            if not isinstance(part, dict):
                raise self._fault(event, "<< merges only keys and values")
            mapping = part | mapping
        return mapping


def _scalar(event: Any, as_text: bool) -> Any:
    text = event.value
    if (
        event.style
        or (event.tag or "").endswith(":str")
        or (as_text and text not in ("", "~", "null"))
    ):
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if NUMBER.fullmatch(text) else (_WORDS | _SPECIAL).get(text.lower(), text)


def _depth(value: Any) -> int:
    items = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    )
    return 0 if items is None else 1 + max(map(_depth, items), default=0)
