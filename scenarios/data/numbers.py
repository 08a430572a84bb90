"""Cells as numbers and identifiers, whatever the conventions of the program that saved them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from policies.errors import InputError
from scenarios.data.formats.layout import text_column
from scenarios.data.tables import Numbers, Table, mask, matches
from scenarios.data.units import Stated, Unit

MAX_ID = 10**10
_LARGEST = 1e30  # beyond any currency, and far from overflow in sums
_GROUPING = {".": ",", ",": "."}
_SPELLING = {
    mark: rf"^-?((\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d{{1,3}})?"
    rf"|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}}([{mark}]\d*)?)$"
    for mark, group in _GROUPING.items()
}
_SIGNS = "$€£¥"
_CURRENCY = rf"(?:US\$|[{_SIGNS}]|USD|EUR|GBP)"
_REWRITES = [
    ("[\u2212\u2013]", "-"),
    (rf"^{_CURRENCY}\s*-$|^-\s*{_CURRENCY}$", "0"),  # a spreadsheet's accounting format
    (rf"^([-(]?)\s*{_CURRENCY}\s*|\s*{_CURRENCY}(\)?)$", r"\1\2"),
    (r"^\(\s*([^-]*?)\s*\)$|^([^-]+?)\s*-$", r"-\1\2"),
    (r"\s*%$|^[+']", ""),
    (r"^-\s+", "-"),
]
_SPACED = "^-?\\d{1,3}([ '\u2019]\\d{3})+([.,]\\d*)?$"


class _Digits(NamedTuple):
    """Cells stripped to sign, digits and marks, and which of them each decimal mark can read."""

    text: pa.Array
    percent: np.ndarray
    fits: dict[str, np.ndarray]
    dressed: bool = False  # some cell had more than these

    @classmethod
    def of(cls, text: pa.Array) -> "_Digits":
        percent = np.zeros(len(text), bool)
        if (whole := mask(pc.ascii_is_decimal(text))).sum() == len(text) - text.null_count:
            return cls(text, percent, dict.fromkeys(_SPELLING, whole))
        if (dressed := matches(text, r"[^0-9.,eE-]|-$")).any():
            cells = pc.utf8_normalize(text.filter(dressed), "NFKC")
            percent[dressed] = matches(cells, "%")
            for pattern, replacement in _REWRITES:
                cells = pc.replace_substring_regex(cells, pattern, replacement)
            joined = pc.replace_substring_regex(cells, "[ '\u2019]", "")
            text = pc.replace_with_mask(text, dressed, pc.if_else(matches(cells, _SPACED), joined, cells))
        return cls(
            text, percent, {mark: matches(text, pattern) for mark, pattern in _SPELLING.items()}, bool(dressed.any())
        )

    def needing(self, mark: str) -> np.ndarray:
        return self.fits[mark] & ~self.fits[_GROUPING[mark]]

    def ambiguous(self) -> np.ndarray:
        return self.fits["."] & self.fits[","] & matches(self.text, "[.,]")

    def read(self, mark: str) -> np.ndarray:
        text = pc.replace_substring(pc.if_else(self.fits[mark], self.text, None), _GROUPING[mark], "")
        text = pc.replace_substring(text, ",", ".") if mark == "," else text
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def read_numbers(table: Table, fields: Iterable[str], decimal: str | None) -> None:
    """Read the fields into `table.numbers`, with one decimal mark for the whole file."""
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal = {decimal!r} is not allowed: it must be "." or ","')
    fields = [name for name in fields if name in table.columns]
    columns = {part: table.columns[part] for name in fields for part in table.parts.get(name, [name])}
    _check_units(table, columns)
    spelt = {name: _Digits.of(column) for name, column in columns.items() if column.type != pa.float64()}
    _check_signs(table, spelt)
    mark = decimal or _decimal_mark(table, spelt)
    for name, column in columns.items():
        values = spelt[name].read(mark) if name in spelt else column.to_numpy(zero_copy_only=False)
        percent = spelt[name].percent if name in spelt else np.zeros(len(table), bool)
        table.numbers[name] = Numbers(np.where(np.abs(values) < _LARGEST, values, np.nan), percent)
    for name in (name for name in fields if name in table.parts):
        table.numbers[name] = _sum(table, name, [table.numbers.pop(part) for part in table.parts[name]])


def _sum(table: Table, field: str, parts: list[Numbers]) -> Numbers:
    blank = np.array([table.blank(part) for part in table.parts[field]])
    table.report(
        np.ptp(blank.astype(int), axis=0) > 0, f"Took a blank part of {table.headers[field]} for 0 in {{rows}}"
    )
    total = np.where(blank, 0.0, [part.values for part in parts]).sum(axis=0)
    return Numbers(np.where(blank.all(axis=0), np.nan, total), np.any([part.percent for part in parts], axis=0))


def first_known(*choices: np.ndarray) -> np.ndarray:
    return np.select([~np.isnan(choice) for choice in choices], list(choices), np.nan)


def read_ids(text: pa.Array) -> np.ndarray:
    """Whole numbers below `MAX_ID`, even as 1234.0, 1,234 or 1.234E+03; -1 for any other cell."""
    if not (mask(pc.ascii_is_decimal(text)) | mask(text.is_null())).all():
        text = pc.utf8_normalize(text, "NFKC")
        # Where every id ends in zeros after a mark, 14.000 is 14.
        if not (matches(text, r"^\d+[.,]0+$") | mask(text.is_null())).all():
            grouped = matches(text, "^[1-9]\\d{0,2}([.,' ]\\d{3})+([.,]0{1,2})?$")
            text = pc.if_else(grouped, pc.replace_substring_regex(text, r"[.,' ](\d{3})", r"\1"), text)
        text = pc.replace_substring_regex(text, r"^(\d+)[.,]0+$", r"\1")
        for power in range(10 * matches(text, r"[eE]\+").any()):  # 5.01E+02, but only with every digit shown
            text = pc.replace_substring_regex(text, rf"^(\d)[.,]?(\d{{{power}}})0*[eE]\+0?{power}$", r"\1\2")
    ids = pc.if_else(matches(text, r"^0*\d{1,10}$"), text, None).cast(pa.float64())
    return ids.fill_null(-1).to_numpy().astype(np.int64)


def check_unit(table: Table, field: str, expected: Unit | None) -> None:
    """Refuse amounts whose header states another unit than the bank file's."""
    scale, currency = table.stated(field)
    if expected is None:
        if scale:
            table.notes.append(f"{table.headers[field]} is in {scale}, so the banks' assets were taken to be too.")
        return
    for ours, theirs in ((scale, expected.scale), (currency, expected.currency)):
        if ours and theirs and ours != theirs:
            raise InputError(f"{table.headers[field]!r} is in {ours} and the banks are in {theirs}: use one unit")


