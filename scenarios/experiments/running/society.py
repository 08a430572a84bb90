"""What the loan market does to banks' sizes, and a regime's net cost to society.

Both are measured from the regime of the fit, run on the same draws. Borrowers take fewer loans as the spread rises,
and every bank's size is scaled by one factor so that, on average, banks supply just those.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm import columns
from policies.errors import InputError
from scenarios.banks import parameters
from scenarios.spec.scenario import Scenario

COSTS = {
    "borrowers_cost": "What borrowers lose to the spread",
    "fund_cost": "Change in the fund's losses less the premiums that reach the spread, which surcharges do not",
    "creditors_cost": "Change in what creditors, other banks, the central bank and taxpayers lose",
    "audits_cost": "Change in the cost of audits",
    "spillover_cost": "spillover times the change in failed_assets",
}
COLUMNS = {
    "size_factor": "What the loan market multiplies every bank's size by; it is in every amount but the opening ones",
    "net_cost": "To society, beside the regime of the fit; the sum of the next five. Empty without a loan market",
    **COSTS,
    "failed_assets_change": "From the regime of the fit",
}
_RATIOS = ("bank_years", "default_rate", "reserve_ratio", "price")
_MONEY = {
    *(name for name in columns.AMOUNTS if name not in _RATIOS),
    *("owner_payout", "liabilities", "reserves", "premium", "payout", "issue_cost"),
    *("asset_years", "insurer_loss_pv", "fund_needed", "opening_insured_deposits", "expected_loss"),
}


class Weights(NamedTuple):
    demand_elasticity: float
    spillover: float
    audit_cost: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Weights":
        estimated = parameters.values(next((banks.estimates for banks in scenario.banks if banks.estimates), None))
        given = scenario.market.model_dump(exclude_none=True)
        return cls._make((estimated | given)[name] for name in cls._fields)


def size_factor(rows: pd.DataFrame, usual: pd.DataFrame, weights: Weights) -> float:
    supplied, demanded = ((frame["loans"] * frame["weight"]).mean() for frame in (rows, usual))
    demanded *= math.exp(-weights.demand_elasticity * rows["loan_spread"].iloc[0])
    if demanded > 0 and not supplied > 0.01 * demanded:
        raise InputError(
            "the loan market has no equilibrium: under these rules banks make next to no loans. "
            'Change the rules, or set loans = "fixed" under [market]'
        )
    return float(demanded / supplied) if supplied else 1.0


def scaled(table: pa.Table, factor: float, label: str) -> pa.Table:
    """Its amounts for banks of another size, under the arm's own name."""
    table = table.set_column(0, "regime", pa.repeat(label, len(table)))
    for place, name in enumerate(table.column_names):
        if name in _MONEY and factor != 1:
            table = table.set_column(place, name, pc.multiply(table[name], factor))
    return table


def with_costs(rows: pd.DataFrame, usual: pd.DataFrame | None, factor: float, weights: Weights) -> pd.DataFrame:
    """`rows` are scaled already."""
    if usual is None:
        return rows.assign(**dict.fromkeys(COLUMNS, np.nan) | {"size_factor": 1.0})

    def change(*names: str) -> pd.Series:
        return sum(rows[name] - usual[name] for name in names)

    mean_bank = rows["opening_assets"] / rows["opening_banks"]
    parts = {
        "borrowers_cost": rows["loan_spread"] * rows["years"] * (rows["loans"] + usual["loans"]) / 2,
        "fund_cost": change("insurer_loss", "surcharges") - change("premiums"),
        "creditors_cost": change("creditor_loss", "interbank_loss", "central_bank_loss", "taxpayer_loss"),
        "audits_cost": weights.audit_cost * mean_bank * (factor * rows["audits"] - usual["audits"]),
        "spillover_cost": weights.spillover * change("failed_assets"),
    }
    return rows.assign(
        size_factor=factor, net_cost=sum(parts.values()), **parts, failed_assets_change=change("failed_assets")
    )


def break_even_spillovers(summary: pd.DataFrame) -> dict[str, float | None]:
    """The spillover at which each regime costs as much as the first, or a lone one as much as that of the fit.

    A regime with fewer failed assets pays above its figure, and one with more pays below it. None if they are the same.
    """
    column = "difference" if summary["regime"].nunique() > 1 else "value"
    figures = summary.set_index(["regime", "metric"])[column].unstack()
    figures = figures.loc[summary["regime"].unique()].dropna(subset="net_cost")
    found = (figures["spillover_cost"] - figures["net_cost"]) / figures["failed_assets_change"]
    return {label: float(value) if math.isfinite(value) else None for label, value in found.items()}
