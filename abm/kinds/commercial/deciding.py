"""The decisions of all commercial banks that follow their policy, a block at a time."""

import numpy as np

from abm.economy import Now
from abm.kinds.cohort import Members, block_end
from abm.kinds.commercial.tables import LOANS, SHARE, Decisions, Layout, Tables, bank_of, layout_of, move_of, target_of
from abm.kinds.commercial.wishes import (
    allowed,
    book_below,
    capital_after,
    corners_at,
    market_is_open,
    place_of,
    position_of,
    situation,
    wish,
)
from abm.kinds.scratch import Scratch, whole_lanes
from policies.commercial.bellman import WALK_AWAY
from policies.commercial.economics import Primitives, Situation, issue_cost, shown_capital
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, inlined, kernel
from regulators.books import Books
from regulators.terms import Standing

_OPEN, _WALKS = np.uint8(Standing.OPEN), np.uint8(Standing.WALK_AWAY)
_NO_LIMITS = np.zeros((0, 3))


@hot
def decide(start: int, stop: int, books: Books, members: Members, now: Now, scratch: Scratch, tables: Tables) -> None:
    """Each loop does one thing to banks with one policy, so that the compiler can vectorise most of them."""
    last = start
    while last < stop:
        first, last = last, block_end(members, last, stop)
        policy, block, banks = members.peer[first], slice(first, last), range(last - first)
        limits, layout, keys = tables.limits[policy], layout_of(tables, policy), members.key[block]
        decisions, moves = tables.decisions[layout.decisions :], tables.moves[layout.moves :]
        for r in range(now.stream.size):
            stream, state, bank = now.stream[r], now.state[r], bank_of(tables, policy, now.state[r])
            capital, loans, risky_share = books.capital[r, block], books.loans[r, block], books.risky[r, block]
            payout, costs, shown = books.payout[r, block], books.issue_cost[r, block], books.shown[r, block]
            standing, listed = books.standing[r, block], books.problem[r, block]
            audits, since_audit = books.audits[r, block], books.since_audit[r, block]

            for i in banks:
                market_open = market_is_open(bank, stream, keys[i])
                own = situation(capital[i], loans[i], risky_share[i], audits[i], listed[i], market_open)
                scratch.capital[i], scratch.prime[i], scratch.risky[i] = own.capital, own.prime, own.risky
                scratch.situation[i] = own.audited + 2 * own.listed + 4 * own.market_open
                scratch.place[i] = place_of(layout, state, own, since_audit[i])
            if bank.slow_books:
                _find_corners(scratch, len(banks), layout, bank, decisions)
                _interpolate(scratch, len(banks), layout, bank)
                _trim(scratch, len(banks), bank, limits)
            else:
                _read(scratch, len(banks), layout, decisions, moves)

            for i in banks:
                is_open, held, lent, share = standing[i] == _OPEN, capital[i], loans[i], risky_share[i]
                stays = is_open & (scratch.walks[i] == 0)
                standing[i] = _WALKS if is_open & (not stays) else standing[i]
                new_capital, new_loans, new_share = scratch.new_capital[i], scratch.new_loans[i], scratch.new_risky[i]
                kept = new_capital if stays else held
                loans[i], risky_share[i] = new_loans if stays else lent, new_share if stays else share
                capital[i], payout[i], costs[i] = kept, held - kept, issue_cost(bank, held - kept)
                shown[i] = shown_capital(bank, kept, bool(scratch.situation[i] & 1))


@inlined
def _read(scratch: Scratch, count: int, layout: Layout, decisions: Decisions, moves: Floats) -> None:
    """Where loans change freely there is one book, and its decision stands as it is."""
    for i in range(count):
        decision = scratch.corner_0[i] = decisions[np.uint32(scratch.place[i])]
        scratch.new_loans[i], scratch.new_risky[i] = moves[move_of(decision), LOANS], moves[move_of(decision), SHARE]
    for i in range(count):
        scratch.new_capital[i] = capital_after(layout, scratch.corner_0[i], scratch.capital[i])
        scratch.walks[i] = target_of(scratch.corner_0[i]) == WALK_AWAY


@inlined
def _find_corners(scratch: Scratch, count: int, layout: Layout, bank: Primitives, decisions: Decisions) -> None:
    for i in range(whole_lanes(count)):
        scratch.place[i] += book_below(layout, position_of(layout, bank, scratch.prime[i], scratch.risky[i]))
    for i in range(count):  # with nothing else to do, it fetches many decisions at once
        corners = corners_at(decisions, layout, scratch.place[i])
        scratch.corner_0[i], scratch.corner_1[i], scratch.corner_2[i], scratch.corner_3[i] = corners


@kernel(inline="always")  # compiled apart, it would check for a negative index, and stop the vectorising
def _situation_in(scratch: Scratch, i: int) -> Situation:
    bits = scratch.situation[i]
    return Situation(
        scratch.capital[i], scratch.prime[i], scratch.risky[i], bool(bits & 1), bool(bits & 2), bool(bits & 4)
    )


@inlined
def _interpolate(scratch: Scratch, count: int, layout: Layout, bank: Primitives) -> None:
    """Until they are trimmed, `new_loans` and `new_risky` hold the prime and the risky loans wished for."""
    for i in range(whole_lanes(count)):
        corners = scratch.corner_0[i], scratch.corner_1[i], scratch.corner_2[i], scratch.corner_3[i]
        scratch.new_capital[i], scratch.new_loans[i], scratch.new_risky[i], scratch.walks[i] = wish(
            layout, bank, _situation_in(scratch, i), corners
        )


@inlined
def _trim(scratch: Scratch, count: int, bank: Primitives, limits: Floats) -> None:
    """Replace the wishes by what the rules allow."""
    if limits.size:
        _trim_within(scratch, count, bank, limits)
    else:  # the compiler then drops the loop over limits, which keeps it from vectorising
        _trim_within(scratch, count, bank, _NO_LIMITS)


@kernel(inline="always")
def _trim_within(scratch: Scratch, count: int, bank: Primitives, limits: Floats) -> None:
    for i in range(whole_lanes(count)):
        scratch.new_capital[i], scratch.new_loans[i], scratch.new_risky[i] = allowed(
            bank, limits, _situation_in(scratch, i), scratch.new_capital[i], scratch.new_loans[i], scratch.new_risky[i]
        )
