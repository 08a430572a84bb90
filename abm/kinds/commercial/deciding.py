"""A commercial bank's decision, read from its solved policy."""

from typing import NamedTuple

import numpy as np

from abm.draws import Key, purpose, uniform
from abm.economy import Now
from abm.kinds.cohort import Members, block_end
from abm.kinds.commercial.tables import (
    LOANS,
    SHARE,
    Decisions,
    Layout,
    Tables,
    bank_of,
    layout_of,
    move_of,
    nodes_of,
    target_of,
)
from abm.kinds.scratch import Scratch, whole_lanes
from policies.commercial.bellman import WALK_AWAY
from policies.commercial.economics import (
    Primitives,
    Situation,
    boldest_loans,
    capital_within_rules,
    issue_cost,
    loans_within_rules,
    safest_loans,
    shown_capital,
)
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, inlined, kernel
from regulators.books import Books
from regulators.terms import Standing

_MARKET = purpose("equity market")
_OPEN, _WALKS = np.uint8(Standing.OPEN), np.uint8(Standing.WALK_AWAY)
_NO_LIMITS = np.zeros((0, 3))
_SLIVER, _ON_BOOK = 0.02, 1e-9  # of the gap between books
Corners = tuple[int, int, int, int]  # the decisions of the four books around a bank's loans


class Position(NamedTuple):
    """Where a bank's loans lie among the solver's books."""

    row: float  # the node of prime loans below them,
    column: float  # and that of risky loans
    up: float  # the weights of the next nodes
    across: float
    on_book: bool


@inlined
def market_is_open(bank: Primitives, stream: Key, key: Key) -> bool:
    return uniform(stream + key + _MARKET) < bank.access


@inlined
def status_of(layout: Layout, listed: bool, since_audit: int) -> int:
    return min(layout.first_problem * listed + since_audit, (layout.statuses if listed else layout.first_problem) - 1)


@inlined
def cell_of(layout: Layout, capital: float) -> int:
    return int(np.int32(min(max(capital * (1 / layout.cell) - layout.first_cell, 0.0), layout.cells - 1.0)))


@inlined
def place_of(layout: Layout, state: int, now: Situation, since_audit: int) -> int:
    """Of the decision in the first book, among its policy's. Those of the other books follow it."""
    status, cell = status_of(layout, now.listed, since_audit), cell_of(layout, now.capital)
    row = 4 * (state * layout.statuses + status) + 2 * now.audited + now.market_open
    return int((row * layout.cells + cell) * layout.prime_nodes * layout.risky_nodes)


@inlined
def centre_of(layout: Layout, cell: int) -> float:
    return (layout.first_cell + 0.5 + cell) * layout.cell


@inlined
def _settled(wished: float, held: float, least: float, per_unit: float, gap: float) -> float:
    """Interpolation would approach a book for ever, so the last sliver of the way is taken at once."""
    place, before = (wished - least) * per_unit, (held - least) * per_unit
    node = np.rint(place)
    return least + node * gap if 0.0 < abs(place - node) < min(_SLIVER, abs(before - node)) else wished


@inlined
def _locate(nodes_up: float, nodes: int) -> tuple[float, float]:
    """On an even axis: the node below a point, and the weight of the next one. Beyond its ends, the end."""
    place = min(max(nodes_up, 0.0), nodes - 1.0)
    below = max(min(np.floor(place), nodes - 2.0), 0.0)
    return below, place - below


@inlined
def position_of(layout: Layout, bank: Primitives, prime: float, risky: float) -> Position:
    row, up = _locate((prime - bank.min_loans) * layout.prime_per_unit, layout.prime_nodes)
    column, across = _locate(risky * layout.risky_per_unit, layout.risky_nodes)
    within = (
        (prime > bank.min_loans - _ON_BOOK) & (prime < bank.prime_cap + _ON_BOOK) & (risky < bank.risky_cap + _ON_BOOK)
    )
    on_book = within & (abs(up - np.rint(up)) + abs(across - np.rint(across)) < _ON_BOOK)
    return Position(row, column, np.rint(up) if on_book else up, np.rint(across) if on_book else across, on_book)


@inlined
def book_below(layout: Layout, position: Position) -> int:
    return int(np.int32(position.row * layout.risky_nodes + position.column))


@inlined
def books_around(layout: Layout, lowest: int) -> tuple[np.uint32, ...]:
    first, next_column = np.uint32(lowest), np.uint32(layout.risky_nodes > 1)
    above = first + np.uint32(layout.risky_nodes * (layout.prime_nodes > 1))
    return first, first + next_column, above, above + next_column


