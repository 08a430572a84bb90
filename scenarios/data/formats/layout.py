"""What a kind of table must hold, how its header is recognised, and what a format's reader returns."""

import difflib
import json
import math
import reprlib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from policies.errors import InputError
from policies.parameters import unknown
from scenarios.data.units import Stated, split_unit

MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_TITLE_ROWS = 100
UNNAMED = "Unnamed: 0"  # as pandas heads a first column that has no header

Columns = Mapping[str, str | Sequence[str]]


class MissingColumnError(InputError):
    """No header names a required field."""


class Heading(NamedTuple):
    key: str  # letters and digits only, less any unit: "Total Assets ($m)" gives "totalassets"
    stated: Stated

    @staticmethod
    @lru_cache(maxsize=2 * MAX_COLUMNS)
    def of(header: str) -> "Heading":
        if header.isdecimal():  # the usual cell, while a header is being looked for
            return Heading(header, Stated(None, None))
        words, stated = split_unit(unicodedata.normalize("NFKC", header[:200]))
        return Heading("".join(words), stated)


@dataclass(frozen=True)
class Layout:
    """`fields` gives each field's headers, separated by spaces, the preferred one first."""

    fields: Mapping[str, str]
    required: tuple[str, ...]
    shape: str = ""  # what to tell the user whose table lacks a required field
    has_options: bool = False  # whether scenario keys can settle what is ambiguous
    items: frozenset[str] = frozenset()  # further headers, in capitals, each a field of that name
    stand_ins: Mapping[str, Sequence[str]] = field(default_factory=dict)  # fields that give a required one
    named: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the user's own headers, to be summed
    whole: bool = False  # whether columns that name no field are wanted too

    def naming(self, columns: Columns | None) -> "Layout":
        """The layout in which these fields come from these headers, and no others."""
        named = {}
        for name, headers in (columns or {}).items():
            name = "id" if name == "bank_id" else name
            if name not in self.fields:
                raise InputError(unknown("field in columns:", name, self.fields))
            named[name] = (headers,) if isinstance(headers, str) else tuple(headers)
        return replace(self, named=named) if named else self

    @cached_property
    def keys(self) -> dict[str, list[str]]:
        headers = {name: self.named.get(name, usual.split()) for name, usual in self.fields.items()}
        return {name: [Heading.of(header).key for header in listed] for name, listed in headers.items()}

    @cached_property
    def _fields_by_key(self) -> dict[str, set[str]]:
        fields = defaultdict[str, set[str]](set)
        for name, keys in (self.keys | {item: [item.lower()] for item in self.items}).items():
            for key in keys:
                fields[key] |= {name, *(needed for needed, others in self.stand_ins.items() if name in others)}
        return dict(fields)

    def knows(self, header: str) -> bool:
        return Heading.of(header).key in self._fields_by_key

    def wanted(self, headers: Sequence[str]) -> list[int]:
        """The positions of the headers that name a field."""
        return [at for at, header in enumerate(headers) if self.knows(header) or (self.whole and header.strip())]

    def fit(self, headers: Sequence[str]) -> tuple[int, int]:
        """How many required fields, and how many in all, the headers name. Larger is better."""
        found = self._found(headers)
        return len(found.intersection(self.required)), len(found)

    def accepts(self, headers: Sequence[str]) -> bool:
        return self._found(headers).issuperset(self.required)

    def check(self, headers: Sequence[str]) -> None:
        found, present = self._found(headers), {Heading.of(header).key for header in headers}
        seen = [reprlib.repr(header.strip()) for header in headers if header.strip() not in ("", UNNAMED)]
        offer = f"Found: {', '.join(seen[:12]) or 'no headers'}{', ...' if len(seen) > 12 else ''}"
        for name, listed in self.named.items():
            for header in listed:
                if Heading.of(header).key not in present:
                    close = difflib.get_close_matches(header[:200], headers, n=1)
                    hint = f" Did you mean {close[0]!r}?" if close else ""
                    raise InputError(f"columns gives {header!r} for {name}, but there is no such column.{hint} {offer}")
        for name in self.required:
            if name not in found:
                or_named = f", or be named with {naming_advice(name)}" if self.has_options else ""
                limit = "" if found else f" The header must be within the first {MAX_TITLE_ROWS + 1} rows."
                raise MissingColumnError(
                    f"there is no {name} column: its header must be one of "
                    f"{', '.join(self.fields[name].split()[:6])}, in any letter case{or_named}. "
                    f"{self.shape}{limit} {offer}"
                )

    def _found(self, headers: Sequence[str]) -> set[str]:
        if len(headers) > MAX_COLUMNS:
            raise InputError(f"the table has too many columns: the limit is {MAX_COLUMNS:,}")
        return {name for header in set(headers) for name in self._fields_by_key.get(Heading.of(header).key, ())}


def with_percent(headers: str) -> str:
    """These headers, each also with a percent sign."""
    return " ".join(f"{header} {header}%" for header in headers.split())


def naming_advice(name: str, *headers: str) -> str:
    """How the `columns` key gives a field these headers, in a form that a scenario file and --set both take."""
    value = json.dumps(headers if len(headers) > 1 else headers[0] if headers else "HEADER", ensure_ascii=False)
    return f"--set 'columns={{{name}={value}}}'"


@dataclass
class Sheet:
    """The wanted columns of a file, each as text or as floats."""

    headers: list[str]
    columns: list[pa.Array]
    rows: np.ndarray  # each row's number in the file
    all_headers: Sequence[str]
    row_word: str = "row"
    other_cells: list[str] = field(default_factory=list)  # a sample, which may show the decimal mark
    comma_is_separator: bool = False
    notes: list[str] = field(default_factory=list)


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"the table has too many rows: the limit is {MAX_ROWS:,}")


def cell_text(value: object) -> str:
    """A stored value as text. 1.234 becomes 1234e-3, which reads the same under any decimal mark."""
    if isinstance(value, float | Decimal) and math.isfinite(value):
        if value == int(value):
            return str(int(value))
        negative, digits, exponent = Decimal(str(value)).as_tuple()
        return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else reprlib.repr(value) if isinstance(value, list | dict) else str(value)


def text_column(cells: Iterable[str]) -> pa.Array:
    return pa.array(cells, pa.large_string())
