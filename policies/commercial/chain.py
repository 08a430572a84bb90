"""The Markov chain that a set of choices makes, run backwards for values and forwards for populations.

A step has two halves. Audits and decisions take each *origin*, a state of the bank, to a few *positions*: a cell and a
portfolio, held in some status. Profits and the economy take each position to the next step's origins.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial.bellman import WALK_AWAY
from policies.commercial.economics import issue_cost
from policies.commercial.grid import Integers, Space
from policies.commercial.motion import AUDITED, MARKETS, OPEN, PAYING, SOUND, UNAUDITED, Motion, audit_outcomes
from policies.commercial.profits import Profits
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel

_MOST_LINKS = 3 * len(MARKETS) * 4  # of a origin: outcomes of the audit, markets, and corners of a lottery


class Entry(NamedTuple):
    """Where a new bank opens, for each state of the economy."""

    book: Integers
    cell: Integers
    lawful: NDArray[np.bool_]  # false if no bank could meet the rules, so that none opens


class Positions(NamedTuple):
    state: Integers
    status: Integers
    portfolio: Integers
    cell: Integers


class Chain(NamedTuple):
    """Row i leads to position `to[j]` with probability `chance[j]`, for j from start[i] up to start[i + 1].

    The rows are the origins in order, and then an entrant in each state of the economy.
    """

    positions: Positions
    start: Integers
    to: NDArray[np.uint32]
    chance: Floats
    payout: Floats  # [origin]: expected, net of issues and their cost
    closure: Floats  # [origin]: its probability


@kernel
def link(
    space: Space, motion: Motion, target_cells: NDArray[np.int16], moves_chosen: NDArray[np.int32], entry: Entry
) -> Chain:
    states, statuses, books, _, cells = moves_chosen.shape
    origins = states * statuses * books * cells
    start, payout, closure = np.zeros(origins + states + 1, np.int64), np.zeros(origins), np.zeros(origins)
    to, chance = np.empty(start.size * _MOST_LINKS, np.uint32), np.empty(start.size * _MOST_LINKS)
    number = np.zeros((states, statuses, space.prime.size, cells), np.int32)  # from 1; 0 if not yet met
    found = np.empty((4, min(number.size, to.size)), np.int64)
    counts = np.zeros(2, np.int64)  # of links, and of positions

    def lead(state: int, status: int, move: int, cell: int, probability: float) -> None:
        for corner in range(4):
            portfolio, weight = space.moves.portfolios[move, corner], space.moves.weights[move, corner]
            if weight > 0.0:
                if not number[state, status, portfolio, cell]:
                    for axis, index in enumerate((state, status, portfolio, cell)):
                        found[axis, counts[1]] = index
                    counts[1] += 1
                    number[state, status, portfolio, cell] = counts[1]
                to[counts[0]], chance[counts[0]] = number[state, status, portfolio, cell] - 1, probability * weight
                counts[0] += 1

    for origin, (state, status, book, cell) in enumerate(np.ndindex(states, statuses, books, cells)):
        sound, problem, unaudited, closure[origin] = audit_outcomes(motion, status, book, cell)
        for after, audited, outcome in (
            (int(SOUND), AUDITED, sound),
            (motion.first_problem, AUDITED, problem),
            (int(motion.next_status[status]), UNAUDITED, unaudited),
        ):
            targets = target_cells[state, after, book, audited, :, cell]
            same = targets[0] == targets[1]
            for market in range(1 if same else len(MARKETS)):
                access = motion.access[state] if market == OPEN else 1 - motion.access[state]
                target, probability = int(np.int64(targets[market])), outcome * (1.0 if same else float(access))
                if target == WALK_AWAY:
                    closure[origin] += probability
                elif probability > 0.0:
                    paid = space.capital[cell] - space.capital[target]
                    payout[origin] += probability * (paid - issue_cost(motion.bank, paid))
                    move = moves_chosen[state, after, book, PAYING if target < cell else audited, target]
                    lead(state, after, move, target, probability)
        payout[origin] += closure[origin] * motion.salvage[cell]
        start[origin + 1] = counts[0]
    for state in range(states):
        move = moves_chosen[state, SOUND, entry.book[state], PAYING, entry.cell[state]]
        lead(state, int(SOUND), move, entry.cell[state], 1.0)
        start[origins + state + 1] = counts[0]
    count = counts[1]
    positions = Positions(found[0, :count], found[1, :count], found[2, :count], found[3, :count])
    return Chain(positions, start, to[: counts[0]], chance[: counts[0]], payout, closure)


@kernel
def before_deciding(by_position: Floats, chain: Chain) -> Floats:
    """[origin]: the mean of something over the positions that each origin leads to, and zero where it is closed."""
    mean = np.empty(chain.payout.size)
    for origin in range(mean.size):
        total = 0.0
        for j in range(np.uint64(chain.start[origin]), np.uint64(chain.start[origin + 1])):
            total += chain.chance[j] * by_position[chain.to[j]]
        mean[origin] = total
    return mean


@kernel
def after_deciding(by_row: Floats, chain: Chain) -> Floats:
    """[position]: the mass that ends up there."""
    held = np.zeros(chain.positions.cell.size)
    for row in range(by_row.size):
        if by_row[row] == 0.0:
            continue
        for j in range(chain.start[row], chain.start[row + 1]):
            held[chain.to[j]] += chain.chance[j] * by_row[row]
    return held


@kernel(inline="always")
def _landing(position: int, chain: Chain, motion: Motion, profits: Profits) -> tuple[int, int, int, int, float]:
    """A position, and where its profits land: mass m on cell `shift + m`, and a share of it one cell up."""
    at = chain.positions
    state, status, portfolio = at.state[position], at.status[position], at.portfolio[position]
    place = motion.carried[state, int(status >= motion.first_problem), portfolio, at.cell[position]]
    return state, status, portfolio, math.floor(place) - profits.zero, place - math.floor(place)


def landing_room(space: Space, motion: Motion, profits: Profits) -> Floats:
    """[state, status, book, cell + 1]: zeros for every cell that a profit can land on, from cell -1."""
    cells = space.capital.size
    highest = max(cells, int(motion.carried[..., -1].max()) + 1) + profits.mass.shape[2] - profits.zero
    return np.zeros((motion.access.size, motion.audit.size, space.books, highest + 2))


@kernel(fastmath={"reassoc", "contract"})
def look_ahead(padded: Floats, chain: Chain, space: Space, motion: Motion, profits: Profits) -> Floats:
    """[position]: the mean, a step on, of a value that fills the `landing_room`."""
    ahead = np.zeros(chain.positions.cell.size)
    for position in range(ahead.size):
        state, status, portfolio, shift, up = _landing(position, chain, motion, profits)
        for step in range(motion.state_after.size):
            if motion.step_chances[state, step] > 0.0:
                first = max(-shift - 1, profits.worst[step, portfolio])
                mass = profits.mass[step, portfolio, first:]
                landing = padded[motion.state_after[step], status, space.book[portfolio], shift + first + 1 :]
                low = high = 0.0
                for m in range(mass.size):
                    low += mass[m] * landing[m]
                    high += mass[m] * landing[m + 1]
                ahead[position] += motion.step_chances[state, step] * (low + up * (high - low))
    return ahead


@kernel(fastmath={"contract"}, _nrt=False)
def advance(held: Floats, chain: Chain, space: Space, motion: Motion, profits: Profits, padded: Floats) -> None:
    """Add next step's population to the `landing_room`. What falls below the grid is left out."""
    for position in range(held.size):
        state, status, portfolio, shift, up = _landing(position, chain, motion, profits)
        for step in range(motion.state_after.size):
            weight = held[position] * motion.step_chances[state, step]
            first = max(-shift - 1, profits.worst[step, portfolio])
            mass = profits.mass[step, portfolio, first:]
            if weight != 0.0 and mass.size:
                landing = padded[motion.state_after[step], status, space.book[portfolio], shift + first + 1 :]
                lower, upper = weight * (1 - up), weight * up
                landing[0] += lower * mass[0]
                for m in range(mass.size - 1):
                    landing[m + 1] += lower * mass[m + 1] + upper * mass[m]
                landing[mass.size] += upper * mass[mass.size - 1]


@kernel
def fall_through(chain: Chain, space: Space, motion: Motion, profits: Profits) -> tuple[Floats, Floats]:
    """[position, state after the step]: the chance of falling below the grid, and that times the capital there."""
    shape = chain.positions.cell.size, motion.access.size
    chance, capital = np.zeros(shape), np.zeros(shape)
    for position in range(chance.shape[0]):
        state, _, portfolio, shift, up = _landing(position, chain, motion, profits)
        for step in range(motion.state_after.size):
            mass = depth = 0.0
            for m in range(profits.worst[step, portfolio], min(-shift, profits.mass.shape[2])):
                cells_under = -(shift + m)
                mass += profits.mass[step, portfolio, m] * (1.0 if cells_under > 1 else 1 - up)
                depth += profits.mass[step, portfolio, m] * (cells_under - up) * space.cell
            chance[position, motion.state_after[step]] += motion.step_chances[state, step] * mass
            capital[position, motion.state_after[step]] += motion.step_chances[state, step] * (
                mass * space.capital[0] - depth
            )
    return chance, capital
