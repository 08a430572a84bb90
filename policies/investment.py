"""The fair price of deposit insurance for a bank that follows an optimal investment rule.

Source: Matamba (2020), Estimating the Cost of Deposit Insurance for a Commercial Bank Following an Optimal
Investment Strategy.

The bank keeps the amount theta = m / (sigma^2 g) in a risky asset, chapter 5, so by (4.5) and (4.8)

    dA = (r A + theta m + M) dt + theta sigma dW,    A(0) = 1,
    dD = mu_D dt + sigma_D dW_D.

An audit at year t = 1, ..., T costs the insurer max(e^(rt) rho D - A, 0), (6.6), and an insolvent bank's
assets are then reset. The premium (6.8) is the expected discounted cost per year and per initial insured
deposit. In discounted terms the insurer pays max(-X, 0), where the surplus X = e^(-rt) A - rho D has
independent Gaussian steps, so a simulation by whole years is exact. It stops after `paths` paths and reports
its standard error. `exact` computes the same figures without sampling, and takes over where insolvency is too
rare for the default number of paths.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import exprel, ndtr

from policies.curves import Panel
from policies.errors import ConvergenceError, InputError
from policies.numerics.gaussian import Floats, normal_cdf, normal_pdf
from policies.numerics.jit import kernel
from policies.parameters import Parameters, parameter

__all__ = ["Cost", "InvestmentPolicy", "InvestmentProblem", "exact", "keep", "merton_premium", "put", "solve"]

_USUAL_PATHS = 1_000_000
_MOST_RELATIVE_ERROR = 0.002  # of a simulated premium, before the exact method takes over
_REACH = 9.0  # standard deviations beyond which a step's mass is below rounding error


class InvestmentProblem(Parameters):
    """Amounts are in units of the initial assets. The defaults are those of chapters 5 and 6."""

    rate: float = parameter(0.065, "the risk-free rate (r)", "a year", ge=0, le=0.5)
    excess_return: float = parameter(0.035, "the risky asset's premium (m)", "a year", ge=0, le=1)
    volatility: float = parameter(0.12, "the risky asset's volatility (sigma)", "a year", ge=1e-6, le=5)
    risk_aversion: float = parameter(2.5, "the owners' absolute risk aversion (g)", ge=1e-3, le=1e6)
    inflow: float = parameter(0.12, "new capital from the owners (M)", "a year", ge=0, le=10)
    deposits: float = parameter(0.8, "deposits at the start (D)", "of assets", ge=1e-6, le=10)
    deposit_drift: float = parameter(0.12, "the growth of deposits (mu_D)", "a year", ge=-10, le=10)
    deposit_volatility: float = parameter(0.15, "their volatility (sigma_D)", "a year", ge=0, le=10)
    insured_share: float = parameter(0.95, "the insured part (rho)", "of deposits", ge=1e-6, le=1)
    borrowings: float = parameter(0.2, "uninsured borrowings at the start (B)", "of assets", ge=0, le=10)
    borrowing_drift: float = parameter(0.1, "the growth of borrowings (mu_B)", "a year", ge=-10, le=10)
    borrowing_volatility: float = parameter(0.12, "their volatility (sigma_B)", "a year", ge=0, le=10)
    horizon: int = parameter(10, "the length of the cover, with an audit a year (T)", "years", ge=1, le=200)
    reset: Literal["current", "initial", "none"] = parameter(
        "current", "an insolvent bank's assets become its current or initial insured deposits with interest"
    )
    paths: int | None = parameter(
        None,
        "simulated paths; by default a million, or an exact method, if one applies, where their error exceeds 0.2%",
        ge=4,
        le=20_000_000,
    )
    seed: int = parameter(1, "the seed of the simulation", ge=0, le=2**63 - 1)

    @property
    def risky_amount(self) -> float:
        """theta, from (5.2) with exponential utility."""
        return self.excess_return / (self.volatility**2 * self.risk_aversion)


class Cost(NamedTuple):
    """What the cover costs the insurer over the horizon."""

    premium: float
    failures: float  # the expected number of audits that find the bank insolvent
    payments: float  # expected and discounted


@dataclass(frozen=True, kw_only=True)
class InvestmentPolicy:
    """The investment rule, and the simulated `Cost` of insuring it."""

    problem: InvestmentProblem
    risky_amount: float
    premium: float
    premium_error: float
    failures: float
    payments: float
    yearly_failures: Floats  # at audits 1 to T
    yearly_payments: Floats

    def results(self) -> dict[str, float | int | bool | str | None]:
        """The figures that `bankabm solve` prints, by name."""
        problem = self.problem
        mean, deviation = _final_capital(problem)
        return {
            "risky_amount": self.risky_amount,
            "premium": self.premium,
            "premium_error": self.premium_error,
            "failures": self.failures,
            "payments": self.payments,
            "merton_premium": merton_premium(_initial_insured(problem), self.risky_amount * problem.volatility),
            "final_capital": mean,
            "final_capital_deviation": deviation,
        }

    def panels(self) -> list[Panel]:
        """The chance of insolvency and the insurer's expected payment, at each audit."""
        years = np.arange(1, self.problem.horizon + 1)
        costs = self.yearly_payments / _initial_insured(self.problem)
        payments = {"at this audit": costs, "fair premium for cover so far": costs.cumsum() / years}
        return [
            Panel(title=title, x_label="year", y_label=unit, x=years, lines=lines, y_percent=True, dots=True)
            for title, unit, lines in (
                ("Insolvency at each audit", "probability", {"insolvent": self.yearly_failures}),
                ("The insurer's expected discounted payment", "of initial insured deposits", payments),
            )
        ]


