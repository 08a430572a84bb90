"""What a balance sheet says about a bank, read as a supervisor would: its ratios, with stated defaults for gaps."""

import numpy as np
import pandas as pd

from scenarios.banks.inferred import construction_share, prime_mix, shares_of_assets
from scenarios.data.balance_sheets import (
    DEFAULT_DEPOSIT_SHARE,
    DEFAULT_INSURED_SHARE,
    DEFAULT_LOAN_SHARE,
    DEFAULT_RETURN_ON_ASSETS,
)
from scenarios.data.banks import BankFile
from scenarios.data.call_reports import HIGHER_LIMIT_FROM, TIMES_TO_REPRICING
from scenarios.data.units import Unit

_NEAR_A_DOLLAR = ("$", "€", "£", "CHF", "")  # in any other currency a bank's size in dollars is unknown
_OTHER_ASSETS = 0.05  # neither loans, securities nor cash
_BROKERED = 0.032  # of assets, at the mean bank in 2007 and in 2025
_TIER2 = 0.01  # of risk-weighted assets: the loss reserves that count
_MOST_TIER2 = 0.04
# Home Loan Banks hold collateral. Their share of other borrowing, by the bank's size in dollars (FDIC, March 2019).
_SECURED_BY_SIZE = {1e9: 0.78, 1e10: 0.69, 1e11: 0.56, np.inf: 0.2}
_MOST_SECURED = 0.25  # of assets
_HAS_FOREIGN_OFFICES = 1e11  # dollars
_CORE_SHARE = 0.9  # of domestic deposits, at the median bank (FDIC, 2025)
LIMIT, _OLD_LIMIT = 250e3, 100e3  # of deposit insurance, in dollars
USUAL_LIMIT_POWER = 0.22  # of all US banks together
# The mean account above the limit, by the bank's size, both in dollars (Call Reports, March 2013).
_LARGE_ACCOUNT_BY_SIZE = {3e7: 500e3, 3e8: 650e3, 1e10: 950e3, 1.5e11: 1.5e6, 1e12: 2e6}
# Years, for the repricing bands of up to 3 months, 1, 3, 5 and 15 years, and beyond. Mortgages are repaid early.
_BONDS, _MORTGAGES, _TERM_LOANS = (0.1, 0.6, 1.9, 3.7, 7.5, 12), (0.1, 0.6, 1.8, 3, 4, 5.5), (0.1, 0.6, 1.8, 3.3, 6, 8)


def _by_band(prefix: str, durations: tuple[float, ...]) -> dict[str, float]:
    return {prefix + band: duration for band, duration in zip(TIMES_TO_REPRICING, durations, strict=True)}


_DURATIONS = {
    "securities_duration": _by_band("scnm", _BONDS) | _by_band("scpt", _MORTGAGES) | {"sco3yles": 1.5, "scoov3y": 4.5},
    "loan_duration": _by_band("lnrs", _MORTGAGES) | _by_band("lnot", _TERM_LOANS),
}


def in_dollars(unit: Unit | None) -> float:
    """What one of this unit is worth, or NaN."""
    return unit.multiplier if unit and unit.currency in _NEAR_A_DOLLAR else np.nan


