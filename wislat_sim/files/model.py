"""Keys and values that know where they came from, and plain messages for what breaks a schema."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, Field, ValidationError

from wislat_sim.core.errors import InputError, nearest, require
from wislat_sim.core.schema import Schema

Key = tuple[int | str, ...]
#: Keys, dotted or in parts, and what is wrong with each.
Faults = Iterator[tuple[Key | str, str]]
#: The origin of a value that the command line or `settings` gave. Its file is not to blame for it.
SET = "--set"
Validated = TypeVar("Validated", bound=Schema)


def ordered(span: tuple[float, float]) -> tuple[float, float]:
    """Refuse a pair whose larger value comes first."""
    require(span[0] <= span[1], "the smaller value must come first")
    return span


Metres = Annotated[float, Field(ge=-1000, le=1000)]
Point = tuple[Metres, Metres]
Span = Annotated[Point, AfterValidator(ordered)]


def split_key(key: Key | str) -> Key:
    """The parts of a dotted key, as ("other_walkers", 0, "body")."""
    if not isinstance(key, str):
        return key
    return tuple(int(part) if part.isdecimal() else part for part in key.split("."))


def within(section: str, faults: Faults) -> Faults:
    """The faults of a section, with its dotted key before their own."""
    return ((split_key(section) + split_key(key), cause) for key, cause in faults)


@dataclass(frozen=True)
class Document:
    """Plain data, and where each key came from: a line of the file, or the option that set it."""

    name: str
    data: dict[str, Any]
    origins: dict[Key, str] = field(default_factory=dict)

    def origin(self, key: Key) -> str:
        """That of the key, or else of the nearest section round it; empty if none has one."""
        return next(filter(None, (self.origins.get(key[:n]) for n in range(len(key), 0, -1))), "")

    def error(self, key: Key | str, cause: str) -> InputError:
        """One that begins with the file, the line and the key."""
        key = split_key(key)
        origin = self.origin(key)
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]
        if origin == SET:
            return InputError(
                f"{'--' if dotted in ('trials', 'seed') else '--set '}{dotted}: {cause}"
            )
        place = f"{self.name}, {origin}" if origin else self.name
        return InputError(": ".join(filter(None, [place, dotted, cause])))

    def refuse(self, faults: Iterable[tuple[Key | str, str]]) -> None:
        """Raise the first of these faults, if there is one."""
        for key, cause in faults:
            raise self.error(key, cause)

    def with_value(self, key: Key | str, value: Any, origin: str = SET) -> "Document":
        """A copy in which a key has another value. A number in it picks from a list, from 0."""
        key = split_key(key)
        origins = {old: line for old, line in self.origins.items() if old[: len(key)] != key}
        changed = Document(self.name, dict(self.data), origins | {key: origin})
        holder: Any = changed.data
        for depth, part in enumerate(key, 1):
            is_list = isinstance(holder, list)
            if not (part in range(len(holder)) if is_list else isinstance(holder, dict)):
                held = f"a list of {len(holder)}, counted from 0" if is_list else "no keys"
                raise changed.error(key, f"'{key[depth - 2]}' holds {held}")
            if not is_list and holder.get(part) is None:
                holder[part] = {}
                changed.origins[key[:depth]] = origin
            holder[part] = plain(value) if depth == len(key) else copy(holder[part])
            holder = holder[part]
        return changed

    def with_settings(self, settings: Mapping[str, Any] | None) -> "Document":
        """A copy with the user's values, by dotted key."""
        for key, value in (settings or {}).items():
            self = self.with_value(key, value)
        return self


def validate(schema: type[Validated], document: Document) -> Validated:
    """The document as a model, or an error that names the file, the line and the key."""
    field = schema.model_fields.get("format")
    version = document.data.get("format")
    if field and isinstance(version, int) and version > max(get_args(field.annotation)):
        raise document.error(
            "format", f"format {version} is newer than this wislat-sim; upgrade it"
        )
    try:
        return schema.model_validate(document.data)
    except ValidationError as error:
        # A mistyped key also shows as a missing one, and a union reports each of its branches.
        fault = max(error.errors(), key=lambda e: (e["type"] == "extra_forbidden", len(e["loc"])))
    key, model = _locate(schema, fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    cause = cause[0].lower() + cause[1:]
    if fault["type"] == "extra_forbidden":
        cause = f"unknown key. {_suggest(schema, model, str(key[-1]))}"
    elif fault["type"] == "missing":
        cause = "needs two values, as [a, b]" if isinstance(key[-1], int) else "is required"
    elif fault["type"] == "model_type":
        cause = "should hold keys and values"
    elif fault["input"] is None:
        cause = f"has no value, and {cause}"
    else:
        cause += f"; found {str(fault['input'])[:60]!r}"
    raise document.error(key, cause)


def plain(value: Any) -> Any:
    """Models, NumPy values, ranges and tuples as a file would hold them."""
    if isinstance(value, Schema):
        return value.model_dump(mode="json")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(inner) for key, inner in value.items()}
    return [plain(inner) for inner in value] if isinstance(value, list | tuple | range) else value


def section_of(annotation: Any) -> type[Schema] | None:
    """The model inside a field's type, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        return annotation
    return next((model for part in get_args(annotation) if (model := section_of(part))), None)


def _locate(schema: type[Schema], location: tuple[int | str, ...]) -> tuple[Key, type[Schema]]:
    """The key without pydantic's names for union branches, and the model with its last word."""
    key: list[int | str] = []
    holder = schema
    inner: type[Schema] | None = schema
    is_name = False  # the part is a key of the user's own choice
    for part in location:
        if isinstance(part, int) or is_name:
            key.append(part)
            is_name = False
        elif inner is not None:
            key.append(part)
            holder = inner
            field = inner.model_fields.get(part)
            inner = section_of(field.annotation) if field else None
            is_name = field is not None and get_origin(field.annotation) is dict
    return tuple(key), holder


def _suggest(schema: type[Schema], model: type[Schema], word: str) -> str:
    for name, info in schema.model_fields.items():
        section = section_of(info.annotation)
        if section and section is not model and word in section.model_fields:
            return f"It belongs under '{name}'."
    return nearest(word, model.model_fields)
