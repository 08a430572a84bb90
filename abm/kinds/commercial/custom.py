"""Commercial banks whose decision is written in Python. They earn like the others, and obey the same rules."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.bank import Bank, Decision
from abm.draws import uniform
from abm.kinds.commercial.cohort import CommercialCohort
from abm.kinds.commercial.deciding import MARKET, capital_after, issue_cost, move_index, status_of
from abm.kinds.commercial.earning import shown_capital
from policies.commercial.choices import WALK_AWAY
from policies.commercial.problem import CommercialProblem
from policies.errors import InputError
from regulators.terms import Standing

if TYPE_CHECKING:
    from abm.model import BankingModel

_ROUNDING = 1e-8


class CustomCohort(CommercialCohort):
    def decide(self, model: "BankingModel") -> None:
        books = model.books
        books.payout[:, self.columns] = books.issue_cost[:, self.columns] = 0.0
        for bank in model.roster.open_in(self.columns):
            place, layout = bank.place, self._layout(bank)
            decision = _checked(bank.decide(), bank)
            if decision.walk_away:
                books.standing[place] = Standing.WALK_AWAY
                continue
            kept, books.loans[place], books.risky[place] = _within_rules(decision, bank, bank.policy.problem)
            books.payout[place] = books.capital[place] - kept
            books.issue_cost[place] = issue_cost(layout["issue_fixed"], layout["issue_rate"], books.payout[place])
            books.capital[place], books.shown[place] = kept, _shown(kept, bank, bank.policy.problem)

    def market_open(self, bank: Bank) -> bool:
        (r, i), now, layout = bank.place, bank.model.now, self._layout(bank)
        key = np.sum([now.stream[r], bank.model.members.key[i], MARKET], dtype=np.uint64)
        return bool(uniform(key) < layout["crisis_access" if bank.crisis else "access"])

    def optimal(self, bank: Bank) -> Decision:
        layout, since_audit = self._layout(bank), int(bank.model.books.since_audit[bank.place])
        first_cell, statuses = layout["first_cell"], layout["statuses"]
        row = bank.crisis * statuses + status_of(layout["first_problem"], statuses, bank.problem, since_audit)
        index = move_index(row, first_cell, layout["cells"], bank.capital_ratio, int(bank.audited), bank.market_open)
        target, portfolio = self.tables.moves[layout["moves"] + index].item()
        loans, risky = self.tables.menu[layout["portfolios"] + portfolio].tolist()
        return Decision(capital_after(target, first_cell, bank.capital_ratio), loans, risky, target == WALK_AWAY)

    def _layout(self, bank: Bank) -> Any:
        return self.tables.layouts[bank.model.members.peer[bank.place[1]]]


def _checked(decision: Any, bank: Bank) -> Decision:
    if not isinstance(decision, Decision) or not all(map(math.isfinite, decision)):
        raise InputError(f"{type(bank).__name__}.decide must return a Decision of finite numbers, not {decision!r}")
    if max(decision) > 1 + _ROUNDING:
        raise InputError(
            f"{type(bank).__name__}.decide returned {decision!r}, but these are shares of at most 1, not amounts or "
            "percentages: see capital_ratio and risky_share"
        )
    return decision


def _shown(capital: float, bank: Bank, problem: CommercialProblem) -> float:
    return shown_capital(capital, 0.0 if bank.audited else problem.concealment, problem.well_capitalised)


def _within_rules(wish: Decision, bank: Bank, problem: CommercialProblem) -> tuple[float, float, float]:
    """The capital, loans and risky share that the rules allow: capital is settled first, and loans are cut to fit."""
    ratio, (prime, risky_class) = problem.risk_based_by_state()[bank.crisis], problem.loan_classes()
    floor = max(problem.leverage, ratio * problem.min_loans * prime.weight)
    has, capital = bank.capital_ratio, min(wish.capital, 1.0)
    if capital < has:
        capital = has if bank.problem else min(has, max(capital, floor, problem.well_capitalised))
    if not bank.market_open:
        capital = min(capital, has)
    elif _shown(capital, bank, problem) < floor - _ROUNDING:
        hidden = floor <= problem.well_capitalised and not bank.audited
        capital = floor - problem.concealment * hidden

    risky = min(max(wish.risky, 0.0), problem.max_risky)
    charge = ratio * ((1 - risky) * prime.weight + risky * risky_class.weight)
    most = min(problem.max_loans, 1 - problem.reserves * (1 - capital))
    if charge:
        most = min(most, _shown(capital, bank, problem) / charge)
    loans = max(wish.loans, problem.min_loans)
    if loans <= most + _ROUNDING:
        return capital, loans, risky
    return (capital, most, risky) if most >= problem.min_loans else (capital, problem.min_loans, 0.0)
