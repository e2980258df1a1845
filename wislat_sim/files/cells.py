"""What a table's cell says, however a person wrote it: a header, a unit, a number or a time."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from wislat_sim.files.text import NUMBER

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
HERTZ = {"hz": 1.0, "khz": 1e3}
UNITS = SECONDS | METRES | HERTZ
#: What a spreadsheet shows for a failed formula, in any language, or for too narrow a column.
ERROR = re.compile(r"#(N/[ADVB]|n/a|NV|N\.A\.|Н/Д|[^\sa-z]{2,20}[!?]|#+)|Err:\d+")

_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "–", "—", "?"}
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
_TIME = re.compile(r"t|(elapsed_|unix_|epoch_|date_?)?time(_?stamp)?|stamp|elapsed")
_AXIS = re.compile(r"(?:t|p|(?:pos|position|true|gt|p_rs_r)_?)?([xyz])(_?(pos(ition)?|coord\w*))?")
_OTHER_UNIT = re.compile(r"/s|^(dbm?|rad|deg|°|%|[mg]hz)$")
_LONGEST_HEADER = 200
#: Beyond any time, position or frequency, and far from overflowing when squared.
_LARGEST = 1e30
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([, '’])[0-9]{3}(\1[0-9]{3})*(\.[0-9]*)?")
_SWAPPED_MARKS = str.maketrans(".,", ",.")


class Header(NamedTuple):
    """`Time (ms)` is the name `t` with the unit `ms`. The unit is empty where none is stated."""

    text: str
    name: str
    unit: str

    @classmethod
    def of(cls, text: str) -> "Header":
        text = text[:_LONGEST_HEADER].strip()
        plain = _plain(text).strip("#% '")
        bracketed = re.fullmatch(r"(.*?)[(\[]([^()\[\]]*)[)\]]", plain)
        words = re.findall(r"[^\W_]+", bracketed[1] if bracketed else plain)
        unit = unit_of(bracketed[2]) if bracketed else ""
        if not (unit in UNITS or _OTHER_UNIT.search(unit) or _quantity(words)):
            words = re.findall(r"[^\W_]+", plain)  # the brackets hold a part of the name
            unit = ""
        suffix = unit_of(words[-1]) if len(words) > 1 else ""
        # The receiver in the south is not in seconds.
        if (
            suffix in UNITS
            and unit in ("", suffix)
            and words not in (["rx", "s"], ["receiver", "s"])
        ):
            unit = suffix
            words = words[:-2] if words[-2] == "in" else words[:-1]
        return cls(text, _quantity(words) or "_".join(words), unit)


def _quantity(words: list[str]) -> str | None:
    axis = _AXIS.fullmatch("_".join(words))
    return "t" if _TIME.fullmatch("_".join(words)) else axis and axis[1]


def unit_of(text: str) -> str:
    """A unit's symbol, from its name with or without brackets."""
    word = _plain(text[:_LONGEST_HEADER]).strip(" ()[]-").removeprefix("in ")
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, word)), word)


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return text.lower() in _MISSING or bool(ERROR.fullmatch(text))


def readings(text: str, unit: str = "") -> dict[str, float]:
    """A cell's number under each decimal mark that makes one: 1,100 has two, and a word none.

    It may be quoted, group its digits, or repeat its column's unit, such as "mm".
    """
    if not NUMBER.fullmatch(text):
        text = _plain(text).replace("−", "-").replace("–", "-")
        text = text.removeprefix("=").strip("'\"‘’“” ").removesuffix(unit).strip()
    found = {}
    for mark, number in (".", text), (",", text.translate(_SWAPPED_MARKS)):
        if grouped := _GROUPED.fullmatch(number):
            number = number.replace(grouped[1], "")
        if NUMBER.fullmatch(number) and abs(float(number)) < _LARGEST:
            found[mark] = float(number)
    return found


def clock_reading_s(text: str) -> float | None:
    """Seconds since midnight for 14:03:07.25, or since 1970 for an ISO date with its time."""
    if found := re.fullmatch(r"(?:(\d{1,3}):)?(\d\d?):(\d\d(\.\d{1,9})?)", text.replace(",", ".")):
        return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3])
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u200b", "").lower()
