"""Types that file schemas share, and plain messages for what breaks a schema."""

from typing import Annotated, Any, TypeVar, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, Field, ValidationError

from wislat_sim.core.errors import InputError, nearest
from wislat_sim.core.schema import Schema
from wislat_sim.files.yaml_file import Document, Key


def ordered(span: tuple[float, float]) -> tuple[float, float]:
    """Refuse a pair whose larger value comes first."""
    if span[0] > span[1]:
        raise ValueError("the smaller value must come first")
    return span


Metres = Annotated[float, Field(ge=-1000, le=1000)]
Point = tuple[Metres, Metres]
Span = Annotated[Point, AfterValidator(ordered)]


Validated = TypeVar("Validated", bound=Schema)


def validate(schema: type[Validated], document: Document) -> Validated:
    """The document as a model, or an error that names the file, the line and the key."""
    field = schema.model_fields.get("format")
    known = field.annotation if field else None
    version = document.data.get("format")
    if isinstance(version, int) and version > max(get_args(known), default=version):
        raise InputError(
            f"{document.place(('format',))}: format {version} is newer than this wislat-sim; "
            "upgrade it"
        )
    try:
        return schema.model_validate(document.data)
    except ValidationError as error:
        # A mistyped key also shows as a missing one, and a union reports each of its branches.
        faults = sorted(
            error.errors(),
            key=lambda fault: (fault["type"] != "extra_forbidden", -len(fault["loc"])),
        )
    fault = faults[0]
    key, model = _locate(schema, fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if fault["type"] == "extra_forbidden":
        cause = f"unknown key. {_suggest(schema, model, str(key[-1]))}"
    elif fault["type"] == "missing":
        cause = (
            "needs two values, as [a, b]" if isinstance(key[-1], int) else "this key is required"
        )
    elif fault["type"] == "model_type":
        cause = "should hold keys and values"
    elif fault["input"] is None:
        cause = f"has no value, and {cause[0].lower()}{cause[1:]}"
    else:
        cause = f"{cause[0].lower()}{cause[1:]}; found {str(fault['input'])[:60]!r}"
    raise InputError(f"{document.place(key)}: {cause}")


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
    for name, field in schema.model_fields.items():
        section = section_of(field.annotation)
        if section and section is not model and word in section.model_fields:
            return f"It belongs under '{name}'."
    return nearest(word, model.model_fields)
