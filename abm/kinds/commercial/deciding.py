"""A commercial bank's decision, read from its solved policy."""

import numpy as np

from abm.draws import Key, purpose, uniform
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
from policies.commercial.grid import locate
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from regulators.books import Books
from regulators.terms import Standing

_MARKET = purpose("equity market")
_BETWEEN = np.uint32(2**32 - 1)  # as the place of a decision
_OPEN = np.uint8(Standing.OPEN)
_SLIVER, _ON_BOOK = 0.02, 1e-9  # of the gap between books
inlined = kernel(inline="always")


@inlined
def market_is_open(bank: Primitives, stream: Key, key: Key) -> bool:
    return uniform(stream + key + _MARKET) < bank.access


@inlined
def status_of(first_problem: int, statuses: int, listed: bool, since_audit: int) -> int:
    return min(first_problem * listed + since_audit, (statuses if listed else first_problem) - 1)


@inlined
def _place(layout: Layout, state: int, now: Situation, since_audit: int) -> int:
    """Of the decision in the first book, among its policy's. The next book's lies 4 * cells further on."""
    status = status_of(layout.first_problem, layout.statuses, now.listed, since_audit)
    cell = np.int32(min(max(now.capital * (1 / layout.cell) - layout.first_cell, 0.0), layout.cells - 1.0))
    row = (state * layout.statuses + status) * layout.prime_nodes * layout.risky_nodes
    return int(4 * (row * layout.cells + cell) + 2 * now.audited + now.market_open)


@inlined
def _capital_at(layout: Layout, target: int, capital: float) -> float:
    return capital if target < 0 else (layout.first_cell + 0.5 + target) * layout.cell


@inlined
def _settled(wished: float, held: float, least: float, per_unit: float) -> float:
    """Interpolation would approach a book for ever, so the last sliver of the way is taken at once."""
    place, before = (wished - least) * per_unit, (held - least) * per_unit
    node = np.rint(place)
    return least + node / per_unit if 0.0 < abs(place - node) < min(_SLIVER, abs(before - node)) else wished


@inlined
def wish(
    tables: Tables, layout: Layout, bank: Primitives, state: int, now: Situation, since_audit: int
) -> tuple[float, float, float, bool]:
    """The capital, prime loans and risky loans that the policy asks for, and whether the owners walk away.

    Between the solver's books, payouts and loans are interpolated. To issue or to walk away is not a matter of
    degree, so there the nearest book decides.
    """
    first = layout.decisions + _place(layout, state, now, since_audit)
    lower, upper, up = locate(now.prime, bank.min_loans, layout.prime_per_unit, layout.prime_nodes)
    left, right, across = locate(now.risky, 0.0, layout.risky_per_unit, layout.risky_nodes)
    paid = prime = risky = 0.0
    for row, row_weight in ((lower, 1 - up), (upper, up)):
        for column, column_weight in ((left, 1 - across), (right, across)):
            decision = tables.decisions[np.uint64(first + 4 * layout.cells * (row * layout.risky_nodes + column))]
            weight, move = row_weight * column_weight, np.uint64(layout.moves + decision.move)
            paid += weight * max(now.capital - _capital_at(layout, decision.target, now.capital), 0.0)
            prime += weight * tables.moves[move, PRIME]
            risky += weight * tables.moves[move, RISKY]
    nearest = (upper if up > 0.5 else lower) * layout.risky_nodes + (right if across > 0.5 else left)
    target = tables.decisions[np.uint64(first + 4 * layout.cells * nearest)].target
    issued = _capital_at(layout, target, now.capital)
    prime = _settled(prime, now.prime, bank.min_loans, layout.prime_per_unit)
    risky = _settled(risky, now.risky, 0.0, layout.risky_per_unit)
    return issued if issued > now.capital else now.capital - paid, prime, risky, target == WALK_AWAY


@inlined
def situation(books: Books, r: int, i: int, market_open: bool) -> Situation:
    risky = books.loans[r, i] * books.risky[r, i]
    audited, listed = books.audits[r, i] > 0, books.problem[r, i]
    return Situation(books.capital[r, i], books.loans[r, i] - risky, risky, audited, listed, market_open)


