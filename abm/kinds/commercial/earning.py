"""A commercial bank's earnings in one step.

Each loop does one thing to a block of banks with the same parameters, so that the compiler can vectorise it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from abm.books import FIRST_CHANNEL, Books
from abm.draws import Key, Keys, exponential, normal, purpose, uniform
from abm.economy import Now
from abm.kinds.cohort import Members, Scratch, block_end
from policies.commercial.problem import CommercialProblem, chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from regulators.terms import Standing

_NOISE, _DEFAULTS, _CREDIT, _RUN, _RUN_SIZE = map(purpose, ("noise", "defaults", "credit", "run", "run size"))
_RUN_DAMAGE, _PANIC_DAMAGE = Standing.RUN - FIRST_CHANNEL, Standing.PANIC - FIRST_CHANNEL
_OPEN = np.uint8(Standing.OPEN)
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
            dt * classes[0].rate,
            dt * classes[1].rate,
            dt * problem.loan_slope / 2,
            dt * problem.overhead,
            dt * problem.premium,
            dt * problem.problem_premium,
            problem.distress_level,
            dt * problem.distress_rate,
            math.sqrt(dt) * problem.noise,
            chance(problem.run_rate, dt),
            problem.run_size,
            problem.haircut,
            problem.concealment,
            problem.well_capitalised,
            *losses,
        )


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


@hot
def _add_credit_losses(
    bank: Any,
    keys: Keys,
    stream: Key,
    shock: bool,
    common: float,
    own: float,
    loans: Floats,
    risky: Floats,
    realising: Any,
    earned: Floats,
) -> None:
    prime_intercept = bank.prime_shock_intercept if shock else bank.prime_intercept
    risky_intercept = bank.risky_shock_intercept if shock else bank.risky_intercept
    for i in realising:
        z = common + own * normal(stream + keys[i] + _CREDIT)
        prime_loss = bank.prime_severity * quick_normal_cdf(prime_intercept + bank.prime_loading * z)
        risky_loss = bank.risky_severity * quick_normal_cdf(risky_intercept + bank.risky_loading * z)
        earned[i] -= loans[i] * (prime_loss + risky[i] * (risky_loss - prime_loss))


@hot
def _run(bank: Any, key: Key, reserves: float, fright: float, scripted: float, damage: Floats) -> float:
    """The cash that a run forces the bank to raise beyond its reserves. Unforeseen losses go into `damage`."""
    draw, withdrawn = uniform(key + _RUN), bank.run_size * exponential(key + _RUN_SIZE)
    panic_chance = -(1 - bank.run_chance) * math.expm1(-fright) if fright else 0.0
    foreseen = max(withdrawn - reserves, 0.0) * (draw < bank.run_chance)
    raised = max(withdrawn - reserves, 0.0) * (draw < bank.run_chance + panic_chance)
    if raised > foreseen or scripted:
        damage[_PANIC_DAMAGE] += bank.haircut * (raised - foreseen)
        damage[_RUN_DAMAGE] += bank.haircut * max(scripted - reserves - raised, 0.0)
    return max(raised, scripted - reserves)


@hot
def _list_flagged(flags: Any, listed: Any) -> int:
    """Going through a list spares a branch for each bank, which no processor could predict."""
    count = np.uint64(0)
    for i in range(flags.size):
        listed[count] = i
        count += np.uint64(flags[i])
    return int(count)


@hot
def earn(
    start: int,
    stop: int,
    books: Books,
    members: Members,
    now: Now,
    scratch: Scratch,
    businesses: Any,
    runnable: Floats,
    scripted: Floats,
) -> None:
    """`runnable` is each bank's unprotected funding, and `scripted` the withdrawal that a stress test imposes."""
    listed = scratch.indices
    for r in range(now.stream.size):
        stream, shock, fright, last = now.stream[r], now.shock[r], now.fright[r], start
        while last < stop:
            first, last = last, block_end(members, last, stop)
            bank, block, banks = businesses[members.peer[first]], slice(first, last), range(last - first)
            keys, standing, problem = members.key[block], books.standing[r, block], books.problem[r, block]
            capital, loans, risky = books.capital[r, block], books.loans[r, block], books.risky[r, block]
            earned, premium, shown = books.earnings[r, block], books.premium[r, block], books.shown[r, block]
            flags, exposed, imposed = scratch.flags[: last - first], runnable[block], scripted[block]

            for i in banks:
                earned[i] = normal(stream + keys[i] + _NOISE)
            prime_income, risky_income, half_slope = bank.prime_income, bank.risky_income, bank.half_slope
            noise, overhead, level, distress = (bank.noise, bank.overhead, bank.distress_level, bank.distress_rate)
            for i in banks:
                rate = prime_income + risky[i] * (risky_income - prime_income) - half_slope * loans[i]
                earned[i] = noise * earned[i] + loans[i] * rate - overhead - distress * max(level - capital[i], 0.0)

            realises = 1.0 if shock else now.dt
            for i in banks:
                flags[i] = uniform(stream + keys[i] + _DEFAULTS) < realises
            realising, common = listed[: _list_flagged(flags, listed)], now.common * now.factor[r]
            _add_credit_losses(bank, keys, stream, shock, common, now.own, loans, risky, realising, earned)

            run_chance = bank.run_chance
            for i in banks:
                flags[i] = (uniform(stream + keys[i] + _RUN) < run_chance + fright * exposed[i]) | (imposed[i] > 0.0)
            for i in listed[: _list_flagged(flags, listed)]:
                damage = books.damage[r, first + i]
                raised = _run(bank, stream + keys[i], 1 - loans[i], fright * exposed[i], imposed[i], damage)
                if raised > 0.0:
                    books.run_sales[r, first + i] = raised
                    earned[i] -= bank.haircut * raised

            sound_premium, problem_premium = bank.premium, bank.problem_premium
            concealment, well_capitalised = bank.concealment, bank.well_capitalised
            for i in banks:
                premium[i] = max(1 - capital[i], 0.0) * (problem_premium if problem[i] else sound_premium)
            for i in banks:
                capital[i] += earned[i] - premium[i] if standing[i] == _OPEN else 0.0
                shown[i] = shown_capital(capital[i], concealment, well_capitalised)