def solve(problem: InvestmentProblem) -> InvestmentPolicy:
    """The investment rule, and the fair premium for insuring the bank that follows it.

    The premium comes from Algorithm 1, with two changes that lower its variance and keep its mean: see `_simulate`.

    Args:
        problem: The bank and its cover.
    """
    failures, payments, error = _simulate(
        _yearly_moves(problem),
        problem.reset == "current",
        problem.reset == "initial",
        ((problem.paths or _USUAL_PATHS) + 1) // 2,
        np.random.default_rng(problem.seed),
    )
    if problem.paths is None and error >= _MOST_RELATIVE_ERROR * payments.sum() and problem.reset != "initial":
        with contextlib.suppress(ConvergenceError):
            (failures, payments), error = _exact_by_year(problem), 0.0
    return InvestmentPolicy(
        problem=problem,
        risky_amount=problem.risky_amount,
        **_cost(problem, failures, payments)._asdict(),
        premium_error=error / (problem.horizon * _initial_insured(problem)),
        yearly_failures=failures,
        yearly_payments=payments,
    )


def keep(policy: InvestmentPolicy, problem: InvestmentProblem) -> InvestmentPolicy:
    """The same as `solve`: no rule of a regime enters the investment rule.

    Args:
        policy: What the bank chose under the old rules; unused.
        problem: The bank under the new rules.
    """
    return solve(problem)


def exact(problem: InvestmentProblem) -> Cost:
    """The cost in closed form without resets, and by a recursion on the surplus with the "current" reset.

    Args:
        problem: The bank and its cover, with a `reset` of "current" or "none".
    """
    if problem.reset == "initial":
        raise InputError('reset = "initial" can only be simulated: an exact cost needs "current" or "none"')
    return _cost(problem, *_exact_by_year(problem))


def _exact_by_year(problem: InvestmentProblem) -> Floats:
    """Each audit's failures, and its payments."""
    moves = _yearly_moves(problem)
    drifts = moves.asset_means - moves.deposit_mean
    deviations = np.hypot(moves.asset_deviations, moves.deposit_deviation)
    if problem.reset == "none":
        means, spreads = 1.0 - moves.insured + drifts.cumsum(), np.sqrt((deviations**2).cumsum())
        yearly = [_expected_audit(mean, spread) for mean, spread in zip(means, spreads, strict=True)]
    else:
        yearly = _audits_with_reset(1.0 - moves.insured, drifts, deviations)
    return np.transpose(yearly)


def put(price: float, strike: float, rate: float, volatility: float, years: float) -> float:
    """The Black-Scholes value of a European put (section 3.3).

    Args:
        price: The asset's price today.
        strike: What the holder may sell it for.
        rate: The risk-free rate, continuously compounded.
        volatility: The asset's yearly volatility.
        years: The time to expiry.
    """
    if not (price > 0.0 and strike > 0.0 and volatility >= 0.0 and years >= 0.0):
        raise InputError("a put needs a price and a strike above 0, and volatility and years of at least 0")
    owed, spread = strike * math.exp(-rate * years), volatility * math.sqrt(years)
    if spread == 0.0:
        return max(owed - price, 0.0)
    d1 = math.log(price / owed) / spread + 0.5 * spread
    return max(float(owed * ndtr(spread - d1) - price * ndtr(-d1)), 0.0)


def merton_premium(leverage: float, volatility: float, years: float = 1.0) -> float:
    """Merton's cost of one period's cover per deposit: a put on lognormal assets, struck at the deposits.

    The deposits earn the risk-free rate, which therefore drops out.

    Args:
        leverage: Deposits over assets.
        volatility: The yearly volatility of assets.
        years: The time to the audit.
    """
    return put(1.0, leverage, 0.0, volatility, years) / leverage


class _YearlyMoves(NamedTuple):
    """The yearly moves of discounted assets and of insured deposits."""

    insured: float  # at the start
    asset_means: Floats  # year by year
    asset_deviations: Floats
    deposit_mean: float
    deposit_deviation: float


def _initial_insured(problem: InvestmentProblem) -> float:
    return problem.insured_share * problem.deposits


def _yearly_moves(problem: InvestmentProblem) -> _YearlyMoves:
    discounts = np.exp(-problem.rate * np.arange(problem.horizon))
    income = problem.risky_amount * problem.excess_return + problem.inflow
    return _YearlyMoves(
        insured=_initial_insured(problem),
        asset_means=income * exprel(-problem.rate) * discounts,
        asset_deviations=problem.risky_amount * problem.volatility * math.sqrt(exprel(-2.0 * problem.rate)) * discounts,
        deposit_mean=problem.insured_share * problem.deposit_drift,
        deposit_deviation=problem.insured_share * problem.deposit_volatility,
    )


