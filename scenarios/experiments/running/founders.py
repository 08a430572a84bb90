"""What became of each opening bank, over all replications.

Sums are kept as whole numbers of tiny units. Those add up alike in any order, so batches cannot change the result.
"""

import numpy as np
import pandas as pd
import pyarrow as pa

from abm import BankingModel
from abm.preparation.population import Population

BANK_SUMMARY = {
    "regime": "Name of the regime",
    "bank_id": "The file's id",
    "name": "The file's name for the bank",
    "assets": "At the start",
    "capital": "At the start, as a share of assets",
    "failure_probability": "The share of replications in which it fails",
    "expected_loss": "What its failure costs the fund, averaged over all replications",
    "lowest_capital": "The lowest share of assets that its capital reaches, averaged over all replications",
}
_UNIT = 2.0**-32


def sums_of(model: BankingModel) -> pa.Table:
    """A row for each bank, over this model's replications."""
    ledger, (failed, loss) = model.system.ledger, model.recorder.founders()
    # Weights do not add up to exactly one, so they go on the fall in capital and not on its level.
    fall = np.maximum(ledger.opening_capital - ledger.lowest_capital, 0.0)
    figures = {"failure_probability": failed, "expected_loss": loss / model.population.size, "lowest_capital": fall}
    weight = model.economy.weight[:, None] / _UNIT
    sums = {name: np.rint(weight * figure).astype(np.int64).sum(axis=0) for name, figure in figures.items()}
    return pa.table({"capital": ledger.opening_capital} | sums)


def add(total: pa.Table | None, sums: pa.Table) -> pa.Table:
    if total is None:
        return sums
    return pa.table(
        {"capital": sums["capital"]}
        | {name: total[name].to_numpy() + sums[name].to_numpy() for name in sums.column_names[1:]}
    )


def bank_summary(total: pa.Table, population: Population, replications: int) -> pa.Table:
    means = total.to_pandas()
    means[total.column_names[1:]] = means[total.column_names[1:]] * _UNIT / replications
    means["expected_loss"] *= population.size
    means["lowest_capital"] = means["capital"] - means["lowest_capital"]
    banks = means.assign(
        regime="", bank_id=population.bank_id, name=pd.array(population.name, "string"), assets=population.size
    )
    return pa.Table.from_pandas(banks.sort_values("bank_id")[list(BANK_SUMMARY)], preserve_index=False)
