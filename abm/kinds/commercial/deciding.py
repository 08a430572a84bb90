"""A commercial bank's decision, read from its solved policy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.books import Books, records
from abm.draws import purpose, uniform
from abm.economy import Now
from abm.kinds.cohort import Members, Scratch, block_end
from abm.kinds.commercial.earning import shown_capital
from policies.commercial.choices import WALK_AWAY
from policies.commercial.grid import CELL
from policies.commercial.policy import CommercialPolicy
from policies.commercial.problem import chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from regulators.terms import Standing

MARKET = purpose("equity market")
_RETAIN, _OPEN = -2, np.uint8(Standing.OPEN)
_MOVE = np.dtype([("target", np.int16), ("portfolio", np.uint16)])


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
    menu: Floats  # [portfolio, (loans, risky)]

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
                moves_so_far,
                portfolios_so_far,
                policy.first_cell,
                cells,
                statuses,
                policy.first_problem,
                chance(problem.access, problem.dt),
                chance(problem.crisis_access, problem.dt),
                problem.issue_fixed,
                problem.issue_rate,
                problem.concealment,
                problem.well_capitalised,
            )
            layouts.append(layout)
            moves_so_far += move.size
            portfolios_so_far += policy.loans.size
        menu = np.concatenate([np.c_[policy.loans, policy.risky] for policy in policies])
        return cls(records(layouts), np.concatenate(moves), menu)


@kernel
def status_of(first_problem: int, statuses: int, problem: bool, since_audit: int) -> int:
    return min(first_problem * problem + since_audit, (statuses if problem else first_problem) - 1)


@kernel
def move_index(row: int, first_cell: int, cells: int, capital: float, audited: int, market_open: bool) -> Any:
    """The place among a policy's moves; `row` is crisis * statuses + status."""
    cell = np.int32(min(max(capital * (1 / CELL) - first_cell, 0.0), cells - 1.0))
    return np.uint32(4 * (row * cells + cell) + 2 * audited + market_open)


@kernel
def capital_after(target: int, first_cell: int, capital: float) -> float:
    return capital if target < 0 else (first_cell + 0.5 + target) * CELL


@kernel
def issue_cost(fixed: float, rate: float, payout: float) -> float:
    return fixed - rate * payout if payout < 0.0 else 0.0


@hot
def decide(start: int, stop: int, books: Books, members: Members, now: Now, scratch: Scratch, tables: Tables) -> None:
    for r in range(now.stream.size):
        stream, crisis, last = now.stream[r], now.crisis[r], start
        while last < stop:
            first, last = last, block_end(members, last, stop)
            layout, block, banks = (tables.layouts[members.peer[first]], slice(first, last), range(last - first))
            keys, standing, problem = members.key[block], books.standing[r, block], books.problem[r, block]
            capital, loans, risky = books.capital[r, block], books.loans[r, block], books.risky[r, block]
            payout, costs, shown = books.payout[r, block], books.issue_cost[r, block], books.shown[r, block]
            audits, since_audit = books.audits[r, block], books.since_audit[r, block]
            market_open, index, target = scratch.flags, scratch.indices, scratch.targets

            access = layout.crisis_access if crisis else layout.access
            for i in banks:
                market_open[i] = uniform(stream + keys[i] + MARKET) < access
            first_problem, statuses, first_cell, cells = (
                layout.first_problem,
                layout.statuses,
                layout.first_cell,
                layout.cells,
            )
            for i in banks:
                row = crisis * statuses + status_of(first_problem, statuses, problem[i], since_audit[i])
                index[i] = move_index(row, first_cell, cells, capital[i], audits[i], market_open[i])

            moves, menu = tables.moves[layout.moves :], tables.menu[layout.portfolios :]
            for i in banks:
                move = moves[index[i]]
                if standing[i] != _OPEN or move.target == WALK_AWAY:
                    standing[i], target[i] = standing[i] or Standing.WALK_AWAY.value, _RETAIN
                else:
                    target[i], loans[i], risky[i] = (move.target, menu[move.portfolio, 0], menu[move.portfolio, 1])

            fixed, rate, concealment, well = (
                layout.issue_fixed,
                layout.issue_rate,
                layout.concealment,
                layout.well_capitalised,
            )
            for i in banks:
                kept = capital_after(target[i], first_cell, capital[i])
                payout[i], capital[i] = capital[i] - kept, kept
            for i in banks:
                costs[i] = issue_cost(fixed, rate, payout[i])
                shown[i] = shown_capital(capital[i], 0.0 if audits[i] else concealment, well)


@kernel
def statuses(layouts: Any, peer: Any, problem: Any, since_audit: Any) -> Any:
    found = np.empty(problem.shape, np.int64)
    for r, i in np.ndindex(problem.shape):
        found[r, i] = status_of(
            layouts[peer[i]].first_problem, layouts[peer[i]].statuses, problem[r, i], since_audit[r, i]
        )
    return found
