"""Bank fields from the items of the FFIEC's Call Reports, and of the FR Y-9C, which shares their codes.

A field is a sum of terms. A term lists alternatives, separated by `|`, and each bank takes the first that it fills
in whole: that is how one formula covers the forms and years. A code without a prefix is the consolidated figure,
or else the domestic one. A term that starts with a minus sign is taken off.
"""

import datetime as dt
import re

import numpy as np
import pyarrow as pa

from scenarios.data.numbers import NumberColumns, Numbers, first_known
from scenarios.data.tables import Table

_PREFIXES = ("RCFD", "RCFA", "RCON", "RCOA", "RIAD", "BHCK", "BHCA", "BHDM")

# From 2001 to 2016 Schedule RC-N had no totals. Here are its lines, each with its codes for 30 to 89 days past due,
# 90 days or more, and nonaccrual. Where the short form has a line only as a memorandum, the prefix is given.
_LATE_LOANS = (
    ("2759 | F172+F173", "2769 | F174+F175", "3492 | F176+F177"),  # construction
    ("3493", "3494", "3495"),  # farmland
    ("5398", "5399", "5400"),  # home equity
    ("C236+C238 | 5401", "C237+C239 | 5402", "C229+C230 | 5403"),  # other home loans
    ("3499", "3500", "3501"),  # multifamily
    ("3502 | F178+F179", "3503 | F180+F181", "3504 | F182+F183"),  # commercial property
    ("RCFNB572 | 0", "RCFNB573 | 0", "RCFNB574 | 0"),  # property, in foreign offices
    ("B834 | 5377+5380", "B835 | 5378+5381", "B836 | 5379+5382"),  # banks
    ("RCFD1594 | 0", "RCFD1597 | 0", "RCFD1583 | 0"),  # farms
    ("1606 | 1251+1254", "1607 | 1252+1255", "1608 | 1253+1256"),  # businesses
    ("B575", "B576", "B577"),  # cards
    ("B578 | K213+K216", "B579 | K214+K217", "B580 | K215+K218"),  # other consumer loans
    ("5389 | 0", "5390 | 0", "5391 | 0"),  # foreign governments
    ("5459", "5460", "5461"),  # other loans
    ("1226 | F166+F169 | 1257+1271", "1227 | F167+F170 | 1258+1272", "1228 | F168+F171 | 1259+1791"),  # leases
)
# Securities and loans by time to repricing, under the FDIC's names. Each kind has six codes in a row: securities not
# backed by mortgages, pass-throughs, home loans and other loans. Other mortgage securities have two.
BANDS = {
    kind + time: f"A{first + at}"
    for kind, first in {"scnm": 549, "scpt": 555, "lnrs": 564, "lnot": 570}.items()
    for at, time in enumerate(("3les", "3t12", "1t3", "3t5", "5t15", "ov15"))
} | {"sco3yles": "A561", "scoov3y": "A562"}

