"""Banks' balance sheets, from the FDIC's exports or a user's own table."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from policies.errors import InputError
from scenarios.data.dates import parse_date, read_dates
from scenarios.data.formats.layout import Layout, text_column
from scenarios.data.numbers import MAX_ID, Numbers, read_ids, read_numbers
from scenarios.data.tables import Table, counted, matches, read_table, tidy_names
from scenarios.data.text import naming

# What the model assumes where a file does not say.
DEFAULT_INSURED_SHARE = 0.75  # of deposits
DEFAULT_DEPOSIT_SHARE = 1.0  # of liabilities
DEFAULT_LOAN_SHARE = 0.65  # of assets
DEFAULT_RETURN_ON_ASSETS = 0.01  # a year

NAME_HEADERS = "name bank_name institution_name namefull bank institution"
_LABELS = {
    "id": "cert fdic_cert fdic_certificate certificate certificate_number cert_number bank_id id lei",
    "name": NAME_HEADERS,
    "date": "repdte report_date reporting_date date callymd risdate callym as_of as_of_date period",
    "quarter": "quarter",
    "year": "year",
}
_AMOUNTS = {
    "assets": "asset assets total_assets",
    "equity": "eqtot eq equity total_equity total_equity_capital equity_capital bank_equity_capital "
    "shareholders_equity total_shareholders_equity book_equity capital",
    "bank_equity": "eq",
    "deposits": "dep deposits total_deposits depdom",
    "domestic_deposits": "depdom",
    "insured_deposits": "depins insured_deposits estimated_insured_deposits insured_amount",
    "uninsured_deposits": "depunins uninsured_deposits",
    "loans": "lnlsgr lnls lnlsnet loans total_loans gross_loans net_loans total_loans_and_leases "
    "loans_and_leases net_loans_and_leases",
    "real_estate_loans": "lnre real_estate_loans",
    "construction_loans": "lnrecons construction_loans",
    "business_loans": "lnci business_loans commercial_and_industrial_loans c&i_loans",
    "consumer_loans": "lncon consumer_loans",
    "securities": "sc securities total_securities",
    "cash": "chbal cash",
    "risk_weighted_assets": "rwajt rwaj rwa risk_weighted_assets total_risk_weighted_assets",
    "net_income": "netinc netincq net_income",
}
_RATIOS = {
    "insured_share": "iddepinr estins insured_share insured_share% insured% %insured",
    "return_on_assets": "roa roaq roa% return_on_assets return_on_assets% return_on_assets_roa",
}
LAYOUT = Layout(_LABELS | _AMOUNTS | _RATIOS, required=("assets", "equity"), has_options=True)

_LOAN_MIX = ("real_estate_loans", "construction_loans", "business_loans", "consumer_loans")
_OPTIONAL = ("deposits", "insured_deposits", "loans", *_LOAN_MIX, "securities", "cash", "risk_weighted_assets")
_TOTAL = r"(?i)^((grand |sub-?)?totals?|sum|all banks|total,? all banks|average):?$"


@dataclass(frozen=True)
class BankFile:
    """`table` has a row for each usable bank, with NaN where the file does not say.

    `numbered` tells whether `bank_id` is the file's own id, or only the position from 1.
    """

    table: pd.DataFrame
    date: dt.date | None
    numbered: bool
    notes: tuple[str, ...]


def read_banks(
    path: Path, *, date: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> BankFile:
    with naming(path), np.errstate(all="ignore"):
        table = read_table(path, LAYOUT, encoding)
        numbers = read_numbers(table, _AMOUNTS | _RATIOS, decimal)
        day, current = _choose_date(table, None if date is None else parse_date(str(date)))
        equity = np.where(table.blank("equity"), numbers["bank_equity"].amounts, numbers["equity"].amounts)
        usable = _usable(table, numbers["assets"].amounts, equity, current)
        table.keep(usable)
        numbers = {name: Numbers(n.values[usable], n.percent[usable]) for name, n in numbers.items()}
        banks = _balance_sheets(table, numbers, equity[usable], day)
        banks, numbered = _identify(table, banks)
        table.report(
            banks["equity"].to_numpy() <= 0, "Kept {rows} with zero or negative equity, for the regulator to close"
        )
        if 0 < (banks["equity"] / banks["assets"]).median() < 0.005:
            table.notes.append("Most banks' equity is under 0.5% of assets: check that both are in one unit.")
    return BankFile(banks, day, numbered, (*table.notes, *_assumptions(banks)))


def _choose_date(table: Table, wanted: dt.date | None) -> tuple[dt.date | None, np.ndarray]:
    """The date to use, and which rows belong to it."""
    _join_year_and_quarter(table)
    field = next((name for name in ("date", "quarter", "year") if name in table.columns), None)
    if field is None:
        if wanted:
            table.notes.append(f"The file has no dates; it was taken to be of {wanted}.")
        return wanted, np.ones(len(table), bool)
    days = read_dates(table, field, wanted)
    offered = np.unique(days[~np.isnat(days)]).tolist()
    if not offered:
        first = int(table.blank(field).argmin())
        raise InputError(f"{table.cell(field, first)} is no date: write it as YYYY-MM-DD, or rename the column")
    day = wanted or offered[-1]
    if day not in offered:
        latest = ", ".join(map(str, offered[:-9:-1])) + (", ..." if len(offered) > 8 else "")
        raise InputError(f"no row is dated {day}. Choose from: {latest}")
    current = days == np.datetime64(day)
    if len(offered) == 1:
        table.notes.append(f"The balance sheets are of {day}.")
        table.report(table.blank(field), "Took {rows} with a blank date to be of that date")
        current |= table.blank(field)
    else:
        others = counted(int((~current & ~np.isnat(days)).sum()), table.sheet.row_word)
        table.notes.append(
            f"The file has {len(offered)} dates, from {offered[0]} to {offered[-1]}. Used "
            f"{day if wanted else f'the latest, {day},'} and left out {others}; "
            "choose another with --set date=YYYY-MM-DD."
        )
    table.report(np.isnat(days) & ~current, "Left out {rows} with a blank or unreadable date", field)
    return day, current


def _join_year_and_quarter(table: Table) -> None:
    if {"year", "quarter"} <= table.columns.keys() and matches(table.text("quarter"), "^[Qq]?[1-4]$").any():
        quarter = pc.utf8_ltrim(table.text("quarter"), "Qq")
        table.columns["quarter"] = pc.binary_join_element_wise(table.text("year"), quarter, text_column(["Q"])[0])


def _usable(table: Table, assets: np.ndarray, equity: np.ndarray, current: np.ndarray) -> np.ndarray:
    total = matches(table.text("id"), _TOTAL) | (matches(table.text("name"), _TOTAL) & table.blank("id"))
    unlabelled = table.blank("name") & table.blank("id")
    if unlabelled.sum() == 1 and current.sum() > 2:
        total |= unlabelled & np.isclose(2 * assets, np.nansum(assets[current]))
    faults = [
        (total, "holding a total or average, not a bank", "name"),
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

    ratio = within("return_on_assets", _fraction(table, numbers, "return_on_assets", fractions_below=0.1), -10, 10)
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
    if not percent and bare.any():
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


def _identify(table: Table, banks: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Add ids and names, and keep one row of each bank."""
    ids, has_id = read_ids(table.text("id")), ~table.blank("id")
    numbered = bool(2 * (ids >= 0).sum() > has_id.sum())
    labels = tidy_names(pc.if_else((ids >= 0) & numbered, None, table.text("id")))
    names = tidy_names(table.text("name"))
    banks.insert(0, "name", pc.if_else(pc.equal(names, ""), labels, names).to_pandas())
    banks.insert(0, "bank_id", ids)

    keys = pd.DataFrame({"id": ids if numbered else 0, "label": labels.dictionary_encode().indices.to_numpy()})
    suspect = np.where(has_id, keys.duplicated(keep=False), False)
    if not has_id.all():  # rows with neither id nor name may well be identical banks
        suspect |= ~has_id & ~table.blank("name") & banks["name"].duplicated(keep=False).to_numpy()
    exact, superseded = np.zeros((2, len(banks)), bool)
    exact[suspect] = banks[suspect].join(keys).duplicated()
    disputed = suspect & has_id & ~exact
    superseded[disputed] = keys[disputed].duplicated(keep="last")
    table.report(exact, "Left out {rows} repeating an earlier one exactly")
    table.report(
        superseded, "Left out {rows} whose id is repeated further down with other values; the last is used", "id"
    )
    kept = ~exact & ~superseded
    table.keep(kept)
    banks, ids = banks[kept].reset_index(drop=True), ids[kept]

    if numbered:
        missing = ids < 0
        if missing.any():  # far above any certificate number, so that no failure list names them
            spare = np.arange(MAX_ID - len(ids), MAX_ID)
            ids[missing] = np.setdiff1d(spare, ids)[: missing.sum()]
            table.report(missing, f"Gave ids from {ids[missing][0]} to {{rows}} with no whole-number id")
    elif has_id.any():
        table.notes.append(f"{table.headers['id']} is not a number of up to ten digits, so banks count from 1.")
    banks["bank_id"] = ids if numbered else np.arange(1, len(banks) + 1, dtype=np.int64)
    return banks, numbered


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
