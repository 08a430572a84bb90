"""The commercial bank's economics, written once. docs/models/commercial.md states the same in words.

Assets are 1. The bank holds `capital`, `prime` loans and `risky` loans, all as shares of them. A `listed` bank is a
problem bank. The solver, the simulation, banks written in Python and the fit all call these functions.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.commercial.problem import CommercialProblem
from policies.economy import CALM, chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import inlined, kernel

_ROUNDING = 1e-8
formula = kernel(inline="always")


class Primitives(NamedTuple):
    """A problem's parameters in one state of the economy. All are floats, so that a row of an array can hold them."""

    dt: float
    prime_rate: float
    risky_rate: float
    loan_slope: float
    captive_loans: float
    risky_slope: float
    overhead: float
    noise: float
    debt_saving: float  # a year, for each unit of capital
    premium: float
    problem_premium: float
    distress_level: float
    distress_rate: float
    buffer: float  # minus infinity if unset
    decay_level: float
    decay_rate: float
    mishap_chance: float  # in a step
    mishap_size: float
    run_chance: float  # in a step
    run_size: float
    haircut: float
    other_assets: float

    prime_weight: float
    risky_weight: float
    other_risk: float
    tier2: float
    leverage: float
    well_capitalised: float
    well_risk_based: float
    risk_based: float
    alternative_leverage: float  # infinity if unset
    conservation_buffer: float
    liquidity: float  # liquid assets required, over liabilities
    concealment: float

    access: float  # the chance that the equity market opens in a step
    issue_fixed: float
    issue_rate: float

    slow_books: float  # 1 or 0
    min_loans: float
    max_loans: float
    max_risky: float
    prime_cap: float
    risky_cap: float
    prime_kept: float  # the share that is left after a step of running off
    risky_kept: float
    prime_growth: float  # in a step
    risky_growth: float

    @classmethod
    def of(cls, problem: CommercialProblem, state: int = CALM) -> "Primitives":
        return cls.by_state(problem)[state]

    @classmethod
    def by_state(cls, problem: CommercialProblem) -> list["Primitives"]:
        p, dt, (prime, risky) = problem, problem.dt, problem.loan_classes()
        derived = {
            "prime_rate": prime.rate,
            "risky_rate": risky.rate,
            "prime_weight": prime.weight,
            "risky_weight": risky.weight,
            "debt_saving": p.equity_offset * p.cost_of_equity,
            "buffer": -math.inf if p.buffer is None else p.buffer,
            "run_chance": chance(p.run_rate, dt),
            "mishap_chance": chance(p.mishap_rate, dt) if p.mishap_size else 0.0,
            "alternative_leverage": math.inf if p.alternative_leverage is None else p.alternative_leverage,
            "liquidity": max(p.reserves, p.lcr * outflow(p)),
            "prime_cap": min(p.prime_cap, p.max_loans),
            "risky_cap": min(p.risky_cap, p.max_risky * p.max_loans),
            "prime_kept": 1 - dt / (p.prime_life or dt),
            "risky_kept": 1 - dt / (p.risky_life or dt),
            "prime_growth": dt * p.prime_growth if p.prime_growth else 1.0,
            "risky_growth": dt * p.risky_growth if p.risky_growth else 1.0,
        }
        bank = cls._make(float(derived[name] if name in derived else getattr(p, name)) for name in cls._fields)
        return [
            bank._replace(
                risk_based=float(p.risk_based_in(state)),
                access=chance(p.crisis_access if state.crisis else p.access, dt),
                decay_rate=p.decay_rate * (p.crisis_decay if state.crisis else 1.0),
                risky_rate=risky.rate + p.boom_margin * state.boom,
                risky_slope=p.risky_slope / (p.boom_demand if state.boom else 1.0),
            )
            for state in p.states
        ]


class Situation(NamedTuple):
    """Where a bank stands when it decides."""

    capital: float
    prime: float
    risky: float
    audited: bool
    listed: bool
    market_open: bool


def outflow(problem: CommercialProblem) -> float:
    """What the liquidity coverage ratio takes to leave in a run, as a share of liabilities."""
    insured = problem.insured_share
    return problem.outflow_scale * (insured * problem.insured_outflow + (1 - insured) * problem.uninsured_outflow)


def own_limits(problem: CommercialProblem) -> Floats:
    """[limit, (prime, risky, constant)]: the user's own rules."""
    return np.array([(limit.prime, limit.risky, limit.constant) for limit in problem.limits], float).reshape(-1, 3)


# Income. All of it is yearly.


