"""Which reading of a YAML file to take, when it was not saved as Unicode."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from wislat_sim.core.errors import InputError
from wislat_sim.files.text import MIXED, WESTERN, looks_western

_SHOWN_READINGS = 4
_UNREADABLE = "\ufffd"


def choose_encoding(path: Path, readings: dict[str, Any], names_file: Callable[[str], bool]) -> str:
    """The encoding that the evidence supports, or an error that shows what each would give.

    Args:
        readings: the file's data under each encoding, the likeliest first.
        names_file: whether a value is the path of a file that exists.
    """
    words = {name: list(_foreign_words(data)) for name, data in readings.items()}
    likeliest = next(iter(words))
    as_utf8 = words.pop("utf-8", [_UNREADABLE])
    if not words.get(likeliest) or words[likeliest] == as_utf8:
        return likeliest  # only comments are in doubt
    found = {name: sum(map(names_file, values)) for name, values in words.items()}
    proven = [name for name in words if found[name] == max(found.values()) > 0]
    if proven and MIXED not in proven and all(words[one] == words[proven[0]] for one in proven):
        return proven[0]
    letters = [letter for word in as_utf8 for letter in word if not letter.isascii()]
    if _UNREADABLE not in letters and (len(letters) > 2 or all(map(looks_western, as_utf8))):
        return "utf-8"  # too much of it for chance, so the other bytes are in comments
    if likeliest == MIXED:
        pairs = zip(words[MIXED], as_utf8)
        doubtful = next((word for word, marked in pairs if word != marked), words[MIXED][0])
        # Some words of Chinese happen to be nearly UTF-8, for letters that no name would mix.
        if MIXED in proven or not any("\u0250" <= letter < "\u0800" for letter in doubtful):
            return _assumed(path, MIXED, doubtful)
    if WESTERN in words and words[WESTERN] and all(map(looks_western, words[WESTERN])):
        return _assumed(path, WESTERN, words[WESTERN][0])
    others = [name for name in proven or words if words[name] and name not in (MIXED, WESTERN)]
    shown = [f"{words[name][0][-40:]!r} in {name}" for name in others[:_SHOWN_READINGS]]
    raise InputError(
        f"{path}: is not UTF-8, and its encoding is ambiguous: it reads {', '.join(shown)}. Save "
        f"it as UTF-8, or name the encoding on its first line, as `# encoding: "
        f"{next(iter(others), WESTERN)}`"
    )


def _assumed(path: Path, encoding: str, example: str) -> str:
    logging.getLogger("wislat_sim").warning(
        "%s: is not UTF-8 throughout, and was read as %s; if %r is garbled, save it as UTF-8",
        path,
        encoding,
        example[-40:],
        extra={"code": "encoding-assumed"},
    )
    return encoding


def _foreign_words(data: Any) -> Iterator[str]:
    """The text values that are not ASCII, in the file's order."""
    if isinstance(data, dict | list):
        for inner in data.values() if isinstance(data, dict) else data:
            yield from _foreign_words(inner)
    elif isinstance(data, str) and not data.isascii():
        yield data