@inlined
def corners_at(decisions: Decisions, layout: Layout, place: int) -> Corners:
    a, b, c, d = books_around(layout, place)
    return decisions[a], decisions[b], decisions[c], decisions[d]


@inlined
def capital_after(layout: Layout, decision: int, capital: float) -> float:
    return centre_of(layout, target_of(decision)) if target_of(decision) >= 0 else capital


@inlined
def _wish_of_book(
    layout: Layout, bank: Primitives, decision: int, row: float, column: float, capital: float
) -> tuple[float, float, float]:
    """The payout, prime loans and risky loans of a bank with this capital, if it held this book."""
    prime, risky = bank.min_loans + row * layout.prime_gap, column * layout.risky_gap
    least_prime, least_risky = safest_loans(bank, prime, risky)
    most_prime, most_risky = boldest_loans(bank, prime, risky)
    prime_node, risky_node = nodes_of(decision)
    return (
        max(capital - capital_after(layout, decision, capital), 0.0),
        min(max(bank.min_loans + prime_node * layout.prime_gap, least_prime), most_prime),
        min(max(risky_node * layout.risky_gap, least_risky), most_risky),
    )


@inlined
def between(at: Position, first: float, across: float, up: float, both: float) -> float:
    below = (1 - at.up) * (1 - at.across) * first + (1 - at.up) * at.across * across
    return below + at.up * (1 - at.across) * up + at.up * at.across * both


@inlined
def wish(layout: Layout, bank: Primitives, now: Situation, corners: Corners) -> tuple[float, float, float, bool]:
    """With slow books: the capital, prime loans and risky loans that the policy asks for, and whether to walk away.

    Between the solver's books, payouts and loans are interpolated. To issue or to walk away is not a matter of
    degree, so there the nearest book decides.
    """
    at = position_of(layout, bank, now.prime, now.risky)
    a = _wish_of_book(layout, bank, corners[0], at.row, at.column, now.capital)
    b = _wish_of_book(layout, bank, corners[1], at.row, at.column + 1, now.capital)
    c = _wish_of_book(layout, bank, corners[2], at.row + 1, at.column, now.capital)
    d = _wish_of_book(layout, bank, corners[3], at.row + 1, at.column + 1, now.capital)
    paid = between(at, a[0], b[0], c[0], d[0])
    prime, risky = between(at, a[1], b[1], c[1], d[1]), between(at, a[2], b[2], c[2], d[2])
    if not at.on_book:
        prime = _settled(prime, now.prime, bank.min_loans, layout.prime_per_unit, layout.prime_gap)
        risky = _settled(risky, now.risky, 0.0, layout.risky_per_unit, layout.risky_gap)
    below, above = (corners[1], corners[3]) if at.across > 0.5 else (corners[0], corners[2])
    nearest = above if at.up > 0.5 else below
    asked = capital_after(layout, nearest, now.capital)
    capital = asked if at.on_book | (asked > now.capital) else now.capital - paid
    return capital, prime, risky, target_of(nearest) == WALK_AWAY


@inlined
def situation(
    capital: float, loans: float, risky_share: float, audits: int, listed: bool, market_open: bool
) -> Situation:
    risky = loans * risky_share
    return Situation(capital, loans - risky, risky, audits > 0, listed, market_open)


@inlined
def allowed(
    bank: Primitives, limits: Floats, now: Situation, capital: float, prime: float, risky: float
) -> tuple[float, float, float]:
    """As much of a wish as the rules allow: capital, loans, and their risky share."""
    capital = capital_within_rules(bank, limits, now, capital)
    prime, risky = loans_within_rules(bank, limits, now, capital, prime, risky)
    return capital, prime + risky, risky / (prime + risky) if risky > 0.0 else 0.0


@hot
def decide(start: int, stop: int, books: Books, members: Members, now: Now, scratch: Scratch, tables: Tables) -> None:
    """Each loop does one thing to a block of banks with one policy, so that the compiler can vectorise most of them."""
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


@kernel(inline="always")
def _situation_in(scratch: Scratch, i: int) -> Situation:
    bits = scratch.situation[i]
    return Situation(
        scratch.capital[i], scratch.prime[i], scratch.risky[i], bool(bits & 1), bool(bits & 2), bool(bits & 4)
    )


@inlined
def _interpolate(scratch: Scratch, count: int, layout: Layout, bank: Primitives) -> None:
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
