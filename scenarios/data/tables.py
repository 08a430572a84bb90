"""A table from a file of any format, with the means to speak of its rows."""

import dataclasses
import functools
import io
import os
import re
import reprlib
import unicodedata
import zipfile
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from policies.errors import InputError, Routine
from scenarios.data.formats.delimited import read_delimited
from scenarios.data.formats.layout import UNNAMED, Heading, Layout, Sheet, naming_advice, text_column
from scenarios.data.formats.parquet import read_parquet, read_parts
from scenarios.data.formats.records import JSON_START, read_records
from scenarios.data.formats.schedules import MAX_UNPACKED, read_archive, read_folder
from scenarios.data.formats.stata import STATA_START, read_stata
from scenarios.data.formats.workbook import read_workbook
from scenarios.data.frames import as_parquet
from scenarios.data.text import GARBLED, MEGABYTE, check_size, counted, decode, gunzipped, read_bytes, refusing
from scenarios.data.units import Stated

MAX_FILE = 500 * MEGABYTE
MAX_PACKING = 100  # real workbooks unpack to about ten times their size
_EXAMPLES = 3
_UNUSED_SHOWN = 6
_PADDING = " \t\n\r\x00\xa0\u2009\u200b\u202f\u3000\ufeff"
_FOOTNOTE = "([0-9)%]) ?[\xb9\xb2\xb3\u2070\u2074-\u2079]+$"
_NO_VALUE = ["", "-", "--", ".", "\u2013", "\u2014", "NA", "N/A", "#N/A", "<NA>", "NaN", "NaT", "None", "NULL"]
_BLANKS = text_column([spelt for word in _NO_VALUE for spelt in (word, word.lower())] + ["n.a.", "\\N"])
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or password-protected workbook: save it as plain xlsx or CSV",
    b"%PDF": "a PDF: export the table as CSV or xlsx",
}


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where blank or unreadable
    percent: np.ndarray  # the cell had a percent sign


