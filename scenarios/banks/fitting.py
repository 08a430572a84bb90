"""The parameters under which a commercial bank would choose a given balance sheet.

The cost of equity stays at its market value. Distress costs explain capital, the slopes explain loans and their mix,
and overhead explains earnings. First-order conditions give all of them. The bank is then solved, and they are
corrected by whatever it misses.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.kinds.cohort import Context
from abm.kinds.commercial.cohort import CommercialCohort
from policies.commercial import CommercialPolicy, CommercialProblem
from policies.commercial.economics import (
    Primitives,
    capital_income,
    liquid_assets,
    loan_income,
    outflow,
    premium_due,
    required_capital,
    risk_weighted,
)
from policies.commercial.grid import SLOW_CELL, SLOW_STEP, SLOW_STEPS
from policies.commercial.problem import LoanClass
from policies.economy import EconomyLaw
from policies.numerics.jit import source_digest
from policies.numerics.store import cached_arrays
from policies.parameters import Values
from scenarios.banks.peers import Target
from scenarios.data.balance_sheets import DEFAULT_RETURN_ON_ASSETS

MOST_BUFFER = 0.025
PRICE_TO_BOOK = (1.0, 2.5)
CLOSE_ENOUGH = {"capital": 0.004, "loans": 0.015, "risky": 0.005}  # shares of assets
_LASTING_EARNINGS = 0.4  # of a bank's gap to usual earnings, after five years (FDIC panel)
_EARNINGS_GAP = (-0.005, 0.04)
_AIMED_PRICE = (1.1, 2.4)
_DISTRESS_MARKUP = 0.02
_LEAST_HEADROOM = 0.005
_MOST_CAPITAL = 0.8
_HIGHEST_WEIGHT_SCALE = 1.2
_SHORTFALL = 0.001  # in calm the mean bank sits about this far below its barrier
_FEW_LOANS = 0.15  # a bank with fewer responds as if it had these
_MOST_SOLVES = 4
_DAMPING, _MOST_STEEPENING = 0.7, 3.0  # of each correction
_RESERVED_LIQUIDITY = 0.9  # the most of its liquid assets that the liquidity rule is taken to tie up
_HEALTHY_EARNINGS = 0.005
# Years for which a bank bears a crisis's losses on its last prime loan, and the same for a risky loan over the time
# that it takes to run off or for the crisis to end. They only make the first guess a good one.
_PRIME_EXPOSURE, _RISKY_EXPOSURE = 0.7, 1.3
Fitted = dict[str, float]


class Task(NamedTuple):
    """One peer group's fit. It can be sent to another process."""

    target: Target
    given: Values  # the estimates that are keys of the bank's problem
    fixed: Values  # the user's own keys, which come first
    loan_response: float
    run_share: float
    context: Context

    @property
    def state(self) -> int:
        return state_of_books(self.context.economy)


class Chosen(NamedTuple):
    """What a fitted bank chooses in the state of its books, as shares of assets."""

    capital: float
    loans: float
    risky: float
    price_to_book: float
    in_boom: bool
    required: float  # the capital that the rules ask of those loans

    @classmethod
    def of(cls, policy: CommercialPolicy, state: int) -> "Chosen":
        capital, loans, share = policy.opening(state)
        price = 1 + float(policy.entry_surplus[state]) / max(capital, SLOW_CELL)
        required = required_capital(Primitives.of(policy.problem, state), loans * (1 - share), loans * share)
        return cls(capital, loans, loans * share, price, policy.problem.states[state].boom, required)


def state_of_books(economy: EconomyLaw) -> int:
    """The state in which banks chose them. No bank chooses the books that a crisis leaves it with."""
    return economy.state_named("boom" if economy.opening_state == "boom" else "calm")


def usual_earnings(earnings: float) -> float:
    """One year's earnings revert towards those of a usual bank. It also takes arrays."""
    return DEFAULT_RETURN_ON_ASSETS + _LASTING_EARNINGS * (np.clip(earnings, 0.0, 0.025) - DEFAULT_RETURN_ON_ASSETS)


def earnings_gap(earnings: pd.Series) -> pd.Series:
    """How far a bank's earnings lie below those that it will revert to."""
    return (usual_earnings(earnings) - earnings).clip(*_EARNINGS_GAP)


def misses(target: Target, outcome: Chosen) -> list[str]:
    """What the fitted bank does not match."""
    gaps = {
        "capital": outcome.capital - target.capital - _SHORTFALL,
        "loans": outcome.loans - target.prime - target.risky,
        "risky": outcome.risky - target.risky,
    }
    priced = PRICE_TO_BOOK[0] <= outcome.price_to_book <= (math.inf if outcome.in_boom else PRICE_TO_BOOK[1])
    return [name for name, gap in gaps.items() if abs(gap) > CLOSE_ENOUGH[name]] + ([] if priced else ["price_to_book"])


