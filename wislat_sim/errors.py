"""The errors that callers handle."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class WorkerLostError(RuntimeError):
    """Workers died, or could not be reached, before their work was done."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the choice nearest to a mistyped word, or lists them all."""
    options = sorted(choices)
    close = get_close_matches(word.lower(), options, n=1, cutoff=0.6) or [o for o in options if o.startswith(word)]
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(options)}."
