"""Turns a mapping of options into a checked dataclass, with errors that name the config key."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Annotated, Any, TypeVar, get_type_hints

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from lspnet.errors import UsageError, unknown

T = TypeVar("T")

Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, lt=1)]

_RULES = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)


@cache
def _checkers(cls: Any) -> dict[str, TypeAdapter]:
    hints = get_type_hints(cls, include_extras=True)
    return {field.name: TypeAdapter(hints[field.name], config=_RULES) for field in fields(cls)}


def configure(cls: type[T], options: Mapping[str, Any], group: str = "") -> T:
    checkers = _checkers(cls)  # type: ignore[arg-type]
    prefix = f"{group}." if group else ""
    checked = {}
    for key, value in options.items():
        if key not in checkers:
            raise unknown("option", f"{prefix}{key}", [prefix + name for name in checkers])
        try:
            checked[key] = checkers[key].validate_python(value)
        except ValidationError as error:
            wanted = dict.fromkeys(e["msg"].removeprefix("Input ") for e in error.errors())
            raise UsageError(
                f"{prefix}{key}={value} is not valid: it {' or '.join(wanted)}."
            ) from None
    return cls(**checked)
