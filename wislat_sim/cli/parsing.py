"""The values of options, from their text."""

import math
from typing import Any

from wislat_sim.core.errors import InputError


def settings(option: str, pairs: list[str]) -> dict[str, Any]:
    """The values of --set, read as in a scenario file."""
    from wislat_sim.files.yaml_file import parse_value

    found = {}
    for pair in pairs:
        key, sign, text = pair.partition("=")
        if not sign or not key.strip():
            raise InputError(f"{option} {pair}: expected KEY=VALUE, as in walk.speed_m_s=1.2")
        if key.strip() in found:
            raise InputError(f"{option} {key}: is given twice; give each key one value, or a grid")
        found[key.strip()] = text if key.strip() == "name" else parse_value(text, f"{option} {key}")
    return found


def distances(option: str, pairs: list[str]) -> dict[int, float]:
    """The values of --distance, by the receiver's number."""
    found: dict[int, float] = {}
    for pair in pairs:
        number, _, metres = pair.partition("=")
        try:
            receiver, distance_m = int(number), float(metres)
        except ValueError:
            raise InputError(f"{option} {pair}: expected RECEIVER=METRES, as in 2=4.8") from None
        if found.setdefault(receiver, distance_m) != distance_m:
            raise InputError(f"{option} {pair}: give each receiver one distance, as a number")
    return found


def numbers(option: str, text: str) -> list[float]:
    """Numbers between commas; ? is an unknown one."""
    try:
        return [math.nan if part.strip() == "?" else float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} {text}: expected numbers between commas, with a point for decimals"
        ) from None


def points(option: str, text: str) -> list[list[float]]:
    """Pairs x,y between semicolons; ? is an unknown point."""
    parts = text.split(";")
    found = [numbers(option, "?,?" if part.strip() in ("", "?") else part) for part in parts]
    if any(len(point) != 2 for point in found):
        raise InputError(f'{option} {text}: expected x,y for each receiver, as in "4,0;0,4;?"')
    return found