def fit(task: Task) -> Fitted:
    """Every parameter that the fit moves, from the cache if it has been fitted before."""
    problem = CommercialCohort.cache_key({**task.given, **task.fixed}, task.context)
    key = f"{source_digest(__name__)}{task._replace(context=None)}{task.state}{problem}"  # type: ignore[arg-type]
    return cached_arrays("fits", key, lambda: _search(task))


def _search(task: Task) -> Fitted:
    target, fitted = task.target, _from_the_balance_sheet(task)
    bank = Primitives.of(_problem(task, fitted), task.state)
    required = required_capital(bank, target.prime, target.risky)
    wanted = min(max(target.capital + _SHORTFALL, required + _LEAST_HEADROOM), max(_MOST_CAPITAL, required))
    aim, tried, before = wanted, [], math.nan
    best, least_distance = fitted, math.inf
    nudges = {"captive_loans": 0.0, "risky_slope": 1.0, "overhead": 0.0}
    for _ in range(_MOST_SOLVES):
        fitted = fitted | _distress(aim, required)
        fitted |= _slopes(task, fitted, nudges["captive_loans"], nudges["risky_slope"])
        fitted["overhead"] = float(np.clip(_overhead(task, fitted, wanted) + nudges["overhead"], -0.2, 0.2))
        free = {name: float(f"{value:.6g}") for name, value in fitted.items() if name not in task.fixed}
        if free in tried:
            break
        tried.append(free)
        policy = CommercialCohort.optimise({**task.given, **free, **task.fixed}, task.context).policy
        chosen = Chosen.of(policy, task.state)
        missed = misses(target._replace(capital=wanted - _SHORTFALL), chosen)
        distance = len(missed) + abs(chosen.capital - wanted) + abs(chosen.risky - target.risky)
        if distance < least_distance:
            best, least_distance = free, distance
        if not missed or (missed == ["capital"] and chosen.capital == before):
            break  # in the second case, the rules and not distress hold its capital where it is
        before = chosen.capital
        if "capital" in missed:
            aim += wanted - chosen.capital
        if "loans" in missed:
            nudges["captive_loans"] += _DAMPING * (target.prime - (chosen.loans - chosen.risky))
        if "risky" in missed:
            too_many = np.clip(chosen.risky / max(target.risky, 1e-9), 1 / _MOST_STEEPENING, _MOST_STEEPENING)
            nudges["risky_slope"] *= float(too_many) ** _DAMPING
        if "price_to_book" in missed:
            excess = chosen.price_to_book - float(np.clip(chosen.price_to_book, *_AIMED_PRICE))
            nudges["overhead"] += excess * wanted * _problem(task, fitted).cost_of_equity
    return best


def _problem(task: Task, fitted: Fitted) -> CommercialProblem:
    return CommercialCohort.problem({**task.given, **fitted, **task.fixed}, task.context, task.context.regime.premium)


def _from_the_balance_sheet(task: Task) -> Fitted:
    target, base = task.target, _problem(task, {})
    awaits_boom = base.has_booms and base.boom_demand > 1 and not base.states[task.state].boom
    # A bank that earns well with little capital is plainly not sinking there.
    afloat = (
        max(target.capital - _LEAST_HEADROOM, base.well_capitalised) if target.earnings > _HEALTHY_EARNINGS else 1.0
    )
    fitted = _grid_around(target, task.fixed, awaits_boom) | {
        "decay_level": min(base.decay_level, afloat),
        "other_assets": target.other_assets,
        "tier2": target.tier2,
        "run_size": task.run_share * target.uninsured,
        "distress_rate": base.cost_of_equity + _DISTRESS_MARKUP,
    }
    of_loans = risk_weighted(Primitives.of(base.replace(weight_scale=1.0, other_risk=0.0)), target.prime, target.risky)
    weighted = target.risk_weighted
    if math.isnan(weighted):  # the bank is taken to meet its rule with room to spare
        ratio = max(base.risk_based, base.well_risk_based, 1e-9)
        weighted = min(of_loans, max(target.capital + target.tier2 - _LEAST_HEADROOM, 0.03) / ratio)
    fitted["weight_scale"] = min(weighted / of_loans, _HIGHEST_WEIGHT_SCALE) if of_loans else 1.0
    fitted["other_risk"] = min(max(weighted - fitted["weight_scale"] * of_loans, 0.0), 5.0)
    # The liquidity rule binds only the largest banks, so one that would break it is taken to have steadier deposits.
    outflows = base.lcr * outflow(base.replace(outflow_scale=1.0)) * (1 - min(target.capital, _MOST_CAPITAL))
    liquid = liquid_assets(Primitives.of(base.replace(other_assets=target.other_assets)), target.prime + target.risky)
    return fitted | {"outflow_scale": min(_RESERVED_LIQUIDITY * liquid / outflows, 1.0) if outflows else 1.0}


