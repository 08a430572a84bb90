"""The commercial bank's states and choices, and the rules written in terms of them.

A state is (crisis, status, cell). A cell is an interval of capital. A status is a place in the audit cycle:
sound or problem, and under periodic audits also the steps since the last one. A choice is allowed in a
cell only if it is allowed at the cell's lower edge, so that no simulated bank ever breaks a rule.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial.problem import CommercialProblem, chance
from policies.numerics.gaussian import Floats

Integers = NDArray[np.int64]

CELL = 0.001
_LOAN_STEP = 0.0125  # at most
_RISKY_STEP = 0.1  # at most
_FEWEST_RISKY_STEPS = 4
_ROUNDING = 1e-9


class Grid(NamedTuple):
    """Cells of capital, and portfolios with the safest first."""

    first: int  # cell 0 starts at first * CELL
    capital: Floats  # at each cell's centre
    loans: Floats
    risky: Floats


class Limits(NamedTuple):
    """The lowest cell in which each choice is allowed."""

    portfolio: Integers  # [crisis, audited, portfolio]
    compliant: Integers  # [crisis, audited]: needs no issue, and may be the end of one
    payout: Integers  # [crisis]: may be the end of a payout


class Law(NamedTuple):
    """Everything that moves a bank between states, but for its profits and its own choices."""

    discount: float
    shock: Floats  # [crisis]
    recovery: float
    access: Floats  # [crisis]
    audit: Floats  # [status]
    unaudited: Integers  # [status]: the status that follows if there is no audit
    first_problem: int  # statuses from this one on are problem banks
    found_problem: Floats  # [cell]: the share of it below well_capitalised
    found_closed: Floats  # [cell]: the share below closure_threshold
    shown_closed: Floats  # [cell]: the share that cannot hide it
    carried: Floats  # [status, cell]: the cell, with its fraction, that is left after premium and distress
    capital: Floats
    salvage: Floats  # [cell]: what the owners of a closed bank get
    issue_fixed: float
    issue_rate: float


def bottom_cell(problem: CommercialProblem) -> int:
    """Below this cell every bank is closed and its owners get nothing."""
    lowest = min(problem.closure_threshold - problem.concealment, problem.resolution_cost, 0.0)
    return math.floor(lowest / CELL + _ROUNDING)


def top_cell(problem: CommercialProblem) -> int:
    """A first guess at a cell well above any capital that the bank would keep."""
    charge = max(problem.risk_based_by_state()) * risk_weighted(problem, *portfolios(problem)).max()
    needed = max(charge, problem.leverage, problem.well_capitalised, problem.distress_level)
    return round(min(max(0.3, needed + 0.1), 1.0) / CELL)


def portfolios(problem: CommercialProblem) -> tuple[Floats, Floats]:
    """Loans and risky share of each portfolio.

    Loans are spaced so that their capital charges fall on cell edges. Otherwise some cells would waste less
    capital than others, and that accident would move the barrier.
    """
    least, most, menus = problem.min_loans, problem.max_loans, []
    steps = max(math.ceil(problem.max_risky / _RISKY_STEP - _ROUNDING), _FEWEST_RISKY_STEPS)
    levels = np.unique(np.linspace(0.0, problem.max_risky, steps + 1))
    for charge in problem.risk_based * risk_weighted(problem, np.ones(1), levels):
        step = CELL / charge if charge > CELL else _LOAN_STEP
        step /= 2.0 ** math.ceil(math.log2(step / _LOAN_STEP))
        inner = step * np.arange(math.floor(least / step + 0.01) + 1, math.ceil(most / step - 0.01))
        menus.append(np.unique(np.r_[least, inner, most]))
    return np.concatenate(menus), np.repeat(levels, [menu.size for menu in menus])


def make_grid(problem: CommercialProblem, bottom: int, top: int) -> Grid:
    return Grid(bottom, CELL * np.arange(bottom + 0.5, top, dtype=np.float64), *portfolios(problem))


def risk_weighted(problem: CommercialProblem, loans: Floats, risky: Floats) -> Floats:
    prime_class, risky_class = problem.loan_classes()
    return loans * ((1 - risky) * prime_class.weight + risky * risky_class.weight)


def make_limits(problem: CommercialProblem, grid: Grid) -> Limits:
    edge = grid.capital - CELL / 2 + _ROUNDING
    hidden = np.maximum(edge, np.minimum(edge + problem.concealment, problem.well_capitalised + _ROUNDING))
    charge = np.outer(problem.risk_based_by_state(), risk_weighted(problem, grid.loans, grid.risky))
    floor = np.maximum(charge[:, 0], problem.leverage)

    covered = np.stack([np.searchsorted(shown, charge) for shown in (hidden, edge)], axis=1)
    liquid = np.searchsorted(-problem.reserves * (1 - edge), grid.loans - 1 - _ROUNDING)
    portfolio = np.maximum(covered, liquid)
    portfolio[:, :, 0] = 0
    compliant = np.stack([np.searchsorted(shown, floor) for shown in (hidden, edge)], axis=1)
    return Limits(portfolio, compliant, np.searchsorted(edge, np.maximum(floor, problem.well_capitalised)))


def make_law(problem: CommercialProblem, grid: Grid) -> Law:
    dt, capital = problem.dt, grid.capital
    sound_gap, problem_gap = problem.audit_gaps(problem.steps_per_year)
    if sound_gap:
        first_problem, audit = sound_gap, np.zeros(sound_gap + problem_gap)
        audit[[sound_gap - 1, -1]] = 1.0
        unaudited = np.arange(audit.size) + (audit == 0)
    else:
        first_problem, unaudited = 1, np.arange(2)
        audit = np.array([chance(problem.audit_rate, dt), chance(problem.problem_audit_rate, dt)])

    def share_below(threshold: float) -> Floats:
        return np.clip(np.round((threshold - capital) / CELL + 0.5, 9), 0.0, 1.0)

    premium = np.where(np.arange(audit.size) < first_problem, problem.premium, problem.problem_premium)
    distress = problem.distress_rate * np.maximum(problem.distress_level - capital, 0.0)
    in_calm, in_crisis, recovery = problem.chances(dt)
    return Law(
        discount=problem.discount,
        shock=np.array([in_calm, in_crisis]),
        recovery=recovery,
        access=np.array([chance(problem.access, dt), chance(problem.crisis_access, dt)]),
        audit=audit,
        unaudited=unaudited,
        first_problem=first_problem,
        found_problem=share_below(problem.well_capitalised),
        found_closed=share_below(problem.closure_threshold),
        shown_closed=share_below(problem.closure_threshold - problem.concealment),
        carried=np.arange(capital.size) - dt * (np.outer(premium, 1 - capital) + distress) / CELL,
        capital=capital,
        salvage=np.maximum(capital - problem.resolution_cost, 0.0),
        issue_fixed=problem.issue_fixed,
        issue_rate=problem.issue_rate,
    )
