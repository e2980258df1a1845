"""Refusing input: a check states the cause, and its caller adds the place."""

from collections.abc import Iterator
from contextlib import contextmanager

from wislat_sim.core.errors import InputError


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
