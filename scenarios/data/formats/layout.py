"""What a kind of table must hold, how its header is recognised, and what a format's reader returns."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from policies.errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_TITLE_ROWS = 100

_SCALES = {
    "thousands": r"thousands?|000s?|1000s?|k|tsd",
    "millions": r"millions?|mn?|mm|mio|mln",
    "billions": r"billions?|bn?|mrd",
}
_CURRENCIES = ("usd", "eur", "gbp", "chf", "jpy", "cad", "aud")
_SIGNS = {"€": "eur", "£": "gbp", "¥": "jpy"}
_UNIT = re.compile("|".join([*_SCALES.values(), *_CURRENCIES, "in|of|us|dollars|euros"]))


class Heading(NamedTuple):
    key: str  # letters and digits only, less any unit: "Total Assets ($m)" gives "totalassets"
    scale: str | None
    currency: str | None

    @classmethod
    def of(cls, header: str) -> "Heading":
        plain = unicodedata.normalize("NFKC", header[:200]).casefold().replace("%", " percent ")
        words = re.findall(r"[^\W_]+", re.sub(r"\bpct\b|(?<=_)pct\b", "percent", plain))
        units = []
        while len(words) > 1 and _UNIT.fullmatch(words[-1]):
            units.append(words.pop())
        scales = [name for name, spelt in _SCALES.items() if any(re.fullmatch(spelt, u) for u in units)]
        currencies = [code for sign, code in _SIGNS.items() if sign in plain] + [u for u in units if u in _CURRENCIES]
        return cls("".join(words), scales[0] if scales else None, currencies[-1].upper() if currencies else None)


@dataclass(frozen=True)
class Layout:
    """`fields` gives each field's headers, separated by spaces, the preferred one first."""

    fields: Mapping[str, str]
    required: tuple[str, ...]
    has_options: bool = False  # whether scenario keys can settle what is ambiguous

    @cached_property
    def keys(self) -> dict[str, list[str]]:
        return {name: [Heading.of(h).key for h in headers.split()] for name, headers in self.fields.items()}

    def wanted(self, headers: Sequence[str]) -> list[int]:
        """The positions of the headers that name a field."""
        known = {key for keys in self.keys.values() for key in keys}
        return [at for at, header in enumerate(headers) if Heading.of(header).key in known]

    def fit(self, headers: Sequence[str]) -> tuple[int, int]:
        """How many required fields, and how many in all, the headers name. Larger is better."""
        found = self._found(headers)
        return len(found.intersection(self.required)), len(found)

    def accepts(self, headers: Sequence[str]) -> bool:
        return self._found(headers).issuperset(self.required)

    def check(self, headers: Sequence[str]) -> None:
        found = self._found(headers)
        for name in self.required:
            if name not in found:
                seen = [reprlib.repr(header.strip()) for header in headers if header.strip()]
                raise InputError(
                    f"there is no {name} column: its header must be one of "
                    f"{', '.join(self.fields[name].split()[:6])}, in any letter case. "
                    f"Found: {', '.join(seen[:12]) or 'no headers'}{', ...' if len(seen) > 12 else ''}"
                )

    def _found(self, headers: Sequence[str]) -> set[str]:
        if len(headers) > MAX_COLUMNS:
            raise InputError(f"the table has too many columns: the limit is {MAX_COLUMNS:,}")
        present = {Heading.of(header).key for header in set(headers)}
        return {name for name, keys in self.keys.items() if present.intersection(keys)}


@dataclass
class Sheet:
    """The wanted columns of a file, each as text or as floats."""

    headers: list[str]
    columns: list[pa.Array]
    rows: np.ndarray  # each row's number in the file
    row_word: str = "row"
    other_cells: list[str] = field(default_factory=list)  # a sample, which may show the decimal mark
    comma_is_separator: bool = False
    notes: list[str] = field(default_factory=list)


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"the table has too many rows: the limit is {MAX_ROWS:,}")


def cell_text(value: Any) -> str:
    """A stored value as text. 1.234 becomes 1234e-3, which reads the same under any decimal mark."""
    if isinstance(value, float | Decimal) and math.isfinite(value):
        if value == int(value):
            return str(int(value))
        negative, digits, exponent = Decimal(str(value)).as_tuple()
        return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else reprlib.repr(value) if isinstance(value, list | dict) else str(value)


def text_column(cells: Iterable[str]) -> pa.Array:
    return pa.array(cells, pa.large_string())