def _check_units(table: Table, fields: Iterable[str]) -> None:
    for what in Stated._fields:
        units = {unit: table.headers[name] for name in fields if (unit := getattr(table.stated(name), what))}
        if len(units) > 1:
            stated = " and ".join(f"{header!r} is in {unit}" for unit, header in units.items())
            raise InputError(f"{stated}: give all amounts in one unit")


def _check_signs(table: Table, spelt: dict[str, _Digits]) -> None:
    cells = {}
    for name in (name for name, digits in spelt.items() if digits.dressed):
        for sign in _SIGNS:
            if (marked := mask(pc.match_substring(table.columns[name], sign))).any():
                cells[sign] = table.cell(name, int(marked.argmax()))
    if len(cells) > 1:
        raise InputError(f"{' and '.join(cells.values())} are in different currencies: give all amounts in one")


def _decimal_mark(table: Table, spelt: dict[str, _Digits]) -> str:
    def first(flags: Iterable[np.ndarray]) -> str | None:
        cells = (table.cell(name, int(f.argmax())) for name, f in zip(spelt, flags, strict=True) if f.any())
        return next(cells, None)

    fix = table.advice(
        "name the decimal mark with --set decimal=, or --set decimal=.",
        "save the file again with decimal points and no thousands separators, or with numeric cells as xlsx",
    )
    point, comma = (first(digits.needing(mark) for digits in spelt.values()) for mark in ".,")
    if point and comma:
        raise InputError(f"{point} needs a decimal point, but {comma} needs a decimal comma: {fix}")
    if point or comma:
        return "." if point else ","
    doubtful = first(digits.ambiguous() for digits in spelt.values())
    if not doubtful:
        return "."
    others = _Digits.of(pc.utf8_trim_whitespace(text_column(table.sheet.other_cells)))
    shown = [mark for mark in ".," if others.needing(mark).any()]
    if len(shown) != 1 and not table.sheet.comma_is_separator:
        raise InputError(f"{doubtful} is ambiguous, as its mark may part decimals or thousands: {fix}")
    mark = shown[0] if len(shown) == 1 else "."
    reason = "as in the file's other columns" if len(shown) == 1 else "since commas separate the cells"
    table.notes.append(f"{doubtful} was read with {mark!r} as the decimal mark, {reason}.")
    return mark
