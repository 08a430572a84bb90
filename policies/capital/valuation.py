"""What it is worth to hold the same capital every year, and the search for the best such capital."""

import math
from typing import NamedTuple

import numpy as np

from policies.capital.losses import tail
from policies.errors import ConvergenceError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel

_GOLDEN = (3.0 - math.sqrt(5.0)) / 2.0
_RUNAWAY_INTEREST = 100.0  # interest of this many times the assets means that depositors cannot break even


class Bank(NamedTuple):
    """A problem with every default resolved to a number."""

    pd: float
    correlation: float
    loan_rate: float
    exposure: float  # lambda + r: what a defaulted loan costs
    cost_of_equity: float
    premium: float
    uninsured: float  # share of deposits
    threshold: float


class Year(NamedTuple):
    """The bank's prospects as a year starts. The value is -inf if no interest rate attracts deposits."""

    value: float
    closure_level: float
    closure_probability: float
    shortfall: float
    funding_cost: float


@kernel
def _tail_below(level: float, without_defaults: float, bank: Bank) -> tuple[float, float]:
    """P(k' < level) and E[max(level - k', 0)], given what k' is in a year without defaults."""
    if bank.exposure < 1e-200:
        return (1.0, level - without_defaults) if without_defaults < level else (0.0, 0.0)
    probability, excess = tail((without_defaults - level) / bank.exposure, bank.pd, bank.correlation)
    return probability, bank.exposure * excess


@kernel
def _year_at_funding_cost(funding_cost: float, capital: float, bank: Bank) -> Year:
    """Solve the Bellman equation for V at a given capital and cost of deposits."""
    without_defaults = capital + bank.loan_rate - funding_cost
    profit = bank.loan_rate - bank.exposure * bank.pd - funding_cost - bank.cost_of_equity * capital
    level = max(bank.threshold, 0.0)
    # Policy iteration on the deepest hole that the owners fill. One pass if they may fill none.
    for _ in range(200):
        closed, gap = _tail_below(level, without_defaults, bank)
        shortfall = _tail_below(0.0, without_defaults, bank)[1] if level > 0.0 else gap - level * closed
        value = (profit + shortfall) / (bank.cost_of_equity + closed)
        next_level = max(bank.threshold, -value)
        if next_level >= level - 1e-14 or bank.threshold >= 0.0:
            return Year(value, level, closed, shortfall, funding_cost)
        level = next_level
    raise ConvergenceError("the owners' choice of when to recapitalise did not settle")


@kernel
def evaluate(capital: float, bank: Bank) -> Year:
    """The year at the lowest rate c with which uninsured depositors break even, (17).

    They bear their share of a closed bank's hole, so (1 - k) c equals the expected hole.
    """
    charge, interest = bank.premium * (1.0 - capital), 0.0
    for _ in range(5000):
        year = _year_at_funding_cost(charge + bank.uninsured * interest, capital, bank)
        unpaid_loss = year.shortfall - interest
        if bank.uninsured == 0.0 or unpaid_loss <= 1e-16 + 1e-14 * interest:
            return year
        # The hole grows with the interest at least at this slope, so no step passes the lowest root.
        without_defaults = capital + bank.loan_rate - year.funding_cost
        slope = bank.uninsured * _tail_below(min(year.closure_level, 0.0), without_defaults, bank)[0]
        if unpaid_loss >= _RUNAWAY_INTEREST * (1.0 - slope):
            break
        interest += unpaid_loss / (1.0 - slope)
    # The steps stall only at the very edge of the capitals at which depositors can break even.
    return Year(-math.inf, max(bank.threshold, 0.0), 1.0, 0.0, charge)


@kernel
def best_capital(capitals: Floats, bank: Bank) -> float:
    """The capital with the highest value: the best of all peaks on the rising grid `capitals`, each refined."""
    values = np.empty(capitals.size)
    for i in range(capitals.size):
        values[i] = evaluate(capitals[i], bank).value
    best, highest = capitals[values.argmax()], values.max()
    for i in range(capitals.size):
        left, right = max(i - 1, 0), min(i + 1, capitals.size - 1)
        if values[i] > -math.inf and values[i] >= max(values[left], values[right]):
            capital, value = _refine_peak(capitals[left], capitals[i], capitals[right], bank)
            if value > highest + 1e-14 * abs(value):  # rounding must not move the bank off a corner
                best, highest = capital, value
    return best


@kernel
def _refine_peak(low: float, peak: float, high: float, bank: Bank) -> tuple[float, float]:
    """Golden-section search. Unlike a first-order condition, it also finds a peak that is a jump."""
    value = evaluate(peak, bank).value
    while high - low > 1e-11:
        trial = peak + _GOLDEN * (high - peak if high - peak > peak - low else low - peak)
        trial_value = evaluate(trial, bank).value
        if trial_value > value:
            peak, value, trial = trial, trial_value, peak
        low, high = (trial, high) if trial < peak else (low, trial)
    return peak, value