@inlined
def carry_out(
    books: Books,
    r: int,
    i: int,
    limits: Floats,
    bank: Primitives,
    now: Situation,
    capital: float,
    prime: float,
    risky: float,
) -> None:
    """Book as much of a wish as the rules allow."""
    capital = capital_within_rules(bank, limits, now, capital)
    prime, risky = loans_within_rules(bank, limits, now, capital, prime, risky)
    books.loans[r, i], books.risky[r, i] = prime + risky, risky / (prime + risky) if risky > 0.0 else 0.0
    books.capital[r, i], books.shown[r, i] = capital, shown_capital(bank, capital, now.audited)
    books.payout[r, i], books.issue_cost[r, i] = now.capital - capital, issue_cost(bank, now.capital - capital)


@hot
def decide(start: int, stop: int, books: Books, members: Members, now: Now, scratch: Scratch, tables: Tables) -> None:
    """Most banks stand on one of the solver's books, where a decision is read as it is. Those loops are vectorised."""
    last, market_open, place, target = start, scratch.flags, scratch.indices, scratch.targets
    while last < stop:
        first, last = last, block_end(members, last, stop)
        policy, block, banks = members.peer[first], slice(first, last), range(last - first)
        limits, layout, keys = tables.limits[policy], layout_of(tables, policy), members.key[block]
        decisions, moves = tables.decisions[layout.decisions :], tables.moves[layout.moves :]
        for r in range(now.stream.size):
            stream, state, bank = now.stream[r], now.state[r], bank_of(tables, policy, now.state[r])
            capital, loans, risky = books.capital[r, block], books.loans[r, block], books.risky[r, block]
            payout, costs, shown = books.payout[r, block], books.issue_cost[r, block], books.shown[r, block]
            standing, problem = books.standing[r, block], books.problem[r, block]
            audits, since_audit = books.audits[r, block], books.since_audit[r, block]
            slow_banks = banks if bank.slow_books else range(0)

            for i in banks:
                market_open[i] = market_is_open(bank, stream, keys[i])
            for i in banks:
                own = Situation(capital[i], 0.0, 0.0, audits[i] > 0, problem[i], market_open[i] > 0)
                place[i] = _place(layout, state, own, since_audit[i])
            for i in slow_banks:
                book = _book_at(layout, bank, loans[i] * (1 - risky[i]), loans[i] * risky[i])
                place[i] = place[i] + np.uint32(4 * layout.cells * book) if book >= 0 else _BETWEEN
            for i in banks:
                target[i] = RETAIN
                if standing[i] == _OPEN and place[i] != _BETWEEN:
                    decision = decisions[place[i]]
                    if decision.target == WALK_AWAY:
                        standing[i] = Standing.WALK_AWAY
                    else:
                        target[i], loans[i], risky[i] = (
                            decision.target,
                            moves[decision.move, LOANS],
                            moves[decision.move, SHARE],
                        )
            for i in banks:
                kept = _capital_at(layout, target[i], capital[i])
                payout[i], capital[i] = capital[i] - kept, kept
            for i in banks:
                costs[i], shown[i] = issue_cost(bank, payout[i]), shown_capital(bank, capital[i], audits[i] > 0)

            for i in slow_banks:
                if place[i] == _BETWEEN and standing[i] == _OPEN:
                    own = situation(books, r, first + i, market_open[i] > 0)
                    wished, prime, risky_loans, walks = wish(tables, layout, bank, state, own, since_audit[i])
                    if walks:
                        standing[i] = Standing.WALK_AWAY
                    else:
                        carry_out(books, r, first + i, limits, bank, own, wished, prime, risky_loans)


@inlined
def _book_at(layout: Layout, bank: Primitives, prime: float, risky: float) -> int:
    """The solver's book that has just these loans, or -1."""
    up, across = (prime - bank.min_loans) * layout.prime_per_unit, risky * layout.risky_per_unit
    row, column = min(max(np.rint(up), 0.0), layout.prime_nodes - 1.0), min(np.rint(across), layout.risky_nodes - 1.0)
    # An axis with one node has no gaps to measure by.
    within = (
        (prime > bank.min_loans - _ON_BOOK) & (prime < bank.prime_cap + _ON_BOOK) & (risky < bank.risky_cap + _ON_BOOK)
    )
    exact = within & (abs(up - row) + abs(across - column) < _ON_BOOK)
    return int(np.int32(row * layout.risky_nodes + column if exact else -1.0))