def traits_of(source: BankFile, construction_skew: float = 1.0) -> pd.DataFrame:
    """Ratios for each bank, as shares of its assets unless they say otherwise.

    NaN stands for what the file does not say in `dollars`, `risk_weighted`, `securities` and the durations.
    """
    table, share = source.table, shares_of_assets(source.table)
    capital = share("tier1").fillna(share("equity")).clip(upper=1)
    loans, weighted = share("loans").fillna(DEFAULT_LOAN_SHARE).clip(0, 1), share("risk_weighted_assets")
    dollars = table["assets"] * in_dollars(source.unit)
    risky = share("construction_loans")
    if risky.isna().any():
        risky = risky.fillna(loans * construction_share(table, dollars, source.date, construction_skew))
    risky = risky.clip(0, loans)
    liquid = share("securities") + share("cash") + share("reverse_repos").fillna(0) + share("trading_assets").fillna(0)
    other_assets = (1 - loans - liquid).fillna(_OTHER_ASSETS).clip(0, 1 - loans)
    troubled = sum(share(name).fillna(0) for name in ("problem_loans", "past_due_loans", "foreclosed_property"))
    return pd.DataFrame(
        {
            "assets": table["assets"],
            "dollars": dollars,
            "capital": capital,
            "loans": loans,
            "risky_share": (risky / loans).fillna(0.0),  # of loans
            "risk_weighted": weighted,
            "tier2": share("tier2").fillna(_TIER2 * weighted.fillna(loans)).clip(0, _MOST_TIER2),
            "earnings": pd.Series(table.get("return_on_assets", np.nan), table.index).fillna(DEFAULT_RETURN_ON_ASSETS),
            "problem_loans": (troubled - share("loan_reserves").fillna(0)).clip(lower=0),  # net of reserves
            "other_assets": other_assets,
            "securities": (share("securities") / (1 - loans - other_assets)).clip(0, 1),  # share of liquid assets
            "securities_discount": (1 - share("securities_value") / share("securities_cost")).clip(-1, 0.9).fillna(0),
            "brokered": share("brokered_deposits").fillna(_BROKERED).clip(0, 1),
        }
        | {name: _duration(table, name) for name in _DURATIONS}
        | dict(prime_mix(table, dollars, loans - risky, risky).items())
        | _funding(source, capital, dollars)
        | _large_accounts(source, dollars)
    )


def _duration(table: pd.DataFrame, name: str) -> pd.Series:
    if name in table:
        return table[name]
    amounts = table.reindex(columns=list(_DURATIONS[name]))
    return (amounts * pd.Series(_DURATIONS[name])).sum(axis=1) / amounts.sum(axis=1)


def _funding(source: BankFile, capital: pd.Series, dollars: pd.Series) -> dict[str, pd.Series]:
    """Shares of the model's liabilities, which are assets less capital."""
    share = shares_of_assets(source.table)
    owed = 1 - share("equity")
    deposits = share("deposits").fillna(DEFAULT_DEPOSIT_SHARE * owed)
    inferred = (share("core_deposits") / _CORE_SHARE).where(dollars > _HAS_FOREIGN_OFFICES)
    domestic = share("domestic_deposits").fillna(inferred).fillna(deposits).clip(0, deposits)
    insured = share("insured_deposits")
    if "insured_share" in source.columns and "insured_deposits" not in source.columns:  # a share of domestic deposits
        insured = insured.where(share("domestic_deposits").notna(), insured * (domestic / deposits).fillna(1))
    insured = insured.fillna(DEFAULT_INSURED_SHARE * domestic)

    borrowing, repos = (owed - deposits).clip(lower=0), share("repos").fillna(0)
    usual = np.select([dollars < size for size in _SECURED_BY_SIZE], list(_SECURED_BY_SIZE.values()), 0.0)
    advances = share("secured_borrowing").fillna((usual * (borrowing - repos)).clip(0, _MOST_SECURED))
    secured = (repos + advances).clip(0, borrowing)

    def of_liabilities(amount: pd.Series) -> pd.Series:
        return (amount / (1 - capital)).where(capital < 1, 0.0).clip(0, 1)

    return {
        "insured": of_liabilities(insured).where(capital < 1, 1.0),
        "deposits": of_liabilities(np.maximum(deposits, insured)).where(capital < 1, 1.0),
        "domestic": of_liabilities(domestic),
        "secured": of_liabilities(secured),
        "outranked": of_liabilities(deposits - domestic + borrowing - secured),
    }


def _large_accounts(source: BankFile, dollars: pd.Series) -> dict[str, pd.Series | float]:
    """The limit behind the file, and how fast uninsured deposits fall as it rises. See `Sheets.insured_under`."""
    table, limit = source.table, _OLD_LIMIT if source.date and source.date < HIGHER_LIMIT_FROM else LIMIT
    by_size = np.interp(np.log(dollars), np.log(list(_LARGE_ACCOUNT_BY_SIZE)), list(_LARGE_ACCOUNT_BY_SIZE.values()))
    usual = pd.Series(LIMIT / (by_size - LIMIT), table.index).fillna(USUAL_LIMIT_POWER)
    mean = table.get("large_deposits", np.nan) * dollars / table["assets"] / table.get("large_accounts", np.nan)
    return {"file_limit": limit, "limit_power": (limit / (mean - limit)).where(mean.between(1.05 * limit, 1e12), usual)}
