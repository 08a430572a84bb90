"""A commercial bank's earnings in one step."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from abm.books import FIRST_CHANNEL, Books
from abm.draws import Key, exponential, normal, purpose, uniform
from abm.economy import Now
from abm.kinds.cohort import Members
from policies.commercial.problem import CommercialProblem, chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from regulators.terms import Standing

_NOISE, _DEFAULTS, _CREDIT, _RUN, _RUN_SIZE = map(purpose, ("noise", "defaults", "credit", "run", "run size"))
_RUN_DAMAGE, _PANIC_DAMAGE = Standing.RUN - FIRST_CHANNEL, Standing.PANIC - FIRST_CHANNEL
_RANGE, _KNOTS_PER_UNIT = 8.0, 64


class Business(NamedTuple):
    """One problem's parameters, as a step uses them: flows are per step."""

    prime_income: float
    risky_income: float
    half_slope: float
    overhead: float
    premium: float
    problem_premium: float
    distress_level: float
    distress_rate: float
    noise: float
    run_chance: float
    run_size: float
    haircut: float
    concealment: float
    well_capitalised: float
    # A class loses severity * N(intercept + loading * z) of its loans.
    prime_severity: float
    prime_loading: float
    prime_intercept: float
    prime_shock_intercept: float
    risky_severity: float
    risky_loading: float
    risky_intercept: float
    risky_shock_intercept: float

    @classmethod
    def of(cls, problem: CommercialProblem) -> "Business":
        dt, classes, losses = problem.dt, problem.loan_classes(), []
        for loan in classes:
            spread = math.sqrt(1 - loan.correlation)
            losses += [loan.lgd + loan.rate, math.sqrt(loan.correlation) / spread]
            losses += [ndtri(loan.pd) / spread, ndtri(loan.shock_pd) / spread]
        return cls(
            dt * classes[0].rate, dt * classes[1].rate, dt * problem.loan_slope / 2, dt * problem.overhead,
            dt * problem.premium, dt * problem.problem_premium, problem.distress_level, dt * problem.distress_rate,
            math.sqrt(dt) * problem.noise, chance(problem.run_rate, dt), problem.run_size, problem.haircut,
            problem.concealment, problem.well_capitalised, *losses,
        )  # fmt: skip


def _cubic_pieces() -> Floats:
    x = np.arange(-_RANGE * _KNOTS_PER_UNIT, _RANGE * _KNOTS_PER_UNIT + 2) / _KNOTS_PER_UNIT
    level, slope = ndtr(x), np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi) / _KNOTS_PER_UNIT
    rise, left, right = np.diff(level), slope[:-1], slope[1:]
    return np.c_[level[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]


_PIECES = _cubic_pieces()


@kernel
def quick_normal_cdf(x: float) -> float:
    """A cubic Hermite table: within 1e-10, and several times faster than erfc."""
    place = (min(max(x, -_RANGE), _RANGE) + _RANGE) * _KNOTS_PER_UNIT
    knot = np.uint32(place)
    t = place - knot
    return _PIECES[knot, 0] + t * (_PIECES[knot, 1] + t * (_PIECES[knot, 2] + t * _PIECES[knot, 3]))


@kernel
def shown_capital(capital: float, concealment: float, well_capitalised: float) -> float:
    """What a bank shows when it is not audited."""
    return max(capital, min(capital + concealment, well_capitalised))


@kernel
def _credit_loss(bank: Any, risky: float, shock: bool, z: float) -> float:
    """Per unit of loans."""
    prime_defaults = quick_normal_cdf(
        (bank.prime_shock_intercept if shock else bank.prime_intercept) + bank.prime_loading * z
    )
    risky_defaults = quick_normal_cdf(
        (bank.risky_shock_intercept if shock else bank.risky_intercept) + bank.risky_loading * z
    )
    return (1 - risky) * bank.prime_severity * prime_defaults + risky * bank.risky_severity * risky_defaults


@kernel
def _run(bank: Any, key: Key, reserves: float, fright: float, scripted: float, damage: Floats) -> float:
    """The cash that a run forces the bank to raise beyond its reserves. Losses that it did not foresee are `damage`."""
    draw, withdrawn = uniform(key + _RUN), bank.run_size * exponential(key + _RUN_SIZE)
    foreseen = max(withdrawn - reserves, 0.0) if draw < bank.run_chance else 0.0
    raised = (
        max(withdrawn - reserves, 0.0) if 1 - draw > (1 - bank.run_chance) * math.exp(-fright) else foreseen
    )
    damage[_PANIC_DAMAGE] += bank.haircut * (raised - foreseen)
    damage[_RUN_DAMAGE] += bank.haircut * max(scripted - reserves - raised, 0.0)
    return max(raised, scripted - reserves)


@kernel
def earn(
    start: int,
    stop: int,
    books: Books,
    members: Members,
    now: Now,
    businesses: Any,
    runnable: Floats,
    scripted: Floats,
) -> None:
    """`runnable` is each bank's unprotected funding, and `scripted` the withdrawal that a stress test imposes."""
    keys, peer = members.key, members.peer
    realising, credit_loss = np.empty(stop - start + 1, np.uint32), np.zeros(stop)
    for r in range(now.stream.size):
        capital, loans, risky, standing, problem = (
            books.capital[r],
            books.loans[r],
            books.risky[r],
            books.standing[r],
            books.problem[r],
        )
        earnings, premiums, shown = books.earnings[r], books.premium[r], books.shown[r]
        stream, shock, fright, common = now.stream[r], now.shock[r], now.fright[r], now.common * now.factor[r]

        # Listing the banks that realise defaults first spares a branch that no processor could predict.
        count = 0
        for i in range(np.uint32(start), np.uint32(stop)):
            realising[count] = i
            count += shock | (uniform(stream + keys[i] + _DEFAULTS) < now.dt)
        for i in realising[:count]:
            z = common + now.own * normal(stream + keys[i] + _CREDIT)
            credit_loss[i] = loans[i] * _credit_loss(businesses[peer[i]], risky[i], shock, z)

        for i in range(np.uint32(start), np.uint32(stop)):
            if standing[i] != Standing.OPEN:
                continue
            bank, key, k = businesses[peer[i]], stream + keys[i], capital[i]
            rate = (
                (1 - risky[i]) * bank.prime_income + risky[i] * bank.risky_income - bank.half_slope * loans[i]
            )
            earned = loans[i] * rate - bank.overhead - bank.distress_rate * max(bank.distress_level - k, 0.0)
            earned += bank.noise * normal(key + _NOISE) - credit_loss[i]
            credit_loss[i] = 0.0
            if uniform(key + _RUN) < bank.run_chance + fright * runnable[i] or scripted[i] > 0.0:
                raised = _run(bank, key, 1 - loans[i], fright * runnable[i], scripted[i], books.damage[r, i])
                books.run_sales[r, i] = raised
                earned -= bank.haircut * raised
            premium = (1 - k) * (bank.problem_premium if problem[i] else bank.premium)
            capital[i], earnings[i], premiums[i] = k + earned - premium, earned, premium
            shown[i] = shown_capital(capital[i], bank.concealment, bank.well_capitalised)
        credit_loss[start:] = 0.0
