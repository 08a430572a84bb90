"""Loans by class, for files that do not list them all.

Construction loans' share of loans is exp(level of the year + weights . features). A feature that a file lacks counts
as typical. In a boom the keen lenders pull further ahead, so each year also tilts the weights of the loan book.
Other classes take the shares that are usual at the bank's size. tools/describe_banks.py finds all of these.
"""

import datetime as dt
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from abm.preparation.population import PRIME_CLASSES
from scenarios.data.balance_sheets import DEFAULT_LOAN_SHARE

TYPICAL_FILE = Path(__file__).with_name("typical.json")
TYPICAL = json.loads(TYPICAL_FILE.read_text("utf-8"))
COLUMN_OF = {name: f"{name}_loans" for name in PRIME_CLASSES[:-1]} | {"property": "commercial_property_loans"}
_ESTATE, _PERSONAL = ["home", "property", "multifamily"], ["card", "consumer"]
_MOST = 0.6
OF_THE_BOOK = ["loans", "real_estate", "commercial"]  # the features that a year can tilt
ESTATE_PARTS = ["construction_loans", "commercial_property_loans", "multifamily_loans", "home_loans"]
_LARGE = 1e10  # dollars


def shares_of_assets(table: pd.DataFrame) -> Callable[[str], pd.Series]:
    """Gives any column over assets, and NaN for one that the table lacks."""
    return lambda column: table.get(column, np.nan) / table["assets"]


def features(table: pd.DataFrame, dollars: pd.Series) -> pd.DataFrame:
    """Each is zero for a typical bank."""
    share = shares_of_assets(table)
    loans = share("loans").fillna(DEFAULT_LOAN_SHARE).clip(0.01, 1)
    parts = table.reindex(columns=ESTATE_PARTS).sum(axis=1, min_count=len(ESTATE_PARTS))
    estate = share("real_estate_loans").fillna(parts / table["assets"])
    estate = estate.fillna(loans - share("business_loans") - share("consumer_loans")).clip(0, loans)
    # Home mortgages weigh half, so a high weight on real-estate loans gives away commercial ones.
    weight = (share("risk_weighted_assets") - 0.25 * (1 - loans)) / loans
    commercial = 1 - 2 * (1 - weight) * loans / estate.fillna(0.7 * loans).clip(lower=0.01)
    size = np.log10(dollars / _LARGE)
    return pd.DataFrame(
        {
            "loans": np.log(loans.clip(lower=0.1) / 0.65),
            "real_estate": np.log((estate / loans).clip(0.02, 1) / 0.7),
            "commercial": commercial.clip(0, 1) - 0.7,
            "small": size.clip(-3, 0) + 1.5,
            "large": size.clip(0, 2),
            "large_without_mix": size.clip(0, 2) * estate.isna(),
        }
    ).fillna(0.0)


def construction_share(table: pd.DataFrame, dollars: pd.Series, date: dt.date | None, skew: float = 1.0) -> pd.Series:
    """Of each bank's loans. Without a date, the latest year is taken. `skew` is the part of its tilt that counts."""
    rule = TYPICAL["construction"]
    year = date.year + date.month / 12 - 1 if date else np.inf
    level, tilt, shift = (np.interp(year, rule["years"], rule[name]) for name in ("levels", "tilts", "shifts"))
    terms = features(table, dollars) * pd.Series(rule["weights"])
    return np.exp(level + terms.sum(axis=1) + skew * (shift + tilt * terms[OF_THE_BOOK].sum(axis=1))).clip(upper=_MOST)


def prime_mix(table: pd.DataFrame, dollars: pd.Series, prime: pd.Series, risky: pd.Series) -> pd.DataFrame:
    """Each of PRIME_CLASSES as a share of the bank's prime loans. `prime` and `risky` are shares of assets."""

    def share(column: str) -> pd.Series:
        return (table.get(column, np.nan) / table["assets"]).clip(lower=0)

    def fill(names: list[str], whole: pd.Series) -> None:
        """What the known classes leave of a whole goes to the unknown ones, in their usual proportions."""
        weights = usual[names].where(mix[names].isna())
        left = (whole - mix[names].sum(axis=1)).clip(lower=0)
        mix[names] = mix[names].fillna(weights.mul(left / weights.sum(axis=1), axis=0))

    rule, size = TYPICAL["mix"], np.log(dollars.fillna(_LARGE))
    usual = pd.DataFrame(
        {name: np.interp(size, np.log(rule["dollars"]), rule[name]) for name in PRIME_CLASSES}, table.index
    )
    # A high risk weight on real-estate loans gives away commercial ones.
    commercial = np.exp(rule["commercial"] * features(table, dollars)["commercial"])
    usual[_ESTATE[1:]] = usual[_ESTATE[1:]].mul(commercial, axis=0)

    mix = pd.DataFrame({name: share(column) for name, column in COLUMN_OF.items()} | {"other": np.nan})
    personal = mix["consumer"].copy()  # a file's consumer loans include cards
    mix["consumer"] = np.nan
    fill(_PERSONAL, personal)
    fill(_ESTATE, share("real_estate_loans") - risky)
    fill(list(PRIME_CLASSES), prime)
    mix = mix.where(mix.sum(axis=1) > 0, usual)
    return mix.div(mix.sum(axis=1), axis=0)[list(PRIME_CLASSES)].add_suffix("_share")
