"""Edge lists and exposure matrices: who has lent how much to whom."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.data.banks import BankFile
from scenarios.data.dates import DATE_FIELDS, choose_date, refuse_mixed_rows
from scenarios.data.formats.layout import (
    MAX_COLUMNS,
    UNNAMED,
    Heading,
    Layout,
    MissingColumnError,
    naming_advice,
    text_column,
)
from scenarios.data.numbers import check_unit, read_ids, read_numbers
from scenarios.data.tables import Table, clean, mask, matches, read_sheet, read_table, tidy_names
from scenarios.data.text import naming
from scenarios.data.totals import TOTAL_LABEL
from scenarios.data.units import Unit, parse_unit


def _ends(*words: str) -> str:
    return " ".join(word + suffix for suffix in ("_id", "_cert", "", "_bank", "_name") for word in words)


LAYOUT = Layout(
    {
        "lender": "lender creditor from source " + _ends("lender", "creditor", "lending", "from", "source"),
        "borrower": "borrower debtor to target " + _ends("borrower", "debtor", "borrowing", "to", "target"),
        "amount": "amount exposure value weight loan claim loan_amount exposure_amount "
        "amounts exposures values weights",
    }
    | DATE_FIELDS,
    required=("lender", "borrower", "amount"),
    shape="The table needs one row for each loan, or else the banks as both its first row and its first column.",
)
_UNKNOWN, _SEVERAL, _LEFT_OUT = -1, -2, -3
_ZERO = r"^0*[.,]?0*$"
_LIKE_AN_ID = re.compile(r"(?i:(\b|_)(id|index|node|key)(\b|_))|[a-z](ID|Id)$")


@dataclass(frozen=True)
class EdgeList:
    """One link for each pair, in file order. `lender` and `borrower` are row positions among the banks."""

    lender: np.ndarray
    borrower: np.ndarray
    amount: np.ndarray
    notes: tuple[str, ...]


def read_edges(
    path: Path, banks: pd.DataFrame, unit: Unit | str | None = None, files: Sequence[BankFile] = ()
) -> EdgeList:
    """A cell names one of `banks` by its `bank_id`, its `code` if it has one, or a `name` that no other bank has.

    `files` are where the banks came from. They tell which banks were left out, and which have no ids of their own.
    """
    with naming(path):
        table = _read_links(path)
        check_unit(table, "amount", parse_unit(unit))
        table.keep(choose_date(table, None)[1])
        for field in LAYOUT.required:
            table.refuse_blanks(field, "fill it in, or remove the row")
        read_numbers(table, ["amount"], None)
        amount = table.amounts("amount")
        table.refuse("amount", np.isnan(amount), "is not a number")
        table.refuse("amount", amount < 0, "is negative: to reverse a loan, swap lender and borrower")
        lender, borrower = _find_banks(table, banks, files)
        absent = (lender == _LEFT_OUT) | (borrower == _LEFT_OUT)
        own = (lender == borrower) & ~absent
        table.refuse("borrower", own & (amount > 0), "is also the lender: a bank cannot lend to itself")
        ends = pd.DataFrame({"lender": lender, "borrower": borrower})[~absent]
        refuse_mixed_rows(table, ends, "pairs of banks repeat", only_dates=True)

    table.report(absent, "Left out {rows} naming a bank that was left out of the bank file")
    kept = ~absent & ~own
    table.keep(kept)
    lender, borrower, amount = lender[kept], borrower[kept], amount[kept]
    link, pairs = pd.factorize(lender * len(banks) + borrower)
    table.report(pd.Index(link).duplicated(), "Added {rows} to an earlier loan between the same pair of banks")
    return EdgeList(pairs // len(banks), pairs % len(banks), np.bincount(link, amount), tuple(table.notes))


def _read_links(path: Path) -> Table:
    try:
        table = read_table(path, LAYOUT, None)
    except MissingColumnError:
        if (matrix := _read_matrix(path)) is None:
            raise
        return matrix
    if table.unused():
        table.notes.append(table.columns_note())
    return table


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


def _read_matrix(path: Path) -> Table | None:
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

    is_loan = np.array([mask(cells.is_valid()) & ~matches(cells.cast(pa.large_string()), _ZERO) for cells in columns]).T
    # A bank labelled 0 shows how the others are counted, so it is looked up even if it has no loans.
    is_loan |= np.outer(matches(lenders, "^0$"), matches(borrowers, "^0$"))
    row, column = np.nonzero(is_loan & np.outer(~matches(lenders, TOTAL_LABEL), ~matches(borrowers, TOTAL_LABEL)))
    kind = pa.float64() if all(cells.type == pa.float64() for cells in columns) else pa.large_string()
    amounts = pa.chunked_array([cells.cast(kind) for cells in columns]).take(column * len(lenders) + row)
    amounts = amounts.combine_chunks().fill_null(pa.scalar(0).cast(kind))
    links = {"lender": lenders.take(row), "borrower": borrowers.take(column), "amount": amounts}
    note = "The table is a matrix, so each row was taken to lend to the columns."
    return Table(LAYOUT, sheet, links, {name: name for name in links}, sheet.rows[row], [*sheet.notes, note])


def _find_banks(table: Table, banks: pd.DataFrame, files: Sequence[BankFile]) -> np.ndarray:
    """The position of each row's lender and borrower among the banks."""
    coded = pa.concat_arrays([table.text("lender"), table.text("borrower")]).dictionary_encode()
    cells, rows = coded.dictionary, coded.indices.to_numpy().reshape(2, -1)

    def refuse(faulty: np.ndarray, reason: str) -> None:
        for field, codes in zip(("lender", "borrower"), rows, strict=True):
            table.refuse(field, faulty[codes], reason)

    by_id, by_code, by_name = _readings(cells, banks)
    for gone in (file.left_out for file in files if file.left_out is not None and len(file.left_out)):
        # A name that a bank shares with one that was left out is in doubt too.
        gone_id, gone_code, gone_name = (found != _UNKNOWN for found in _readings(cells, gone))
        by_id[gone_id & (by_id == _UNKNOWN)] = by_code[gone_code & (by_code == _UNKNOWN)] = _LEFT_OUT
        by_name[gone_name] = np.where(by_name[gone_name] == _UNKNOWN, _LEFT_OUT, _SEVERAL)

    # A number may be a bank's row, counted from 1, or its label. Only one reading may fit the whole list.
    disputed = (by_id != _UNKNOWN) & (by_code != _UNKNOWN) & (by_id != by_code)
    if disputed.any():
        ids_fit, codes_fit = (((found != _UNKNOWN) | (by_name != _UNKNOWN)).all() for found in (by_id, by_code))
        if ids_fit == codes_fit:
            fix = "head the bank file's column of labels `id`, or remove it"
            refuse(disputed, f"is one bank's label and another's row, counted from 1: {fix}")
        by_id = by_id if ids_fit else by_code
        table.notes.append(f"Numbers were taken for the banks' {'rows, counted from 1' if ids_fit else 'labels'}.")
    elif ((by_id != _UNKNOWN) & (by_code == _UNKNOWN)).any() and files and not any(file.numbered for file in files):
        unused = [header for file in files if "id" not in file.columns for header in file.unused]
        for header in filter(_LIKE_AN_ID.search, unused):
            fix = f"say which with {naming_advice('id', header)}, or with --set 'columns={{id=[]}}' for rows"
            refuse(by_id != _UNKNOWN, f"may be a bank's row or its {header!r}: {fix}")
        table.notes.append("The banks have no ids, so numbers were taken for their rows, counted from 1.")

    by_id = _either(by_id, by_code)
    found = _either(by_id, by_name)
    refuse((by_id >= 0) & (by_name >= 0) & (by_id != by_name), "is one bank's id and another's name: rename that bank")
    refuse(
        found == _UNKNOWN,
        "is an unknown bank: use the id or name of a bank in the run. Without ids, banks count from 1",
    )
    refuse(found == _SEVERAL, "is the name of several banks: use its id")
    return found[rows]


def _readings(cells: pa.Array, banks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bank that each cell names if it is an id, a code and a name."""
    numbers, labels = read_ids(cells), tidy_names(cells)
    names = tidy_names(text_column(banks["name"].fillna("").tolist()))
    codes = text_column(banks["code"].tolist() if "code" in banks else [])
    ids = pa.array(numbers, mask=numbers < 0)
    by_id = _look_up(ids, pa.array(banks["bank_id"].to_numpy(np.int64)))
    by_code = _either(_look_up(labels, codes), _look_up(ids, pa.array(read_ids(codes))))
    by_name = _either(_look_up(labels, names), _look_up(pc.utf8_lower(labels), pc.utf8_lower(names)))
    return by_id, by_code, by_name


def _either(found: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(found == _UNKNOWN, otherwise, found)


def _look_up(wanted: pa.Array, known: pa.Array) -> np.ndarray:
    first = pc.index_in(wanted, known).fill_null(_UNKNOWN).to_numpy().astype(np.int64)
    from_end = pc.index_in(wanted, known[::-1]).fill_null(0).to_numpy()
    return np.where((first >= 0) & (first != len(known) - 1 - from_end), _SEVERAL, first)
