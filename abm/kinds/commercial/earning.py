"""A commercial bank's earnings in one step.

Each loop does one thing to a block of banks with the same parameters, so that the compiler can vectorise it.
"""

import math

import numpy as np
from scipy.special import ndtr

from abm.draws import Indices, Key, Keys, Marks, exponential, list_flagged, normal, normals_into, purpose, uniform
from abm.economy import Now
from abm.kinds.cohort import Members, Scratch, block_end
from abm.kinds.commercial.tables import (
    CRISIS_PART,
    INTERCEPT,
    LOADING,
    PRIME,
    RISKY,
    SEVERITY,
    Tables,
    bank_of,
    layout_of,
)
from policies.commercial.economics import capital_income, liquid_assets, loan_income, premium_due, shown_capital
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from regulators.books import Books
from regulators.terms import Standing

_NOISE, _DEFAULTS, _CREDIT, _RUN, _RUN_SIZE = map(purpose, ("noise", "defaults", "credit", "run", "run size"))
_MISHAP, _MISHAP_SIZE = purpose("mishap"), purpose("mishap size")
_OPEN = np.uint8(Standing.OPEN)
_RANGE, _KNOTS_PER_UNIT = 8.0, 64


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


@hot
def _strike(use: Key, keys: Keys, chance: float, flags: Marks, found: Indices) -> int:
    """List the banks that something with this chance happens to, and count them."""
    if not chance:
        return 0
    for i in range(keys.size):
        flags[i] = uniform(use + keys[i]) < chance
    return list_flagged(flags, found)


@kernel(inline="always")
def _loss_rate(curve: Floats, z: float, calm_scale: float, crisis_scale: float) -> float:
    """`LossCurve.at`, for a bank whose losses are these multiples of its peers'."""
    scale = max(calm_scale + curve[CRISIS_PART] * (crisis_scale - calm_scale), 0.0)
    return min(scale * quick_normal_cdf(curve[INTERCEPT] + curve[LOADING] * z), 1.0) * curve[SEVERITY]


@hot
def earn(
    start: int,
    stop: int,
    books: Books,
    members: Members,
    now: Now,
    scratch: Scratch,
    tables: Tables,
    hidden_risk: Floats,
    scripted: tuple[bool, bool],
) -> None:
    """A class of loans whose losses are `scripted` draws none here."""
    found = scratch.indices
    for r in range(now.stream.size):
        last = start
        while last < stop:
            first, last = last, block_end(members, last, stop)
            policy, block, banks = members.peer[first], slice(first, last), range(last - first)
            layout, keys, flags = layout_of(tables, policy), members.key[block], scratch.flags[: last - first]
            calm_scale, crisis_scale = members.calm_scale[block], members.crisis_scale[block]
            risky_scale = members.risky_scale[block]
            stream, bank = now.stream[r], bank_of(tables, policy, now.state[r])
            capital, loans, risky_share = books.capital[r, block], books.loans[r, block], books.risky[r, block]
            earned, premium, shown = books.earnings[r, block], books.premium[r, block], books.shown[r, block]
            standing, listed = books.standing[r, block], books.problem[r, block]

            noise = bank.noise * math.sqrt(bank.dt)
            normals_into(earned, stream + _NOISE, keys, flags, found)
            for i in banks:
                prime, risky = loans[i] * (1 - risky_share[i]), loans[i] * risky_share[i]
                # A bank whose own mix loses more than its peers' charges more.
                markup = layout.calm_charge * (calm_scale[i] - 1) + layout.crisis_charge * (crisis_scale[i] - 1)
                income = loan_income(bank, prime, risky) + capital_income(bank, capital[i], prime, risky)
                earned[i] = noise * earned[i] + bank.dt * (income + prime * markup)

            curves, lump = tables.defaults[policy, now.step[r]], 1.0 if now.shock[r] else layout.lump
            realises = 1.0 if now.shock[r] else bank.dt / lump
            common = now.common * (
                now.crisis_factor[r] if layout.lasting_losses and not now.shock[r] else now.factor[r]
            )
            for i in found[: _strike(stream + _DEFAULTS, keys, realises, flags, found)]:
                z = common + now.own * normal(stream + keys[i] + _CREDIT)
                hidden = hidden_risk[r, first + i] if hidden_risk.size else 1.0
                on_prime = (
                    0.0 if scripted[PRIME] else _loss_rate(curves[PRIME], z, calm_scale[i], hidden * crisis_scale[i])
                )
                on_risky = 0.0 if scripted[RISKY] else _loss_rate(curves[RISKY], z, 1.0, hidden * risky_scale[i])
                loss = lump * loans[i] * (on_prime + risky_share[i] * (on_risky - on_prime))
                earned[i] -= loss
                books.loan_losses[r, first + i] += loss * books.size[r, first + i]

            # An ordinary run is over within the step, and other funding takes its place.
            for i in found[: _strike(stream + _RUN, keys, bank.run_chance, flags, found)]:
                raised = bank.run_size * exponential(stream + keys[i] + _RUN_SIZE) - liquid_assets(bank, loans[i])
                if raised > 0.0:
                    books.run_sales[r, first + i] = raised
                    earned[i] -= bank.haircut * raised
            for i in found[: _strike(stream + _MISHAP, keys, bank.mishap_chance, flags, found)]:
                earned[i] -= bank.mishap_size * exponential(stream + keys[i] + _MISHAP_SIZE)

            for i in banks:
                premium[i] = bank.dt * premium_due(bank, capital[i], listed[i])
            for i in banks:
                capital[i] += earned[i] - premium[i] if standing[i] == _OPEN else 0.0
                shown[i] = shown_capital(bank, capital[i], False)
