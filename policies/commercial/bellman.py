"""One step of the Bellman equation, for every state at once. `solver` states the equation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial.economics import issue_cost
from policies.commercial.expectation import Expectation
from policies.commercial.grid import Integers, Moves, Space
from policies.commercial.motion import (
    AUDITED,
    FOOTINGS,
    MARKETS,
    OPEN,
    PAYING,
    SHUT,
    SOUND,
    UNAUDITED,
    Floors,
    Motion,
    audit_outcomes,
)
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, inlined, kernel

WALK_AWAY = -1
_TIE = 1e-13  # gains smaller than this are rounding, and the more cautious choice stands


class Choices(NamedTuple):
    """What a bank does in every state that it can decide in."""

    target: NDArray[np.int16]  # [state, status, book, audited, market, cell]: its own cell means "retain"
    move: NDArray[np.int32]  # [state, status, book, footing, cell after deciding]
    decided_value: Floats  # W, indexed as `move`

    @classmethod
    def empty(cls, shape: tuple[int, ...], only_capital: bool = False) -> "Choices":
        """With `only_capital`, each book's moves and values overwrite the last's, and so stay in the fastest cache."""
        *states, cells = shape
        by_footing = (*((1, 1, 1) if only_capital else states), len(FOOTINGS), cells)
        return cls(
            np.empty((*states, 2, len(MARKETS), cells), np.int16), np.empty(by_footing, np.int32), np.empty(by_footing)
        )


def improve(value: Floats, expectation: Expectation, floors: Floors, choices: Choices) -> Floats:
    """Fill `choices` with the best ones if `value` holds from the next step on, and return the value that they give."""
    space, motion = expectation.space, expectation.motion
    improved, offered, reached = np.empty_like(value), np.empty(space.capital.size), np.empty((2, space.capital.size))
    for status in range(motion.audit.size):
        expected = expectation.of(value, status, space.cell)
        _choose(expected, status, space, motion, floors, choices, offered, reached, improved)
    return improved


@hot
def _choose(
    expected: Floats,
    status: int,
    space: Space,
    motion: Motion,
    floors: Floors,
    choices: Choices,
    offered: Floats,
    reached: Floats,
    value: Floats,
) -> None:
    """Decide in this status, and add what that is worth to the `value` of each status that leads to it."""
    capital, has_room = space.capital, len(choices.move) > 1
    for state in range(len(value)):
        for book in range(value.shape[2]):
            place = (state, status, book) if has_room else (0, 0, 0)
            decided, chosen = choices.decided_value[place], choices.move[place]
            _choose_moves(
                expected[state], book, space.moves, motion.discount, floors.move[state], offered, decided, chosen
            )
            payout_floor = floors.capital[state, PAYING, book] if status < motion.first_problem else capital.size
            for audited in range(2):
                target, best = choices.target[state, status, book, audited], reached[audited]
                _pay_out(decided[audited], decided[PAYING], payout_floor, capital, motion.salvage, target[SHUT], best)
                compliant = floors.capital[state, audited, book]
                _issue(decided[audited], compliant, motion.access[state], capital, motion, target, best)
            for before in range(value.shape[1]):
                _add_outcomes(motion, before, status, book, reached, value[state, before, book])


@inlined
def _add_outcomes(motion: Motion, before: int, status: int, book: int, reached: Floats, value: Floats) -> None:
    """Add the outcomes of the audit that lead from `before` to `status`. The first status starts the sum."""
    is_sound, is_problem = status == SOUND, status == motion.first_problem
    is_next = status == motion.next_status[before]
    for cell in range(value.size if is_sound or is_problem or is_next else 0):
        sound, problem, unaudited, closed = audit_outcomes(motion, before, book, cell)
        total = sound * reached[AUDITED, cell] + closed * motion.salvage[cell] if is_sound else value[cell]
        total += is_problem * problem * reached[AUDITED, cell]
        value[cell] = total + is_next * unaudited * reached[UNAUDITED, cell]


@inlined
def _choose_moves(
    expected: Floats,
    book: int,
    moves: Moves,
    discount: float,
    floors: Integers,
    offered: Floats,
    values: Floats,
    chosen: NDArray[np.int32],
) -> None:
    cells, own = np.uint64(offered.size), range(moves.start[book], moves.start[book + 1])
    free = np.uint64(0)  # from this cell up no rule binds, so every footing chooses alike
    for move in own:
        free = max(free, np.uint64(floors[PAYING, move]))
    for footing in range(len(FOOTINGS)):
        for cell in range(cells):
            values[footing, cell] = -np.inf
    for move in own:
        corner, weight = moves.portfolios[move], moves.weights[move]
        a, wa = expected[corner[0]], discount * weight[0]
        b, wb = expected[corner[1]], discount * weight[1]
        c, wc = expected[corner[2]], discount * weight[2]
        d, wd = expected[corner[3]], discount * weight[3]
        # No footing allows more than that of an unaudited bank.
        for cell in range(np.uint64(floors[UNAUDITED, move]), cells):
            offered[cell] = wa * a[cell] + wb * b[cell] + wc * c[cell] + wd * d[cell]
        for footing in range(len(FOOTINGS)):
            for cell in range(np.uint64(floors[footing, move]), cells if footing == UNAUDITED else free):
                offer, best, choice = offered[cell], values[footing, cell], chosen[footing, cell]
                better = offer > best + _TIE
                values[footing, cell] = offer if better else best
                chosen[footing, cell] = np.int32(move) if better else choice
    for footing in range(AUDITED, len(FOOTINGS)):
        for cell in range(free, cells):
            values[footing, cell], chosen[footing, cell] = values[UNAUDITED, cell], chosen[UNAUDITED, cell]


@kernel(inline="always")
def _pay_out(
    retaining: Floats,
    paying: Floats,
    floor: int,
    capital: Floats,
    salvage: Floats,
    target: NDArray[np.int16],
    reached: Floats,
) -> None:
    """With the market shut: retain, pay out or walk away. A running maximum makes the search global in one pass."""
    for cell in range(capital.size):
        walks = salvage[cell] > retaining[cell] + _TIE
        target[cell], reached[cell] = WALK_AWAY if walks else cell, salvage[cell] if walks else retaining[cell]
    end, surplus = WALK_AWAY, -np.inf
    for cell in range(np.uint64(floor), np.uint64(capital.size)):
        paid = surplus + capital[cell]
        if paid > retaining[cell] + _TIE:
            walks = salvage[cell] > paid + _TIE
            target[cell], reached[cell] = WALK_AWAY if walks else end, salvage[cell] if walks else paid
        if paying[cell] - capital[cell] > surplus:
            end, surplus = cell, paying[cell] - capital[cell]


@kernel(inline="always")
def _issue(
    retaining: Floats,
    compliant: int,
    access: float,
    capital: Floats,
    motion: Motion,
    target: NDArray[np.int16],
    reached: Floats,
) -> None:
    """With the market open. The cost of an issue is linear, so its best end is the same from every cell below."""
    end, surplus, price, salvage = WALK_AWAY, -np.inf, 1 + motion.bank.issue_rate, motion.salvage
    ending, end_capital = -np.inf, 0.0
    for step in range(capital.size - compliant):
        cell = np.uint64(capital.size - 1 - step)
        payout = capital[cell] - end_capital
        issuing = ending + payout - issue_cost(motion.bank, payout)
        issues = issuing > reached[cell] + _TIE
        target[OPEN, cell] = end if issues else target[SHUT, cell]
        reached[cell] = access * (issuing if issues else reached[cell]) + (1 - access) * reached[cell]
        if retaining[cell] - price * capital[cell] > surplus:
            end, surplus = capital.size - 1 - step, retaining[cell] - price * capital[cell]
            ending, end_capital = retaining[cell], capital[cell]
    for short in range(compliant):
        payout = capital[short] - end_capital
        issuing = ending + payout - issue_cost(motion.bank, payout)
        issues = issuing > salvage[short] + _TIE
        target[OPEN, short] = end if issues else WALK_AWAY
        reached[short] = access * (issuing if issues else salvage[short]) + (1 - access) * reached[short]
