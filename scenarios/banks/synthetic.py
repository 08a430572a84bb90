"""Made-up banks that are spread like real ones: the built-in population, and the banks that `like` names.

Amounts are in thousands of dollars.
"""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from abm.draws import keys_for, purpose, uniforms
from policies.errors import Routine
from policies.numerics.gaussian import Floats
from scenarios.banks.inferred import COLUMN_OF, TYPICAL
from scenarios.banks.risk import MIX
from scenarios.data.banks import BankFile
from scenarios.data.units import THOUSAND_DOLLARS

_DATE = dt.date(2025, 12, 31)


def spread_like(
    count: int,
    levels: Sequence[float],
    quantiles: Mapping[str, Sequence[float]],
    correlation: Sequence[Sequence[float]],
    name: str,
) -> dict[str, Floats]:
    """A Gaussian copula ranks the banks, and each rank takes its exact quantile. The scenario's seed plays no part."""
    draws = uniforms(keys_for("variable", np.arange(len(quantiles))), keys_for("bank", np.arange(count)), purpose(name))
    ranks = (np.linalg.cholesky(correlation) @ ndtri(draws)).argsort(axis=1).argsort(axis=1)
    level = dict(zip(quantiles, (ranks + 0.5) / count, strict=True))
    assets = np.exp(np.interp(level.pop("assets"), levels, np.log(quantiles["assets"]))).round()
    return {"assets": assets} | {trait: np.interp(level[trait], levels, quantiles[trait]) for trait in level}


@functools.cache
def synthetic_banks() -> BankFile:
    """The giants come first, each with the rounded ratios of a real one."""
    classes = [
        pd.DataFrame(spread_like(size["count"], TYPICAL["levels"], size["quantiles"], size["correlation"], name))
        for name, size in TYPICAL["sizes"].items()
    ]
    ratios = pd.concat([pd.DataFrame(TYPICAL["giants"]), *classes]).sort_values(
        "assets", ascending=False, kind="stable"
    )
    return _file(ratios, Routine(f"These are {len(ratios):,} made-up banks, spread like US banks at the end of 2025."))


@functools.cache
def bank_like(name: str) -> BankFile:
    return _file(pd.DataFrame([TYPICAL["like"][name]]))


def _file(ratios: pd.DataFrame, *notes: str) -> BankFile:
    ratios = ratios.reset_index(drop=True)
    assets = ratios["assets"]
    loans, owed = assets * ratios["loans"], assets * (1 - ratios["capital"])
    liquid = (assets - loans - assets * ratios["other_assets"]).clip(lower=0)
    deposits = owed * ratios["deposits"]
    domestic = deposits * ratios["domestic"]
    table = pd.DataFrame(
        {
            "bank_id": np.arange(1, len(ratios) + 1),
            "name": "",
            "code": "",
            "assets": assets,
            "equity": assets - owed,
            "tier2": assets * ratios["tier2"],
            "deposits": deposits,
            "domestic_deposits": domestic,
            "insured_deposits": domestic * ratios["insured"],
            "loans": loans,
            "construction_loans": loans * ratios["risky_share"],
            "problem_loans": assets * ratios["problem_loans"],
            "securities": liquid * ratios["securities"],
            "cash": liquid * (1 - ratios["securities"]),
            "risk_weighted_assets": assets * ratios["risk_weighted"],
            "return_on_assets": ratios["earnings"],
        }
        | {name: ratios[name] for name in ("securities_duration", "loan_duration")}
    )
    mix = ratios[MIX].mul((loans - table["construction_loans"]) / ratios[MIX].sum(axis=1), axis=0)
    table = table.assign(**{column: mix[f"{name}_share"] for name, column in COLUMN_OF.items()})
    table["consumer_loans"] += table["card_loans"]
    table["brokered_deposits"] = assets * ratios["brokered"]
    return BankFile(table=table, date=_DATE, numbered=False, notes=notes, unit=THOUSAND_DOLLARS)
