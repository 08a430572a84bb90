"""The parameters under which a commercial bank would choose a given balance sheet.

Loan limits, the risky share, risk weights and overhead follow from the balance sheet directly. A search then
moves the cost of equity until the payout barrier matches capital, the loan slope until lending matches, and the
risky margin until the bank wants its risky loans. The policy is a step function of these, so the search uses
only the signs and sizes of the misses, and keeps the best point that it meets.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abm.kinds.cache import cached_arrays
from abm.kinds.cohort import Context
from abm.kinds.commercial.cohort import CommercialCohort
from policies.commercial import CommercialProblem
from policies.commercial.grid import risk_weighted
from policies.commercial.solver import barrier_choice
from policies.numerics.jit import source_digest

FITTED = (
    "cost_of_equity",
    "noise",
    "loan_slope",
    "risky_margin",
    "overhead",
    "min_loans",
    "max_loans",
    "max_risky",
    "weight_scale",
)
_SHORTFALL = 0.001  # in calm the median bank sits about this far below its barrier
_CLOSE_ENOUGH = np.array([0.002, 0.0125, 0.05])  # capital, loans, risky share
_MOST_SOLVES = 16
_MOST_CAPITAL = 0.35  # no plausible risk explains more
_COST_OF_EQUITY = (0.01, 0.4)
_MOST_NOISE = 0.05
_LEAST_LOANS = 0.6  # of its present loans, as for the default bank


class Target(NamedTuple):
    """A peer group's medians."""

    capital: float
    loans: float
    risky: float
    risk_weighted: float  # NaN if unknown
    earnings: float


def fit(target: Target, fixed: Mapping[str, Any], context: Context) -> dict[str, float]:
    """The `FITTED` parameters that are not `fixed`, from the cache if they have been fitted before."""
    base = CommercialCohort.problem(fixed, context, context.regime.premium)
    key = f"{source_digest(__name__)}{target}{sorted(fixed)}{base.model_dump_json()}"
    return cached_arrays("fits", key, lambda: _search(target, base, [name for name in FITTED if name not in fixed]))


def _search(target: Target, base: CommercialProblem, free: list[str]) -> dict[str, float]:
    floor = max(base.leverage, base.well_capitalised)
    wanted = np.array([min(max(target.capital + _SHORTFALL, floor), _MOST_CAPITAL), target.loans, target.risky])
    known = _direct(target, wanted[0], base, free)
    margin = base.prime_margin + target.risky * (base.risky_margin - base.prime_margin)
    # [log cost of equity, log loan slope, risky margin]
    point = np.array(
        [math.log(0.04), math.log(max(margin - 0.006, 0.002) / max(target.loans, 0.02)), base.risky_margin]
    )
    lowest = [math.log(_COST_OF_EQUITY[0] * max(base.noise, 1e-4) / _MOST_NOISE), math.log(1e-3), base.risky_margin]
    highest = [math.log(_COST_OF_EQUITY[1]), math.log(2.0), max(base.risky_margin, 0.1)]
    gain, last, best, seen = np.array([1.5, 1.0, 0.02]), np.zeros(3), (math.inf, known), []
    for _ in range(_MOST_SOLVES):
        fitted = _parameters(point, known, target, base, free)
        if fitted in seen:
            break
        seen.append(fitted)
        chosen = np.array(barrier_choice(base.replace(**fitted)))
        misses = np.abs(chosen - wanted) / _CLOSE_ENOUGH * [1, 1, target.loans > 0]
        if misses.sum() < best[0]:
            best = (misses.sum(), fitted)
        if misses.max() <= 1:
            break
        lending = math.log((chosen[1] + 0.02) / (wanted[1] + 0.02))
        # Capital follows loans, so the part of its miss that lending explains is left to the slope.
        push = np.array([math.log(chosen[0] / wanted[0]) - 0.6 * lending, lending, max(wanted[2] - chosen[2], 0.0)])
        gain *= np.where(push * last < 0, 0.5, np.where(push * last > 0, 1.3, 1.0))
        point, last = np.clip(point + np.clip(gain * push, -1, 1), lowest, highest), push
    return best[1]


def _direct(target: Target, barrier: float, base: CommercialProblem, free: list[str]) -> dict[str, float]:
    most = max(base.max_loans, target.loans) if "max_loans" in free else base.max_loans
    least = min(_LEAST_LOANS * target.loans, most) if "min_loans" in free else base.min_loans
    weighted = float(risk_weighted(base.replace(weight_scale=1.0), np.array(target.loans), np.array(target.risky)))
    scale = target.risk_weighted / weighted if weighted and not math.isnan(target.risk_weighted) else 1.0
    # A real bank also counts subordinated debt and loss reserves, so it is taken to meet the rule as it stands.
    if weighted and base.risk_based:
        scale = min(scale, (barrier - _SHORTFALL) / (base.risk_based * weighted))
    # Where loans are few, weights come from other assets, and would make every further loan look ruinous.
    return {
        "min_loans": least,
        "max_loans": max(most, least),
        "max_risky": target.risky,
        "weight_scale": min(max(scale, 0), 2),
    }


def _parameters(
    point: Any, known: dict[str, float], target: Target, base: CommercialProblem, free: list[str]
) -> dict[str, float]:
    cost = math.exp(point[0])
    values = known | {
        "cost_of_equity": max(cost, _COST_OF_EQUITY[0]),
        # Capital that even the cheapest equity cannot explain is put down to risks other than loans.
        "noise": min(max(base.noise, 1e-4) * max(_COST_OF_EQUITY[0] / cost, 1.0), 0.1),
        "loan_slope": math.exp(point[1]),
        "risky_margin": point[2],
    }
    slope, risky_margin = (
        values[name] if name in free else getattr(base, name) for name in ("loan_slope", "risky_margin")
    )
    income = target.loans * (
        (1 - target.risky) * base.prime_margin + target.risky * risky_margin - slope * target.loans / 2
    )
    values["overhead"] = min(max(income - base.premium - target.earnings, -0.2), 0.2)
    return {name: float(f"{values[name]:.4g}") for name in free}
