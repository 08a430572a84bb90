"""A table from a file of any format, with the means to speak of its rows."""

import re
import reprlib
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from policies.errors import InputError
from scenarios.data.formats.delimited import read_delimited
from scenarios.data.formats.layout import Heading, Layout, Sheet, text_column
from scenarios.data.formats.parquet import read_parquet
from scenarios.data.formats.records import JSON_START, read_records
from scenarios.data.formats.workbook import read_workbook
from scenarios.data.text import GARBLED, MEGABYTE, decode, read_bytes

MAX_FILE = 500 * MEGABYTE
_EXAMPLES = 3
_PADDING = " \t\n\r\x00\xa0\u2009\u200b\u202f\u3000\ufeff"
_FOOTNOTE = "([0-9)%]) ?[\xb9\xb2\xb3\u2070\u2074-\u2079]+$"
_NO_VALUE = ["", "-", "--", ".", "\u2013", "\u2014", "NA", "N/A", "#N/A", "<NA>", "NaN", "NaT", "None", "NULL"]
_BLANKS = text_column([spelt for word in _NO_VALUE for spelt in (word, word.lower())] + ["n.a.", "\\N"])
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or password-protected workbook: save it as plain xlsx or CSV",
    b"\x1f\x8b": "a gzip archive: unpack it first",
    b"%PDF": "a PDF: export the table as CSV or xlsx",
}


@dataclass
class Table:
    """The fields that a file has. Cells are trimmed, and blank ones are null."""

    layout: Layout
    sheet: Sheet
    columns: dict[str, pa.Array]
    headers: dict[str, str]
    rows: np.ndarray
    notes: list[str]

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, chosen: np.ndarray) -> None:
        if not chosen.all():
            self.columns = {name: column.filter(chosen) for name, column in self.columns.items()}
            self.rows = self.rows[chosen]

    def key(self, field: str) -> str:
        """Which of its headers a field came under; empty if it is absent."""
        return Heading.of(self.headers.get(field, "")).key

    def scale(self, field: str) -> str | None:
        """Thousands, millions or billions, if a field's header says so."""
        return Heading.of(self.headers.get(field, "")).scale

    def text(self, field: str) -> pa.Array:
        return self.columns.get(field, pa.nulls(len(self))).cast(pa.large_string())

    def blank(self, field: str) -> np.ndarray:
        return mask(self.columns.get(field, pa.nulls(len(self))).is_null())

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

    def advice(self, option: str, otherwise: str) -> str:
        """How to settle an ambiguity: by an option where this kind of file has them."""
        return f"{option}, or {otherwise}" if self.layout.has_options else otherwise


def read_table(path: Path, layout: Layout, encoding: str | None) -> Table:
    """The format is told from the content, since extensions often lie."""
    sheet, guessed = _read_sheet(read_bytes(path, MAX_FILE), layout, encoding)
    keys = [Heading.of(header).key for header in sheet.headers]
    cleaned = [_clean(column) for column in sheet.columns]
    sheet.columns = []
    table = Table(layout, sheet, {}, {}, sheet.rows, sheet.notes)
    for name, preferred in layout.keys.items():
        offered = [at for key in preferred for at, present in enumerate(keys) if present == key]
        filled = [at for at in offered if cleaned[at].null_count < len(table)]
        if chosen := filled or (offered if name in layout.required else []):
            first = chosen[0]
            table.columns[name], table.headers[name] = cleaned[first], " ".join(sheet.headers[first].split())
            if any(keys[at] == keys[first] and not cleaned[at].equals(cleaned[first]) for at in chosen):
                raise InputError(f"two columns headed {table.headers[name]!r} differ: remove or rename one")
    table.keep(~np.logical_and.reduce([table.blank(name) for name in table.columns]))
    if not len(table):
        raise InputError("the table has a header and no rows of data")
    if guessed:
        _check_code_page(table)
    return table


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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


def _read_sheet(data: bytes, layout: Layout, encoding: str | None) -> tuple[Sheet, bool]:
    if data.startswith(b"PAR1"):
        return read_parquet(data, layout), False
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_workbook(data, layout), False
    for signature, advice in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {advice}")
    text, guessed = decode(data, encoding)
    if re.match(r"(?i)\s*<(!doctype|html|\?xml|table)", text):
        raise InputError("this is a web page or XML, not a table: download or export the data as CSV")
    return (read_records if JSON_START.match(text) else read_delimited)(text, layout), guessed


def _clean(column: pa.Array) -> pa.Array:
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
