"""What the whole industry's records show: charge-offs by class of loans, and earnings by level of capital."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from policies.errors import InputError
from policies.numerics.gaussian import Floats
from scenarios.banks.parameters import LoanHistory
from scenarios.banks.stress import DRIVER_OF, charge_offs

CRISIS_YEARS = range(2008, 2012)
CALM_YEARS = [*range(1995, 2008), *range(2014, 2020)]
CRISIS_QUARTERS, EQUATION_QUARTERS = slice("2008Q3", "2011Q2"), slice("1991Q1", "2019Q4")
BANDS = (0.0, 0.02, 0.04, 0.06, 0.08)  # of Tier 1 capital over assets
# Next quarter's earnings at a yearly rate in those bands, as `earnings_by_capital` finds them for half of US banks.
EARNINGS_BY_CAPITAL = pd.DataFrame(
    {"crisis": [-0.0406, -0.0375, -0.0236, -0.0002], "calm": [-0.0131, -0.0142, 0.0057, 0.0102]}
)
_ALL = "Total Loans & Leases"
_GROUPS = {
    "home": "Real Estate Loans Secured by 1-4 Family Residential Properties",
    "property": "Real Estate Loans Secured by Nonfarm Nonresidential Properties",
    "multifamily": "Real Estate Loans Secured by Multifamily Residential Properties",
    "business": "Commercial & Industrial Loans",
    "card": "Credit Cards",
    "consumer": "Other Loans to Individuals",
    "construction": "Construction and Development Loans",
}
_MOST_MEMORY = 0.99


def charge_off_rates(profile: Path) -> pd.DataFrame:
    """[quarter, class]: yearly rates, for the classes that the table has. "prime" leaves out construction and cards."""
    rows = _table(profile, ("group", "item", "quarter", "value"))

    def by_class(item: str) -> pd.DataFrame:
        table = (
            rows[rows["item"] == item]
            .pivot_table("value", "quarter", "group")
            .reindex(columns=[*_GROUPS.values(), _ALL])
        )
        classes = pd.DataFrame({name: table[group] for name, group in _GROUPS.items()})
        return classes.assign(
            other=table[_ALL] - classes.sum(axis=1, skipna=False),
            prime=table[_ALL] - classes["construction"] - classes["card"],
        )

    rates = (4 * by_class("Net charge-offs") / by_class("Average outstanding")).dropna(axis=1, how="all")
    if "prime" not in rates or not all((means[["prime", "construction"]] > 0).all() for means in _means(rates)):
        raise InputError(
            f"{profile} lacks Net charge-offs and Average outstanding in calm years or in 2008-11, "
            f"for the groups {_GROUPS['construction']}, {_GROUPS['card']} and {_ALL}"
        )
    return rates


def loan_histories(
    known: Mapping[str, LoanHistory], rates: pd.DataFrame, drivers: pd.DataFrame | None
) -> dict[str, LoanHistory]:
    """Those of the classes in `rates`. Without `drivers` their equations stay as they are."""
    (calm, crisis), found = _means(rates), {}
    for name in rates:
        figures = {"calm": calm[name], "crisis": crisis[name]}
        if drivers is not None:
            figures |= fit_equation(rates[name][EQUATION_QUARTERS], drivers[DRIVER_OF[name]])
        found[name] = known[name].replace(**{key: float(f"{figure:.3g}") for key, figure in figures.items()})
    return found


def fit_equation(rates: pd.Series, driver: pd.Series) -> dict[str, float]:
    """Least squares on the whole simulated path. A fit one step ahead would lean on memory, and miss the crisis."""
    from scipy.optimize import least_squares

    changes = driver.reindex(rates.index).to_numpy()
    if rates.size < 20 or rates.isna().any() or np.isnan(changes).any():
        raise InputError(
            f"the equation for {rates.name} loans needs charge-offs and {driver.name} "
            "in the same 20 or more quarters, with no gaps"
        )

    def misses(point: Floats) -> Floats:
        constant, memory, response = point
        return charge_offs(constant, memory, response, rates.iloc[0], changes[1:]) - rates.to_numpy()[1:]

    best = least_squares(
        misses, [rates.median() / 5, 0.8, 0.1], bounds=(0, [1, _MOST_MEMORY, 100]), x_scale="jac", gtol=1e-14
    )
    constant, memory, response = best.x.round(6)
    return {"constant": constant, "memory": memory, "response": response, "fit": 1 - np.mean(best.fun**2) / rates.var()}


def earnings_by_capital(quarters: Path) -> pd.DataFrame:
    """[band, crisis or calm], from banks' quarterly figures under the FDIC's names. NETINC is since January."""
    rows = _table(quarters, ("CERT", "REPDTE", "ASSET", "RBCT1J", "NETINC"))
    rows = rows.set_index(["CERT", pd.to_datetime(rows["REPDTE"].astype(str)).dt.to_period("Q")])
    banks, dates = (rows.index.get_level_values(level) for level in (0, 1))
    later = rows["NETINC"].reindex(pd.MultiIndex.from_arrays([banks, dates + 1])).to_numpy()
    earnings = 4 * (later - rows["NETINC"] * (dates.quarter < 4)) / rows["ASSET"]
    band, year = pd.cut(rows["RBCT1J"] / rows["ASSET"], BANDS), (dates + 1).year
    spans = {"crisis": CRISIS_YEARS, "calm": CALM_YEARS}
    found = {
        name: earnings.where(year.isin(years)).groupby(band, observed=False).mean() for name, years in spans.items()
    }
    return pd.DataFrame(found).reset_index(drop=True)


def _means(rates: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return rates[rates.index.str[:4].astype(int).isin(CALM_YEARS)].mean(), rates[CRISIS_QUARTERS].mean()


def _table(path: Path, needed: Sequence[str]) -> pd.DataFrame:
    try:
        rows = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    if missing := [name for name in needed if name not in rows]:
        raise InputError(f"{path} has no {missing[0]} column: it needs {', '.join(needed)}")
    return rows
