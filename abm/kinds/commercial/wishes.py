"""One commercial bank's decision: what its solved policy wishes for, and what the rules allow of that."""

from typing import NamedTuple

import numpy as np

from abm.draws import Key, purpose, uniform
from abm.kinds.commercial.tables import Decisions, Layout, nodes_of, target_of
from policies.commercial.bellman import WALK_AWAY
from policies.commercial.economics import (
    Primitives,
    Situation,
    boldest_loans,
    capital_within_rules,
    loans_within_rules,
    safest_loans,
)
from policies.numerics.gaussian import Floats
from policies.numerics.jit import inlined

_MARKET = purpose("equity market")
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
    row, up = _locate((prime - layout.least_prime) * layout.prime_per_unit, layout.prime_nodes)
    column, across = _locate(risky * layout.risky_per_unit, layout.risky_nodes)
    within = (
        (prime > layout.least_prime - _ON_BOOK)
        & (prime < bank.prime_cap + _ON_BOOK)
        & (risky < bank.risky_cap + _ON_BOOK)
    )
    on_book = within & (abs(up - np.rint(up)) + abs(across - np.rint(across)) < _ON_BOOK)
    return Position(row, column, np.rint(up) if on_book else up, np.rint(across) if on_book else across, on_book)


@inlined
def book_below(layout: Layout, position: Position) -> int:
    return int(np.int32(position.row * layout.risky_nodes + position.column))


@inlined
def four_books(layout: Layout, lowest: int) -> tuple[np.uint32, ...]:
    first, next_column = np.uint32(lowest), np.uint32(layout.risky_nodes > 1)
    above = first + np.uint32(layout.risky_nodes * (layout.prime_nodes > 1))
    return first, first + next_column, above, above + next_column


@inlined
def corners_at(decisions: Decisions, layout: Layout, place: int) -> Corners:
    a, b, c, d = four_books(layout, place)
    return decisions[a], decisions[b], decisions[c], decisions[d]


@inlined
def capital_after(layout: Layout, decision: int, capital: float) -> float:
    return centre_of(layout, target_of(decision)) if target_of(decision) >= 0 else capital


@inlined
def _wish_of_book(
    layout: Layout, bank: Primitives, decision: int, row: float, column: float, capital: float
) -> tuple[float, float, float]:
    """The payout, prime loans and risky loans of a bank with this capital, if it held this book."""
    prime, risky = layout.least_prime + row * layout.prime_gap, column * layout.risky_gap
    least_prime, least_risky = safest_loans(bank, prime, risky)
    most_prime, most_risky = boldest_loans(bank, prime, risky)
    prime_node, risky_node = nodes_of(decision)
    return (
        max(capital - capital_after(layout, decision, capital), 0.0),
        min(max(layout.least_prime + prime_node * layout.prime_gap, least_prime), most_prime),
        min(max(risky_node * layout.risky_gap, least_risky), most_risky),
    )


@inlined
def between(at: Position, first: float, across: float, up: float, both: float) -> float:
    """Interpolate the figures of the four books around a position."""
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
        prime = _settled(prime, now.prime, layout.least_prime, layout.prime_per_unit, layout.prime_gap)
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
