"""Each bank's books, worked out from whichever fields a file has."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from policies.errors import InputError
from scenarios.data.call_reports import HIGHER_LIMIT_FROM
from scenarios.data.dates import dated_by_year
from scenarios.data.fields import DETAILS, LOAN_MIX
from scenarios.data.formats.layout import naming_advice
from scenarios.data.numbers import first_known
from scenarios.data.tables import Table
from scenarios.data.text import counted

# What the model assumes where a file does not say.
DEFAULT_INSURED_SHARE = 0.75  # of deposits
DEFAULT_DEPOSIT_SHARE = 1.0  # of liabilities
DEFAULT_LOAN_SHARE = 0.65  # of assets
DEFAULT_RETURN_ON_ASSETS = 0.01  # a year

_ALWAYS = ("deposits", "insured_deposits", "loans", *LOAN_MIX, "securities", "cash", "risk_weighted_assets")
_FDIC_INSURED_SHARES = ("iddepinr", "estins")
_FDIC_PERCENTAGES = (*_FDIC_INSURED_SHARES, "roaq", "rbcrwaj", "rbc1aaj", "rbct1jr", "rbc1rwaj", "idt1rwajr")
_YEAR_TO_DATE = re.compile(r"netinc|elnatr|(riad|bhck)\w+")
_MOST_OF_ASSETS = 1.5  # gross loans may pass assets a little
_HIGHEST_RISK_WEIGHT = 12.5
_USUAL_CAPITAL = (0.005, 0.5)  # of assets
_LEAST_USUAL_EQUITY = 0.04
_MAY_BE_PAID_UP = ("capital", "equitycapital", "equity")
_REST_OF_EQUITY = re.compile(
    r"(?i)surplus|retained|undivided|other.equity|share.premium|^(?!.*(loan|loss|cash|req)).*reserves"
)


def balance_sheets(table: Table, equity: np.ndarray, day: dt.date | None, as_released: bool) -> pd.DataFrame:
    """A row for each bank. Beyond the main fields, one that no bank has gets no column."""
    cells = _Cells(table, equity, as_released)
    books = {"assets": cells.assets, "equity": equity} | {field: cells.amount(field) for field in _ALWAYS}
    details = {field: cells.amount(field) for field in DETAILS if field in table.columns}
    details["tier1"] = _tier1(cells, _reported(books["risk_weighted_assets"]))
    details["provisions"] = cells.yearly("provisions", day)
    details["large_accounts"] = cells.within("large_accounts", table.amounts("large_accounts"), 0, np.inf)
    details["uses_leverage_ratio"] = cells.within("uses_leverage_ratio", table.amounts("uses_leverage_ratio"), 0, 1)
    if day and day < HIGHER_LIMIT_FROM:  # until then a large account was one above $100,000
        details = {field: values for field, values in details.items() if not field.startswith("large_")}
    for measure in ("cost", "value"):
        parts = cells.amount(f"held_{measure}") + cells.amount(f"for_sale_{measure}")
        details[f"securities_{measure}"] = first_known(cells.amount(f"securities_{measure}"), parts)

    deposits = first_known(books["deposits"], DEFAULT_DEPOSIT_SHARE * (cells.assets - equity))
    domestic = first_known(cells.amount("domestic_deposits"), books["deposits"] - cells.amount("foreign_deposits"))
    uninsured = first_known(_reported(cells.amount("reported_uninsured")), cells.amount("uninsured_deposits"))
    details |= {"domestic_deposits": domestic.clip(0, deposits), "uninsured_deposits": uninsured}
    domestic, share = first_known(domestic, deposits), cells.fraction("insured_share", fractions_below=1)
    if table.key("insured_share") in _FDIC_INSURED_SHARES and not as_released:
        # The FDIC's estimate counts accrued interest, so it can pass deposits.
        by_share = _reported(cells.within("insured_share", share, 0, 1.05)).clip(0, 1) * domestic
    else:
        by_share = cells.within("insured_share", share, 0, 1) * deposits
    books["insured_deposits"] = first_known(books["insured_deposits"], by_share, domestic - uninsured).clip(0, deposits)

    implied = (details["tier1"] + details.get("tier2", np.nan)) / cells.fraction("total_capital_ratio", 1)
    implied[~((implied > 0) & (implied <= _HIGHEST_RISK_WEIGHT * cells.size))] = np.nan
    books["risk_weighted_assets"] = first_known(_reported(books["risk_weighted_assets"]), implied)

    earnings = cells.within("return_on_assets", cells.fraction("return_on_assets", fractions_below=0.1), -1, 1)
    if np.isnan(earnings).any():
        earnings = first_known(earnings, cells.yearly("net_income", day, over=cells.assets))
    known = {field: values for field, values in details.items() if not (as_released or np.isnan(values).all())}
    return pd.DataFrame(books | {"return_on_assets": earnings} | known)


def assumptions(banks: pd.DataFrame) -> list[str]:
    """A note of what the model will have to assume."""
    gaps = {
        "capital is book equity, not Tier 1": banks.reindex(columns=["tier1"])["tier1"].isna(),
        "deposits are all liabilities": banks["deposits"].isna(),
        f"{DEFAULT_INSURED_SHARE:.0%} of deposits are insured": banks["insured_deposits"].isna(),
        f"loans are {DEFAULT_LOAN_SHARE:.0%} of assets": banks["loans"].isna(),
        "risk weights are the model's defaults": banks["risk_weighted_assets"].isna(),
        "construction loans are inferred": banks["construction_loans"].isna(),
        f"earnings are {DEFAULT_RETURN_ON_ASSETS:.0%} of assets a year": banks["return_on_assets"].isna(),
    }
    assumed = [
        what if gap.all() else f"{what} ({counted(gap.sum(), 'bank')})" for what, gap in gaps.items() if gap.any()
    ]
    return [f"Assumed where the file does not say: {'; '.join(assumed)}."] if assumed else []


def find_equity(table: Table, as_released: bool) -> np.ndarray:
    """Book equity, which files give in several ways, or only in part."""
    if "equity" in table.layout.named:
        return table.amounts("equity")
    if table.blank("equity").all() and "liabilities" in table.columns:
        return _assets_less_liabilities(table)
    if not as_released:
        _doubt_paid_up_capital(table)
    return np.where(table.blank("equity"), table.amounts("bank_equity"), table.amounts("equity"))


def _doubt_paid_up_capital(table: Table) -> None:
    """Many countries' accounts list capital, meaning the shares' face value, beside reserves."""
    rest = [header for header in table.unused() if _REST_OF_EQUITY.search(header[:200])]
    if table.key("equity") not in _MAY_BE_PAID_UP or not rest:
        return
    header, capital = table.headers["equity"], table.amounts("equity") / table.amounts("assets")
    doubt = (
        f"{header!r} may be only part of equity, since the file also has {rest[0]!r}. Add them up with "
        f"{naming_advice('equity', header, *rest[:3])}, or confirm it with {naming_advice('equity', header)}"
    )
    if 2 * (capital < _LEAST_USUAL_EQUITY).sum() > np.isfinite(capital).sum():
        raise InputError(f"most banks have capital under {_LEAST_USUAL_EQUITY:.0%} of assets, and {doubt}")
    if table.key("equity") != "equity":
        table.notes.append(f"{doubt}.")


def _assets_less_liabilities(table: Table) -> np.ndarray:
    """Some files use these two words for interbank claims, and some count equity among the liabilities."""
    assets = table.amounts("assets")
    equity = assets - table.amounts("liabilities")
    difference = f"{table.headers['assets']} less {table.headers['liabilities']}"
    (low, high), capital = _USUAL_CAPITAL, (equity / assets)[np.isfinite(equity / assets)]
    if "liabilities" not in table.layout.named and 3 * ((low < capital) & (capital < high)).sum() < 2 * capital.size:
        raise InputError(
            f"there is no equity column, and {difference} is not from {low:.1%} to {high:.0%} of assets for most "
            f"banks, as equity would be: name the right column with {naming_advice('equity')}"
        )
    table.notes.append(f"There is no equity column, so equity is {difference}.")
    table.columns["equity"], table.headers["equity"] = table.columns["liabilities"], difference
    return equity


def _tier1(cells: "_Cells", risk_weighted: np.ndarray) -> np.ndarray:
    """The amount, or else a ratio times its base. NaN where book equity must serve."""
    table, tier1 = cells.table, _reported(cells.amount("tier1", signed=True))
    average = first_known(_reported(table.amounts("average_assets")), cells.assets)
    for field, base in {"leverage_ratio": average, "tier1_ratio": risk_weighted}.items():
        if field in table.columns and np.isnan(tier1).any():
            most = cells.size / np.where(np.isnan(base), 0, base)
            derived = _reported(cells.within(field, cells.fraction(field, fractions_below=1), -most, most)) * base
            table.report(np.isnan(tier1) & ~np.isnan(derived), f"Took Tier 1 from {table.headers[field]} in {{rows}}")
            tier1 = first_known(tier1, derived)
    return tier1


def _reported(values: np.ndarray) -> np.ndarray:
    """For fields in which the FDIC writes 0 where a bank gave no figure."""
    return np.where(values == 0, np.nan, values)


class _Cells:
    """A table's numbers by field: NaN where absent, and where implausible, which is noted."""

    def __init__(self, table: Table, equity: np.ndarray, as_released: bool) -> None:
        self.table, self.as_released = table, as_released
        self.assets = table.amounts("assets")
        self.size = np.maximum(self.assets, self.assets - equity)

    def within(self, field: str, values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        if field not in self.table.columns:
            return values
        plausible = (low <= values) & (values <= high)
        sentence = f"Treated {self.table.headers[field]} as blank in {{rows}} where it is"
        self.table.report(np.isnan(values) & ~self.table.blank(field), f"{sentence} not a number", field)
        self.table.report(~np.isnan(values) & ~plausible, f"{sentence} out of range", field)
        return np.where(plausible, values, np.nan)

    def amount(self, field: str, signed: bool = False) -> np.ndarray:
        most = (_HIGHEST_RISK_WEIGHT if field == "risk_weighted_assets" else _MOST_OF_ASSETS) * self.size
        return self.within(field, self.table.amounts(field), -most if signed else 0, most)

    def yearly(self, field: str, day: dt.date | None, over: np.ndarray | float = 1.0) -> np.ndarray:
        """An item of income for a whole year."""
        flow = self.within(field, self.table.amounts(field), -10 * self.assets, 10 * self.assets) / over
        if self.table.key(field) == "netincq":
            return flow * 4
        if np.isnan(flow).all():
            return flow
        header = self.table.headers[field]
        if not (day and _YEAR_TO_DATE.fullmatch(self.table.key(field))) or dated_by_year(self.table):
            self.table.notes.append(f"{header} was taken to cover a whole year.")
            return flow
        if day.month % 3 and not self.as_released:
            self.table.notes.append(
                f"Set {header} aside: it runs from January to a quarter's end, and {day} does not tell which. "
                "Write the date as that quarter, such as 2024Q1."
            )
            return np.full_like(flow, np.nan)
        return flow * (12 / day.month)

    def fraction(self, field: str, fractions_below: float) -> np.ndarray:
        """A ratio as a fraction. The FDIC gives percentages; a plain header leaves it to the typical size."""
        if field not in self.table.numbers:
            return self.table.amounts(field)
        table, (values, signed) = self.table, self.table.numbers[field]
        key, bare = table.key(field), np.abs(values[~signed & ~np.isnan(values)])
        fdic = key in _FDIC_PERCENTAGES or (key == "roa" and table.key("assets") == "asset")
        percent = fdic or "percent" in key
        # A spreadsheet's percent format stores 0.69 for 69%, whatever the header says.
        if bare.any() and (not percent or (field != "return_on_assets" and bare.size > 2 and bare.max() <= 1)):
            percent = bool(np.median(bare[bare > 0]) > fractions_below)
            unit = "percentages" if percent else "fractions"
            table.notes.append(f"The values of {table.headers[field]} were read as {unit}, judging by their size.")
        return np.where(signed | percent, values / 100, values)
