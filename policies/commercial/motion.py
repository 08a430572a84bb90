"""The rules and costs that move a bank between the grid's states, apart from its profits and its own choices.

A choice is allowed in a cell only if it is allowed at the cell's lower edge, so that no simulated bank breaks a rule.
"""

from typing import NamedTuple

import numpy as np

from policies.commercial import economics
from policies.commercial.economics import Primitives
from policies.commercial.grid import ROUNDING, Integers, Space
from policies.commercial.problem import CommercialProblem
from policies.economy import CALM, chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel

# How a bank stands with the rules when it chooses its loans. The first two are also `audited`, as 0 or 1.
UNAUDITED, AUDITED, PAYING = FOOTINGS = (0, 1, 2)
SHUT, OPEN = MARKETS = (0, 1)  # the equity market
SOUND = 0  # the status of a sound bank that has just been audited


class Floors(NamedTuple):
    """The lowest cell in which each choice is allowed."""

    move: Integers  # [state, footing, move]
    capital: Integers  # [state, footing, book]: may be the end of a payout if PAYING, and otherwise of an issue
    opening: Integers  # [state, move]: its loans meet every rule and bound, as those of a new bank must


class Motion(NamedTuple):
    bank: Primitives  # in calm
    discount: float
    step_chances: Floats  # [state, step]
    state_after: Integers  # [step]
    access: Floats  # [state]
    audit: Floats  # [status]
    next_status: Integers  # [status], if there is no audit
    first_problem: int  # statuses from this one on are problem banks
    found_problem: Floats  # [book, cell]: the share of the cell that an audit would put on the problem list
    found_closed: Floats  # [cell]: the share below closure_threshold
    shown_closed: Floats  # [cell]: the share that cannot hide it
    carried: Floats  # [state, listed, portfolio, cell]: the cell, with its fraction, after income on capital
    salvage: Floats  # [cell]


def make_floors(problem: CommercialProblem, space: Space) -> Floors:
    banks, moves = Primitives.by_state(problem), space.moves.prime.size
    shapes = (len(FOOTINGS), moves), (len(FOOTINGS), space.books), (moves,)
    floors = Floors._make(np.zeros((len(banks), *shape), np.int64) for shape in shapes)
    for state, bank in enumerate(banks):
        _fill_floors(bank, economics.own_limits(problem), space, state, np.empty(space.capital.size), floors)
    return floors


def make_motion(problem: CommercialProblem, space: Space) -> Motion:
    banks, dt = Primitives.by_state(problem), problem.dt
    sound_gap, problem_gap = problem.audit_gaps(problem.steps_per_year)
    if sound_gap:
        first_problem, audit = sound_gap, np.zeros(sound_gap + problem_gap)
        audit[[sound_gap - 1, -1]] = 1.0
        next_status = np.arange(audit.size) + (audit == 0)
    else:
        first_problem, next_status = 1, np.arange(2)
        audit = np.array([chance(problem.audit_rate, dt), chance(problem.problem_audit_rate, dt)])

    def share_below(threshold: float | Floats) -> Floats:
        return np.clip(np.round((threshold - space.capital) / space.cell + 0.5, 9), 0.0, 1.0)

    carried = np.empty((len(banks), 2, space.prime.size, space.capital.size))
    for bank, in_state in zip(banks, carried, strict=True):
        _fill_carried(bank, space, in_state)
    # A bank whose loans change freely has one book: its safest portfolio, which it could hold at once.
    listed_below = sound_capital(banks[CALM], space.prime[: space.books], space.risky[: space.books])
    return Motion(
        bank=banks[CALM],
        discount=problem.discount,
        step_chances=problem.step_chances(dt),
        state_after=np.array([step.after for step in problem.steps]),
        access=np.array([bank.access for bank in banks]),
        audit=audit,
        next_status=next_status,
        first_problem=first_problem,
        found_problem=share_below(listed_below[:, None]),
        found_closed=share_below(problem.closure_threshold),
        shown_closed=share_below(problem.closure_threshold - problem.concealment),
        carried=carried,
        salvage=economics.salvage(space.capital, problem.resolution_cost),
    )


@kernel(inline="always")
def audit_outcomes(motion: Motion, status: int, book: int, cell: int) -> tuple[float, float, float, float]:
    """The chances of being found sound, found a problem, left unaudited, and closed."""
    audit, problem, closed = motion.audit[status], motion.found_problem[book, cell], motion.found_closed[cell]
    exposed = motion.shown_closed[cell]
    return (
        audit * (1 - problem),
        audit * (problem - closed),
        (1 - audit) * (1 - exposed),
        audit * closed + (1 - audit) * exposed,
    )


@kernel
def sound_capital(bank: Primitives, prime: Floats, risky: Floats) -> Floats:
    """For each pair of loans, the least capital with which an audit does not make it a problem bank."""
    least = np.empty(prime.size)
    for i in range(prime.size):
        least[i] = economics.capital_to_pass(bank, bank.well_capitalised, bank.well_risk_based, prime[i], risky[i])
    return least


@hot
def _fill_carried(bank: Primitives, space: Space, carried: Floats) -> None:
    for listed in range(2):
        for portfolio in range(space.prime.size):
            prime, risky = float(space.prime[portfolio]), float(space.risky[portfolio])
            for cell in range(space.capital.size):
                income = economics.capital_income(bank, space.capital[cell], prime, risky)
                income -= economics.premium_due(bank, space.capital[cell], listed == 1)
                carried[listed, portfolio, cell] = cell + bank.dt * income / space.cell


@hot
def _fill_floors(bank: Primitives, limits: Floats, space: Space, state: int, shown: Floats, floors: Floors) -> None:
    moves, half = space.moves, space.cell / 2
    for footing in range(len(FOOTINGS)):
        paying = footing == PAYING
        for cell in range(shown.size):
            shown[cell] = economics.shown_capital(bank, space.capital[cell] - half, footing != UNAUDITED) + ROUNDING
        for book in range(moves.start.size - 1):
            least = economics.minimum_capital(bank, limits, space.prime[book], space.risky[book], paying)
            floors.capital[state, footing, book] = _first_at_least(shown, least)
            for move in range(moves.start[book], moves.start[book + 1]):
                prime, risky = moves.prime[move], moves.risky[move]
                cell = _first_at_least(shown, economics.capital_to_lend(bank, limits, prime, risky, paying))
                while bank.liquidity and cell < shown.size:
                    edge = space.capital[cell] - half + ROUNDING
                    if economics.liquidity_lacking(bank, edge, prime + risky) <= ROUNDING:
                        break
                    cell += 1
                if move > moves.start[book]:  # the safest move is always allowed
                    floors.move[state, footing, move] = cell
                # Only slow books can hold loans that are not the bank's own choice.
                if paying and bank.slow_books:
                    possible = economics.beyond_bounds(bank, prime, risky) <= ROUNDING
                    floors.opening[state, move] = cell if possible else shown.size


@hot
def _first_at_least(rising: Floats, level: float) -> int:
    """numba takes seconds to compile np.searchsorted."""
    below = 0
    for cell in range(rising.size):
        below += rising[cell] < level
    return below
