"""A base for flat, frozen, validated settings whose errors fit on one line."""

import re
import reprlib
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic.fields import FieldInfo

from ..errors import HapsError, unknown_name


def setting(default: Any, lowest: float, highest: float, description: str) -> Any:
    """A field of `Settings` that holds a number from `lowest` to `highest`."""
    return Field(default, ge=lowest, le=highest, description=description)


def allowed_range(field: FieldInfo) -> str:
    """The range of a `setting` in words, or "" for a field that has none."""
    bounds = [getattr(rule, "ge", getattr(rule, "le", None)) for rule in field.metadata]
    words = [f"{bound:g}" if isinstance(bound, float) else str(bound) for bound in bounds]
    return " to ".join(words)


class Settings(BaseModel):
    """Bad values raise a `HapsError` that names the setting and its allowed range."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise self._explain(error.errors()[0], values) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some settings changed."""
        values = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**(values | changes))

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: Any) -> Any:
        kind = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and kind is not bool:
            raise ValueError("true or false is not a value for this setting")
        if isinstance(value, str) and kind in (int, float, int | None, float | None):
            if re.fullmatch(r"\s*[-+]?\d*,\d+\s*", value):
                raise ValueError("write a decimal point, not a comma, and no thousands separator")
            if re.fullmatch(r"\s*\d+(\.\d*)?[eE]\+?\d{1,2}\s*", value):
                return float(value)  # so that 1e5 is a whole number too
        return value

    @classmethod
    def _explain(cls, fault: Any, values: dict[str, Any]) -> HapsError:
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not fault["loc"]:
            return HapsError(cause)
        name = fault["loc"][0]
        if name not in cls.model_fields:
            return unknown_name("setting", name, cls.model_fields)
        bounds = allowed_range(cls.model_fields[name])
        if bounds and fault["type"] in ("greater_than_equal", "less_than_equal"):
            cause = f"outside the allowed range, {bounds}"
        return HapsError(f"{name} = {reprlib.repr(values.get(name))}: {cause}")
