"""Commercial banks whose decision is written in Python. They earn like the others, and obey the same rules."""

import math
from typing import NamedTuple

from abm.economy import Now
from abm.kinds.cohort import Members, Scene
from abm.kinds.commercial.tables import Tables, bank_of, layout_of, move_of, target_of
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
from policies.commercial.bellman import WALK_AWAY
from policies.commercial.economics import Primitives, Situation, issue_cost, shown_capital
from policies.errors import InputError
from policies.numerics.jit import kernel
from regulators.books import Books
from regulators.terms import Standing

_ROUNDING = 1e-8
Place = tuple[int, int]


class Decision(NamedTuple):
    """What a commercial bank wants to hold. The rules, and the speed of its loans, trim whatever they forbid.

    Attributes:
        capital: A share of assets. Less than the bank has is a payout, and more is an issue.
        loans: A share of assets.
        risky: A share of loans.
        walk_away: The owners give the bank up.
    """

    capital: float
    loans: float
    risky: float
    walk_away: bool = False


def optimal_decision(scene: Scene, tables: Tables, place: Place) -> Decision:
    capital, prime, risky, walks, _ = _optimal(scene.books, scene.members, scene.now, tables, *place)
    return Decision(capital, prime + risky, risky / (prime + risky) if risky else 0.0, walks)


def can_issue(scene: Scene, tables: Tables, place: Place) -> bool:
    return _optimal(scene.books, scene.members, scene.now, tables, *place)[-1]


def book_decision(scene: Scene, tables: Tables, place: Place, decision: object, author: str) -> None:
    if not isinstance(decision, Decision) or not all(map(math.isfinite, decision)):
        raise InputError(f"{author}.decide must return a Decision of finite numbers, not {decision!r}")
    if max(decision) > 1 + _ROUNDING:
        raise InputError(
            f"{author}.decide returned {decision!r}, but these are shares of at most 1, not amounts or "
            "percentages: see capital_ratio and risky_share"
        )
    if decision.walk_away:
        scene.books.standing[place] = Standing.WALK_AWAY
    else:
        _book(scene.books, scene.members, scene.now, tables, *place, *map(float, decision[:3]))


@kernel(inline="always")
def _as_it_stands(
    books: Books, members: Members, now: Now, tables: Tables, r: int, i: int
) -> tuple[Primitives, Situation]:
    bank = bank_of(tables, members.peer[i], now.state[r])
    market_open = market_is_open(bank, now.stream[r], members.key[i])
    return bank, situation(
        books.capital[r, i], books.loans[r, i], books.risky[r, i], books.audits[r, i], books.problem[r, i], market_open
    )


@kernel
def _optimal(
    books: Books, members: Members, now: Now, tables: Tables, r: int, i: int
) -> tuple[float, float, float, bool, bool]:
    (bank, own), layout = _as_it_stands(books, members, now, tables, r, i), layout_of(tables, members.peer[i])
    decisions = tables.decisions[layout.decisions :]
    place = place_of(layout, now.state[r], own, books.since_audit[r, i])
    if bank.slow_books:
        place += book_below(layout, position_of(layout, bank, own.prime, own.risky))
        return (*wish(layout, bank, own, corners_at(decisions, layout, place)), own.market_open)
    decision = decisions[place]
    loans, share = tables.moves[layout.moves + move_of(decision)]
    capital, walks = capital_after(layout, decision, own.capital), target_of(decision) == WALK_AWAY
    return capital, loans * (1 - share), loans * share, walks, own.market_open


@kernel
def _book(
    books: Books, members: Members, now: Now, tables: Tables, r: int, i: int, capital: float, loans: float, share: float
) -> None:
    bank, own = _as_it_stands(books, members, now, tables, r, i)
    share = min(max(share, 0.0), 1.0)
    if not bank.slow_books:
        loans, share = min(max(loans, bank.min_loans), bank.max_loans), min(share, bank.max_risky)
    prime, risky = loans * (1 - share), loans * share
    if bank.max_risky < 1.0:
        risky = min(risky, prime * bank.max_risky / (1 - bank.max_risky))
    capital, books.loans[r, i], books.risky[r, i] = allowed(
        bank, tables.limits[members.peer[i]], own, min(capital, 1.0), prime, risky
    )
    books.capital[r, i], books.shown[r, i] = capital, shown_capital(bank, capital, own.audited)
    books.payout[r, i], books.issue_cost[r, i] = own.capital - capital, issue_cost(bank, own.capital - capital)
