"""An exposure matrix, as the list of its links."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from scenarios.data.formats.layout import MAX_COLUMNS, UNNAMED, Heading, Layout, MissingColumnError, text_column
from scenarios.data.tables import Table, clean, mask, matches, read_sheet
from scenarios.data.totals import TOTAL_LABEL


class _AnyHeaders(Layout):
    """The header is the first row with a different label in every cell after the corner."""

    def knows(self, header: str) -> bool:
        return bool(header.strip())

    def fit(self, headers: Sequence[str]) -> tuple[int, int]:
        return 0, 0

    def accepts(self, headers: Sequence[str]) -> bool:
        labels = [header for header in headers[1:] if header.strip()]
        return 1 < len(set(labels)) == len(labels) < MAX_COLUMNS

    def check(self, headers: Sequence[str]) -> None:
        if not self.accepts(headers):
            raise MissingColumnError


def read_matrix(path: Path, layout: Layout) -> Table | None:
    """A table of lender, borrower and amount; None unless the same banks head the rows and the columns."""
    try:
        sheet, _ = read_sheet(path, _AnyHeaders({}, ()), None)
    except MissingColumnError:
        return None
    corner = next((at for at, header in enumerate(sheet.headers) if header in (UNNAMED, "__index_level_0__")), 0)
    columns = [clean(column) for column in sheet.columns]
    lenders, headers = columns.pop(corner).cast(pa.large_string()), [*sheet.headers]
    del headers[corner]
    # R turns punctuation in headers into dots, puts X before a number, and heads unnamed columns V1, V2 and so on.
    names = lenders.drop_null().to_pylist()
    spelling = {f"v{number}": name for number, name in enumerate(names, 1) if len(names) == len(headers)}
    spelling |= {prefix + Heading.of(name).key: name for prefix in ("x", "") for name in names}
    if 2 * sum(Heading.of(header).key in spelling for header in headers) <= len(headers):
        return None
    known = set(lenders.to_pylist())
    borrowers = text_column([h.strip() if h.strip() in known else spelling.get(Heading.of(h).key, h) for h in headers])

    texts = not all(column.type == pa.float64() for column in columns)
    is_bank, rows, places, amounts = ~matches(lenders, TOTAL_LABEL), [], [], []
    for place in np.flatnonzero(~matches(borrowers, TOTAL_LABEL)):
        text = columns[place].cast(pa.large_string())
        # A bank labelled 0 shows how the others are counted, so it is looked up even if it has no loans.
        is_zero = matches(lenders, "^0$") & (borrowers[place].as_py() == "0")
        filled = np.flatnonzero(is_bank & mask(text.is_valid()) & ~matches(text, r"^0*[.,]?0*$") | is_zero)
        rows.append(filled)
        places.append(np.full(filled.size, place))
        amounts.append((text.fill_null("0") if texts else columns[place].fill_null(0)).take(filled))
    if not rows:
        return None
    order = np.argsort(np.concatenate(rows), kind="stable")
    row, column = np.concatenate(rows)[order], np.concatenate(places)[order]
    links = {
        "lender": lenders.take(row),
        "borrower": borrowers.take(column),
        "amount": pa.concat_arrays(amounts).take(order),
    }
    note = "The table is a matrix, so each row was taken to lend to the columns."
    return Table(layout, sheet, links, {name: name for name in links}, sheet.rows[row], [*sheet.notes, note])
