"""One row for each replication. Every estimate and interval is made from these rows."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from abm import BankingModel, System
from abm.columns import SYSTEM, TROUBLED_YEARS, WEIGHT, WHEN, Column, amount, picked
from abm.kinds.commercial.breaches import RULES
from abm.ledger import BY_SIZE
from abm.preparation.population import SIZE_CLASSES
from abm.stages import breaches
from policies.commercial.economics import hole
from regulators.books import unrealised_loss
from regulators.terms import CAUSES, Flags, Standing

_TOTALS = {name: column._replace(meaning="Total over that time") for name, column in SYSTEM.items() if column.is_flow}
_MEANS = dict.fromkeys(
    ("assets", "capital", "loans", "risky_loans", "risk_weighted_assets"), amount("Mean over that time")
)
_FIRST_TOTALS = "bank_years failures audits premiums resolution_cost owner_loss hole insurer_loss creditor_loss"
_OF_A_CLASS = {
    "failures": Column("Total over that time, for the banks of this class of size", "count"),
    "insurer_loss": amount("The same"),
    "banks": Column("Their mean over the ends of years", "count"),
    **dict.fromkeys(("assets", "capital", "loans"), amount("The same")),
    "franchise": Column("What new banks like them are worth beyond their capital, over assets, by the solver", "ratio"),
}
BY_CLASS = {f"{name}_{size}": column for size in SIZE_CLASSES for name, column in _OF_A_CLASS.items()}
# As released, in their order.
FIRST_COLUMNS = {
    **picked(WHEN, "regime replication"),
    **WEIGHT,
    "years": Column("Time covered, after the burn-in", "years"),
    "asset_years": amount("Assets at each step's start, times its length"),
    **picked(_TOTALS, f"{_FIRST_TOTALS} interbank_loss taxpayer_loss"),
    **{f"failures_{cause}": Column("Failures with this cause", "count") for cause in CAUSES},
    **picked(_MEANS, "assets capital loans"),
    "insurer_loss_pv": amount("Present value at discount_rate, as of the end of the burn-in"),
    "fund_dry": Column("The fund, net of any Treasury loan, went below zero", "flag"),
    "fund_needed": amount("The least opening fund that would have stayed solvent throughout"),
    "premium_needed": Column(
        "The yearly rate on liabilities that, added to the premiums, would just have done so", "ratio"
    ),
    "owner_value": amount("The founding banks' discounted payouts, plus their solved value at the end"),
    "opening_banks": Column("Of the scenario, with any banks that no owner would open", "count"),
    "opening_assets": Column("The same", "opening amount"),
    **dict.fromkeys(
        ("opening_capital", "opening_insured_deposits"), Column("Of the banks that open", "opening amount")
    ),
    **picked(_TOTALS, "surcharges failed_assets unrealised_loss central_bank_loss"),
    "loan_spread": Column("What the loan market adds to loan rates, a year", "ratio"),
}
LATER_COLUMNS = {
    **{name: column for name, column in (_TOTALS | _MEANS).items() if name not in FIRST_COLUMNS},
    "crises": Column("Crises that began", "count"),
    "systemic_crises": Column("Crises in which troubled_assets reached systemic_share of all assets", "count"),
    "insolvent_banks": Column("Banks that are still open at the end, with less than no capital", "count"),
    "open_holes": amount("The holes that closing them would leave"),
    "closing_banks": Column("Banks that are open at the end", "count"),
    **{f"breach_{rule}": Column(f"Those that break {what}", "count") for rule, what in RULES.items()},
    "path_rank": Column("Under stratify, how harsh its economy is, from 0 to 1; otherwise empty", "ratio"),
    **BY_CLASS,
}


def outcomes(model: BankingModel, burn_in: float, discount_rate: float) -> pa.Table:
    whole, opening, dt, system = model.recorder.history(), model.recorder.opening, model.dt, model.system
    skipped = model.settings.step_at(burn_in) - 1
    counted, runs = whole[:, skipped:], len(model.replications)
    at_start = {name: np.c_[opening[name], whole[name][:, :-1]] for name in ("assets", "capital", "crisis")}
    net_worth = whole["fund"] - whole["treasury_loan"]
    premium_base = dt * np.cumsum(at_start["assets"] - at_start["capital"], axis=1)
    discount = (1 + discount_rate) ** -(dt * np.arange(1, counted.shape[1] + 1))
    failures = model.recorder.failures()
    failures = {name: failures[name][failures["step"] > skipped] for name in ("run", "column", "cause", "insurer_loss")}
    window = TROUBLED_YEARS * model.settings.steps_per_year
    threshold = model.settings.market.systemic_share * model.population.size.sum()
    systemic = turns_systemic(whole["crisis"], whole["troubled_assets"] >= threshold, window)

    rows: dict[str, ArrayLike] = {
        "regime": model.setup.label,
        "replication": model.replications,
        "weight": model.economy.weight,
        "years": dt * counted.shape[1],
        "asset_years": dt * at_start["assets"][:, skipped:].sum(axis=1),
        "insurer_loss_pv": (counted["insurer_loss"] * discount).sum(axis=1),
        "fund_dry": net_worth[:, skipped:].min(axis=1) < 0,
        "fund_needed": np.maximum(np.cumsum(whole["insurer_loss"] - whole["premiums"], axis=1).max(axis=1), 0.0),
        "premium_needed": (-net_worth / np.maximum(premium_base, 1e-100)).max(axis=1),
        "owner_value": model.recorder.owner_value(),
        "opening_banks": len(model.population),
        "opening_assets": model.population.size.sum(),
        "loan_spread": system.phase.loan_spread,
        "crises": (whole["crisis"] > at_start["crisis"])[:, skipped:].sum(axis=1),
        "systemic_crises": systemic[:, skipped:].sum(axis=1),
        "path_rank": system.path_rank,
    }
    rows |= {name: counted[name].sum(axis=1) for name in _TOTALS}
    rows |= {name: counted[name].mean(axis=1) for name in _MEANS}
    rows |= {
        f"failures_{name}": np.bincount(failures["run"][failures["cause"] == Standing[name.upper()]], minlength=runs)
        for name in CAUSES
    }
    rows |= {f"opening_{name}": opening[name] for name in ("capital", "insured_deposits")}
    rows |= _at_the_end(system) | _by_size(system, failures, skipped)
    return pa.table({name: np.broadcast_to(np.asarray(rows[name]), runs) for name in FIRST_COLUMNS | LATER_COLUMNS})


def turns_systemic(crisis: Flags, troubled: Flags, window: int) -> Flags:
    """[replication, step]: true where a crisis first becomes systemic. Trouble counts for `window` steps after it."""
    number = np.cumsum(crisis > np.pad(crisis, ((0, 0), (1, 0)))[:, :-1], axis=1)  # of the latest crisis
    wave = troubled & sliding_window_view(np.pad(crisis, ((0, 0), (window - 1, 0))), window, axis=1).any(axis=2)
    # A wave of failures that runs on into the next crisis is still one wave.
    begins = wave > np.pad(wave, ((0, 0), (1, 0)))[:, :-1]
    return np.diff(np.maximum.accumulate(number * begins, axis=1), axis=1, prepend=0) > 0


def _at_the_end(system: System) -> dict[str, ArrayLike]:
    books, runs = system.books, system.keys.size
    is_open = books.standing == Standing.OPEN
    insolvent = np.nonzero(is_open & (books.capital < 0))
    size, unrealised = books.size[insolvent], unrealised_loss.py_func(books, system.holdings, *insolvent)  # type: ignore[attr-defined]
    holes = hole(size * books.capital[insolvent] - unrealised, size * system.profiles.resolution_cost[insolvent[1]])
    return {
        "insolvent_banks": np.bincount(insolvent[0], minlength=runs),
        "open_holes": np.bincount(insolvent[0], holes, runs).astype(float),
        "closing_banks": is_open.sum(axis=1),
    } | {f"breach_{rule}": broken.sum(axis=1) for rule, broken in zip(RULES, breaches(system), strict=True)}


def _by_size(system: System, failures: Mapping[str, np.ndarray], skipped: int) -> dict[str, ArrayLike]:
    population, runs, rows = system.population, system.keys.size, dict[str, ArrayLike]()
    stocks = np.mean([totals for step, totals in system.ledger.by_size.items() if step > skipped], axis=0)
    franchise = np.array([getattr(one.policy, "franchise", np.nan) for one in system.phase.solved])[system.phase.policy]
    for number, name in enumerate(SIZE_CLASSES):
        members = population.size_class == number
        own = members[failures["column"]]
        run, loss = failures["run"][own], failures["insurer_loss"][own]
        rows[f"failures_{name}"] = np.bincount(run, minlength=runs)
        rows[f"insurer_loss_{name}"] = np.bincount(run, loss, runs).astype(float)
        rows |= {f"{stock}_{name}": stocks[:, number, place] for place, stock in enumerate(BY_SIZE)}
        rows[f"franchise_{name}"] = (
            np.average(franchise[members], weights=population.size[members]) if members.any() else np.nan
        )
    return rows
