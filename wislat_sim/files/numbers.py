"""Numbers in the cells of a table, with a decimal point or comma and with digits in groups."""

import math
import re
import unicodedata
from collections.abc import Iterable

from wislat_sim.files.text import NUMBER

#: Beyond any time, position or frequency, and far from overflowing when squared.
_LARGEST = 1e30
#: For each decimal mark, a number whose digits are grouped by another sign, as in 1,100.5.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}([, '’])[0-9]{3}(\1[0-9]{3})*(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}([. '’])[0-9]{3}(\1[0-9]{3})*(,[0-9]*)?"),
}


def number(text: str, unit: str = "", mark: str = "") -> float | None:
    """A cell's number, or None if it holds none. It may be quoted, or repeat its column's unit.

    Args:
        text: the cell.
        unit: the symbol of the column's unit, such as "mm".
        mark: the decimal mark, "." or ",". Empty: whichever makes a number, the point first.
    """
    if not mark:
        value = number(text, unit, ".")
        return number(text, unit, ",") if value is None else value
    if not NUMBER.fullmatch(text):
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
        text = text.lower().removeprefix("=").strip("'\"‘’“”\u200b ").removesuffix(unit).strip()
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    if not NUMBER.fullmatch(text):
        return None
    value = float(text)
    return value if math.isfinite(value) and abs(value) < _LARGEST else None


def is_ambiguous(text: str, unit: str = "") -> bool:
    """Whether a cell is one number with a decimal point and another with a comma, as 1,100 is."""
    values = {number(text, unit, mark) for mark in ".,"}
    return len(values) == 2 and None not in values


def decimal_marks(cells: Iterable[str], unit: str = "") -> set[str]:
    """The decimal marks that some cell proves: "," for 0,5 and "." for 0.5 or 1,100,000."""
    proven = set()
    for text in set(cells):
        possible = [mark for mark in ".," if number(text, unit, mark) is not None]
        if len(possible) == 1:
            proven.add(possible[0])
    return proven
