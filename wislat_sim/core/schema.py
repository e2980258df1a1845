"""The base of every schema and of the detectors' and solvers' settings."""

import unicodedata
from functools import cache
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, field_validator
from pydantic_core.core_schema import ValidationInfo


class Schema(BaseModel):
    """Frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _switch_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if annotation not in (bool, list[Any] | None) and _holds_switch(value):
            raise ValueError("true and false are not values of this key")
        return _as_offered(value, annotation)


def _as_offered(value: Any, annotation: Any) -> Any:
    """A choice as its key spells it, if it was typed in capitals or, being a number, in quotes."""
    choices = _choices(annotation) if isinstance(value, str | list) else {}
    if choices and isinstance(value, list):
        return [_as_offered(inner, annotation) for inner in value]
    if not isinstance(value, str):
        return value
    return choices.get(unicodedata.normalize("NFKC", value).strip().lower(), value)


@cache
def _choices(annotation: Any) -> dict[str, Any]:
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        return {str(choice).lower(): choice for choice in parts}
    return {word: choice for part in parts for word, choice in _choices(part).items()}


def _holds_switch(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list) and any(map(_holds_switch, value)))


def setting(default: Any, description: str, **limits: Any) -> Any:
    """A tuning number: above zero, unless `limits` (pydantic's ge, gt, le, lt) say otherwise."""
    lowest: dict[str, Any] = {} if {"ge", "gt"} & set(limits) else {"gt": 0}
    return Field(default, description=description, **lowest, **limits)
