"""Frozen sets of parameters. Each default, unit, range and meaning is written once, with `parameter`."""

import difflib
import functools
import inspect
import os
import reprlib
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, Self, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined

from policies.errors import InputError

ASSETS, ASSETS_YEARLY, YEARLY = "share of assets", "share of assets per year", "per year"
Values = Mapping[str, Any]  # keys as a user gives them, before validation
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_TYPES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def parameter(default: Any, meaning: str, unit: str = "", **bounds: float) -> Any:
    """Declare a field of `Parameters`; `bounds` are any of ge, gt, le and lt. `...` means no default."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit, **bounds})


class Key(NamedTuple):
    """One parameter, as help and docs show it."""

    name: str
    default: Any
    unit: str
    allowed: str
    meaning: str


class Parameters(BaseModel):
    """A frozen, keyword-only specification. Bad values raise one `InputError`.

    To check fields against each other, add an "after" model validator that raises `InputError`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(self._explain(error.errors()[0], values)) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """End the docstring with the keys, so that `help` shows them."""
        cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__ or ""), "", "Keys:", *map(_help_line, cls.describe())])

    def given(self) -> dict[str, Any]:
        """The keys that were set, as opposed to left at their defaults."""
        return {name: getattr(self, name) for name in type(self).model_fields if name in self.model_fields_set}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        return type(self)(**self.given() | changes)

    def shared_with(self, other: type["Parameters"]) -> dict[str, Any]:
        """This set's values for the keys that `other` has too."""
        theirs = other.model_fields
        return {name: getattr(self, name) for name in type(self).model_fields if name in theirs}

    @classmethod
    def describe(cls) -> list[Key]:
        """Every key declared with `parameter`."""
        return [
            Key(name, field.default, _extra(field)["unit"], _allowed(field), field.description or "")
            for name, field in cls.model_fields.items()
            if _extra(field)
        ]

    @model_validator(mode="before")
    @classmethod
    def _plain_values(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        plain, fields = {name: v if type(v) is float else _plain(v) for name, v in values.items()}, cls.model_fields
        for name, value in plain.items():
            if name not in fields:
                raise InputError(unknown("key", name, fields))
            # pydantic would take true for 1.
            if isinstance(value, bool) and bool not in _options(fields[name].annotation):
                raise InputError(cls._refusal(name, value))
        return plain

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        for name in sorted(self.model_fields_set):
            self.check_bounds(name, getattr(self, name))
        return self

    @classmethod
    def check_bounds(cls, name: str, value: Any) -> None:
        least, most, above, below = _bounds(cls, name)
        if isinstance(value, int | float) and not (least <= value <= most and above < value < below):
            raise InputError(cls._refusal(name, value))

    @classmethod
    def _refusal(cls, name: str, value: Any) -> str:
        return f"{name} = {reprlib.repr(value)} is not allowed: it must be {_allowed(cls.model_fields[name])}"

    @classmethod
    def _explain(cls, error: Mapping[str, Any], values: Mapping[str, Any]) -> str:
        place = error["loc"]
        if error["type"] == "value_error":
            table = ".".join(map(str, place))
            return (f"in {table}: " if table else "") + str(error["ctx"]["error"])
        if error["type"] == "missing":
            return f"{place[0]} is missing: it must be {_allowed(cls.model_fields[place[0]])}"
        return cls._refusal(place[0], values[place[0]])


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among the valid ones."""
    names = list(valid)
    close = difflib.get_close_matches(str(name)[:100], names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"unknown {what} {reprlib.repr(name)}.{hint} Choose from: {', '.join(names)}"


def _help_line(key: Key) -> str:
    default = "" if key.default is PydanticUndefined else f" = {key.default!r}"
    line = f"{key.name}{default}: {key.meaning}" + (f" ({key.unit})" if key.unit else "")
    return textwrap.fill(line, 100, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)


def _extra(field: FieldInfo) -> dict[str, Any]:
    return field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}


@functools.cache
def _bounds(kind: type[Parameters], name: str) -> tuple[float, float, float, float]:
    given = _extra(kind.model_fields[name])
    return given.get("ge", -np.inf), given.get("le", np.inf), given.get("gt", -np.inf), given.get("lt", np.inf)


def _options(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) in (None, Literal, tuple, type, dict):
        return (annotation,)
    return get_args(annotation)


def _allowed(field: FieldInfo) -> str:
    limits = " and ".join(f"{word} {_extra(field)[b]:,.10g}" for b, word in _BOUNDS.items() if b in _extra(field))
    return " or ".join(_phrase(o, limits) for o in _options(field.annotation) if o is not type(None))


def _phrase(option: Any, limits: str) -> str:
    if get_origin(option) is Literal:
        return " or ".join(f'"{word}"' for word in get_args(option))
    if get_origin(option) is tuple:
        return "a list of tables" if _is_table(get_args(option)[0]) else "a list"
    if get_origin(option) is type:
        return f"a subclass of {get_args(option)[0].__name__}"
    if option in (int, float) and limits:
        return f"{_TYPES[option]}, {limits}"
    return "a table of keys" if _is_table(option) else _TYPES.get(option, "text")


def _is_table(option: Any) -> bool:
    return get_origin(option) is dict or (isinstance(option, type) and issubclass(option, BaseModel))
