"""What the loan market does to banks' sizes, and a regime's net cost to society.

Both are measured from the regime of the fit, run on the same draws. Borrowers take fewer loans as the spread rises,
and every bank's size is scaled by one factor so that, on average, banks supply just those.
"""

import math
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm import columns
from abm.columns import Column
from policies.errors import InputError
from scenarios.experiments.running.founders import BANK_SUMMARY
from scenarios.experiments.running.outcomes import FIRST_COLUMNS, LATER_COLUMNS
from scenarios.results.metrics import break_even
from scenarios.spec.scenario import Scenario


def _cost(meaning: str) -> Column:
    return Column(meaning, "opening amount")  # it is worked out from amounts that are scaled already


_FIRST_COSTS = {
    "size_factor": Column(
        "What the loan market multiplies every bank's size by; it is in every amount but the opening ones", "ratio"
    ),
    "net_cost": _cost("Beside the regime of the fit: the next five and systemic_cost. Empty without a loan market"),
    "borrowers_cost": _cost("What borrowers lose to the spread"),
    "fund_cost": _cost(
        "Change in the fund's losses and open_holes, less the premiums that reach the spread, which surcharges do not"
    ),
    "creditors_cost": _cost("Change in what creditors, other banks, the central bank and taxpayers lose"),
    "audits_cost": _cost("Change in the cost of audits"),
    "spillover_cost": _cost("spillover times failed_assets_change, plus loss_spillover times holes_change"),
    "failed_assets_change": _cost("From the regime of the fit"),
}
_LATER_COSTS = {
    "systemic_cost": _cost("crisis_cost times systemic_change"),
    "systemic_change": _cost("Change in systemic_crises, times opening_assets"),
    "holes_change": _cost("Change in hole and open_holes"),
}
REPLICATIONS = FIRST_COLUMNS | _FIRST_COSTS | LATER_COLUMNS | _LATER_COSTS
TABLES = {
    "system": columns.SYSTEM,
    "failures": columns.FAILURES,
    "banks": columns.BANKS,
    "replications": REPLICATIONS,
    "bank_summary": BANK_SUMMARY,
}


class Weights(NamedTuple):
    demand_elasticity: float
    spillover: float
    audit_cost: float
    loss_spillover: float
    crisis_cost: float
    open_holes: bool

    @classmethod
    def of(cls, scenario: Scenario) -> "Weights":
        given = scenario.market.model_dump(exclude_none=True)
        replaced = {"loss_spillover": 0.0} if "spillover" in given else {}
        return cls._make((scenario.estimated() | replaced | given)[name] for name in cls._fields)


def size_factor(rows: pd.DataFrame, usual: pd.DataFrame, weights: Weights) -> float:
    supplied, demanded = ((frame["loans"] * frame["weight"]).mean() for frame in (rows, usual))
    demanded *= math.exp(-weights.demand_elasticity * rows["loan_spread"].iloc[0])
    if demanded > 0 and not supplied > 0.01 * demanded:
        raise InputError(
            "the loan market has no equilibrium: under these rules banks make next to no loans. "
            'Change the rules, or set loans = "fixed" under [market]'
        )
    return float(demanded / supplied) if supplied else 1.0


def scaled(name: str, table: pa.Table, factor: float, label: str) -> pa.Table:
    """One of TABLES with its amounts for banks of another size, under the arm's own name."""
    table = table.set_column(0, "regime", pa.repeat(label, len(table)))
    for place, column in enumerate(table.column_names):
        if TABLES[name][column].unit == "amount" and factor != 1:
            table = table.set_column(place, column, pc.multiply(table[column], factor))
    return table


def with_costs(rows: pd.DataFrame, usual: pd.DataFrame | None, factor: float, weights: Weights) -> pd.DataFrame:
    """`rows` are scaled already."""
    if usual is None:
        return rows.assign(size_factor=1.0).reindex(columns=list(REPLICATIONS))

    def change(*names: str) -> pd.Series:
        return sum(rows[name] - usual[name] for name in names)

    mean_bank, open_holes = rows["opening_assets"] / rows["opening_banks"], weights.open_holes * change("open_holes")
    changes = {
        "failed_assets_change": change("failed_assets"),
        "holes_change": change("hole") + open_holes,
        "systemic_change": change("systemic_crises") * rows["opening_assets"],
    }
    parts = {
        "borrowers_cost": rows["loan_spread"] * rows["years"] * (rows["loans"] + usual["loans"]) / 2,
        "fund_cost": change("insurer_loss", "surcharges") + open_holes - change("premiums"),
        "creditors_cost": change("creditor_loss", "interbank_loss", "central_bank_loss", "taxpayer_loss"),
        "audits_cost": weights.audit_cost * mean_bank * (factor * rows["audits"] - usual["audits"]),
        "spillover_cost": weights.spillover * changes["failed_assets_change"]
        + weights.loss_spillover * changes["holes_change"],
        "systemic_cost": weights.crisis_cost * changes["systemic_change"],
    }
    return rows.assign(size_factor=factor, net_cost=sum(parts.values()), **parts, **changes)[list(REPLICATIONS)]


def break_evens(summary: pd.DataFrame, weights: Weights, weight: str) -> dict[str, float | None]:
    """The value of a weight at which each regime costs as much as the first, or a lone one as that of the fit."""
    column = "difference" if summary["regime"].nunique() > 1 else "value"
    figures = summary.set_index(["regime", "metric"])[column].unstack()
    figures = figures.loc[summary["regime"].unique()].dropna(subset="net_cost")
    return {str(label): break_even(weight, getattr(weights, weight), gaps) for label, gaps in figures.iterrows()}
