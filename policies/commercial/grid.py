"""The commercial bank's states and choices, on a grid.

A bank's state is (state of the economy, status, book, cell).
- A *cell* is an interval of capital.
- A *status* is a place in the audit cycle: sound or problem, and under periodic audits the steps since the last one.
- A *portfolio* is an amount of prime and of risky loans. With slow books each portfolio is a *book*, the loans that
  the bank starts a step with. Where loans change freely the past does not matter, and there is a single book.
- A *move* takes a book to new loans. Loans that lie between portfolios count as a lottery over the four around them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial.economics import Primitives, beyond_bounds, boldest_loans, own_limits, safest_loans
from policies.commercial.problem import CommercialBusiness, CommercialProblem
from policies.errors import InputError
from policies.numerics.gaussian import Floats

Integers = NDArray[np.int64]

CELL = 0.001
SLOW_CELL = 0.0025
SLOW_STEPS = 6  # each class of a slow book has a multiple of this many steps,
SLOW_STEP = 0.05  # none of them longer than this
_LOAN_STEP = 0.0125  # at most
_RISKY_STEP = 0.1  # at most
_FEWEST_RISKY_STEPS = 4
ROUNDING = 1e-9
# Solving takes up to 500 bytes for each state, and 4 for each position: a state with a portfolio for its book.
MOST_STATES, MOST_POSITIONS = 5_000_000, 250_000_000
TO_SHRINK = 'Lower fineness, list fewer depths, or use audits = "poisson" or a higher audit_rate and problem_audit_rate'


class Method(NamedTuple):
    """How a bank is solved. That turns on whether its loans are part of its state."""

    on_books: bool  # then profits are summed directly and values iterated; otherwise by FFT, and policies
    cell: float
    least_top: float  # the grid first reaches this much capital,
    spare: float  # and this far above what the rules need
    headroom: float  # it must end this far above the barrier, where a problem bank's earnings can pile up
    widening: float
    run_tolerance: float  # of the value, for a policy that is to be simulated
    rarest: float  # losses that are less likely are joined in one
    grid_error: float  # of the long-run default rate, beside a simulation whose loans move smoothly

    @classmethod
    def of(cls, problem: CommercialBusiness) -> "Method":
        return SLOW_BOOKS if problem.slow_books else FREE_LOANS


FREE_LOANS = Method(
    on_books=False,
    cell=CELL,
    least_top=0.3,
    spare=0.1,
    headroom=0.05,
    widening=0.25,
    run_tolerance=1e-7,
    rarest=0.0,
    grid_error=0.0,
)
# A tolerance of 1e-5 of assets is a hundredth of a basis point on loans, and far below the grid's own error.
SLOW_BOOKS = Method(
    on_books=True,
    cell=SLOW_CELL,
    least_top=0.0,
    spare=0.04,
    headroom=0.02,
    widening=0.08,
    run_tolerance=1e-5,
    rarest=1e-10,
    grid_error=0.1,
)


class Grid(NamedTuple):
    """How finely the solver divides capital and loans."""

    cell: float  # the width of a cell of capital
    fineness: int = 1  # each usual step of loans is cut into this many

    @classmethod
    def usual(cls, problem: CommercialProblem, fineness: int = 1) -> "Grid":
        """The grid for this bank, or one that is `fineness` times as fine."""
        return cls(Method.of(problem).cell / fineness, fineness)


class Moves(NamedTuple):
    """Book b has the moves from start[b] up to start[b + 1]. Its first is the safest."""

    start: Integers
    prime: Floats
    risky: Floats
    portfolios: Integers  # [move, corner]
    weights: Floats  # [move, corner]


class Space(NamedTuple):
    """Every state and move of one bank."""

    cell: float
    first_cell: int  # cell 0 starts at first_cell * cell
    capital: Floats  # [cell], at its centre
    prime: Floats  # [portfolio]
    risky: Floats  # [portfolio]
    book: Integers  # [portfolio]: the book that holding it leads to
    moves: Moves

    @property
    def books(self) -> int:
        return self.moves.start.size - 1


def lowest_cell(problem: CommercialProblem, grid: Grid) -> int:
    """Below this cell every bank is closed and its owners get nothing."""
    lowest = min(problem.closure_threshold - problem.concealment, problem.resolution_cost, 0.0)
    return math.floor(lowest / grid.cell + ROUNDING)


def highest_cell(problem: CommercialProblem, grid: Grid) -> int:
    """A first guess at a cell well above any capital that the bank would keep."""
    bank = Primitives.of(problem)
    prime, risky = _portfolios(problem, bank, grid)
    weighted = (prime * bank.prime_weight + risky * bank.risky_weight).max() + bank.other_risk
    own = (own_limits(problem) @ [bank.min_loans, 0, 1]).max(initial=0)
    required = max(
        max(map(problem.risk_based_in, problem.states)) * weighted, problem.leverage, problem.well_capitalised, own
    )
    needed, method = max(required + (problem.buffer or 0.0), problem.distress_level), Method.of(problem)
    deepest = max(1.0, *(state.depth for state in problem.states))  # banks keep more in a deeper crisis
    return round(min(max(method.least_top, needed + min(deepest, 2) * method.spare), 1.0) / grid.cell)


def count_states(problem: CommercialProblem, grid: Grid, cells: int | None = None) -> int:
    """How many states the bank has on this grid. Too many to solve are refused."""
    cells = cells or highest_cell(problem, grid) - lowest_cell(problem, grid)
    portfolios = _portfolios(problem, Primitives.of(problem), grid)[0].size
    statuses = sum(problem.audit_gaps(problem.steps_per_year)) or 2
    positions = len(problem.states) * statuses * portfolios * cells
    states = positions if Method.of(problem).on_books else positions // portfolios
    if states > MOST_STATES or positions > MOST_POSITIONS:
        raise InputError(
            f"the grid is too large: {len(problem.states)} states of the economy, {statuses} of the audit cycle, "
            f"{portfolios:,} portfolios and {cells:,} cells of capital make {positions:,}, and the limit is "
            f"{MOST_STATES if states == positions else MOST_POSITIONS:,}. {TO_SHRINK}"
        )
    return states


def make_space(problem: CommercialProblem, grid: Grid, lowest: int, highest: int) -> Space:
    capital = grid.cell * np.arange(lowest + 0.5, highest, dtype=np.float64)
    bank = Primitives.of(problem)
    prime, risky = _portfolios(problem, bank, grid)
    every = np.arange(prime.size)
    if Method.of(problem).on_books:
        moves = _slow_moves(bank, *_book_axes(bank, grid))
        return Space(grid.cell, lowest, capital, prime, risky, every, moves)
    weights = np.tile([1.0, 0.0, 0.0, 0.0], (prime.size, 1))
    moves = Moves(np.array([0, prime.size]), prime, risky, np.repeat(every, 4).reshape(-1, 4), weights)
    return Space(grid.cell, lowest, capital, prime, risky, np.zeros_like(every), moves)


def _book_axes(bank: Primitives, grid: Grid) -> tuple[Floats, Floats]:
    """The evenly spaced prime and risky loans of slow books. Book (i, j) is number i * risky.size + j."""

    def axis(least: float, most: float) -> Floats:
        steps = SLOW_STEPS * math.ceil((most - least) / (SLOW_STEPS * SLOW_STEP) - 1e-3) * grid.fineness
        return np.linspace(least, most, steps + 1)

    return axis(bank.min_loans, bank.prime_cap), axis(0.0, bank.risky_cap)


def _portfolios(problem: CommercialProblem, bank: Primitives, grid: Grid) -> tuple[Floats, Floats]:
    """The prime and the risky loans of each portfolio."""
    if not 0 < grid.cell <= 0.02 or grid.fineness < 1:
        raise InputError(f"{grid} is not allowed: its cell must be above 0 and at most 0.02, its fineness at least 1")
    if Method.of(problem).on_books:
        prime, risky = np.meshgrid(*_book_axes(bank, grid), indexing="ij")
        return prime.ravel(), risky.ravel()
    # Loans are spaced so that their capital charges fall on cell edges. Otherwise some cells would waste less
    # capital than others, and that accident would move the barrier.
    longest, menus = _LOAN_STEP / grid.fineness, []
    least, most = problem.min_loans, problem.max_loans
    steps = max(math.ceil(problem.max_risky / _RISKY_STEP - ROUNDING), _FEWEST_RISKY_STEPS) * grid.fineness
    shares = np.unique(np.linspace(0.0, problem.max_risky, steps + 1))
    for charge in problem.risk_based * ((1 - shares) * bank.prime_weight + shares * bank.risky_weight):
        step = grid.cell / charge if charge > grid.cell else longest
        step /= 2.0 ** math.ceil(math.log2(step / longest))
        inner = step * np.arange(math.floor(least / step + 0.01) + 1, math.ceil(most / step - 0.01))
        menus.append(np.unique(np.r_[least, inner, most]))
    loans, share = np.concatenate(menus), np.repeat(shares, [menu.size for menu in menus])
    prime, risky = loans * (1 - share), loans * share
    possible = (prime <= bank.prime_cap + ROUNDING) & (risky <= bank.risky_cap + ROUNDING)
    return prime[possible], risky[possible]


def nodes_per_unit(axis: Floats) -> float:
    return float((axis.size - 1) / (axis[-1] - axis[0])) if axis.size > 1 else 0.0


def lotteries(prime_axis: Floats, risky_axis: Floats, prime: Floats, risky: Floats) -> tuple[Integers, Floats]:
    """[loans, corner]: the four books around each pair of loans, and their weights."""
    corners = []
    for axis, amounts in ((prime_axis, prime), (risky_axis, risky)):
        place = np.round(np.interp(amounts, axis, np.arange(axis.size)), 9)
        corners.append((np.c_[np.floor(place), np.ceil(place)].astype(np.int64), np.c_[1 - place % 1, place % 1]))
    (rows, row_weights), (columns, column_weights) = corners
    books = rows[:, :, None] * risky_axis.size + columns[:, None]
    return books.reshape(-1, 4), (row_weights[:, :, None] * column_weights[:, None]).reshape(-1, 4)


def _slow_moves(bank: Primitives, prime_axis: Floats, risky_axis: Floats) -> Moves:
    """Each class runs off, grows as fast as it can, or goes to any node between, its own included."""

    def options(axis: Floats, least: float, most: float) -> list[float]:
        most = min(most, axis[-1])  # a class with next to no room has a single node
        between = [node for node in axis.tolist() if least + ROUNDING < node < most - ROUNDING]
        return [least, *between, most] if most > least + ROUNDING else [least]

    def reach(prime: float, risky: float) -> list[tuple[float, float]]:
        return list(zip(safest_loans(bank, prime, risky), boldest_loans(bank, prime, risky), strict=True))

    primes = [options(prime_axis, *reach(prime, 0.0)[0]) for prime in prime_axis]
    riskies = [options(risky_axis, *reach(bank.min_loans, risky)[1]) for risky in risky_axis]
    prime, risky = (loans.ravel() for loans in np.meshgrid(np.concatenate(primes), np.concatenate(riskies)))
    row, column = (np.repeat(np.arange(len(menus)), list(map(len, menus))) for menus in (primes, riskies))
    book = np.add.outer(column, row * risky_axis.size).ravel()
    allowed = beyond_bounds(bank, prime, risky) <= ROUNDING
    # Running off, a book's first move, is allowed even if the book is beyond the bank's bounds.
    allowed[np.unique(book, return_index=True)[1]] = True
    kept = np.flatnonzero(allowed)[np.argsort(book[allowed], kind="stable")]
    start, prime, risky = np.r_[0, np.bincount(book[kept]).cumsum()], prime[kept], risky[kept]
    return Moves(start, prime, risky, *lotteries(prime_axis, risky_axis, prime, risky))
