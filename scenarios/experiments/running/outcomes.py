"""One row for each replication. Every estimate and interval is made from these rows."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm import BankingModel, columns
from regulators.terms import CAUSES
from scenarios.experiments.running import society

_TOTALS = ("bank_years", "failures", "audits", "premiums", "surcharges", "failed_assets", *columns.RESOLUTION)
_MEANS = ("assets", "capital", "loans")
_OF_ONE_RUN = columns.newest_last(
    {name: columns.WHEN[name] for name in ("regime", "replication")}
    | columns.WEIGHT
    | {"years": "Time covered, after the burn-in", "asset_years": "Assets at each step's start, times its length"}
    | dict.fromkeys(_TOTALS, "Total over that time")
    | {f"failures_{cause}": "Failures with this cause" for cause in CAUSES}
    | dict.fromkeys(_MEANS, "Mean over that time")
    | {
        "insurer_loss_pv": "Present value at discount_rate, as of the end of the burn-in",
        "fund_dry": "The fund, net of any Treasury loan, went below zero",
        "fund_needed": "The least opening fund that would have stayed solvent throughout",
        "premium_needed": "The yearly rate on liabilities that, added to the premiums, would just have done so",
        "owner_value": "The founding banks' discounted payouts, plus their solved value at the end",
    }
    | dict.fromkeys(("opening_banks", "opening_assets"), "Of the scenario, with any banks that no owner would open")
    | dict.fromkeys(("opening_capital", "opening_insured_deposits"), "Of the banks that open")
    | {"loan_spread": "What the loan market adds to loan rates, a year"}
)
REPLICATIONS = _OF_ONE_RUN | society.COLUMNS


def outcomes(model: BankingModel, failures: pa.Table, burn_in: float, discount_rate: float) -> pa.Table:
    whole, opening, dt = model.recorder.history(), model.recorder.opening, model.dt
    skipped = model.settings.step_at(burn_in) - 1
    counted, runs = whole[:, skipped:], len(model.replications)
    at_start = {name: np.c_[opening[name], whole[name][:, :-1]] for name in ("assets", "capital")}
    net_worth = whole["fund"] - whole["treasury_loan"]
    premium_base = dt * np.cumsum(at_start["assets"] - at_start["capital"], axis=1)
    discount = (1 + discount_rate) ** -(dt * np.arange(1, counted.shape[1] + 1))

    run = failures["replication"].to_numpy() - model.replications[0]
    cause = pc.index_in(failures["cause"], pa.array(CAUSES)).to_numpy()
    by_cause = np.bincount(
        (run * len(CAUSES) + cause)[failures["step"].to_numpy() > skipped], minlength=runs * len(CAUSES)
    ).reshape(runs, -1)
    rows = {
        "regime": [model.setup.label] * runs,
        "replication": np.array(model.replications),
        "weight": model.economy.weight,
        "years": np.full(runs, dt * counted.shape[1]),
        "asset_years": dt * at_start["assets"][:, skipped:].sum(axis=1),
        "insurer_loss_pv": (counted["insurer_loss"] * discount).sum(axis=1),
        "fund_dry": net_worth[:, skipped:].min(axis=1) < 0,
        "fund_needed": np.maximum(np.cumsum(whole["insurer_loss"] - whole["premiums"], axis=1).max(axis=1), 0.0),
        "premium_needed": (-net_worth / np.maximum(premium_base, 1e-100)).max(axis=1),
        "owner_value": model.recorder.owner_value(),
        "opening_banks": np.full(runs, len(model.population)),
        "opening_assets": np.full(runs, model.population.size.sum()),
    }
    rows["loan_spread"] = np.full(runs, model.system.phase.loan_spread)
    rows |= {name: counted[name].sum(axis=1) for name in _TOTALS}
    rows |= {name: counted[name].mean(axis=1) for name in _MEANS}
    rows |= {f"failures_{name}": by_cause[:, place] for place, name in enumerate(CAUSES)}
    rows |= {f"opening_{name}": opening[name] for name in ("capital", "insured_deposits")}
    return pa.table({name: rows[name] for name in _OF_ONE_RUN})
