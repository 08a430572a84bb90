"""A commercial bank's decision, read from its solved policy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.books import Books, records
from abm.draws import purpose, uniform
from abm.economy import Now
from abm.kinds.cohort import Members
from abm.kinds.commercial.earning import shown_capital
from policies.commercial.choices import WALK_AWAY
from policies.commercial.grid import CELL
from policies.commercial.policy import CommercialPolicy
from policies.commercial.problem import chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from regulators.terms import Standing

MARKET = purpose("equity market")
_RETAIN = -2
_MOVE = np.dtype([("target", np.int16), ("portfolio", np.int16)])


class Layout(NamedTuple):
    """Where one policy lies in the shared tables, and what else deciding needs."""

    moves: int
    portfolios: int
    first_cell: int
    cells: int
    statuses: int
    first_problem: int
    access: float
    crisis_access: float
    issue_fixed: float
    issue_rate: float
    concealment: float
    well_capitalised: float


class Tables(NamedTuple):
    """All of a cohort's policies, end to end. A move takes four bytes, so that the busy ones stay in the cache."""

    layouts: Any
    moves: Any  # for each policy, [crisis, status, cell, audited, market open]
    loans: Floats
    risky: Floats

    @classmethod
    def of(cls, policies: Sequence[CommercialPolicy]) -> "Tables":
        layouts, moves, moves_so_far, portfolios_so_far = [], [], 0, 0
        for policy in policies:
            problem, (_, statuses, _, cells) = policy.problem, policy.portfolio.shape
            move = np.empty(policy.target.shape, _MOVE)
            move["target"] = np.where(policy.target == np.arange(cells), _RETAIN, policy.target)
            move["portfolio"] = np.take_along_axis(policy.portfolio[:, :, :, None], policy.target, axis=-1)
            moves.append(np.moveaxis(move, -1, 2).ravel())
            layout = Layout(
                moves_so_far, portfolios_so_far, policy.first_cell, cells, statuses, policy.first_problem,
                chance(problem.access, problem.dt), chance(problem.crisis_access, problem.dt),
                problem.issue_fixed, problem.issue_rate, problem.concealment, problem.well_capitalised,
            )  # fmt: skip
            layouts.append(layout)
            moves_so_far += move.size
            portfolios_so_far += policy.loans.size
        loans, risky = (
            np.concatenate([getattr(one, name) for one in policies]) for name in ("loans", "risky")
        )
        return cls(records(layouts), np.concatenate(moves), loans, risky)


@kernel
def status_of(layout: Any, problem: bool, since_audit: int) -> int:
    if problem:
        return min(layout.first_problem + since_audit, layout.statuses - 1)
    return min(since_audit, layout.first_problem - 1)


@kernel(inline="always")
def best_move(
    layout: Any, moves: Any, crisis: bool, status: int, audited: int, market_open: bool, capital: float
) -> tuple[bool, float, int]:
    """Whether to walk away; if not, the capital to hold and the portfolio's place in the tables."""
    cell = int(min(max(capital * (1 / CELL) - layout.first_cell, 0.0), layout.cells - 1.0))
    move = moves[
        np.uint64(
            layout.moves
            + 4 * ((crisis * layout.statuses + status) * layout.cells + cell)
            + 2 * audited
            + market_open
        )
    ]
    moved = (layout.first_cell + move.target + 0.5) * CELL
    # Arithmetic, not a branch: whether a bank retains is close to a coin toss.
    retains = move.target == _RETAIN
    return (
        move.target == WALK_AWAY,
        retains * capital + (1 - retains) * moved,
        layout.portfolios + move.portfolio,
    )


@kernel
def issue_cost(layout: Any, payout: float) -> float:
    return layout.issue_fixed - layout.issue_rate * payout if payout < 0.0 else 0.0


@kernel
def decide(start: int, stop: int, books: Books, members: Members, now: Now, tables: Tables) -> None:
    keys, peer, layouts, moves = members.key, members.peer, tables.layouts, tables.moves
    for r in range(now.stream.size):
        capital, loans, risky, standing, shown = (
            books.capital[r],
            books.loans[r],
            books.risky[r],
            books.standing[r],
            books.shown[r],
        )
        problem, since_audit, audits, payout, costs = (
            books.problem[r],
            books.since_audit[r],
            books.audits[r],
            books.payout[r],
            books.issue_cost[r],
        )
        stream, crisis = now.stream[r], now.crisis[r]
        for i in range(np.uint32(start), np.uint32(stop)):
            payout[i] = costs[i] = 0.0
            if standing[i] != Standing.OPEN:
                continue
            layout = layouts[peer[i]]
            market_open = uniform(stream + keys[i] + MARKET) < (
                layout.crisis_access if crisis else layout.access
            )
            status = status_of(layout, problem[i], since_audit[i])
            walks, kept, portfolio = best_move(
                layout, moves, crisis, status, audits[i], market_open, capital[i]
            )
            if walks:
                standing[i] = Standing.WALK_AWAY
                continue
            payout[i], capital[i] = capital[i] - kept, kept
            loans[i], risky[i] = tables.loans[np.uint64(portfolio)], tables.risky[np.uint64(portfolio)]
            if payout[i] < 0.0:
                costs[i] = issue_cost(layout, payout[i])
            shown[i] = shown_capital(kept, layout.concealment * (1 - audits[i]), layout.well_capitalised)


@kernel
def statuses(layouts: Any, peer: Any, problem: Any, since_audit: Any) -> Any:
    found = np.empty(problem.shape, np.int64)
    for r, i in np.ndindex(problem.shape):
        found[r, i] = status_of(layouts[peer[i]], problem[r, i], since_audit[r, i])
    return found
