"""Colours and labels that all figures share."""

from collections.abc import Iterable

from wislat_sim.evaluation.signals import LABELS

#: Okabe and Ito's colours, which stay apart under every common colour blindness.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
BLUE, ORANGE = PALETTE[:2]
_METHODS = ["joint", "paper", "pooled", "averaged", "coarse", "paper_printed"]
_METHOD_COLOURS = dict(zip(_METHODS, PALETTE)) | {"control": PALETTE[-1]}
DPI = 140

#: The endings of keys, each before any shorter one that it ends in.
_UNITS = {"m_s": "m/s", "m2": "m²", "us": "µs", "deg": "°", "db": "dB"}
_UNITS |= {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_UNITS |= {unit: unit for unit in ("m", "s", "ns", "rad", "ppm", "packets", "wavelengths")}
_SPELLINGS = {"snr": "SNR", "rcs": "RCS", "ap": "AP", "sd": "SD", "doppler": "Doppler"}
#: The sections whose keys, such as `height_m`, say too little alone.
_SUBJECTS = {"room": "room", "ap": "ap", "receivers": "receiver", "body": "body", "walk": "walk"}


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name; each of our methods has the same one in every figure."""
    found = {name: _METHOD_COLOURS.get(name, "") for name in names}
    spare = [colour for colour in PALETTE if colour not in found.values()]
    for k, name in enumerate([name for name in found if not found[name]]):
        found[name] = spare[k % len(spare)]
    return found


def axis_label(key: str) -> str:
    """A dotted key or a column in words: "Bandwidth (MHz)" for `radio.bandwidth_mhz`."""
    if key in LABELS:
        return LABELS[key]
    section, _, name = key.rpartition(".")
    ending = next((ending for ending in _UNITS if name.endswith(f"_{ending}")), "")
    words = name.removesuffix(f"_{ending}").split("_")
    if section in _SUBJECTS:
        words.insert(0, _SUBJECTS[section])
    text = " ".join(_SPELLINGS.get(word, word) for word in words)
    return text[:1].upper() + text[1:] + (f" ({_UNITS[ending]})" if ending else "")


def short(name: object, length: int = 36) -> str:
    """A name on one line of at most this many letters, with its middle left out if need be."""
    text = " ".join(str(name).split())
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"
