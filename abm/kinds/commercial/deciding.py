"""A commercial bank's decision, read from its solved policy."""

import numpy as np
from numpy.typing import NDArray

from abm.draws import Key, Marks, list_flagged, purpose, uniform
from abm.economy import Now
from abm.kinds.cohort import Members, Scratch, block_end
from abm.kinds.commercial.tables import LOANS, PRIME, RETAIN, RISKY, SHARE, Layout, Tables, bank_of, layout_of
from policies.commercial.bellman import WALK_AWAY
from policies.commercial.economics import (
    Primitives,
    Situation,
    capital_within_rules,
    issue_cost,
    loans_within_rules,
    shown_capital,
)
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from policies.numerics.records import Records
from regulators.books import Books
from regulators.terms import Standing

_MARKET = purpose("equity market")
_OPEN, _WALKS = np.uint8(Standing.OPEN), np.uint8(Standing.WALK_AWAY)
# Rows of the scratch figures, with an entry for each bank that stands between books.
_KEPT, _CAPITAL, _PRIME, _RISKY, _FLAGS, _NEW_CAPITAL, _NEW_LOANS, _NEW_RISKY = range(8)
_NO_LIMITS, _LANES = np.zeros((0, 3)), 8
_SLIVER, _ON_BOOK = 0.02, 1e-9  # of the gap between books
inlined = kernel(inline="always")


@inlined
def market_is_open(bank: Primitives, stream: Key, key: Key) -> bool:
    return uniform(stream + key + _MARKET) < bank.access


@inlined
def status_of(first_problem: int, statuses: int, listed: bool, since_audit: int) -> int:
    return min(first_problem * listed + since_audit, (statuses if listed else first_problem) - 1)


@inlined
def place_of(layout: Layout, state: int, now: Situation, since_audit: int) -> int:
    """Of the decision in the first book, among its policy's. Those of the other books follow it."""
    status = status_of(layout.first_problem, layout.statuses, now.listed, since_audit)
    cell = np.int32(min(max(now.capital * (1 / layout.cell) - layout.first_cell, 0.0), layout.cells - 1.0))
    row = 4 * (state * layout.statuses + status) + 2 * now.audited + now.market_open
    return int((row * layout.cells + cell) * layout.prime_nodes * layout.risky_nodes)


@inlined
def _centre(layout: Layout, cell: int) -> float:
    return (layout.first_cell + 0.5 + cell) * layout.cell


@inlined
def _settled(wished: float, held: float, least: float, per_unit: float) -> float:
    """Interpolation would approach a book for ever, so the last sliver of the way is taken at once."""
    place, before = (wished - least) * per_unit, (held - least) * per_unit
    node = np.rint(place)
    return least + node / per_unit if 0.0 < abs(place - node) < min(_SLIVER, abs(before - node)) else wished


@inlined
def _locate(nodes_up: float, nodes: int) -> tuple[float, float]:
    """On an even axis: the node below a point, and the weight of the next one. Beyond its ends, the end."""
    place = min(max(nodes_up, 0.0), nodes - 1.0)
    below = max(min(np.floor(place), nodes - 2.0), 0.0)
    return below, place - below


@inlined
def corner_of(layout: Layout, least_prime: float, prime: float, risky: float) -> tuple[int, float, float]:
    """The lowest of the four books around these loans, and the weights of the next in prime and in risky loans."""
    row, up = _locate((prime - least_prime) * layout.prime_per_unit, layout.prime_nodes)
    column, across = _locate(risky * layout.risky_per_unit, layout.risky_nodes)
    return int(np.int32(row * layout.risky_nodes + column)), up, across


@inlined
def wish(
    decisions: Records, moves: Floats, layout: Layout, corner: int, up: float, across: float, capital: float
) -> tuple[float, float, float, bool]:
    """The capital, prime loans and risky loans that the policy asks for, and whether the owners walk away.

    Between the solver's books, payouts and loans are interpolated. To issue or to walk away is not a matter of
    degree, so there the nearest book decides.
    """
    next_row, next_column = layout.risky_nodes * (layout.prime_nodes > 1), int(layout.risky_nodes > 1)
    paid = prime = risky = 0.0
    for row, row_weight in ((0, 1 - up), (next_row, up)):
        for column, column_weight in ((0, 1 - across), (next_column, across)):
            decision, weight = decisions[np.uint64(corner + row + column)], row_weight * column_weight
            # Read as unsigned, a target that is no cell lies far above any capital. That spares a branch.
            paid += weight * np.maximum(capital - _centre(layout, int(np.uint16(decision.target))), 0.0)
            prime += weight * moves[decision.move, PRIME]
            risky += weight * moves[decision.move, RISKY]
    target = decisions[np.uint64(corner + (up > 0.5) * next_row + (across > 0.5) * next_column)].target
    issues = (target >= 0) & (_centre(layout, target) > capital)
    return _centre(layout, target) if issues else capital - paid, prime, risky, target == WALK_AWAY


