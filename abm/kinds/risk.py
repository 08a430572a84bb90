"""Pelizzon and Schaefer's bank as an agent. Its loans are its risky asset, and its year starts when it opens."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from abm.draws import normal, purpose
from abm.economy import Now
from abm.kinds.cohort import Cohort, Context, Members, Opening, Scene, Solved, Theory
from abm.kinds.scratch import Scratch
from policies import risk
from policies.numerics.gaussian import Floats, normal_cdf
from policies.numerics.jit import kernel
from policies.parameters import Values
from policies.risk.rules import Supervision, Table, risky_share
from regulators.books import Books
from regulators.terms import Restored, Standing, Terms

_RETURN = purpose("asset return")
_ROUNDING = 1e-10  # with a discrete law the bank aims at the very edge of solvency


class _Bank(NamedTuple):
    """Arrays run over the revisions and the audit. Amounts are over the face value of deposits."""

    peer: int  # the banks that follow this policy
    stride: int  # steps between revisions
    capital: float
    concealment: float
    var_charge: float
    premium: float
    set_aside: float
    operates: bool
    deviation: float  # of a revision's log return
    spread: float
    excess: Floats  # a discrete law's returns, worst first; empty for the lognormal one
    cumulative: Floats
    accrued: Floats
    owed: Floats
    closure: Floats  # -inf where nobody looks
    table: Table


class RiskCohort(Cohort[risk.RiskPolicy]):
    name = "risk"
    summary = "Pelizzon and Schaefer: revises its portfolio's risk between yearly audits"
    solver = risk
    Problem = risk.RiskProblem
    set_by: ClassVar = {"var_charge": ("var_charge",), "interim_closure": ("interim_closure",), "premium": ("premium",)}
    verification: ClassVar = {
        "years": 60,
        "replications": 300,
        "regime": {"interim_closure": True, "var_charge": 0.02},
        "banks": [{"count": 200}],
    }

    @classmethod
    def steps_needed(cls, own: Values) -> int:
        return int(cls.Problem(**own).revisions)

    @classmethod
    def rules(cls, own: Values, context: Context, premium: float) -> Values:
        return {
            "var_charge": context.regime.var_charge,
            "interim_closure": context.regime.interim_closure,
            # Owners set it aside as the year starts, and the fund gets it with the interest that losses also bear.
            "premium": premium / (1 + cls.Problem(**own).rate),
        }

    @classmethod
    def fair_rate(cls, solved: Solved[risk.RiskPolicy]) -> float:
        return float(solved.context.covered * solved.policy.expected_loss)

    def prepare(self) -> None:
        self.banks = [_bank(peer, one) for peer, one in enumerate(self.solved)]

    def terms_of(self, solved: Solved[risk.RiskPolicy]) -> Terms:
        steps = solved.context.steps_per_year
        return Terms(
            closure=-_ROUNDING,
            audit_gap=steps,
            restored_by=Restored.AUDIT,
            discount=(1 + solved.policy.problem.rate) ** (-1 / steps),
        )

    def opening(self, solved: Solved[risk.RiskPolicy], state: int) -> Opening:
        policy, capital = solved.policy, solved.policy.problem.capital
        return Opening(policy.operates, 1.0, capital / (1 + capital), policy.initial_risky, 1.0)

    def earn(self, scene: Scene) -> None:
        for bank in self.banks:
            self.sweep(scene, _earn, bank)

    def decide(self, scene: Scene) -> None:
        for bank in self.banks:
            self.sweep(scene, _decide, bank)

    def owner_value(self, scene: Scene) -> Floats:
        return self.each(scene, [_value_at_audit(one.policy) for one in self.solved]) * self.accrued(scene)

    def theory(self, years: float) -> Theory:
        policy = self.solved[0].policy
        loss_rate = policy.expected_loss / policy.cycle_length / (1 + policy.problem.capital)
        return Theory(policy.default_probability / policy.cycle_length, loss_rate, _value_at_audit(policy))


def _value_at_audit(policy: risk.RiskPolicy) -> float:
    return (policy.franchise + policy.problem.capital) / (1 + policy.problem.capital)


def _bank(peer: int, solved: Solved[risk.RiskPolicy]) -> _Bank:
    policy, problem = solved.policy, solved.policy.problem
    excess, chances = problem.discrete_law() if problem.returns else (np.empty(0), np.empty(0))
    order, levels = np.argsort(excess), problem.closure_levels()
    return _Bank(
        peer=peer,
        stride=solved.context.steps_per_year // problem.revisions,
        capital=problem.capital,
        concealment=problem.concealment,
        var_charge=problem.var_charge,
        premium=solved.premium,
        set_aside=problem.premium,
        operates=policy.operates,
        deviation=problem.volatility / math.sqrt(problem.revisions),
        spread=problem.spread() / problem.revisions,
        excess=excess[order],
        cumulative=np.cumsum(chances[order])[:-1],
        accrued=problem.accrual(),
        owed=problem.owed(),
        closure=np.where(levels > 0, levels, -np.inf),
        table=policy.table,
    )


@kernel
def _earn(start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, bank: _Bank) -> None:
    unit = 1 + bank.capital
    for r in range(now.stream.size):
        for i in range(start, stop):
            if members.peer[i] != bank.peer:
                continue
            due = (books.since_audit[r, i] == 0) / unit
            books.premium[r, i], books.payout[r, i] = due * bank.premium, -due * bank.set_aside
            books.earnings[r, i], books.shown[r, i] = due * (bank.premium - bank.set_aside), np.inf
            revision, between = divmod(books.since_audit[r, i] + 1, bank.stride)
            if between or books.standing[r, i] != Standing.OPEN:
                continue
            assets = books.assets[r, i]
            z = now.common * now.factor[r] + now.own * normal(now.stream[r] + members.key[i] + _RETURN)
            held = min(books.loans[r, i] / assets, 1.0)
            if bank.excess.size:
                growth = 1 + held * bank.excess[np.searchsorted(bank.cumulative, normal_cdf(-z))]
            else:
                growth = math.exp(held * (bank.spread - bank.deviation * z) - (held * bank.deviation) ** 2 / 2)
            books.assets[r, i] *= growth * bank.accrued[1]
            books.loans[r, i] = held * books.assets[r, i]
            interest = (bank.accrued[revision] - bank.accrued[revision - 1]) / unit
            earned = books.assets[r, i] - assets - interest
            books.earnings[r, i] += earned
            books.capital[r, i] += earned
            books.shown[r, i] = books.assets[r, i] - bank.closure[revision] / unit


@kernel
def _decide(start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, bank: _Bank) -> None:
    unit = 1 + bank.capital
    for r in range(now.stream.size):
        for i in range(start, stop):
            revision, between = divmod(books.since_audit[r, i], bank.stride)
            if between or books.standing[r, i] != Standing.OPEN or members.peer[i] != bank.peer:
                continue
            if revision == 0 and not bank.operates:
                books.standing[r, i] = Standing.WALK_AWAY
                continue
            if revision == 0:
                books.payout[r, i] += books.capital[r, i] - bank.capital / unit
                books.assets[r, i] = 1.0
                books.capital[r, i] = books.shown[r, i] = bank.capital / unit
            rules = Supervision(bank.owed[revision], bank.capital, bank.concealment, bank.var_charge)
            books.loans[r, i] = books.assets[r, i] * risky_share(bank.table, revision, unit * books.assets[r, i], rules)