# A field that is listed twice takes the second formula where the first gives nothing.
_FORMULAS: tuple[tuple[str, ...], ...] = (
    ("assets", "2170"),
    ("equity", "3210"),
    ("tier1", "8274"),
    ("tier2", "8275 | 5311"),
    ("risk_weighted_assets", "A223"),
    ("deposits", "RCFD2200 | RCON2200+RCFN2200 | RCON2200"),
    ("deposits", "BHDM6631+BHDM6636", "BHFN6631+BHFN6636 | 0"),
    ("domestic_deposits", "RCON2200 | BHDM6631+BHDM6636"),
    ("reported_uninsured", "5597"),
    ("brokered_deposits", "2365"),
    ("secured_borrowing", "F055+F056+F057+F058 | 2651+B565+B566"),
    ("repos", "B993+B995 | 2800"),
    ("reverse_repos", "B987+B989 | 1350"),
    ("cash", "0081+0071 | 0081+0395+0397 | 0010"),
    ("securities", "JJ34 | 1754", "1773", "JA22 | 0"),
    ("held_cost", "1754"),
    ("held_value", "1771"),
    ("for_sale_cost", "1772"),
    ("for_sale_value", "1773"),
    ("trading_assets", "3545"),
    ("foreclosed_property", "2150"),
    ("loans", "B528+5369 | 2122"),
    ("loan_reserves", "3123"),
    ("real_estate_loans", "1410"),
    ("real_estate_loans", "1415 | F158+F159", "1420+1460+1797+5367+5368", "1480 | F160+F161"),
    ("construction_loans", "RCON1415 | RCONF158+RCONF159 | BHCKF158+BHCKF159 | BHDM1415"),
    ("commercial_property_loans", "RCON1480 | RCONF160+RCONF161 | BHCKF160+BHCKF161 | BHDM1480"),
    ("multifamily_loans", "RCON1460 | BHDM1460"),
    ("home_loans", "RCON1797+RCON5367+RCON5368 | BHDM1797+BHDM5367+BHDM5368"),
    ("business_loans", "RCFD1763+RCFD1764 | BHCK1763+BHCK1764 | 1766 | 1763+1764"),
    ("consumer_loans", "B538+B539", "2011 | K137+K207"),
    ("card_loans", "B538"),
    ("problem_loans", "1403+1407"),
    ("problem_loans", "BHCK5525+BHCK5526", "-3506 | 0", "-3507 | 0"),  # until 2017, with other assets than loans
    ("problem_loans", *(term for line in _LATE_LOANS for term in line[1:])),
    ("past_due_loans", "1406", "3505 | 0"),
    ("past_due_loans", "BHCK5524"),
    ("past_due_loans", *(line[0] for line in _LATE_LOANS), "3505 | 0"),
    ("net_income", "4340"),
    ("provisions", "JJ33 | 4230"),
    *BANDS.items(),
    # Schedule RC-O: the amount in accounts within the insurance limit, and the number of those above it.
    ("small_accounts", "F049+F045 | 2702"),
    ("large_ordinary_accounts", "F052 | 2722"),
    ("large_retirement_accounts", "F048 | 0"),
    ("large_accounts", "F048+F052"),
    ("large_deposits", "F047+F051"),
    ("uses_leverage_ratio", "LE74"),
)
HIGHER_LIMIT_FROM = dt.date(2009, 9, 30)  # in the reports; the law had changed a year before


def _columns_of(code: str) -> list[str]:
    return [code] if len(code) > 4 else [prefix + code for prefix in _PREFIXES]


ITEMS = frozenset(
    column for _, *terms in _FORMULAS for code in re.findall(r"\w{4,}", " ".join(terms)) for column in _columns_of(code)
)
STAND_INS = {"assets": _columns_of("2170"), "equity": _columns_of("3210")}


def add_fields(table: Table, numbers: NumberColumns, day: dt.date | None) -> None:
    """Work out the fields that have no column of their own."""
    if ITEMS.isdisjoint(numbers):
        return
    fields, sources = dict[str, np.ndarray](), dict[str, list[str]]()
    for field, *terms in _FORMULAS:
        used = list[str]()
        values = np.sum([_term(term, numbers, used) for term in terms], axis=0)
        earlier = fields.get(field, np.full(len(table), np.nan))
        if (np.isnan(earlier) & ~np.isnan(values)).any():
            fields[field], sources[field] = first_known(earlier, values), sources.get(field, []) + used
    if day and {"small_accounts", "large_ordinary_accounts"} <= fields.keys():
        fields["insured_deposits"] = _insured_deposits(fields, day)
        sources["insured_deposits"] = sources["small_accounts"] + sources["large_ordinary_accounts"]
    for field, values in fields.items():
        if field in table.layout.fields and field not in table.layout.named and table.blank(field).all():
            numbers[field] = Numbers(values, np.zeros(len(table), bool))
            table.columns[field] = pa.array(values, from_pandas=True)
            table.headers[field] = "/".join(dict.fromkeys(sources[field]))


def _term(term: str, numbers: NumberColumns, used: list[str]) -> np.ndarray:
    """Adds to `used` the columns that gave some bank its figure."""
    if term.startswith("-"):
        return -_term(term[1:], numbers, used)
    values = np.full(numbers.rows, np.nan)
    for alternative in term.split(" | "):
        if alternative == "0":
            return np.nan_to_num(values)
        items = [[column for column in _columns_of(code) if column in numbers] for code in alternative.split("+")]
        if all(items):
            total = np.sum([first_known(*(numbers[column].amounts for column in item)) for item in items], axis=0)
            if (np.isnan(values) & ~np.isnan(total)).any():
                values = first_known(values, total)
                used += [column for item in items for column in item]
    return values


def _insured_deposits(fields: dict[str, np.ndarray], day: dt.date) -> np.ndarray:
    """By the size of accounts, but blank for a bank that gives its own estimate of what is uninsured."""
    limit = 250 if day >= HIGHER_LIMIT_FROM else 100
    in_large_accounts = limit * fields["large_ordinary_accounts"] + 250 * fields["large_retirement_accounts"]
    return np.where(fields.get("reported_uninsured", 0) > 0, np.nan, fields["small_accounts"] + in_large_accounts)