@dataclasses.dataclass
class Table:
    """The fields that a file has. Cells are trimmed, and blank ones are null."""

    layout: Layout
    sheet: Sheet
    columns: dict[str, pa.Array]
    headers: dict[str, str]
    rows: np.ndarray
    notes: list[str]
    parts: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # of each field that is a sum
    numbers: dict[str, Numbers] = dataclasses.field(default_factory=dict)  # what `read_numbers` has made of the cells
    read_whole: Callable[[], Sheet] | None = None  # the file again, with every column

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, chosen: np.ndarray) -> None:
        if not chosen.all():
            self.columns = {name: column.filter(chosen) for name, column in self.columns.items()}
            self.numbers = {name: Numbers(*(part[chosen] for part in read)) for name, read in self.numbers.items()}
            self.rows = self.rows[chosen]

    def subset(self, chosen: np.ndarray) -> "Table":
        """A copy with the chosen rows, whose notes are its own from here on."""
        own = {name: getattr(self, name).copy() for name in ("columns", "headers", "numbers", "notes")}
        table = dataclasses.replace(self, **own)
        table.keep(chosen)
        return table

    def set_aside(self, field: str) -> None:
        del self.columns[field], self.headers[field], self.numbers[field]

    def key(self, field: str) -> str:
        """Which of its headers a field came under; empty if it is absent."""
        return Heading.of(self.headers.get(field, "")).key

    def stated(self, field: str) -> Stated:
        """What a field's header says of its unit."""
        return Heading.of(self.headers.get(field, "")).stated

    def text(self, field: str) -> pa.Array:
        return (self.columns[field] if field in self.columns else pa.nulls(len(self))).cast(pa.large_string())

    def amounts(self, field: str) -> np.ndarray:
        """NaN where a cell is blank, unreadable or a percentage, or the field is absent."""
        if field not in self.numbers:
            return np.broadcast_to(np.nan, len(self))  # which takes no memory
        return np.where(self.numbers[field].percent, np.nan, self.numbers[field].values)

    def blank(self, field: str) -> np.ndarray:
        return mask(self.columns[field].is_null()) if field in self.columns else np.ones(len(self), bool)

    def place(self, at: int) -> str:
        return f"{self.sheet.row_word} {self.rows[at]}"

    def cell(self, field: str, at: int) -> str:
        """A cell as messages quote it."""
        return f"{self.headers[field]} = {reprlib.repr(self.columns[field][at].as_py())} in {self.place(at)}"

    def examples(self, chosen: np.ndarray, field: str = "name") -> str:
        """The first few chosen rows, each with its cell of `field`."""
        found, shown = np.flatnonzero(chosen), []
        for at in found[:_EXAMPLES]:
            value = self.columns[field][at].as_py() if field in self.columns else None
            shown.append(self.place(at) + ("" if value is None else f" {str(value)[:40]!r}"))
        return ", ".join(shown) + (", ..." if len(found) > _EXAMPLES else "")

    def report(self, chosen: np.ndarray, sentence: str, field: str = "name") -> None:
        """Note the chosen rows, if any. `{rows}` in the sentence becomes their count."""
        if chosen.any():
            rows = counted(int(chosen.sum()), self.sheet.row_word)
            self.notes.append(f"{sentence.replace('{rows}', rows)} ({self.examples(chosen, field)}).")

    def refuse(self, field: str, faulty: np.ndarray, reason: str) -> None:
        """Raise an error that quotes the first faulty cell, if there is one."""
        if faulty.any():
            extent = f" ({counted(int(faulty.sum()), self.sheet.row_word)} in all)" if faulty.sum() > 1 else ""
            raise InputError(f"{self.cell(field, int(faulty.argmax()))} {reason}{extent}")

    def refuse_blanks(self, field: str, advice: str) -> None:
        if (blank := self.blank(field)).any():
            raise InputError(f"{field} is blank in {self.examples(blank)}: {advice}")

    def usable(self, what: str, faults: Sequence[tuple[np.ndarray, str, str]]) -> np.ndarray:
        """The rows without a fault. Each fault gives its rows, the words for its note and the field to quote."""
        usable, earlier = np.ones(len(self), bool), len(self.notes)
        for faulty, reason, shown in faults:
            self.report(usable & faulty, f"Left out {{rows}} {reason}", shown)
            usable &= ~faulty
        if not usable.any():
            raise InputError(f"no row holds a usable {what}. {' '.join(self.notes[earlier:])}")
        return usable

    def sources(self) -> dict[str, str]:
        """The header that each field came from."""
        return {name: self.headers[name] for name in self.layout.fields if name in self.headers}

    def unused(self) -> list[str]:
        """The headers that gave no field."""
        headers = dict.fromkeys(" ".join(header.split()) for header in self.sheet.all_headers)
        used = {"", UNNAMED, *self.headers.values()}
        return [header for header in headers if header not in used and header.upper() not in self.layout.items]

    def columns_note(self, fields: Collection[str] | None = None) -> str:
        """Where the fields came from, or these of them, and which columns were not used."""
        sources = self.sources()
        others = set(sources.values()) - {sources[name] for name in sources if fields is None or name in fields}
        shown = [
            name if Heading.of(header).key == Heading.of(name).key else f"{name} = {header[:60]}"
            for name, header in sources.items()
            if fields is None or name in fields
        ]
        more = f", and {len(others)} more under their official names" if others else ""
        unused = [header[:30] for header in self.unused()]
        # Those that may be figures we need come first.
        unused.sort(key=lambda header: not re.search("(?i)asset|equit|capital|deposit|loan|loss|cost|date", header))
        rest = f" and {len(unused) - _UNUSED_SHOWN:,} more" if len(unused) > _UNUSED_SHOWN else ""
        ignored = f" Not used: {', '.join(unused[:_UNUSED_SHOWN])}{rest}." if unused else ""
        return Routine(f"Columns used: {', '.join(shown)}{more}.{ignored}")

    def advice(self, option: str, otherwise: str) -> str:
        """How to settle an ambiguity: by an option where this kind of file has them."""
        return f"{option}, or {otherwise}" if self.layout.has_options else otherwise


def read_table(path: Path, layout: Layout, encoding: str | None, keep_blank: bool = False) -> Table:
    """`keep_blank` keeps the rows that have cells only in other columns."""
    sheet, guessed = read_sheet(path, layout, encoding)
    cleaned = [clean(column) for column in sheet.columns]
    sheet.columns = []
    table = Table(layout, sheet, {}, {}, sheet.rows, sheet.notes)
    table.read_whole = functools.cache(lambda: read_sheet(path, dataclasses.replace(layout, whole=True), encoding)[0])
    for name in layout.fields:
        if name in layout.named:
            _take_named(table, name, cleaned)
        else:
            _take(table, name, cleaned, _headed(sheet, layout.keys[name]))
    for key in dict.fromkeys(Heading.of(header).key for header in sheet.headers):
        if key.upper() in layout.items:
            _take(table, key.upper(), cleaned, _headed(sheet, [key]))
    filled = np.any([~table.blank(name) for name in table.columns] or [np.zeros(len(table), bool)], axis=0)
    table.keep(filled | keep_blank)
    if not filled.any():
        raise InputError("the table has a header and no rows of data")
    if guessed:
        _check_code_page(table)
    return table


def _headed(sheet: Sheet, keys: Sequence[str]) -> list[int]:
    return [at for key in keys for at, header in enumerate(sheet.headers) if Heading.of(header).key == key]


