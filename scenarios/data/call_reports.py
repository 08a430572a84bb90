"""Bank fields from the items of the FFIEC's Call Reports, and of the FR Y-9C, which shares their codes.

The formulas, and how to read them, are in call_reports.toml.
"""

import datetime as dt
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from scenarios.data.numbers import first_known
from scenarios.data.tables import Numbers, Table

_PREFIXES = ("RCFD", "RCFA", "RCON", "RCOA", "RIAD", "BHCK", "BHCA", "BHDM")

# Securities and loans by time to repricing, under the FDIC's names. Each kind has six codes in a row: securities not
# backed by mortgages, pass-throughs, home loans and other loans. Other mortgage securities have two.
TIMES_TO_REPRICING = ("3les", "3t12", "1t3", "3t5", "5t15", "ov15")
BANDS = {
    kind + time: f"A{first + at}"
    for kind, first in {"scnm": 549, "scpt": 555, "lnrs": 564, "lnot": 570}.items()
    for at, time in enumerate(TIMES_TO_REPRICING)
} | {"sco3yles": "A561", "scoov3y": "A562"}

_TABLES = tomllib.loads(Path(__file__).with_name("call_reports.toml").read_text("utf-8"))
_FORMULAS: list[Sequence[str]] = [
    *_TABLES["formulas"],
    ("problem_loans", *(term for _, *noncurrent in _TABLES["late_loans"] for term in noncurrent)),
    ("past_due_loans", *(past_due for past_due, *_ in _TABLES["late_loans"]), "3505 | 0"),
    *BANDS.items(),
]
HIGHER_LIMIT_FROM = dt.date(2009, 9, 30)  # in the reports; the law had changed a year before


def _columns_of(code: str) -> list[str]:
    return [code] if len(code) > 4 else [prefix + code for prefix in _PREFIXES]


ITEMS = frozenset(
    column for _, *terms in _FORMULAS for code in re.findall(r"\w{4,}", " ".join(terms)) for column in _columns_of(code)
)
STAND_INS = {"assets": _columns_of("2170"), "equity": _columns_of("3210")}


def add_fields(table: Table, day: dt.date | None) -> None:
    """Work out the fields that have no column of their own."""
    if ITEMS.isdisjoint(table.numbers):
        return
    fields, sources = dict[str, np.ndarray](), dict[str, list[str]]()
    for field, *terms in _FORMULAS:
        used = list[str]()
        values = np.sum([_term(term, table, used) for term in terms], axis=0)
        earlier = fields.get(field, np.full(len(table), np.nan))
        if (np.isnan(earlier) & ~np.isnan(values)).any():
            fields[field], sources[field] = first_known(earlier, values), sources.get(field, []) + used
    if day and {"small_accounts", "large_ordinary_accounts"} <= fields.keys():
        fields["insured_deposits"] = _insured_deposits(fields, day)
        sources["insured_deposits"] = sources["small_accounts"] + sources["large_ordinary_accounts"]
    for field, values in fields.items():
        if field in table.layout.fields and field not in table.layout.named and table.blank(field).all():
            table.numbers[field] = Numbers(values, np.zeros(len(table), bool))
            table.columns[field] = pa.array(values, from_pandas=True)
            table.headers[field] = "/".join(dict.fromkeys(sources[field]))


def _term(term: str, table: Table, used: list[str]) -> np.ndarray:
    """Adds to `used` the columns that gave some bank its figure."""
    if term.startswith("-"):
        return -_term(term[1:], table, used)
    values = np.full(len(table), np.nan)
    for alternative in term.split(" | "):
        if alternative == "0":
            return np.nan_to_num(values)
        items = [[column for column in _columns_of(code) if column in table.numbers] for code in alternative.split("+")]
        if all(items):
            total = np.sum([first_known(*map(table.amounts, item)) for item in items], axis=0)
            if (np.isnan(values) & ~np.isnan(total)).any():
                values = first_known(values, total)
                used += [column for item in items for column in item]
    return values


def _insured_deposits(fields: dict[str, np.ndarray], day: dt.date) -> np.ndarray:
    """By the size of accounts, but blank for a bank that gives its own estimate of what is uninsured."""
    limit = 250 if day >= HIGHER_LIMIT_FROM else 100
    in_large_accounts = limit * fields["large_ordinary_accounts"] + 250 * fields["large_retirement_accounts"]
    return np.where(fields.get("reported_uninsured", 0) > 0, np.nan, fields["small_accounts"] + in_large_accounts)
