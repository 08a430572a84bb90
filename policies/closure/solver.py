"""From a problem to its two levels, and to what the claims on the bank are worth under them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from policies.closure.problem import ClosureProblem
from policies.closure.valuation import Claim, Life, exponents
from policies.curves import Panel
from policies.errors import ConvergenceError, InputError
from policies.numerics.gaussian import Floats
from policies.numerics.laplace import invert


class Outcome(NamedTuple):
    """What to expect within a horizon, under the risk-neutral drift and without discounting."""

    failure_probability: float
    expected_life: float  # years, up to the horizon
    expected_loss: float  # the insurer's: max(par - V, 0) at failure


class _ClaimValues(NamedTuple):
    equity: Floats
    debt: Floats
    annuity: Floats


@dataclass(frozen=True, kw_only=True)
class ClosurePolicy:
    """The two levels, and present values at the problem's `assets`."""

    problem: ClosureProblem
    closure: float  # B
    default: float  # B*
    equity: float  # E
    debt: float  # D: the coupons, and all the assets at failure
    subsidy_value: float  # S
    insurance_value: float  # of max(par - V, 0) at failure
    annuity: float  # of 1 a year until failure

    def equity_at(self, assets: ArrayLike) -> Floats:
        """E(V), (18); 0 at and below the default level.

        Args:
            assets: One or more values of the bank's assets (V).
        """
        return _claim_values(self._life, assets).equity

    def debt_at(self, assets: ArrayLike) -> Floats:
        """D(V), (4) and (5); V at and below the default level.

        Args:
            assets: One or more values of the bank's assets (V).
        """
        return _claim_values(self._life, assets).debt

    def outcome(self, years: float) -> Outcome:
        """The bank's prospects from the problem's `assets`, by inverting the claims' Laplace transforms.

        Args:
            years: The horizon.
        """
        if not 0.0 <= years < math.inf:
            raise InputError(f"years = {years} is not allowed: it must be a finite number, at least 0")
        assets, par, life = self.problem.assets, self.problem.par, self._life
        if assets <= self.default:
            return Outcome(1.0, 0.0, max(par - assets, 0.0))
        if years == 0.0:
            return Outcome(0.0, 0.0, 0.0)

        def expected(most: float, claim: Callable[[complex], Claim]) -> float:
            share = invert(lambda rate: complex(claim(rate).at(assets)) / (rate * most), years)
            return most * min(max(share, 0.0), 1.0)

        loss = expected(par - self.default, life.insurance) if self.default < par else 0.0
        return Outcome(expected(1.0, life.failure), expected(years, life.annuity), loss)

    def results(self) -> dict[str, float | int | bool | str | None]:
        """The figures that `bankabm solve` prints, by name."""
        problem = self.problem
        # Below this level the payout does not cover the owners' cost, and they put money in (section 3.2).
        replenishment = problem.owners_cost / problem.payout if problem.payout > 1e-100 else None
        premiums = problem.par * self.annuity
        return {
            "closure": self.closure,
            "default": self.default,
            "equity": self.equity,
            "debt": self.debt,
            "subsidy_value": self.subsidy_value,
            "equity_ratio_at_closure": self._equity_ratio(self.closure),
            "replenishment": replenishment,
            "equity_ratio_at_replenishment": replenishment and self._equity_ratio(replenishment),
            "par": problem.par,
            "insurance_value": self.insurance_value,
            "break_even_premium": self.insurance_value / premiums if premiums > 0.0 else None,
        }

    def panels(self) -> list[Panel]:
        """The values of equity and of deposits, against assets."""
        top = 1.15 * max(self.closure, self.default, self.problem.par, self.problem.assets)
        assets = np.linspace(0.95 * self.default, top, 301)
        values = _claim_values(self._life, assets)
        riskless = assets - self.problem.owners_cost / self.problem.rate
        marks = {"default": self.default} | ({"closure": self.closure} if self.closure > assets[0] else {})
        return [
            Panel(title=title, x_label="assets", y_label="value", x=assets, lines=lines, marks=marks)
            for title, lines in (
                ("Equity", {"equity": values.equity, "if the bank could never fail": riskless}),
                ("Deposits", {"without insurance": values.debt, "par": np.full(301, self.problem.par)}),
            )
        ]

    @property
    def _life(self) -> Life:
        return Life(self.problem, self.closure, self.default)

    def _equity_ratio(self, assets: float) -> float:
        """E / TV, as in section 3.2."""
        values = _claim_values(self._life, assets)
        return float(values.equity / (values.equity + values.debt)) if assets > self.default else 0.0


def solve(problem: ClosureProblem) -> ClosurePolicy:
    """The closure and default levels, and what each claim on the bank is worth under them.

    Args:
        problem: The bank and its audits. A level that it gives is taken as it is.
    """
    closure = _closure_level(problem)
    default = _owners_default(problem, closure) if problem.default is None else problem.default
    return _valued_policy(Life(problem, closure, default))


