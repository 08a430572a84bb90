"""Matamba's bank as an agent.

Its books are discounted at the risk-free rate, and its liabilities are its insured deposits, so that its capital
is the surplus which the yearly audit tests. An insolvent bank is always purchased and assumed: it carries on
under the same id, with its assets reset. Its owners pay the premium, which therefore leaves the policy alone.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import exprel

from abm.draws import normal, purpose
from abm.economy import Now
from abm.kinds.cohort import Cohort, Context, Members, Opening, Scene, Solved, Theory
from abm.kinds.scratch import Scratch
from policies import investment
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from policies.numerics.records import Records, records
from policies.parameters import Values
from regulators.books import Books
from regulators.terms import Restored, Standing, Terms

_RETURN, _DEPOSITS = map(purpose, ("asset return", "deposits"))


class _Step(NamedTuple):
    """The first step's moves. Those of assets shrink with the discount factor."""

    rate: float
    risky_amount: float
    gain: float
    inflow: float
    risk: float
    growth: float  # of insured deposits
    noise: float
    premium: float
    first_deposits: float
    to_current: bool
    to_initial: bool


class InvestmentCohort(Cohort[investment.InvestmentPolicy]):
    name = "investment"
    summary = "Matamba: follows an optimal investment rule, and is reset when insolvent"
    solver = investment
    Problem = investment.InvestmentProblem
    set_by: ClassVar = {"premium": ("premium",)}
    usual_insured_share = Problem.model_fields["insured_share"].default
    owes_only_insured = always_assumed = True
    verification: ClassVar = {"years": 10, "replications": 4000, "banks": [{"count": 50}]}

    @classmethod
    def rules(cls, own: Values, context: Context, premium: float) -> Values:
        return {"insured_share": context.insured_share}

    @classmethod
    def fair_rate(cls, solved: Solved[investment.InvestmentPolicy]) -> float:
        """Equation (6.8): a rate on the first insured deposits, fair over the bank's `horizon`."""
        return float(solved.policy.premium)

    def prepare(self) -> None:
        self.steps = records([self._step(one) for one in self.solved])

    @staticmethod
    def _step(solved: Solved[investment.InvestmentPolicy]) -> _Step:
        problem, amount, dt = (solved.policy.problem, solved.policy.risky_amount, 1 / solved.context.steps_per_year)
        annuity, insured = dt * exprel(-problem.rate * dt), problem.insured_share
        return _Step(
            rate=problem.rate,
            risky_amount=amount,
            gain=amount * problem.excess_return * annuity,
            inflow=problem.inflow * annuity,
            risk=amount * problem.volatility * math.sqrt(dt * exprel(-2 * problem.rate * dt)),
            growth=insured * problem.deposit_drift * dt,
            noise=insured * problem.deposit_volatility * math.sqrt(dt),
            premium=solved.premium * insured * problem.deposits * dt,
            first_deposits=insured * problem.deposits,
            to_current=problem.reset == "current",
            to_initial=problem.reset == "initial",
        )

    def terms_of(self, solved: Solved[investment.InvestmentPolicy]) -> Terms:
        return Terms(closure=0.0, audit_gap=solved.context.steps_per_year, restored_by=Restored.NOTHING)

    def opening(self, solved: Solved[investment.InvestmentPolicy], state: int) -> Opening:
        step = self._step(solved)
        return Opening(True, 1.0, 1.0 - step.first_deposits, step.risky_amount, 1.0)

    def earn(self, scene: Scene) -> None:
        self.sweep(scene, _earn, self.steps)

    def reopen(self, scene: Scene, entry: bool, entry_capital: Floats) -> None:
        _reset(self.columns.start, self.columns.stop, scene.books, scene.members, self.steps, entry_capital)

    def owner_value(self, scene: Scene) -> Floats:
        """It pays no dividend before the end, when its owners have what is left."""
        return scene.books.capital[:, self.columns]

    def theory(self, years: float) -> Theory:
        solved = self.solved[0]
        problem = solved.policy.problem.replace(horizon=round(years))
        cost, insured = investment.exact(problem), problem.insured_share * problem.deposits
        returns = problem.risky_amount * problem.excess_return * years * exprel(-problem.rate * years)
        owed = insured + years * (problem.insured_share * problem.deposit_drift + solved.premium * insured)
        received = cost.payments if problem.reset == "current" else 0.0
        return Theory(cost.failures / years, cost.payments / years, 1 + returns + received - owed)


@kernel
def _earn(start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, steps: Records) -> None:
    for r in range(now.stream.size):
        for i in range(start, stop):
            step, key = steps[members.peer[i]], now.stream[r] + members.key[i]
            discount = math.exp(-step.rate * now.start)
            z = now.common * now.factor[r] + now.own * normal(key + _RETURN)
            gain, inflow = discount * (step.gain - step.risk * z), discount * step.inflow
            earned = gain - step.growth - step.noise * normal(key + _DEPOSITS)
            books.assets[r, i] += gain + inflow
            books.capital[r, i] += earned + inflow
            books.loans[r, i] = step.risky_amount * math.exp(-step.rate * (now.start + now.dt))
            books.earnings[r, i], books.premium[r, i] = earned, step.premium
            books.payout[r, i], books.shown[r, i] = -inflow - step.premium, np.inf


@kernel
def _reset(start: int, stop: int, books: Books, members: Members, steps: Records, entry_capital: Floats) -> None:
    for r in range(entry_capital.size):
        for i in range(start, stop):
            if books.standing[r, i] == Standing.OPEN:
                continue
            step, owed = steps[members.peer[i]], books.assets[r, i] - books.capital[r, i]
            paid_out = books.capital[r, i] > 0.0  # a solvent bank, closed by a script
            if paid_out or step.to_current or step.to_initial:
                books.assets[r, i] = owed if paid_out or step.to_current else step.first_deposits
                books.capital[r, i] = books.assets[r, i] - owed
            books.standing[r, i] = Standing.OPEN
            entry_capital[r] += members.size[i] * books.capital[r, i]
