"""Banks' balance sheets, from the FDIC's exports, the FFIEC's Call Reports or a user's own table."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from policies.errors import InputError
from scenarios.data.balance_sheets import assumptions, balance_sheets, find_equity
from scenarios.data.call_reports import add_fields
from scenarios.data.dates import choose_date, every_date, parse_date
from scenarios.data.fields import FDIC_FIELDS, LAYOUT, NUMBERS, RELEASED_LAYOUT
from scenarios.data.formats.layout import Columns, Layout
from scenarios.data.frames import Source, as_path
from scenarios.data.identity import choose_ids, drop_repeats, holding_companies, label_rows, set_aside_row_count
from scenarios.data.numbers import check_unit, first_known, read_numbers
from scenarios.data.scale import check_scale
from scenarios.data.tables import Table, matches, read_table
from scenarios.data.text import naming
from scenarios.data.totals import find_totals
from scenarios.data.units import THOUSAND_DOLLARS, Unit, parse_unit

_ALWAYS_SHOWN = ("id", "name", "date", "assets", "equity", "tier1", "deposits", "loans")


@dataclass(frozen=True)
class BankFile:
    """`table` has a row for each usable bank, with NaN where the file does not say.

    Columns after `return_on_assets` are there only if some bank has a figure, so read them with `table.get`.
    """

    table: pd.DataFrame
    date: dt.date | None
    numbered: bool  # whether `bank_id` is the file's own id, and not only the row's number
    notes: tuple[str, ...]
    scale: str | None = None  # the unit's multiplier in words; either gives the other
    unit: Unit | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the header that each field came from
    unused: tuple[str, ...] = ()  # the other headers
    left_out: pd.DataFrame | None = None  # the `bank_id`, `name` and `code` of banks that could not be used

    def __post_init__(self) -> None:
        unit = self.unit or parse_unit(self.scale)
        self.__dict__.update(unit=unit, scale=unit and unit.scale)


def read_banks(
    path: Source,
    *,
    date: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    unit: str | None = None,
    as_released: bool = False,
) -> BankFile:
    """The banks of one date. The options are the `[[banks]]` keys of the same names.

    `as_released` reads as version 0.1 did, so that a scenario which it saved repeats its figures.
    """
    path = as_path(path)
    with naming(path), np.errstate(all="ignore"):
        table = _read(path, (RELEASED_LAYOUT if as_released else LAYOUT).naming(columns), decimal, encoding)
        day, current = choose_date(table, None if date is None else parse_date(str(date)))
        table.keep(current)
        return _bank_file(table, day, unit, as_released)


def read_panel(
    path: Source,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Columns | None = None,
    unit: str | None = None,
) -> dict[dt.date, BankFile]:
    """The banks of every date in a file, from the earliest. The file is read once."""
    path, panel = as_path(path), {}
    with naming(path), np.errstate(all="ignore"):
        table = _read(path, LAYOUT.naming(columns), decimal, encoding)
        for day, current in every_date(table).items():
            with naming(f"at {day}"):
                panel[day] = _bank_file(table.subset(current), day, unit, as_released=False)
    return panel


def _read(path: Path, layout: Layout, decimal: str | None, encoding: str | None) -> Table:
    table = read_table(path, layout, encoding, keep_blank=True)  # such a row is still a bank, and has its number
    if labels := [name for name in table.parts if name not in NUMBERS]:
        raise InputError(f"a list in columns is a sum, so {labels[0]} takes one header")
    set_aside_row_count(table)
    read_numbers(table, [*NUMBERS, *(name for name in table.columns if name in layout.items)], decimal)
    return table


def _bank_file(table: Table, day: dt.date | None, unit: str | None, as_released: bool) -> BankFile:
    add_fields(table, day)
    if not as_released:
        choose_ids(table)
    assets, equity = table.amounts("assets"), find_equity(table, as_released)
    totals = find_totals(table, assets, equity, as_released)
    usable = _usable(table, assets, equity, totals)
    labels, numbered = label_rows(table, usable, row_numbers=np.cumsum(~totals))
    table.keep(usable)
    equity = equity[usable]
    check_scale(table, equity, as_released)
    books = balance_sheets(table, equity, day, as_released).assign(**holding_companies(table))
    banks = drop_repeats(table, labels[usable].reset_index(drop=True).join(books), numbered, as_released)

    equity = banks["equity"].to_numpy()
    capital = first_known(banks.reindex(columns=["tier1"])["tier1"].to_numpy(), equity)
    for chosen, what in (
        ((capital <= 0) & (equity <= 0), "zero or negative equity, for the regulator to close"),
        ((capital <= 0) & (equity > 0), "negative Tier 1 capital, for the regulator to close"),
        ((capital > 0) & (equity <= 0), "no book equity left but positive Tier 1, which counts as capital"),
    ):
        table.report(chosen, f"Kept {{rows}} with {what}")
    columns = table.sources()
    shown = [name for name, header in columns.items() if name in _ALWAYS_SHOWN or not _is_official(header)]
    return BankFile(
        banks,
        day,
        numbered,
        (*table.notes, table.columns_note(shown), *assumptions(banks)),
        unit=_unit(table, unit),
        columns=columns,
        unused=tuple(table.unused()),
        left_out=labels[~usable & ~totals],
    )


def _usable(table: Table, assets: np.ndarray, equity: np.ndarray, totals: np.ndarray) -> np.ndarray:
    uninsured = matches(table.text("bank_class"), "(?i)^(NC|OI)$")
    faults = [
        (totals, "holding a total or average, not a bank", "name"),
        (uninsured, "of foreign branches and banks that are not insured", "name"),
        (table.blank("assets"), "with blank assets", "name"),
        (np.isnan(assets), "with assets that are not a number", "assets"),
        (assets <= 0, "with zero or negative assets", "name"),
        (np.isnan(equity) & table.blank("equity"), "with blank equity", "name"),
        (np.isnan(equity), "with equity that is not a number", "equity"),
        (equity > assets, "with equity above assets", "name"),
    ]
    return table.usable("bank", faults)


def _is_official(header: str) -> bool:
    """Whether a header is the FDIC's name for a field, or an item of the Call Reports."""
    return header.upper() in FDIC_FIELDS or header.upper()[:8] in LAYOUT.items


def _unit(table: Table, given: str | None) -> Unit | None:
    """The `unit` key says what the headers do not, and may not contradict them."""
    stated = max(map(table.stated, ("assets", "equity")), key=lambda one: (bool(one.scale), bool(one.currency)))
    if unit := parse_unit(given):
        for name in ("assets", "equity"):
            check_unit(table, name, unit)
        return Unit(unit.multiplier, unit.currency or stated.currency or "")
    official = all(_is_official(table.key(name)) for name in ("assets", "equity"))
    return THOUSAND_DOLLARS if official and not stated.scale and stated.currency in (None, "$") else stated.unit
