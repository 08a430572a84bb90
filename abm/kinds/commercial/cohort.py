"""Commercial banks that follow their solved policy."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from abm.books import records
from abm.kinds.cohort import Cohort, Context, Opening, Solved, Theory
from abm.kinds.commercial.deciding import Tables, decide, statuses
from abm.kinds.commercial.earning import Business, earn
from policies import commercial
from policies.commercial.grid import CELL
from policies.commercial.problem import CommercialBusiness, CommercialProblem, CommercialRules, EconomyLaw, chance
from policies.numerics.gaussian import Floats
from regulators.regime import Regime
from regulators.terms import Standing, Terms

if TYPE_CHECKING:
    from abm.model import BankingModel


class CommercialCohort(Cohort):
    name = "commercial"
    summary = "Chooses capital, liquidity and risk together; every rule reaches it"
    solver = commercial
    Problem = CommercialProblem
    set_by: ClassVar = {"rules": (*CommercialRules.model_fields, "audit_budget", "resolution_saving")}
    reserved = frozenset(CommercialProblem.model_fields) - frozenset(CommercialBusiness.model_fields)
    fits_data = feels_economy = True
    verification: ClassVar = {"years": 220, "burn_in": 20, "replications": 1000, "banks": [{"count": 100}]}

    @classmethod
    def problem(cls, own: Mapping[str, Any], context: Context, premium: float) -> CommercialProblem:
        problem: CommercialProblem = super().problem(own, context, premium)
        if context.regime.resolution == "payout" or not context.regime.resolution_saving:
            return problem
        return problem.replace(resolution_cost=problem.resolution_cost * (1 - context.regime.resolution_saving))

    @classmethod
    def standalone_problem(cls, keys: Mapping[str, Any]) -> CommercialProblem:
        """A `preset` can stand for its rules, and keys can carry their table's name as they do in a scenario."""
        keys = {name.removeprefix("regime.").removeprefix("economy."): value for name, value in keys.items()}
        if "coverage" in keys:  # it only divides the holes, which the solver reports whole
            Regime(coverage=keys.pop("coverage"))
        if "preset" in keys:
            regime = Regime(preset=keys.pop("preset"))
            keys = cls.rules({}, Context(regime, EconomyLaw(), 4, 1.0), keys.get("premium", regime.premium)) | keys
        return CommercialProblem(**keys)

    @classmethod
    def rules(cls, own: Mapping[str, Any], context: Context, premium: float) -> dict[str, Any]:
        regime = context.regime
        return (
            regime.shared_with(CommercialRules)
            | context.economy.model_dump()
            | {
                "closure_threshold": regime.closure_level,
                "premium": premium,
                "problem_premium": regime.problem_premium if regime.pricing == "two-tier" else premium,
                "steps_per_year": context.steps_per_year,
                "common_share": 0.0,  # no single bank's law depends on it, so one policy serves every value
            }
        )

    @classmethod
    def fair_rate(cls, solved: Solved) -> float:
        return float(solved.context.covered * solved.policy.loss_rate / (1 - solved.policy.mean_capital))

    def prepare(self, earlier: Any) -> None:
        self.businesses = records([Business.of(one.policy.problem) for one in self.solved])
        self.tables = Tables.of([one.policy for one in self.solved])

    def terms_of(self, solved: Solved) -> Terms:
        problem = solved.policy.problem
        gap, problem_gap = problem.audit_gaps(problem.steps_per_year)
        return Terms(
            closure=problem.closure_threshold,
            resolution_cost=problem.resolution_cost,
            problem_below=problem.well_capitalised,
            audit_chance=0.0 if gap else chance(problem.audit_rate, problem.dt),
            problem_audit_chance=0.0 if gap else chance(problem.problem_audit_rate, problem.dt),
            audit_gap=gap,
            problem_audit_gap=problem_gap,
            at_discretion=True,
            fixed_assets=True,
            discount=problem.discount,
        )

    def opening(self, solved: Solved, crisis: bool) -> Opening:
        policy, state = solved.policy, int(crisis)
        cell = policy.barrier_cells[state]
        portfolio = policy.portfolio[state, 0, 1, cell]
        return Opening(
            policy.enters[state], 1.0, policy.capital[cell], policy.loans[portfolio], policy.risky[portfolio]
        )

    def found(self, model: "BankingModel") -> None:
        """These banks exist already, so they start even where no owner would found one, as if just audited."""
        books, phase = model.books, model.uniform("audit calendar")
        for policy, banks in self.peers(model):
            given = model.population.capital[banks]
            capital = np.where(np.isnan(given), policy.barrier, given)
            problem = capital < policy.problem.well_capitalised
            portfolio = policy.portfolio[0, problem * policy.first_problem, 1, _cell(policy, capital)]
            books.capital[:, banks], books.problem[:, banks] = capital, problem
            books.loans[:, banks], books.risky[:, banks] = policy.loans[portfolio], policy.risky[portfolio]
            # Periodic audits are staggered, or every bank would be audited in the same step.
            gap, problem_gap = policy.problem.audit_gaps(policy.problem.steps_per_year)
            books.since_audit[:, banks] = phase[:, banks] * np.where(problem, problem_gap, gap)
        books.assets[:, self.columns], books.standing[:, self.columns] = 1.0, Standing.OPEN

    def earn(self, model: "BankingModel") -> None:
        self.sweep(model, earn, self.businesses, model.runnable, model.script.withdrawals(model.steps))

    def decide(self, model: "BankingModel") -> None:
        self.sweep(model, decide, self.tables)

    def worth(self, model: "BankingModel") -> Floats:
        books, worth = model.books, np.zeros(model.books.capital.shape)
        peer = np.clip(model.members.peer, 0, len(self.solved) - 1)
        status = statuses(self.tables.layouts, peer, books.problem, books.since_audit)
        crisis = model.economy.crisis[:, None].astype(int)
        for policy, banks in self.peers(model):
            capital = books.capital[:, banks]
            cell = _cell(policy, capital)
            audited = (books.since_audit[:, banks] == 0).astype(int)
            worth[:, banks] = policy.worth[crisis, status[:, banks], audited, cell] + np.maximum(
                capital - policy.capital[cell], -CELL
            )
        return worth[:, self.columns]

    def theory(self, years: float) -> Theory:
        policy = self.solved[0].policy
        return Theory(policy.default_rate, policy.loss_rate, policy.franchise + policy.barrier)


def _cell(policy: commercial.CommercialPolicy, capital: Floats) -> Any:
    return np.clip(capital / CELL - policy.first_cell, 0, policy.capital.size - 1).astype(int)