@formula
def loan_income(bank: Primitives, prime: float, risky: float) -> float:
    """Interest less costs, before any loan defaults."""
    beyond = max(prime + risky - bank.captive_loans, 0.0)
    interest = prime * bank.prime_rate + risky * bank.risky_rate
    return interest - (bank.loan_slope * beyond * beyond + bank.risky_slope * risky * risky) / 2 - bank.overhead


@formula
def capital_income(bank: Primitives, capital: float, prime: float, risky: float) -> float:
    """Capital makes debt cheaper, and too little of it brings distress and then decay."""
    comfortable = max(bank.distress_level, required_capital(bank, prime, risky) + bank.buffer)
    distress = bank.distress_rate * max(comfortable - capital, 0.0)
    decay = bank.decay_rate * max(bank.decay_level - capital, 0.0)
    return bank.debt_saving * min(max(capital, 0.0), 1.0) - distress - decay


@formula
def premium_due(bank: Primitives, capital: float, listed: bool) -> float:
    return max(1 - capital, 0.0) * (bank.problem_premium if listed else bank.premium)


@formula
def liquid_assets(bank: Primitives, loans: float) -> float:
    """What meets a run at no cost. Cash raised beyond it costs `haircut`."""
    return max(1 - loans - bank.other_assets, 0.0)


# Supervision.


@formula
def shown_capital(bank: Primitives, capital: float, audited: bool) -> float:
    """Between audits a bank hides a shortfall, up to `concealment`."""
    return capital if audited else max(capital, min(capital + bank.concealment, bank.well_capitalised))


@formula
def risk_weighted(bank: Primitives, prime: float, risky: float) -> float:
    return prime * bank.prime_weight + risky * bank.risky_weight + bank.other_risk


@formula
def _full_charge(bank: Primitives, ratio: float, prime: float, risky: float) -> float:
    return max(ratio * risk_weighted(bank, prime, risky) - bank.tier2, 0.0)


@formula
def capital_charge(bank: Primitives, ratio: float, prime: float, risky: float) -> float:
    """The capital that meets a risk-based ratio, beside Tier 2, or the leverage ratio that may stand for it."""
    return min(_full_charge(bank, ratio, prime, risky), bank.alternative_leverage)


@formula
def capital_to_pass(bank: Primitives, floor: float, ratio: float, prime: float, risky: float) -> float:
    """A test of corrective action asks for a `floor` under capital and, if it is not zero, a risk-based `ratio`."""
    return max(floor, capital_charge(bank, ratio, prime, risky)) if ratio > 0.0 else floor


@formula
def fails_test(bank: Primitives, floor: float, ratio: float, capital: float, prime: float, risky: float) -> bool:
    return (capital < floor) | ((ratio > 0.0) & (capital < capital_charge(bank, ratio, prime, risky)))


@formula
def required_capital(bank: Primitives, prime: float, risky: float) -> float:
    """What a payout must leave: every capital rule, with its buffers."""
    charge = capital_charge(bank, bank.risk_based, prime, risky)
    return max(bank.leverage, bank.well_capitalised, charge)


@formula
def _ratio_to_lend(bank: Primitives, paying: bool) -> float:
    """A bank that pays nothing out may use the conservation buffer."""
    return bank.risk_based - (0.0 if paying else bank.conservation_buffer)


@formula
def capital_to_lend(bank: Primitives, limits: Floats, prime: float, risky: float, paying: bool) -> float:
    """What a bank must show to hold these loans."""
    return max(
        capital_charge(bank, _ratio_to_lend(bank, paying), prime, risky), capital_for_limits(limits, prime, risky)
    )


@formula
def capital_for_limits(limits: Floats, prime: float, risky: float) -> float:
    needed = 0.0
    for row in range(limits.shape[0]):
        needed = max(needed, limits[row, 0] * prime + limits[row, 1] * risky + limits[row, 2])
    return needed


@formula
def liquidity_lacking(bank: Primitives, capital: float, loans: float) -> float:
    """Positive if liquid assets fall short of the liquidity rules."""
    return bank.liquidity * (1 - capital) - (1 - loans - bank.other_assets)


# Choices.


@formula
def beyond_bounds(bank: Primitives, prime: Floats, risky: Floats) -> Floats:
    """Positive if these loans are more than the bank can hold. It also takes arrays."""
    return np.maximum(prime + risky - bank.max_loans, risky - bank.max_risky * (prime + risky))


@formula
def safest_loans(bank: Primitives, prime: float, risky: float) -> tuple[float, float]:
    """Where both classes run off, which is always allowed."""
    if not bank.slow_books:
        return bank.min_loans, 0.0
    return max(prime * bank.prime_kept, min(prime, bank.min_loans)), risky * bank.risky_kept


