"""Banks' balance sheets, from the FDIC's exports or a user's own table."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from policies.errors import InputError
from scenarios.data.dates import DATE_FIELDS, choose_date, parse_date
from scenarios.data.formats.layout import Layout
from scenarios.data.identity import identify
from scenarios.data.numbers import Numbers, read_numbers
from scenarios.data.tables import Table, counted, read_table
from scenarios.data.text import naming
from scenarios.data.totals import find_totals

# What the model assumes where a file does not say.
DEFAULT_INSURED_SHARE = 0.75  # of deposits
DEFAULT_DEPOSIT_SHARE = 1.0  # of liabilities
DEFAULT_LOAN_SHARE = 0.65  # of assets
DEFAULT_RETURN_ON_ASSETS = 0.01  # a year

NAME_HEADERS = "name bank_name institution_name namefull bank institution company"
_LABELS = {
    "id": "cert fdic_cert fdic_certificate certificate certificate_number cert_number bank_id id lei",
    "name": NAME_HEADERS,
} | DATE_FIELDS
_AMOUNTS = {
    "assets": "asset assets total_assets",
    "equity": "eqtot eq equity total_equity total_equity_capital equity_capital bank_equity_capital "
    "shareholders_equity total_shareholders_equity book_equity capital",
    "bank_equity": "eq",
    "deposits": "dep deposits total_deposits customer_deposits depdom",
    "domestic_deposits": "depdom",
    "insured_deposits": "depins insured_deposits estimated_insured_deposits insured_amount",
    "uninsured_deposits": "depunins uninsured_deposits",
    "loans": "lnlsgr lnls lnlsnet loans total_loans gross_loans total_loans_gross net_loans total_loans_and_leases "
    "loans_and_leases net_loans_and_leases",
    "real_estate_loans": "lnre real_estate_loans",
    "construction_loans": "lnrecons construction_loans",
    "business_loans": "lnci business_loans commercial_and_industrial_loans c&i_loans",
    "consumer_loans": "lncon consumer_loans",
    "securities": "sc securities total_securities",
    "cash": "chbal cash",
    "risk_weighted_assets": "rwajt rwaj rwa risk_weighted_assets total_risk_weighted_assets "
    "total_risk_weighted_assets_adjusted",
    "net_income": "netinc netincq net_income",
}
_RATIOS = {
    "insured_share": "iddepinr estins insured_share insured_share% insured% %insured %insured_estimated",
    "return_on_assets": "roa roaq roa% return_on_assets return_on_assets% return_on_assets_roa",
}
LAYOUT = Layout(_LABELS | _AMOUNTS | _RATIOS, required=("assets", "equity"), has_options=True)

_LEAST_USUAL = {"equity": 0.005, "loans": 0.1, "deposits": 0.1}  # of assets
_LOAN_MIX = ("real_estate_loans", "construction_loans", "business_loans", "consumer_loans")
_OPTIONAL = ("deposits", "insured_deposits", "loans", *_LOAN_MIX, "securities", "cash", "risk_weighted_assets")


@dataclass(frozen=True)
class BankFile:
    """`table` has a row for each usable bank, with NaN where the file does not say.

    `numbered` tells whether `bank_id` is the file's own id, or only the position from 1.
    """

    table: pd.DataFrame
    date: dt.date | None
    numbered: bool
    notes: tuple[str, ...]
    scale: str | None = None  # of its amounts, where the headers tell


def read_banks(
    path: Path, *, date: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> BankFile:
    with naming(path), np.errstate(all="ignore"):
        table = read_table(path, LAYOUT, encoding)
        numbers = read_numbers(table, _AMOUNTS | _RATIOS, decimal)
        day, current = choose_date(table, None if date is None else parse_date(str(date)))
        equity = np.where(table.blank("equity"), numbers["bank_equity"].amounts, numbers["equity"].amounts)
        usable = _usable(table, numbers["assets"].amounts, equity, current)
        table.keep(usable)
        numbers = {name: Numbers(n.values[usable], n.percent[usable]) for name, n in numbers.items()}
        banks = _balance_sheets(table, numbers, equity[usable], day)
        banks, numbered = identify(table, banks)
        table.report(
            banks["equity"].to_numpy() <= 0, "Kept {rows} with zero or negative equity, for the regulator to close"
        )
        for field, least in _LEAST_USUAL.items():
            if (shares := banks[field] / banks["assets"]).notna().any() and 0 < shares.median() < least:
                table.notes.append(
                    f"Most banks have {field} under {least:.1%} of assets: check that both are in one unit."
                )
    fdic = table.key("assets") == "asset" and table.key("equity") in ("eq", "eqtot")
    scale = table.scale("assets") or table.scale("equity") or ("thousands" if fdic else None)
    return BankFile(banks, day, numbered, (*table.notes, *_assumptions(banks)), scale)


def _usable(table: Table, assets: np.ndarray, equity: np.ndarray, current: np.ndarray) -> np.ndarray:
    faults = [
        (find_totals(table, assets, equity, current), "holding a total or average, not a bank", "name"),
        (table.blank("assets"), "with blank assets", "name"),
        (np.isnan(assets), "with assets that are not a number", "assets"),
        (assets <= 0, "with zero or negative assets", "name"),
        (np.isnan(equity) & table.blank("equity"), "with blank equity", "name"),
        (np.isnan(equity), "with equity that is not a number", "equity"),
        (equity > assets, "with equity above assets", "name"),
    ]
    usable, earlier = current.copy(), len(table.notes)
    for faulty, reason, field in faults:
        table.report(usable & faulty, f"Left out {{rows}} {reason}", field)
        usable &= ~faulty
    if not usable.any():
        raise InputError(f"no row holds a usable bank. {' '.join(table.notes[earlier:])}")
    return usable


def _balance_sheets(table: Table, numbers: dict[str, Numbers], equity: np.ndarray, day: dt.date | None) -> pd.DataFrame:
    assets = numbers["assets"].values

    def within(field: str, values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        plausible = (low <= values) & (values <= high)
        if field in table.columns:
            sentence = f"Treated {table.headers[field]} as blank in {{rows}} where it is"
            table.report(np.isnan(values) & ~table.blank(field), f"{sentence} not a number", field)
            table.report(~np.isnan(values) & ~plausible, f"{sentence} out of range", field)
        return np.where(plausible, values, np.nan)

    def amount(field: str) -> np.ndarray:
        # Gross loans may pass assets a little, and the highest risk weight is 1,250%.
        most = (12.5 if field == "risk_weighted_assets" else 1.5) * np.maximum(assets, assets - equity)
        return within(field, numbers[field].amounts, 0, most)

    books = {"assets": assets, "equity": equity} | {field: amount(field) for field in _OPTIONAL}
    books["risk_weighted_assets"][books["risk_weighted_assets"] == 0] = np.nan

    deposits = _first_known(books["deposits"], DEFAULT_DEPOSIT_SHARE * (assets - equity))
    share = within("insured_share", _fraction(table, numbers, "insured_share", fractions_below=1), 0, 1)
    domestic = _first_known(numbers["domestic_deposits"].amounts, deposits)
    insured = _first_known(books["insured_deposits"], share * deposits, domestic - amount("uninsured_deposits"))
    # The FDIC's estimate counts accrued interest, so it can pass deposits.
    books["insured_deposits"] = insured.clip(0, deposits)

    ratio = within("return_on_assets", _fraction(table, numbers, "return_on_assets", fractions_below=0.1), -1, 1)
    income = within("net_income", numbers["net_income"].amounts, -10 * assets, 10 * assets)
    if (np.isnan(ratio) & ~np.isnan(income)).any():
        ratio = _first_known(ratio, income / assets * _periods_in_year(table, day))
    return pd.DataFrame(books | {"return_on_assets": ratio})


def _first_known(*choices: np.ndarray) -> np.ndarray:
    return np.select([~np.isnan(choice) for choice in choices], list(choices), np.nan)


def _fraction(table: Table, numbers: dict[str, Numbers], field: str, fractions_below: float) -> np.ndarray:
    """A ratio as a fraction. The FDIC gives percentages; a plain header leaves it to the typical size."""
    values, signed = numbers[field]
    key, bare = table.key(field), np.abs(values[~signed & ~np.isnan(values)])
    fdic = key in ("iddepinr", "estins", "roaq") or (key == "roa" and table.key("assets") == "asset")
    percent = fdic or "percent" in key
    # A spreadsheet's percent format stores 0.69 for 69%, whatever the header says.
    if bare.any() and (not percent or (field == "insured_share" and bare.size > 2 and bare.max() <= 1)):
        percent = bool(np.median(bare[bare > 0]) > fractions_below)
        unit = "percentages" if percent else "fractions"
        table.notes.append(f"The values of {table.headers[field]} were read as {unit}, judging by their size.")
    return np.where(signed | percent, values / 100, values)


def _periods_in_year(table: Table, day: dt.date | None) -> float:
    if table.key("net_income") == "netincq":
        return 4
    if table.key("net_income") == "netinc" and day:  # the FDIC's figure runs from January
        return 12 / day.month
    table.notes.append(f"{table.headers['net_income']} was taken to cover a whole year.")
    return 1


def _assumptions(banks: pd.DataFrame) -> list[str]:
    no_mix, no_weights = banks[list(_LOAN_MIX)].isna().all(axis=1), banks["risk_weighted_assets"].isna()
    gaps = {
        "deposits are all liabilities": banks["deposits"].isna(),
        f"{DEFAULT_INSURED_SHARE:.0%} of deposits are insured": banks["insured_deposits"].isna(),
        f"loans are {DEFAULT_LOAN_SHARE:.0%} of assets": banks["loans"].isna(),
        "risk weights are the model's defaults": no_weights,
        "the loan mix is the model's default": no_mix & no_weights,
        "the loan mix is inferred from risk-weighted assets": no_mix & ~no_weights,
        f"earnings are {DEFAULT_RETURN_ON_ASSETS:.0%} of assets a year": banks["return_on_assets"].isna(),
    }
    assumed = [
        what if gap.all() else f"{what} ({counted(gap.sum(), 'bank')} with a blank cell)"
        for what, gap in gaps.items()
        if gap.any()
    ]
    return [f"Assumed where the file does not say: {'; '.join(assumed)}."] if assumed else []
