"""Hugonnier and Morellec's bank as an agent, in continuous time.

Jumps come at their exact times, and between them both barriers are watched on a Brownian bridge. The illiquid
assets stand in the books at the value that makes capital zero exactly where the owners default. They fetch
nothing in liquidation, which is this kind's resolution cost. Its risky debt is junior and never insured.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from abm.draws import Key, exponential, normal, nth, purpose
from abm.economy import Now
from abm.kinds.bridge import first_passage, highest, part_of_move
from abm.kinds.cohort import Cohort, Context, Members, Opening, Scene, Solved, Theory
from abm.kinds.scratch import Scratch
from policies import liquidity
from policies.errors import InputError
from policies.numerics.gaussian import Floats, normal_cdf
from policies.numerics.jit import kernel
from policies.numerics.records import Record, Records, records
from policies.parameters import Values
from regulators.books import Books
from regulators.terms import Standing, Terms

_CASH_FLOW, _JUMP, _JUMP_SIZE, _BETWEEN, _PASSAGE, _PEAK = map(
    purpose, ("cash flow", "jump", "jump size", "bridge", "passage", "peak")
)
# A leg is so short that the barriers lie this many standard deviations apart, and it will not touch both.
_SEPARATION = 4.5
_MOST_LEGS = 10_000  # a step


class _Bank(NamedTuple):
    """Money is in units of the opening assets."""

    drift: float
    variance: float
    jump_rate: float
    jump_size: float
    premium: float
    issue_cost: float
    requirement: float
    cushion: float
    max_shortfall: float
    refinances: bool
    longest_leg: float
    loans: float
    liabilities: float


class LiquidityCohort(Cohort[liquidity.LiquidityPolicy]):
    name = "liquidity"
    summary = "Hugonnier and Morellec: chooses reserves and debt, and when to refinance or default"
    solver = liquidity
    Problem = liquidity.LiquidityProblem
    set_by: ClassVar = {"requirement": ("reserves",), "max_leverage": ("leverage",), "premium": ("premium",)}
    usual_insured_share = 1.0
    continuous_time = True
    verification: ClassVar = {"years": 50, "replications": 500, "banks": [{"count": 40, "coupon": 0.128}]}

    @classmethod
    def rules(cls, own: Values, context: Context, premium: float) -> Values:
        regime = context.regime
        return {
            "requirement": regime.reserves * cls.Problem(**own).deposits,
            "max_leverage": 1 - regime.leverage if regime.leverage else None,
            "premium": premium,
        }

    @classmethod
    def fair_rate(cls, solved: Solved[liquidity.LiquidityPolicy]) -> float:
        deposits = solved.policy.problem.deposits
        return float(solved.context.covered * solved.policy.loss_rate / deposits) if deposits else 0.0

    def prepare(self) -> None:
        self.banks = records([self._bank(one) for one in self.solved])

    def _bank(self, solved: Solved[liquidity.LiquidityPolicy]) -> _Bank:
        policy, problem, unit = solved.policy, solved.policy.problem, _unit(solved)
        leg = (policy.cushion / (_SEPARATION * problem.volatility)) ** 2 if policy.cushion else math.inf
        if leg * solved.context.steps_per_year * _MOST_LEGS < 1:
            raise InputError(
                f"this liquidity bank's cushion of {policy.cushion:.2g} is too thin to simulate beside its "
                "volatility: raise issue_cost, or set it to 0"
            )
        return _Bank(
            drift=policy.net_drift / unit,
            variance=(problem.volatility / unit) ** 2,
            jump_rate=problem.jump_rate,
            jump_size=problem.jump_size / unit,
            premium=problem.premium * problem.deposits / unit,
            issue_cost=problem.issue_cost / unit,
            requirement=problem.requirement / unit,
            cushion=policy.cushion / unit,
            max_shortfall=policy.max_shortfall / unit,
            refinances=policy.refinances,
            longest_leg=leg,
            loans=_loans(policy) / unit,
            liabilities=(problem.deposits + policy.debt) / unit,
        )

    def terms_of(self, solved: Solved[liquidity.LiquidityPolicy]) -> Terms:
        return Terms(
            closure=0.0,
            resolution_cost=self._bank(solved).loans,
            junior_debt=solved.policy.debt / _unit(solved),
            discount=math.exp(-solved.policy.problem.discount / solved.context.steps_per_year),
        )

    def opening(self, solved: Solved[liquidity.LiquidityPolicy], state: int) -> Opening:
        bank = self._bank(solved)
        assets = bank.loans + bank.requirement + bank.cushion
        return Opening(solved.policy.operates, assets, assets - bank.liabilities, bank.loans)

    def earn(self, scene: Scene) -> None:
        self.sweep(scene, _live, self.banks)

    def owner_value(self, scene: Scene) -> Floats:
        reserves = scene.books.assets - scene.books.loans
        value = np.zeros(reserves.shape)
        for (policy, banks), unit in zip(self.peers(scene), map(_unit, self.solved), strict=True):
            value[:, banks] = policy.equity_at(unit * reserves[:, banks]) / unit
        return value[:, self.columns]

    def theory(self, years: float) -> Theory:
        policy, unit = self.solved[0].policy, _unit(self.solved[0])
        return Theory(policy.default_rate, policy.loss_rate / unit, policy.equity / unit)


def _unit(solved: Solved[liquidity.LiquidityPolicy]) -> float:
    """The bank's opening assets, in the paper's money. This outlasts a change of regime."""
    first = solved.first_policy or solved.policy
    return _loans(first) + first.target or 1.0


def _loans(policy: liquidity.LiquidityPolicy) -> float:
    return max(policy.problem.deposits + policy.debt + policy.max_shortfall - policy.problem.requirement, 0.0)


@kernel
def _path(
    bank: Record, surplus: float, move: float, next_jump: float, dt: float, key: Key
) -> tuple[float, float, int, float, float]:
    """Follow reserves above the requirement through a step.

    Returns them, the net payout, the number of issues, the cash flow, and the time that was left at a default
    (negative if there was none).
    """
    left, paid, issues, flow, leg = dt, 0.0, 0, 0.0, 0
    while True:
        if surplus <= 0.0:
            if not bank.refinances or surplus < -bank.max_shortfall:
                return surplus, paid, issues, flow, left
            issues += 1
        if surplus <= 0.0 or surplus > bank.cushion:
            paid, surplus = paid + surplus - bank.cushion, bank.cushion
        if left <= 0.0:
            return surplus, paid, issues, flow, -1.0

        leg, wait = leg + 1, min(next_jump, left, bank.longest_leg)
        part = part_of_move(move, wait / left, bank.variance * left, nth(key + _BETWEEN, leg))
        while bank.cushion > 0.0:
            share = first_passage(surplus, surplus + part, bank.variance * wait, nth(key + _PASSAGE, leg))
            if share > 1.0:
                break
            flow, move, part = flow - surplus, move + surplus, part + surplus
            left, next_jump, wait = left - share * wait, next_jump - share * wait, wait - share * wait
            if not bank.refinances:
                return 0.0, paid, issues, flow, max(left, 0.0)
            paid, surplus, issues, leg = paid - bank.cushion, bank.cushion, issues + 1, leg + 1
        dividend = part  # with no cushion, the owners take or give every cent as it comes
        if bank.cushion > 0.0:
            dividend = max(surplus + highest(part, bank.variance * wait, nth(key + _PEAK, leg)) - bank.cushion, 0.0)
        surplus, paid, flow = surplus + part - dividend, paid + dividend, flow + part
        move, left, next_jump = move - part, left - wait, next_jump - wait
        if next_jump <= 0.0:
            loss = bank.jump_size * exponential(nth(key + _JUMP_SIZE, leg))
            surplus, flow = surplus - loss, flow - loss
            next_jump = exponential(nth(key + _JUMP, leg)) / bank.jump_rate


@kernel
def _live(start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, banks: Records) -> None:
    for r in range(now.stream.size):
        for i in range(start, stop):
            if books.standing[r, i] != Standing.OPEN:
                continue
            bank, key = banks[members.peer[i]], now.stream[r] + members.key[i]
            z = now.common * now.factor[r] + now.own * normal(key + _CASH_FLOW)
            jump_z = now.common * now.jump_factor[r] + now.own * normal(key + _JUMP)
            next_jump = -math.log(normal_cdf(jump_z)) / bank.jump_rate if bank.jump_rate else math.inf
            surplus = books.assets[r, i] - books.loans[r, i] - bank.requirement
            move = bank.drift * now.dt - math.sqrt(bank.variance * now.dt) * z
            surplus, paid, issues, flow, left = _path(bank, surplus, move, next_jump, now.dt, key)

            # Both are zero but for a change of regime, when the owners sell or buy back debt.
            borrowed = bank.liabilities - (books.assets[r, i] - books.capital[r, i])
            revalued = bank.loans - books.loans[r, i]
            premium = bank.premium * (now.dt - max(left, 0.0))
            books.earnings[r, i], books.premium[r, i] = flow + premium + revalued, premium
            books.payout[r, i], books.issue_cost[r, i] = paid + borrowed, issues * bank.issue_cost
            books.loans[r, i], books.assets[r, i] = bank.loans, bank.loans + bank.requirement + surplus
            books.capital[r, i] = books.assets[r, i] - bank.liabilities
            books.shown[r, i] = max(books.capital[r, i], 0.0)
            if left >= 0.0:
                books.standing[r, i], books.after_failure[r, i] = Standing.WALK_AWAY, left / now.dt