def _grid_around(target: Target, fixed: Values, awaits_boom: bool) -> Fitted:
    """Bounds on both classes that make the target one of the solver's books.

    There is more room below it than above, unless a boom may yet treble its risky loans.
    """
    wanted_step = max((target.prime - target.least_prime) / 4, (target.most_prime - target.prime) / 2)
    step = float(np.clip(wanted_step, 0.03, SLOW_STEP))
    above = min(max(2, SLOW_STEPS - math.floor(target.prime / step)), math.floor((1 - target.prime) / step))
    least = max(target.prime - (SLOW_STEPS - above) * step, 0.0)
    choices = (2,) if awaits_boom else (4, 3, 2)  # of steps below the target's risky loans
    below = next((steps for steps in choices if target.risky * SLOW_STEPS / steps >= target.most_risky), 1)
    room = max(fixed.get("max_loans", 1.0) - target.risky, 0.0)
    least = fixed.get("min_loans", min(least, room, fixed.get("prime_cap", 1.0)))
    return {
        "min_loans": least,
        "prime_cap": max(min(target.prime + above * step, 1.0), least),
        "risky_cap": min(target.risky * SLOW_STEPS / below, 1.0),
        "max_loans": 1.0,
        "max_risky": 1.0,
    }


def _distress(capital: float, required: float) -> Fitted:
    """A bank near its requirement follows it, up or down. One that is far above it does not."""
    buffer = min(max(capital - required, 0.0), MOST_BUFFER)
    return {"buffer": buffer, "distress_level": min(max(capital - (MOST_BUFFER - buffer), 0.0), 1.0)}


def _slopes(task: Task, fitted: Fitted, more_captive: float, steeper: float) -> Fitted:
    """At the target, the last loan of each class must earn nothing beyond its costs."""
    target, problem = task.target, _problem(task, fitted)
    bank, loans = Primitives.of(problem, task.state), target.prime + target.risky
    slope = task.fixed.get("loan_slope", min(1 / (task.loan_response * max(loans, _FEW_LOANS)), 2.0))
    risk_based_binds = required_capital(bank, target.prime, target.risky) > max(bank.leverage, bank.well_capitalised)
    follows = fitted["buffer"] < MOST_BUFFER and risk_based_binds
    capital_cost = follows * bank.risk_based * (problem.cost_of_equity - bank.debt_saving)
    run_cost = problem.run_rate * bank.haircut * math.exp(-liquid_assets(bank, loans) / max(bank.run_size, 1e-9))

    state = problem.states[task.state]
    depth = sum(one.chance * one.depth for one in problem.states)
    crises = depth * problem.exits(state, problem.dt)[0] / problem.dt  # a year, counted by their depth

    def margin(own: LoanClass, rate: float, years_held: float) -> float:
        """Now, less what a crisis would cost before the loan could be shed."""
        crisis_cost = crises * years_held * (own.crisis_pd - own.pd) * own.severity
        return rate - own.pd * own.severity - capital_cost * own.weight - run_cost - crisis_cost

    prime, risky = problem.loan_classes()
    ending = 1 / max(problem.risky_life, problem.dt) + problem.recovery_rate + problem.cost_of_equity
    prime_margin = margin(prime, bank.prime_rate, _PRIME_EXPOSURE)
    risky_margin = margin(risky, bank.risky_rate, _RISKY_EXPOSURE / ending)
    steeper *= problem.boom_demand if state.boom else 1.0
    captive = loans - prime_margin / max(slope, 1e-9) + more_captive
    if captive < 0 and loans > 0:  # even its first loan must meet the slope
        captive, slope = 0.0, min(max(prime_margin, 0.0) / max(loans + more_captive, 0.01), 2.0)
    return {
        "loan_slope": slope,
        "captive_loans": min(max(captive, 0.0), 1.0),
        "risky_slope": steeper * max(risky_margin - prime_margin, 1e-3) / target.risky if target.risky else 0.0,
    }


def _overhead(task: Task, fitted: Fitted, capital: float) -> float:
    """So that it earns in calm what it usually does, as far as that gives its shares a plausible price.

    That holds for a boom's books too. Else the end of the boom would itself be a large loss, which belongs to loans.
    """
    target, problem = task.target, _problem(task, fitted).replace(overhead=0.0)
    bank, held = Primitives.of(problem), (target.prime, target.risky)
    classes = list(zip(held, problem.loan_classes(), strict=True))
    income = loan_income(bank, *held) + capital_income(bank, capital, *held) - premium_due(bank, capital, False)
    income -= sum(amount * own.pd * own.severity for amount, own in classes)
    income -= problem.mishap_rate * problem.mishap_size
    crises = sum(amount * (own.mean_pd - own.pd) * own.severity for amount, own in classes)
    # Groups with much capital are small and varied. At a low price their oddest members would pay it all out and quit.
    prices = float(np.interp(capital, (0.15, 0.45), (_AIMED_PRICE[0], 2.0))), _AIMED_PRICE[1]
    least, most = (price * capital * problem.cost_of_equity + crises for price in prices)
    return float(income - np.clip(usual_earnings(target.earnings), least, most))