def keep(policy: ClosurePolicy, problem: ClosureProblem) -> ClosurePolicy:
    """Default at the old level, under the closure level that `solve` gives the new problem.

    Args:
        policy: What the owners chose under the old rules.
        problem: The bank under the new rules.
    """
    return _valued_policy(Life(problem, _closure_level(problem), policy.default))


def _claim_values(life: Life, assets: ArrayLike) -> _ClaimValues:
    problem, levels = life.problem, np.asarray(assets, dtype=float)
    annuity, payouts = (
        np.where(levels > life.default, np.maximum(claim.at(levels).real, 0.0), 0.0)
        for claim in (life.annuity(problem.rate), life.payouts())
    )
    # What the assets do not pay out before failure goes to the creditors then.
    debt = problem.coupon * annuity + (levels - payouts)
    return _ClaimValues(payouts - problem.owners_cost * annuity, debt, annuity)


def _valued_policy(life: Life) -> ClosurePolicy:
    problem = life.problem
    equity, debt, annuity = map(float, _claim_values(life, problem.assets))
    if problem.assets > life.default:
        insurance = float(life.insurance(problem.rate).at(problem.assets).real)
    else:
        insurance = problem.par - problem.assets
    return ClosurePolicy(
        problem=problem,
        closure=life.closure,
        default=life.default,
        equity=equity,
        debt=debt,
        subsidy_value=problem.subsidy * problem.coupon * annuity,
        insurance_value=max(insurance, 0.0),
        annuity=annuity,
    )


def _owners_default(problem: ClosureProblem, closure: float) -> float:
    """B* from the low-contact condition (21), under any closure level B."""
    down = exponents(problem, problem.rate)[0].real
    unaudited = problem.owners_cost / problem.rate * down / (down - 1.0)
    if closure <= unaudited or problem.audit_rate == 0.0:
        return unaudited

    def gain_from_quitting_sooner(log_ratio: float) -> float:
        life = Life(problem, closure, unaudited * math.exp(log_ratio))
        costs = problem.owners_cost * life.annuity(problem.rate).slope_at_default()
        return costs - life.payouts().slope_at_default()

    return unaudited * math.exp(_log_ratio_root(gain_from_quitting_sooner, problem))


def _closure_level(problem: ClosureProblem) -> float:
    """Unless it is given, B from (24): the owners' option to fail is worth exactly what closure takes from them."""
    if problem.closure is not None:
        return problem.closure
    if problem.audit_rate == 0.0:
        raise InputError(
            "with audit_rate = 0 no closure level removes the gain from risk: give closure, or audit the bank"
        )
    if problem.default is None:
        return _closure_with_optimal_default(problem)
    return _closure_with_given_default(problem.default, problem)


def _closure_with_optimal_default(problem: ClosureProblem) -> float:
    """Both conditions are linear in B* at a given u = B / B*, which leaves one equation in u, (31)."""

    def option_value(log_ratio: float) -> float:
        life = Life(problem, math.exp(log_ratio), 1.0)
        payouts, annuity = life.payouts(), life.annuity(problem.rate)
        return annuity.slope_at_default() * payouts.option_value() - payouts.slope_at_default() * annuity.option_value()

    ratio = math.exp(_log_ratio_root(option_value, problem))
    life = Life(problem, ratio, 1.0)
    slopes = life.annuity(problem.rate).slope_at_default() / life.payouts().slope_at_default()
    return ratio * problem.owners_cost * slopes  # u times (30)


def _closure_with_given_default(default: float, problem: ClosureProblem) -> float:
    riskless = problem.owners_cost / problem.rate
    if default > riskless:
        raise InputError(
            f"with default = {default:g} the owners lose from risk under any closure level: give closure,"
            f" or a default of at most {riskless:g}"
        )

    def option_value(log_ratio: float) -> float:
        life = Life(problem, riskless * math.exp(log_ratio), default)
        return life.payouts().option_value() - problem.owners_cost * life.annuity(problem.rate).option_value()

    return riskless * math.exp(_log_ratio_root(option_value, problem))


def _log_ratio_root(function: Callable[[float], float], problem: ClosureProblem) -> float:
    """Where a function of a log ratio of levels, positive at 0 but for rounding, turns negative."""
    from scipy.optimize import brentq

    if function(0.0) <= 0.0:
        return 0.0
    down, up = exponents(problem, problem.rate + problem.audit_rate)
    low, high = 0.0, 1.0 / (up - down).real  # the distance over which the steepest power changes
    while function(high) > 0.0:
        low, high = high, 2.0 * high
        if high > 200.0:
            raise ConvergenceError("found no finite closure and default levels: audits are too rare")
    return float(brentq(function, low, high, xtol=1e-16, maxiter=500))
