"""Elizalde and Repullo's bank as an agent. Each of its years ends with public losses and a new choice of capital."""

from typing import ClassVar, NamedTuple

import numpy as np

from abm.draws import normal, purpose
from abm.economy import Now
from abm.kinds.cohort import Cohort, Context, Members, Opening, Scene, Solved, Theory
from abm.kinds.scratch import Scratch
from policies import capital
from policies.numerics.gaussian import Floats, normal_cdf
from policies.numerics.jit import kernel
from policies.numerics.records import Records, records
from policies.numerics.vasicek import LossCurve, irb_weight
from policies.parameters import Values
from regulators.books import Books
from regulators.terms import Standing, Terms

_CREDIT = purpose("credit")


class _Year(NamedTuple):
    steps: int
    capital: float
    operates: bool
    income: float  # interest on loans, less interest on deposits
    premium: float
    severity: float
    intercept: float
    loading: float


class CapitalCohort(Cohort[capital.CapitalPolicy]):
    name = "capital"
    summary = "Elizalde and Repullo: chooses capital against Vasicek loan losses"
    solver = capital
    Problem = capital.CapitalProblem
    set_by: ClassVar = {
        "min_capital": ("leverage", "risk_based"),
        "closure_threshold": ("closure_threshold",),
        "premium": ("premium",),
    }
    usual_insured_share = 0.0
    verification: ClassVar = {
        "years": 100,
        "replications": 400,
        "regime": {"risk_based": 0.0, "leverage": 0.0428},
        "banks": [{"count": 200}],
    }

    @classmethod
    def rules(cls, own: Values, context: Context, premium: float) -> Values:
        regime, bank = context.regime, cls.Problem(**own)
        weight = irb_weight(bank.pd, bank.lgd) if regime.risk_weights == "irb" else regime.prime_weight
        return {
            "min_capital": min(max(regime.leverage, regime.risk_based * weight), 1.0),
            "closure_threshold": regime.closure_level,
            "premium": premium,
            "insured": regime.promises_all,
            "insured_share": 0.0 if regime.promises_all else context.insured_share,
        }

    @classmethod
    def fair_rate(cls, solved: Solved[capital.CapitalPolicy]) -> float:
        policy, problem = solved.policy, solved.policy.problem
        covered = 1.0 if problem.insured else solved.context.covered * (not _left_out(solved))
        return float(covered * policy.expected_shortfall / max(1 - policy.capital, 1e-12))

    def prepare(self) -> None:
        self.years = records([self._year(one) for one in self.solved])
        self.owes_only_insured = all(one.policy.problem.insured for one in self.solved)

    @staticmethod
    def _year(solved: Solved[capital.CapitalPolicy]) -> _Year:
        policy, problem = solved.policy, solved.policy.problem
        premium = problem.premium * (1 - policy.capital)
        income = policy.loan_rate - (policy.funding_cost - premium)
        curve = LossCurve.of(problem.lgd + policy.loan_rate, problem.pd, policy.correlation)
        return _Year(
            solved.context.steps_per_year, policy.capital, policy.operates, income, premium, *map(float, curve)
        )

    def terms_of(self, solved: Solved[capital.CapitalPolicy]) -> Terms:
        policy, steps = solved.policy, solved.context.steps_per_year
        return Terms(
            closure=policy.closure_level,
            audit_gap=steps,
            junior_debt=float(_left_out(solved)),
            fixed_assets=True,
            discount=(1 + policy.problem.cost_of_equity) ** (-1 / steps),
        )

    def opening(self, solved: Solved[capital.CapitalPolicy], state: int) -> Opening:
        return Opening(solved.policy.operates, 1.0, solved.policy.capital, 1.0)

    def earn(self, scene: Scene) -> None:
        self.sweep(scene, _earn, self.years)

    def decide(self, scene: Scene) -> None:
        self.sweep(scene, _decide, self.years)

    def owner_value(self, scene: Scene) -> Floats:
        at_start = self.each(scene, [one.policy.value + one.policy.capital for one in self.solved])
        return at_start * self.accrued(scene)

    def theory(self, years: float) -> Theory:
        policy = self.solved[0].policy
        return Theory(policy.closure_probability, policy.expected_shortfall, policy.value + policy.capital)


def _left_out(solved: Solved[capital.CapitalPolicy]) -> bool:
    """Depositors who are paid for their risk bear it, even under a regime that promises to cover everyone else's."""
    return solved.context.regime.promises_all and not solved.policy.problem.insured


@kernel
def _earn(start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, years: Records) -> None:
    for r in range(now.stream.size):
        for i in range(start, stop):
            year, earned, premium = years[members.peer[i]], 0.0, 0.0
            if books.standing[r, i] == Standing.OPEN and books.since_audit[r, i] + 1 == year.steps:
                z = now.common * now.factor[r] + now.own * normal(now.stream[r] + members.key[i] + _CREDIT)
                earned = year.income - year.severity * normal_cdf(year.intercept + year.loading * z)
                premium = year.premium
            books.capital[r, i] += earned - premium
            books.earnings[r, i], books.premium[r, i], books.shown[r, i] = earned, premium, np.inf


@kernel
def _decide(start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, years: Records) -> None:
    for r in range(now.stream.size):
        for i in range(start, stop):
            year, books.payout[r, i] = years[members.peer[i]], 0.0
            if books.standing[r, i] != Standing.OPEN or not books.audits[r, i]:
                continue
            if year.operates:
                books.payout[r, i] = books.capital[r, i] - year.capital
                books.capital[r, i] = books.shown[r, i] = year.capital
            else:
                books.standing[r, i] = Standing.WALK_AWAY
