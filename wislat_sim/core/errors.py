"""The errors that callers handle."""

from collections.abc import Iterable
from difflib import get_close_matches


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
