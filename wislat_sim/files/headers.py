"""What a column's header says: its quantity and its unit, however a person wrote them."""

import re
import unicodedata
from dataclasses import dataclass

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
HERTZ = {"hz": 1.0, "khz": 1e3}

_SPELLINGS = {
    "s": "sec(ond)?s?",
    "ms": "msecs?|millis(econds?)?",
    "us": "μs|usecs?|micros(econds?)?",
    "ns": "nsecs?|nanos(econds?)?",
    "min": "mins|minutes?",
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "ft": "feet|foot",
    "in": "inch(es)?",
    "hz": "hertz",
}
_QUANTITIES = {
    "t": r"t|(elapsed_|unix_|epoch_|date_?)?time(_?stamp)?|stamp|elapsed",
    **{
        axis: rf"(t|p|(pos|position|true|gt|p_rs_r)_?)?{axis}(_?(pos|position|coord(inate)?))?"
        for axis in "xyz"
    },
}
_OTHER_UNIT = re.compile(r"/s|^(dbm?|rad|deg|°|%|[mg]hz)$")
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]")
_LONGEST_HEADER = 200


@dataclass(frozen=True)
class Header:
    """`Time (ms)` is the name `t` with the unit `ms`. The unit is empty where none is stated."""

    text: str
    name: str
    unit: str

    @classmethod
    def of(cls, text: str) -> "Header":
        text = text[:_LONGEST_HEADER].strip()
        plain = _plain(text).strip("#% '")
        bracketed = _BRACKETED.fullmatch(plain)
        words = re.findall(r"[^\W_]+", bracketed[1] if bracketed else plain)
        unit = unit_of(bracketed[2]) if bracketed else ""
        if unit and not (is_unit(unit) or _OTHER_UNIT.search(unit) or _quantity(words)):
            words = re.findall(r"[^\W_]+", plain)  # the brackets hold a part of the name
            unit = ""
        is_suffix = len(words) > 1 and is_unit(words[-1]) and unit in ("", unit_of(words[-1]))
        # The receiver in the south is not in seconds.
        if is_suffix and words not in (["rx", "s"], ["receiver", "s"]):
            unit = unit_of(words.pop())
            words = words[:-1] if words[-1] == "in" else words
        return cls(text, _quantity(words) or "_".join(words), unit)


def _quantity(words: list[str]) -> str | None:
    name = "_".join(words)
    return next((key for key, pattern in _QUANTITIES.items() if re.fullmatch(pattern, name)), None)


def unit_of(text: str) -> str:
    """A unit's symbol, from its name with or without brackets."""
    word = _plain(text[:_LONGEST_HEADER]).strip(" ()[]-").removeprefix("in ")
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, word)), word)


def is_unit(text: str) -> bool:
    """Whether it is a unit of time, length or frequency."""
    return unit_of(text) in SECONDS | METRES | HERTZ


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u200b", "").lower()
