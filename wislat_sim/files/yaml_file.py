"""YAML read with the line of every key, YAML 1.2's numbers, and limits."""

import glob
import logging
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from wislat_sim.core.errors import InputError, errors_about, require
from wislat_sim.files.model import Document, Key
from wislat_sim.files.text import NUMBER, WESTERN, read_every_way

MAX_MIB = 16
MAX_DEPTH = 20
#: Counted with every alias expanded.
MAX_VALUES = 500_000

#: No-break and full-width spaces, as web pages have them, where YAML needs plain ones.
_PASTED_SPACE = re.compile(r"(?m)(?:^|(?<=[-:,]))[ \xa0\u3000]+")
#: Accents and signs as a Western language has them. Other code pages give longer runs.
_WESTERN_RUN = re.compile(r"[À-ÿŒœŠšŽž]{1,2}|[\xa0°µ²³§€£–—‘’“”„…·«»ºª¡¿¼½¾±©®´]")
_TAGS = ("str", "int", "float", "bool", "null", "seq", "map")
_NULLS = ("", "~", "null")
_WORDS: dict[str, Any] = {**dict.fromkeys(_NULLS), "true": True, "false": False, ".nan": math.nan}
_WORDS |= {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf}
#: Values of these keys stay as written, so that a walk named 007 or 1e3 keeps its name.
_TEXT_KEYS = {"name", "logs", "truth"}


class _Loader(getattr(yaml, "CBaseLoader", yaml.BaseLoader)):  # type: ignore[misc]
    DEFAULT_SCALAR_TAG = "null"  # so that only `!!str` gives the tag of text


def read_yaml(path: Path, base: Path | None = None) -> Document:
    """A file of keys and values.

    Paths in it start from `base`, or from its folder; those that exist can show its encoding.
    """
    readings: dict[str, Document] = {}
    errors = []
    with errors_about(path):
        for encoding, text in read_every_way(path, MAX_MIB):
            origins: dict[Key, str] = {}
            try:
                data = _parse(_PASTED_SPACE.sub(lambda found: " " * len(found[0]), text), origins)
                require(data is not None, "the file is empty")
                require(isinstance(data, dict), "expected YAML keys and values")
                readings[encoding] = Document(str(path), data, origins)
            except InputError as error:
                errors.append(error)
        if not readings:
            raise errors[0]
        if len(readings) + len(errors) > 1:
            words = {name: list(_foreign_words(one.data)) for name, one in readings.items()}
            encoding = _choose_encoding(path, base or path.parent, words)
    return readings[encoding]


def parse_value(text: str, name: str) -> Any:
    """One value written as in a file."""
    with errors_about(name):
        return _parse(text, {})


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
        f"is not UTF-8, and its encoding is ambiguous: it reads {shown}. Save it as UTF-8, "
        f"or name the encoding on its first line, as `# encoding: {next(iter(others), WESTERN)}`"
    )


def _foreign_words(data: Any) -> Iterator[str]:
    if isinstance(data, dict | list):
        for inner in data.values() if isinstance(data, dict) else data:
            yield from _foreign_words(inner)
    elif isinstance(data, str) and not data.isascii():
        yield data


def _parse(text: str, origins: dict[Key, str]) -> Any:
    """The plain data of a text. The line of each key is added to `origins`."""
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, _Loader)):  # before anything large exists
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            _check_limits(event, count // 3, depth - 1)  # a value takes up to three events
        documents = [_plain(node, (), origins) for node in yaml.compose_all(text, _Loader)]
    except yaml.MarkedYAMLError as error:
        line = min(error.problem_mark.line if error.problem_mark else 0, text.count("\n"))
        cause = str(error.problem)
        if error.context_mark:
            cause += f", {error.context} from line {error.context_mark.line + 1}"
        if text.split("\n")[line].lstrip(" ").startswith("\t"):
            cause += " (indent with spaces, not tabs)"
        raise InputError(f"line {line + 1}: not valid YAML: {cause}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if document is not None]
    require(len(documents) < 2, f"holds {len(documents)} YAML documents; expected one")
    return documents[0] if documents else None


def _check_limits(part: Any, values: int, depth: int) -> str:
    """The line of an event or a node, unless the file has grown too large there."""
    line = f"line {part.start_mark.line + 1}"
    require(depth <= MAX_DEPTH, f"{line}: nested deeper than the limit of {MAX_DEPTH} levels")
    require(values <= MAX_VALUES, f"{line}: over {MAX_VALUES} values, counting what aliases repeat")
    return line


def _plain(node: Any, key: Key, origins: dict[Key, str]) -> Any:
    line = origins.setdefault(key, _check_limits(node, len(origins), len(key)))
    tag = node.tag.rpartition(":")[2]
    require(tag in _TAGS, f"{line}: the YAML tag {node.tag} is not supported")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(inner, (*key, k), origins) for k, inner in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, key, origins)
    text = node.value
    if node.style or tag == "str" or (_TEXT_KEYS.intersection(key[-2:]) and text not in _NULLS):
        return text
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    return float(text) if NUMBER.fullmatch(text) else _WORDS.get(text.lower(), text)


def _mapping(node: yaml.MappingNode, key: Key, origins: dict[Key, str]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for word, inner in node.value:
        line = f"line {word.start_mark.line + 1}"
        require(isinstance(name := word.value, str), f"{line}: a key must be a word")
        first = origins.setdefault((*key, name), line)
        require(name not in mapping, f"{line}: duplicate key '{name}', first given on {first}")
        mapping[name] = _plain(inner, (*key, name), origins)
    merged = mapping.pop("<<", [])
    for part in merged if isinstance(merged, list) else [merged]:
        require(isinstance(part, dict), f"{origins[key]}: << merges only keys and values")
        mapping = part | mapping
    return mapping