def _cost(problem: InvestmentProblem, failures: Floats, payments: Floats) -> Cost:
    total = float(payments.sum())
    return Cost(total / (problem.horizon * _initial_insured(problem)), float(failures.sum()), total)


def _final_capital(problem: InvestmentProblem) -> tuple[float, float]:
    """The mean and standard deviation of C(T) = A - D - B, (4.10), without an insurer."""
    moves, years = _yearly_moves(problem), problem.horizon
    interest = math.exp(problem.rate * years)
    debts = problem.deposits + problem.borrowings + (problem.deposit_drift + problem.borrowing_drift) * years
    debt_risk = math.sqrt(years) * math.hypot(problem.deposit_volatility, problem.borrowing_volatility)
    assets, asset_risk = interest * (1.0 + moves.asset_means.sum()), interest * math.hypot(*moves.asset_deviations)
    return float(assets - debts), math.hypot(asset_risk, debt_risk)


@kernel
def _expected_audit(mean: float, deviation: float) -> tuple[float, float]:
    """P(X < 0) and E[max(-X, 0)] for a Gaussian surplus X."""
    if deviation == 0.0:
        return (1.0, -mean) if mean < 0.0 else (0.0, 0.0)
    insolvent = normal_cdf(-mean / deviation)
    return insolvent, max(deviation * normal_pdf(mean / deviation) - mean * insolvent, 0.0)


@kernel
def _simulate(
    moves: _YearlyMoves, to_current: bool, to_initial: bool, pairs: int, random: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Each audit's mean failures and payments, and the standard error of the payments' sum.

    Paths come in mirrored pairs, and each audit counts with its expectation as of a year before.
    """
    years = moves.asset_means.size
    failures, payments = np.zeros(years), np.zeros(years)
    deviations = np.hypot(moves.asset_deviations, moves.deposit_deviation)
    returns, flows = np.empty(years), np.empty(years)
    mean = squares = 0.0
    for pair in range(pairs):
        for t in range(years):
            returns[t], flows[t] = random.standard_normal(), random.standard_normal()
        paid = 0.0
        for sign in (1.0, -1.0):
            assets, insured = 1.0, moves.insured
            for t in range(years):
                assets += moves.asset_means[t]
                insured += moves.deposit_mean
                insolvent, payment = _expected_audit(assets - insured, deviations[t])
                failures[t] += insolvent
                payments[t] += payment
                paid += 0.5 * payment
                assets += sign * moves.asset_deviations[t] * returns[t]
                insured += sign * moves.deposit_deviation * flows[t]
                if assets < insured and (to_current or to_initial):
                    assets = insured if to_current else moves.insured
        surprise = paid - mean  # Welford's running variance
        mean += surprise / (pair + 1)
        squares += surprise * (paid - mean)
    return failures / (2 * pairs), payments / (2 * pairs), math.sqrt(squares / (pairs * (pairs - 1)))


def _audits_with_reset(start: float, drifts: Floats, deviations: Floats) -> list[tuple[float, float]]:
    """`_expected_audit` for each year when X restarts from 0: an atom there, and a density at Gauss-Legendre nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    points, masses, yearly = np.array([start]), np.array([1.0]), []
    for year, (drift, deviation) in enumerate(zip(drifts, deviations, strict=True), start=1):
        points = points + drift
        insolvent, payment = masses @ np.array([_expected_audit(point, deviation) for point in points])
        yearly.append((insolvent, payment))
        low, high = max(points[0] - _REACH * deviation, 0.0), max(points[-1] + _REACH * deviation, 0.0)
        if deviations[0] < 1e-9:  # too little noise for nodes to resolve: the path is certain
            points = np.maximum(points, 0.0)
        elif year < drifts.size:
            width = 2.0 * deviations[year]  # next year's deviation is never larger than this year's
            if high - low > 5000 * width:
                raise ConvergenceError("late years have too little noise for the recursion: simulate instead")
            starts = low + width * np.arange(math.ceil((high - low) / width))
            grid = np.add.outer(starts, 0.5 * width * (1.0 + nodes)).ravel()
            solvent = _density(grid, points, masses, deviation) * np.tile(0.5 * width * weights, starts.size)
            points, masses = np.append(0.0, grid), np.append(insolvent, solvent)
            points, masses = points[masses > 1e-20], masses[masses > 1e-20]
    return yearly


@kernel
def _density(grid: Floats, points: Floats, masses: Floats, deviation: float) -> Floats:
    """The density on `grid` after a Gaussian step from the sorted `points`."""
    density, first = np.zeros(grid.size), 0
    for i in range(grid.size):
        for j in range(first, points.size):
            distance = (points[j] - grid[i]) / deviation
            if distance > _REACH:
                break
            if distance < -_REACH:
                first = j + 1
            else:
                density[i] += masses[j] * normal_pdf(distance) / deviation
    return density
