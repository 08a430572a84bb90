"""The parameters that can be read off the data directly, with no simulation."""

import datetime as dt
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation

from policies.errors import InputError
from scenarios.banks.parameters import Entry
from scenarios.banks.traits import traits_of
from scenarios.data.banks import BankFile

CRISIS_YEARS = range(2008, 2012)
_CALM_YEARS = [*range(1995, 2008), *range(2014, 2020)]
_FAST = 0.1  # a limit of speed is what this share of banks exceeds in a year
_MOST_PERSISTENT = 0.95
_PROFILE_COLUMNS = ("group", "item", "quarter", "value")
_CLASSES = {"risky": "Construction and Development Loans", "cards": "Credit Cards", "all": "Total Loans & Leases"}
# Net charge-offs over loans in the FDIC's Quarterly Banking Profile, as `charge_offs` finds them.
CHARGE_OFFS = pd.DataFrame({"calm": {"prime": 0.0032, "risky": 0.00073}, "crisis": {"prime": 0.0156, "risky": 0.0508}})


def charge_offs(profile: Path) -> pd.DataFrame:
    """Yearly rates by class, in calm and from 2008Q3 to 2011Q2. Prime loans leave out cards, which few banks hold."""
    try:
        rows = pd.read_parquet(profile) if profile.suffix == ".parquet" else pd.read_csv(profile)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {profile}: {error}") from None
    if missing := [name for name in _PROFILE_COLUMNS if name not in rows]:
        raise InputError(f"{profile} has no {missing[0]} column: it needs {', '.join(_PROFILE_COLUMNS)}")

    def by_class(item: str) -> pd.DataFrame:
        table = (
            rows[rows["item"] == item].pivot_table("value", "quarter", "group").reindex(columns=list(_CLASSES.values()))
        )
        risky, cards, every = (table[name] for name in _CLASSES.values())
        return pd.DataFrame({"prime": every - risky - cards, "risky": risky}).dropna()

    rates = (4 * by_class("Net charge-offs") / by_class("Average outstanding")).dropna()
    calm = rates[rates.index.str[:4].astype(int).isin(_CALM_YEARS)]
    found = pd.DataFrame({"calm": calm.mean(), "crisis": rates["2008Q3":"2011Q2"].mean()})
    if not (found > 0).all(axis=None):
        raise InputError(
            f"{profile} lacks Net charge-offs and Average outstanding in calm years or in 2008-11, "
            f"for the groups {', '.join(_CLASSES.values())}"
        )
    return found


def measure(panel: Mapping[dt.date, BankFile], rates: pd.DataFrame, known: Mapping[str, Entry]) -> dict[str, Entry]:
    """Each range runs over the years that the figure is the mean of."""
    traits = {
        date.year: traits_of(banks).set_index(banks.table["bank_id"])
        for date, banks in panel.items()
        if date.month == 12
    }
    held = {
        year: pd.DataFrame({"prime": banks["loans"] * (1 - banks["risky"]), "risky": banks["loans"] * banks["risky"]})
        for year, banks in traits.items()
    }
    earnings = {year: banks["earnings"].clip(-0.03, 0.03) for year, banks in traits.items()}
    calm = [year for year in _CALM_YEARS if {year - 1, year} <= traits.keys()]

    def over(years: range | list[int], figure: Callable[[int], float], source: str) -> Entry:
        figures = pd.Series([figure(year) for year in years]).dropna()
        value, low, high = (float(f"{figure:.2g}") for figure in (figures.mean(), figures.min(), figures.max()))
        return Entry(value, low, high, "measured", source)

    def growth(name: str) -> Entry:
        return over(
            calm,
            lambda year: (held[year][name] - held[year - 1][name]).quantile(1 - _FAST),
            f"Panel: the rise in {name} loans that one bank in ten exceeds in a calm year",
        )

    def total(year: int, name: str) -> float:
        return float((held[year][name] * traits[year]["assets"]).sum() / traits[year]["assets"].sum())

    def severity(name: str) -> float:
        return known[f"{name}_lgd"].value + known[f"{name}_margin"].value

    def calm_pd(name: str) -> Entry:
        value = float(f"{rates.loc[name, 'calm'] / severity(name):.2g}")
        return Entry(
            value,
            value,
            value,
            "measured",
            f"Quarterly Banking Profile: {name} charge-offs of {rates.loc[name, 'calm']:.2%} in calm years",
        )

    fall = 1 - min(total(year, "prime") for year in CRISIS_YEARS) / total(CRISIS_YEARS[0] - 1, "prime")
    response = round(float(np.clip(fall / (rates.loc["prime", "crisis"] - rates.loc["prime", "calm"]), 2, 100)), 1)
    found = {
        "prime_life": over(
            CRISIS_YEARS,
            lambda year: -1 / np.log((held[year]["prime"] / held[year - 1]["prime"]).quantile(_FAST)),
            "Panel: the fall in prime loans that one bank in ten exceeds in a year of 2008-11",
        ),
        "risky_life": over(
            CRISIS_YEARS[1:],
            lambda year: -1 / np.log(total(year, "risky") / total(year - 1, "risky")),
            "Panel: the fall in all construction loans in each year of 2009-11",
        ),
        "prime_growth": growth("prime"),
        "risky_growth": growth("risky"),
        "persistence": over(
            [year for year in traits if year - 1 in traits],
            lambda year: min(earnings[year].corr(earnings[year - 1]), _MOST_PERSISTENT),
            "Panel: the correlation of a bank's earnings with those of the year before",
        ),
        "loan_response": Entry(
            response,
            response / 2,
            response * 2,
            "measured",
            f"Panel: prime loans fell {fall:.1%} in 2008-11, over the rise in their charge-offs",
        ),
        "noise": over(
            calm,
            lambda year: (
                median_abs_deviation((earnings[year] - earnings[year - 1]).dropna(), scale="normal") / np.sqrt(2)
            ),
            "Panel: the usual change in a bank's earnings from one calm year to the next",
        ),
        "usual_problem_loans": over(
            [CRISIS_YEARS[0] - 1],
            lambda year: traits[year]["problem_loans"].mean(),
            "Panel: the mean bank at the end of 2007",
        ),
        "prime_pd": calm_pd("prime"),
        "risky_pd": calm_pd("risky"),
    }
    if unusable := [name for name, entry in found.items() if not 0 < entry.low <= entry.high < 100]:
        raise InputError(
            f"the panel cannot show {unusable[0]}: it needs the same banks at each year end, "
            "with loans and earnings that change"
        )
    return found