def _take(table: Table, name: str, columns: Sequence[pa.Array], offered: list[int], even_empty: bool = False) -> None:
    """Give the field the first of the offered columns that holds anything."""
    filled = [at for at in offered if columns[at].null_count < len(table)]
    if chosen := filled or (offered if even_empty or name in table.layout.required else []):
        first, headers = chosen[0], table.sheet.headers
        table.columns[name], table.headers[name] = columns[first], " ".join(headers[first].split())
        alike = _headed(table.sheet, [table.key(name)])
        if rivals := [at for at in chosen if at in alike and not columns[at].equals(columns[first])]:
            choose = headers[rivals[0]] != headers[first] and table.layout.has_options
            fix = f"choose one with {naming_advice(name, headers[first])}" if choose else "remove or rename one"
            raise InputError(f"two columns headed {table.headers[name]!r} differ: {fix}")


def _take_named(table: Table, name: str, columns: Sequence[pa.Array]) -> None:
    """The parts of a sum become fields of their own, which `read_numbers` adds up."""
    named = table.layout.named[name]
    parts = [f"{name} {number}" for number in range(len(named))] if len(named) > 1 else [name] * len(named)
    for part, header in zip(parts, named, strict=True):
        alike = _headed(table.sheet, [Heading.of(header).key])
        exact = [at for at in alike if table.sheet.headers[at].split() == header.split()]
        _take(table, part, columns, exact or alike, even_empty=True)
    if len(parts) > 1:
        table.parts[name] = parts
        table.columns[name] = pc.coalesce(*map(table.text, parts))
        table.headers[name] = " + ".join(table.headers[part] for part in parts)


def mask(flags: pa.Array) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(text, pattern))


def tidy_names(text: pa.Array) -> pa.Array:
    """Names with single spaces and composed accents, so that those which look equal are equal."""
    text = text.fill_null("")
    odd = matches(text, "[^ -~]|  |^ | $")
    tidied = [
        " ".join(re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f]", "", unicodedata.normalize("NFC", name)).split())
        for name in text.filter(odd).to_pylist()
    ]
    return pc.replace_with_mask(text, odd, text_column(tidied))


def read_sheet(path: Path, layout: Layout, encoding: str | None) -> tuple[Sheet, bool]:
    """The wanted columns, and whether the encoding is a guess. The format is told from the content."""
    if os.path.isdir(path):  # noqa: PTH112  (never raises)
        if sheet := (read_folder(path, layout) if layout.items else None) or read_parts(path, layout):
            return sheet, False
        raise InputError("this is a folder with neither Parquet parts nor the FFIEC's Call Reports: name one file")
    data = gunzipped(read_bytes(path, MAX_FILE), MAX_FILE)
    if STATA_START.match(data):
        data = as_parquet(read_stata(data))
    if data.startswith(b"PAR1"):
        return read_parquet(data, layout), False
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_zip(data, layout), False
    for signature, advice in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {advice}")
    text, guessed = decode(data, encoding)
    if re.match(r"(?i)\s*<(!doctype|html|\?xml|table)", text):
        raise InputError("this is a web page or XML, not a table: download or export the data as CSV")
    return (read_records if JSON_START.match(text) else read_delimited)(text, layout), guessed


def _read_zip(data: bytes, layout: Layout) -> Sheet:
    fault = "the workbook or zip archive is damaged, cut short or locked with a password: save or download it again"
    with refusing(fault), zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_size(size, min(MAX_UNPACKED, 10 * MEGABYTE + MAX_PACKING * len(data)), "unpacked, the file")
        if "xl/workbook.xml" in archive.namelist():
            return read_workbook(data, layout)
        if layout.items and (sheet := read_archive(archive, layout)):
            return sheet
    raise InputError(
        "this zip archive is neither an xlsx workbook nor the FFIEC's tab-delimited Call Reports: unpack it"
    )


def clean(column: pa.Array) -> pa.Array:
    if column.type == pa.float64():
        return pc.if_else(pc.is_nan(column), None, column)
    # A footnote's raised digit would otherwise be read as part of the number before it.
    trimmed = pc.replace_substring_regex(pc.utf8_trim(column, _PADDING), _FOOTNOTE, r"\1")
    return pc.if_else(pc.is_in(trimmed, _BLANKS), None, trimmed)


def _check_code_page(table: Table) -> None:
    """The guess of Windows-1252 matters only in the cells that are used."""
    accented = np.zeros(len(table), bool)
    for name in table.columns:
        if (unusual := matches(table.text(name), "[^\\x00-\\x7f\xa0]")).any():
            accented |= unusual
            if (garbled := matches(table.text(name), GARBLED)).any():
                fix = table.advice("name its code page, as in --set encoding=cp1251", "save it as UTF-8")
                raise InputError(
                    "the file's encoding is not UTF-8, and Windows-1252 gives "
                    f"{table.cell(name, int(garbled.argmax()))}: {fix}"
                )
    table.report(accented, "The file is not UTF-8, so the letters in {rows} were read as Windows-1252")
