"""The errors that callers handle, and warnings that carry a stable code beside their text."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

#: Every code, and what it means. A released code never changes; the texts may.
CODES = {
    "damaged-bytes": "part of a log could not be read",
    "records-left-out": "records of a log were unusable, or `track` stopped before them",
    "senders": "a log holds other senders than the one asked for, or several",
    "clock-repaired": "timestamps were repaired or assumed",
    "antenna-missing": "an antenna has no CSI, in some packets or in all",
    "packets-doubled": "a log holds packets twice",
    "mode-changes": "a log's bandwidth, channel or number of streams changes",
    "axes-assumed": "an array has more axes than needed, so the usual order is assumed",
    "antenna-unplugged": "an antenna carries only noise",
    "antennas-change": "the antennas that have CSI change within a log",
    "doppler-thin": "few packets are usable, so Doppler is less certain or left out",
    "gain-jumps": "jumps of one antenna's gain against another's were undone",
    "power-changes": "all receivers' signals fell together, as the sender's power changed",
    "iq-swapped": "the echo would precede the line of sight, as when I and Q are swapped",
    "shared-clock": "the logs' times were taken to be on one clock",
    "phase-jumps": "jumps of the phase between antennas were undone",
    "packet-gaps": "no packets came for a while",
    "packet-loss": "many packets were lost",
    "offset-recovered": "a logger's late start was found from the packets' timing",
    "common-start-assumed": "the packets' timing could not align the logs",
    "ends-early": "a log ends before the others",
    "faint-echo": "the walker's echo is barely above the noise",
    "blocked": "a line of sight was blocked for long",
    "folding": "Doppler comes near half the packet rate",
    "subcarriers-assumed": "arrays do not name their subcarriers, so the usual ones are assumed",
    "detector-untrained": "the input is unlike the learned detector's training, so `ridge` is used",
    "echo-inconsistent": "an excess path contradicts its own Doppler, and was left out",
    "fields-dropped": "optional fields of a Doppler did not match its samples, and were left out",
    "nobody-moves": "the Doppler shows no walk",
    "short-walk": "the walk is too short to determine the receivers",
    "straight-walk": "the walk is too straight to determine the receivers",
    "mirror-open": "the given positions leave a mirroring open",
    "range-bound": "another range would move the answer",
    "poor-fit": "one walker explains the measurements poorly",
    "ambiguous": "a quite different scene fits about as well",
    "outvoted": "a walk disagrees with the others of its site",
    "receiver-lost": "a receiver stalled or ended, and is left out of live tracking",
    "receiver-back": "such a receiver has returned",
    "receiver-ignored": "a new board sends to the port of a running tracker, and is not used",
    "broker-lost": "the MQTT broker is away or refuses, so rows are not published for now",
    "device-moved": "the measurements do not fit the receivers that were given or surveyed",
    "log-order": "the logs fit those receivers in another order",
    "several-walkers": "several people walk at once",
    "frame-in-doubt": "the scene fits the floor plan in more than one way",
    "underdetermined": "the logs do not fix the scene, so the radii are about as large as it",
    "detector-unused": "a detector or its tuning was chosen, but the input is Doppler already",
    "sidecar-ignored": "a Doppler CSV no longer matches the weights saved beside it",
    "carrier-differs": "the carrier given is not the one in the logs, or saved with a Doppler CSV",
    "carrier-doubtful": "the carrier may not be that of the recording",
    "encoding-assumed": "a YAML file is not UTF-8, and its names were read as Windows-1252",
    "cells-left-out": "a Doppler CSV has rows without a time, or a spreadsheet's errors",
    "columns-reordered": "a Doppler CSV's receivers were put in the order of their names",
    "truth-left-out": "rows of a truth file were not scored",
    "truth-partial": "the truth covers only a part of the walk",
    "truth-clock": "the truth seems to be on another clock",
    "truth-frame": "the truth seems to have another origin, other axes or another unit",
    "worker-lost": "a worker died, and its trials were run again",
    "versions-differ": "a run's trials were computed under different versions of the libraries",
    "setting-retired": "a tuning key of an earlier release has no effect any more",
    "material-range": "the carrier lies outside the range for which a material is published",
    "twin-assumed": "the recordings do not say something that a twin needs",
    "twin-differs": "a statistic of a twin is not that of its recordings",
    "failed": "the walk could not be solved",
    "other": "a plug-in's warning, or one that was stored without a code",
}


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class WorkerLostError(RuntimeError):
    """Workers died, or could not be reached, before their work was done. It says why, in full."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the choice nearest to a mistyped word, or lists them all."""
    options = sorted(choices)
    # Keys end in units, which a user may leave off.
    stems = {option[: len(word) + 1]: option for option in reversed(options)}
    close = get_close_matches(word.lower(), options, n=1, cutoff=0.75)
    close = close or [
        stems[stem] for stem in get_close_matches(word.lower(), stems, n=1, cutoff=0.65)
    ]
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(options)}."


class Notice(str):
    """A warning. It is its text, so it prints and compares as a string; scripts test its `code`."""

    code: str

    def __new__(cls, code: str, text: str) -> "Notice":
        if code not in CODES:
            raise ValueError(f"unknown warning code '{code}'")
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def about(self, name: str) -> "Notice":
        """The same warning, led by the name of the log or walk that it concerns."""
        return Notice(self.code, f"{name}: {self}")


def code_of(warning: str) -> str:
    """The code of a warning; `other` for a plain string."""
    return warning.code if isinstance(warning, Notice) else "other"


def require(condition: object, cause: str) -> None:
    """Refuse the input unless the condition holds."""
    if not condition:
        raise InputError(cause)


@contextmanager
def errors_about(place: object, kind: type[InputError] = InputError) -> Iterator[None]:
    """Begin the message of any refusal within it with this place, such as a file's path."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise kind(f"{place}{joint}{error}") from None