@inlined
def settled_loans(layout: Layout, bank: Primitives, now: Situation, prime: float, risky: float) -> tuple[float, float]:
    prime = _settled(prime, now.prime, bank.min_loans, layout.prime_per_unit)
    return prime, _settled(risky, now.risky, 0.0, layout.risky_per_unit)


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
    """A bank that stands on one of the solver's books reads its decision as it is. The others are gathered in a list.

    Each loop does one thing, so that the compiler can vectorise most of them.
    """
    market_open, between, stays = scratch.flags, scratch.more_flags[0], scratch.more_flags[1]
    first_book, place, target = scratch.targets[0], scratch.targets[1], scratch.targets[2]
    found, rows = scratch.indices, scratch.figures
    kept, read_loans, read_share = rows[_KEPT], rows[_NEW_LOANS], rows[_NEW_RISKY]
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
                market_open[i] = market_is_open(bank, stream, keys[i])
            for i in banks:
                own = Situation(capital[i], 0.0, 0.0, audits[i] > 0, listed[i], market_open[i] > 0)
                place[i] = first_book[i] = place_of(layout, state, own, since_audit[i])
            for i in banks if bank.slow_books else range(0):
                book, exact = _nearest_book(layout, bank, loans[i] * (1 - risky_share[i]), loans[i] * risky_share[i])
                place[i], between[i] = place[i] + book, not exact
            for i in banks:
                between[i] &= bool(bank.slow_books) & (standing[i] == _OPEN)

            # With no branch in it, this loop fetches many decisions at once, for the banks between books too.
            for i in banks:
                decision = decisions[np.uint32(place[i])]
                target[i] = decision.target
                read_loans[i], read_share[i] = moves[decision.move, LOANS], moves[decision.move, SHARE]
            for i in banks:
                reads = (standing[i] == _OPEN) & (not between[i])
                stays[i] = reads & (target[i] != WALK_AWAY)
                standing[i] = _WALKS if reads & (target[i] == WALK_AWAY) else standing[i]
            for i in banks:
                moved, held = _centre(layout, target[i]), capital[i]
                kept[i] = moved if (stays[i] > 0) & (target[i] != RETAIN) else held
            _copy_where(stays, read_loans, loans)
            _copy_where(stays, read_share, risky_share)

            count = list_flagged(between[: len(banks)], found)
            for n in range(count):
                i = found[n]
                own = situation(capital[i], loans[i], risky_share[i], audits[i], listed[i], market_open[i] > 0)
                rows[_CAPITAL, n], rows[_PRIME, n], rows[_RISKY, n] = own.capital, own.prime, own.risky
                rows[_FLAGS, n] = own.audited + 2 * own.listed + 4 * own.market_open
                place[n] = first_book[i]
            walks = between  # that list is made, so its flags are free
            _wish(rows, count, place, decisions, moves, layout, bank.min_loans, walks)
            if limits.size:
                _trim(rows, count, layout, bank, limits)
            else:  # the compiler then drops the loop over limits, which keeps it from vectorising
                _trim(rows, count, layout, bank, _NO_LIMITS)
            for n in range(count):
                i = found[n]
                if walks[n]:
                    standing[i] = _WALKS
                else:
                    kept[i], loans[i], risky_share[i] = rows[_NEW_CAPITAL, n], rows[_NEW_LOANS, n], rows[_NEW_RISKY, n]

            for i in banks:
                payout[i], capital[i] = capital[i] - kept[i], kept[i]
            for i in banks:
                costs[i], shown[i] = issue_cost(bank, payout[i]), shown_capital(bank, capital[i], audits[i] > 0)


@inlined
def _copy_where(flags: Marks, source: Floats, values: Floats) -> None:
    for i in range(values.size):
        new, old = source[i], values[i]
        values[i] = new if flags[i] else old


@hot
def _wish(
    rows: Floats,
    count: int,
    place: NDArray[np.int32],
    decisions: Records,
    moves: Floats,
    layout: Layout,
    least: float,
    walks: Marks,
) -> None:
    """For the listed banks. Finding their books apart lets the processor fetch many decisions at once."""
    capital, prime, risky = rows[_CAPITAL], rows[_PRIME], rows[_RISKY]
    new_capital, up, across = rows[_NEW_CAPITAL], rows[_NEW_LOANS], rows[_NEW_RISKY]
    for n in range(count):
        corner, up[n], across[n] = corner_of(layout, least, prime[n], risky[n])
        place[n] += corner
    for n in range(count):
        new_capital[n], rows[_NEW_LOANS, n], rows[_NEW_RISKY, n], walks[n] = wish(
            decisions, moves, layout, place[n], up[n], across[n], capital[n]
        )


@inlined
def _trim(rows: Floats, count: int, layout: Layout, bank: Primitives, limits: Floats) -> None:
    """Replace the wishes of the listed banks by what the rules allow."""
    capital, prime, risky, flags = rows[_CAPITAL], rows[_PRIME], rows[_RISKY], rows[_FLAGS]
    new_capital, new_loans, new_risky = rows[_NEW_CAPITAL], rows[_NEW_LOANS], rows[_NEW_RISKY]
    for n in range(-(-count // _LANES) * _LANES):  # stale entries at the end cost less than a loop of single steps
        bits = np.int32(flags[n])
        now = Situation(capital[n], prime[n], risky[n], bool(bits & 1), bool(bits & 2), bool(bits & 4))
        wished_prime, wished_risky = settled_loans(layout, bank, now, new_loans[n], new_risky[n])
        new_capital[n], new_loans[n], new_risky[n] = allowed(
            bank, limits, now, new_capital[n], wished_prime, wished_risky
        )


@inlined
def _nearest_book(layout: Layout, bank: Primitives, prime: float, risky: float) -> tuple[int, bool]:
    """Of the solver's books, and whether it has just these loans."""
    up, across = (prime - bank.min_loans) * layout.prime_per_unit, risky * layout.risky_per_unit
    row, column = min(max(np.rint(up), 0.0), layout.prime_nodes - 1.0), min(np.rint(across), layout.risky_nodes - 1.0)
    # An axis with one node has no gaps to measure by.
    within = (
        (prime > bank.min_loans - _ON_BOOK) & (prime < bank.prime_cap + _ON_BOOK) & (risky < bank.risky_cap + _ON_BOOK)
    )
    exact = within & (abs(up - row) + abs(across - column) < _ON_BOOK)
    return int(np.int32(row * layout.risky_nodes + column)), exact
