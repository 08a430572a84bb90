"""Excel workbooks (xlsx)."""

import io
import re
import warnings
from contextlib import closing
from decimal import Decimal
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from policies.errors import InputError
from scenarios.data.formats.header import Header, find_header, merit
from scenarios.data.formats.layout import MAX_TITLE_ROWS, Layout, Sheet, cell_text, check_rows, text_column
from scenarios.data.text import refusing

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

MAX_SHEETS = 200
# In a number format: text that is shown as it is; and padding, colours and conditions, which show nothing.
_LITERAL = r'"[^"]*"|\\.'
_UNSHOWN = r"[_*].|\[[^\]]*\]"


def read_workbook(data: bytes, layout: Layout) -> Sheet:
    import openpyxl  # slow to import, and seldom needed

    with (
        refusing("the workbook is damaged or cut short: save it again as xlsx or CSV"),
        warnings.catch_warnings(action="ignore"),  # about styles and extensions, which hold no data
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
    ):
        return _read_first_table(book.worksheets, layout)


def _read_first_table(worksheets: list["Worksheet"], layout: Layout) -> Sheet:
    if len(worksheets) > MAX_SHEETS:
        raise InputError(f"the workbook has too many sheets: the limit is {MAX_SHEETS}")
    found = [(sheet, _find_header(sheet, layout)) for sheet in worksheets]
    tables = [entry for entry in found if layout.accepts(entry[1].cells)]
    # A hidden sheet is not what the user sees on opening the workbook. Where none will do, the nearest is refused.
    chosen = min(tables, key=lambda entry: entry[0].sheet_state != "visible", default=None)
    worksheet, (header_row, headers, notes) = chosen or max(found, key=lambda entry: merit(entry[1], layout))
    layout.check(headers)

    wanted = layout.wanted(headers)
    rows, cells = [], []
    below = worksheet.iter_rows(min_row=header_row + 1, max_col=wanted[-1] + 1)
    for number, row in enumerate(below, header_row + 1):
        check_rows(number)
        if any(cell.value is not None for cell in row):
            rows.append(number)
            cells.append([_text(row[at]) for at in wanted])
    columns = [text_column([row[at] for row in cells]) for at in range(len(wanted))]
    sheet = Sheet([headers[at] for at in wanted], columns, np.array(rows, np.int64), headers, notes=[*notes])
    if len(tables) > 1:
        sheet.notes.append(f"{len(tables)} sheets hold such a table; only {worksheet.title!r} was read.")
    return sheet


def _find_header(worksheet: "Worksheet", layout: Layout) -> Header:
    worksheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    top = enumerate(islice(worksheet.iter_rows(values_only=True), MAX_TITLE_ROWS + 1), 1)
    return find_header([Header(number, list(map(cell_text, row))) for number, row in top if any(row)], layout)


def _text(cell: "ReadOnlyCell") -> str:
    """A number that is shown as a percentage becomes that percentage."""
    if type(cell.value) in (int, float) and "%" in cell.number_format:
        symbols = re.findall(f"{_LITERAL}|{_UNSHOWN}|.", cell.number_format)
        section = symbols[: symbols.index(";")] if ";" in symbols else symbols  # the one for positive numbers
        if "%" in section:
            return cell_text(Decimal(str(cell.value)) * 100) + "%"
        if any("%" in symbol and re.fullmatch(_LITERAL, symbol) for symbol in section):
            return cell_text(cell.value) + "%"
    return cell_text(cell.value)
