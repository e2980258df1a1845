"""The base of every schema and of the detectors' and solvers' settings."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator
from pydantic_core.core_schema import ValidationInfo


class Model(BaseModel):
    """Frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _switch_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if annotation not in (bool, list[Any] | None) and _holds_switch(value):
            raise ValueError("true and false are not values of this key")
        return value


def _holds_switch(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list) and any(map(_holds_switch, value)))


def setting(default: Any, description: str, **limits: Any) -> Any:
    """A tuning number: above zero, unless `limits` (pydantic's ge, gt, le, lt) say otherwise."""
    lowest: dict[str, Any] = {} if {"ge", "gt"} & set(limits) else {"gt": 0}
    return Field(default, description=description, **lowest, **limits)
