"""What became of each opening bank, over all replications.

Sums are kept as whole numbers of tiny units. Those add up alike in any order, so batches cannot change the result.
"""

import numpy as np
import pandas as pd
import pyarrow as pa

from abm import BankingModel
from abm.columns import Column, amount
from abm.preparation.population import Population

BANK_SUMMARY = {
    "regime": Column("Name of the regime", "label"),
    "bank_id": Column("The file's id", "label"),
    "name": Column("The file's name for the bank", "label"),
    "assets": Column("At the start", "opening amount"),
    "capital": Column("At the start, as a share of assets", "ratio"),
    "failure_probability": Column("The share of replications in which it fails", "ratio"),
    "expected_loss": amount("What its failure costs the fund, averaged over all replications"),
    "lowest_capital": Column(
        "The lowest share of assets that its capital reaches, averaged over all replications", "ratio"
    ),
    "loans": Column("At the start", "opening amount"),
    "loan_losses": amount("What defaults cost it over the run, or until it fails, averaged over all replications"),
    "below_minimum": Column(
        "With a stress path or static: the share of replications in which it breaks the leverage or risk-based minimum",
        "ratio",
    ),
    "holding_company": Column("Where the file names one", "label"),
    "book_equity": Column("Its capital is book equity, because the file gives no Tier 1", "flag"),
}
_AT_THE_START = ("capital", "loans")
_UNIT = 2.0**-32


def sums_of(model: BankingModel) -> pa.Table:
    """A row for each bank, over this model's replications."""
    ledger, (failed, loss, loan_losses) = model.system.ledger, model.recorder.founders()
    # Weights do not add up to exactly one, so they go on the fall in capital and not on its level.
    fall = np.maximum(ledger.opening_capital - ledger.lowest_capital, 0.0)
    figures = {
        "failure_probability": failed,
        "expected_loss": loss / model.population.size,
        "lowest_capital": fall,
        "loan_losses": loan_losses / model.population.size,
        "below_minimum": ledger.below_minimum,
    }
    weight = model.economy.weight[:, None] / _UNIT
    sums = {name: np.rint(weight * figure).astype(np.int64).sum(axis=0) for name, figure in figures.items()}
    if not (model.settings.stress.static or model.settings.stress.path):
        del sums["below_minimum"]
    return pa.table({"capital": ledger.opening_capital, "loans": ledger.opening_loans} | sums)


def add(total: pa.Table | None, sums: pa.Table) -> pa.Table:
    if total is None:
        return sums
    added = {name: total[name].to_numpy() + sums[name].to_numpy() for name in sums.column_names}
    return pa.table(added | {name: sums[name] for name in _AT_THE_START})


def bank_summary(total: pa.Table, population: Population, replications: int) -> pa.Table:
    means = total.to_pandas()
    for name in means.columns.drop(list(_AT_THE_START)):
        size = population.size if BANK_SUMMARY[name].unit == "amount" else 1
        means[name] = means[name] * _UNIT / replications * size
    means["lowest_capital"] = means["capital"] - means["lowest_capital"]
    banks = means.assign(regime="", **named(population)).reindex(columns=list(BANK_SUMMARY))
    return pa.Table.from_pandas(banks.sort_values("bank_id"), preserve_index=False)


def named(population: Population) -> dict[str, object]:
    """The columns that say who each bank is."""
    return {
        "bank_id": population.bank_id,
        "name": pd.array(population.name, "string"),
        "assets": population.size,
        "holding_company": pd.array(population.holding_company, "string"),
        "book_equity": population.book_equity,
    }
