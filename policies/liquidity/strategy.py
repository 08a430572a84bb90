"""The owners' best barrier strategy for a given coupon (section II), and the value of any such strategy."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from policies.errors import ConvergenceError
from policies.liquidity.passage import CashFlow, Numbers
from policies.liquidity.problem import LiquidityProblem


class Strategy(NamedTuple):
    """Pay out above the requirement plus `cushion`; make good shortfalls up to `max_shortfall`, or none."""

    cushion: float
    max_shortfall: float
    refinances: bool


class Hazards(NamedTuple):
    """Present values of 1 paid at default by each route, over that of 1 a year until default.

    They start from the target. As the discount rate falls to 0 they become long-run default rates.
    """

    creep: Numbers | float
    jump: Numbers | float


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where `function` falls through 0 between `low` and `high`, or the end nearest to that."""
    from scipy.optimize import brentq

    if function(low) <= 0:
        return low
    if function(high) >= 0:
        return high
    solution, report = brentq(function, low, high, xtol=1e-14, rtol=1e-13, maxiter=300, full_output=True, disp=False)
    if not report.converged:
        raise ConvergenceError("a threshold of the liquidity model did not converge")
    return float(solution)


class Funding:
    """A bank whose coupon is fixed."""

    def __init__(self, problem: LiquidityProblem, coupon: float) -> None:
        self.problem, self.coupon = problem, coupon
        self.drift = problem.net_drift(coupon)
        self.flow = CashFlow(problem, self.drift, problem.discount)

    @cached_property
    def first_best(self) -> float:
        """v* of equation (4): equity when issues are free."""
        p = self.problem
        return root(
            lambda value: self.drift - p.discount * value - p.jump_rate * (value - p.after_jump(value)),
            0.0,
            self.drift / p.discount,
        )

    @property
    def issues_freely(self) -> bool:
        """Whether the issue cost is 0, or so small that it drowns in the rounding of equity."""
        return self.problem.issue_cost <= 1e-11 * self.first_best

    def barrier(self, at_zero: float) -> float:
        """b*(alpha) of Proposition 3, where alpha is `at_zero`, equity at the requirement. 0 from v* on (Lemma 2)."""
        if at_zero >= self.first_best:
            return 0.0
        after_jump, ceiling = self.problem.after_jump(at_zero), math.log(self.drift / self.problem.discount)
        # In logarithms, since the barrier shrinks with the variance.
        return math.exp(
            root(lambda log: -self.flow.curvature(math.exp(log), at_zero, after_jump), ceiling - 60, ceiling)
        )

    def issue_gain(self, at_zero: float) -> float:
        """w(b*(alpha); alpha) - b*(alpha) - alpha at alpha = `at_zero`: the most that owners would pay for an issue."""
        cushion = self.barrier(at_zero)
        if cushion == 0:
            return 0.0
        claims = self.flow.passage(cushion, cushion)
        value = claims.dividends + claims.creep * at_zero + claims.jump * self.problem.after_jump(at_zero)
        return float(value - cushion - at_zero)

    def best_strategy(self) -> Strategy:
        """Propositions 4 and 5, at the face value that creditors would pay for the debt."""
        p = self.problem
        shortfall = self.first_best
        if not self.issues_freely:
            shortfall = root(lambda alpha: self.issue_gain(alpha) - p.issue_cost, 0.0, shortfall)
        unregulated = Strategy(self.barrier(shortfall), shortfall, shortfall > 0)
        if p.owners_residual(0.0) <= shortfall or p.owners_residual(self.debt(unregulated)) <= shortfall:
            return unregulated

        def liquidating(debt: float) -> Strategy:
            return Strategy(self.barrier(p.owners_residual(debt)), 0.0, False)

        largest_debt = p.owners_residual(0.0) - shortfall
        return liquidating(root(lambda debt: self.debt(liquidating(debt)) - debt, 0.0, largest_debt))

    def hazards(self, strategy: Strategy, flow: CashFlow) -> Hazards:
        """Default rates under `strategy`, at the discount rate of `flow`. With no cushion, creep is immediate."""
        creep: Numbers | float = math.inf
        jump: Numbers | float = self.problem.jump_rate
        if strategy.cushion > 0:
            claims = flow.passage(strategy.cushion, strategy.cushion)
            if claims.annuity != 0:
                creep, jump = claims.creep / claims.annuity, claims.jump / claims.annuity
        if strategy.refinances:
            return Hazards(0.0, jump * self.too_large(strategy))
        return Hazards(creep, jump)

    def too_large(self, strategy: Strategy) -> float:
        """The chance that a jump below the requirement overshoots the largest shortfall that `strategy` makes good."""
        return math.exp(-strategy.max_shortfall / self.problem.jump_size)

    def debt(self, strategy: Strategy) -> float:
        """L*, at which equation (12) is at par under `strategy`: the coupon pays for interest and expected losses."""
        p = self.problem
        creep, jump = map(float, self.hazards(strategy, self.flow))
        cover = p.requirement - strategy.max_shortfall - p.deposits
        largest_debt = self.coupon / p.discount
        if creep == math.inf:
            creep, largest_debt = 0.0, min(largest_debt, max(cover, 0.0))

        def excess(face: float) -> float:
            creep_loss = face - min(max(cover, 0.0), face)
            jump_loss = face - p.after_jump(cover) + p.after_jump(cover - face)
            return self.coupon - p.discount * face - creep * creep_loss - jump * jump_loss

        return root(excess, 0.0, largest_debt)

    def equity_at_requirement(self, strategy: Strategy, debt: float) -> tuple[float, float]:
        """v(T), and the mean of v after a jump below T. At the best strategy v(T) is alpha or l(T)."""
        p = self.problem
        residual = p.owners_residual(debt)
        if not strategy.refinances:
            return residual, p.after_jump(residual)
        # After a jump, owners get v(T) less the shortfall if they refinance, and else what is left over.
        default_chance, largest = self.too_large(strategy), strategy.max_shortfall
        rest = default_chance * (largest + p.after_jump(residual - largest)) + p.after_jump(largest) - largest
        income, jump = self.drift, p.jump_rate
        if strategy.cushion > 0:
            claims = self.flow.passage(strategy.cushion, strategy.cushion)
            income = float((claims.dividends - strategy.cushion - p.issue_cost) / claims.annuity)
            jump = float(claims.jump / claims.annuity)
        value = float((income + jump * rest) / (p.discount + jump * default_chance))
        return value, (1 - default_chance) * value + rest