@formula
def boldest_loans(bank: Primitives, prime: float, risky: float) -> tuple[float, float]:
    """Where both classes grow as fast as they can. One that is above its cap must run off."""
    least_prime, least_risky = safest_loans(bank, prime, risky)
    return (
        max(min(prime + bank.prime_growth, bank.prime_cap), least_prime),
        max(min(risky + bank.risky_growth, bank.risky_cap), least_risky),
    )


@formula
def minimum_capital(bank: Primitives, limits: Floats, prime: float, risky: float, paying: bool) -> float:
    """A payout must leave this much. If not `paying`: a bank that shows less must issue equity when it can."""
    prime, risky = safest_loans(bank, prime, risky)
    needed = max(bank.leverage, capital_to_lend(bank, limits, prime, risky, paying))
    return max(needed, bank.well_capitalised) if paying else needed


@formula
def issue_cost(bank: Primitives, payout: float) -> float:
    """Borne by the owners on top of an issue, which is a negative payout."""
    return bank.issue_fixed - bank.issue_rate * payout if payout < 0.0 else 0.0


@inlined
def capital_within_rules(bank: Primitives, limits: Floats, now: Situation, wish: float) -> float:
    """The capital nearest to `wish` that the rules and the equity market allow."""
    if wish < now.capital:
        floor = minimum_capital(bank, limits, now.prime, now.risky, True)
        wish = now.capital if now.listed else min(now.capital, max(wish, floor))
    if not now.market_open:
        return min(wish, now.capital)
    floor = minimum_capital(bank, limits, now.prime, now.risky, False)
    if shown_capital(bank, wish, now.audited) >= floor - _ROUNDING:
        return wish
    return floor - bank.concealment if floor <= bank.well_capitalised and not now.audited else floor


@inlined
def loans_within_rules(
    bank: Primitives, limits: Floats, now: Situation, capital: float, prime: float, risky: float
) -> tuple[float, float]:
    """The loans wished for, cut towards the safest as far as the rules need once the bank holds `capital`."""
    safest = safe_prime, safe_risky = safest_loans(bank, now.prime, now.risky)
    most_prime, most_risky = boldest_loans(bank, now.prime, now.risky)
    if bank.slow_books:
        prime, risky = min(max(prime, safe_prime), most_prime), min(max(risky, safe_risky), most_risky)
    else:  # loans that change freely are cut in proportion
        prime, risky = min(prime, most_prime), min(risky, most_risky)
        share = risky / (prime + risky) if risky > 0.0 else 0.0
        safe_prime, safe_risky = bank.min_loans * (1 - share), bank.min_loans * share
    wished = _shortfalls(bank, limits, now, capital, prime, risky)
    safe = _shortfalls(bank, limits, now, capital, safe_prime, safe_risky)
    if max(wished[0], wished[1], wished[2]) <= _ROUNDING:
        return prime, risky
    if max(safe[0], safe[1], safe[2]) > 0.0:
        return safest
    part = min(_part_allowed(safe[0], wished[0]), _part_allowed(safe[1], wished[1]), _part_allowed(safe[2], wished[2]))
    return safe_prime + part * (prime - safe_prime), safe_risky + part * (risky - safe_risky)


@formula
def _part_allowed(safe: float, wished: float) -> float:
    """Of the way from the safest loans to those wished for, given what one rule lacks at each end."""
    return safe / (safe - wished) if wished > 0.0 else 1.0


@inlined
def _shortfalls(
    bank: Primitives, limits: Floats, now: Situation, capital: float, prime: float, risky: float
) -> tuple[float, float, float]:
    shown, ratio = shown_capital(bank, capital, now.audited), _ratio_to_lend(bank, capital < now.capital)
    # The alternative ratio is met or not. Taken as a cap, it would bend the line along which loans are cut.
    charge = _full_charge(bank, ratio, prime, risky) if shown < bank.alternative_leverage - _ROUNDING else 0.0
    return (
        max(charge, capital_for_limits(limits, prime, risky)) - shown,
        liquidity_lacking(bank, capital, prime + risky) if bank.liquidity else 0.0,
        prime + risky - bank.max_loans,
    )


# Closure. These two also take arrays.


@formula
def hole(capital: Floats, resolution_cost: Floats | float) -> Floats:
    """What a closed bank lacks to pay its creditors."""
    return np.maximum(resolution_cost - capital, 0.0)


@formula
def salvage(capital: Floats, resolution_cost: Floats | float) -> Floats:
    """What is left for its owners."""
    return np.maximum(capital - resolution_cost, 0.0)
