"""A commercial bank's earnings in one step.

Each loop does one thing to a block of banks with the same parameters, so that the compiler can vectorise it.
"""

import math

import numpy as np
from scipy.special import ndtr

from abm.draws import Key, exponential, likely_normal, list_flagged, normal, purpose, scramble, uniform
from abm.economy import Now
from abm.kinds.cohort import Members, block_end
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
from abm.kinds.scratch import Scratch, whole_lanes
from policies.commercial.economics import (
    Primitives,
    capital_income,
    liquid_assets,
    loan_income,
    premium_due,
    shown_capital,
)
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, inlined
from regulators.books import Books
from regulators.terms import Standing

_NOISE, _DEFAULTS, _CREDIT, _RUN, _RUN_SIZE = map(purpose, ("noise", "defaults", "credit", "run", "run size"))
_MISHAP, _MISHAP_SIZE = purpose("mishap"), purpose("mishap size")
Curve = tuple[float, float, float, float]
_OPEN = np.uint8(Standing.OPEN)
_RANGE, _KNOTS_PER_UNIT = 8.0, 64


def _cubic_pieces() -> Floats:
    x = np.arange(-_RANGE * _KNOTS_PER_UNIT, _RANGE * _KNOTS_PER_UNIT + 2) / _KNOTS_PER_UNIT
    level, slope = ndtr(x), np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi) / _KNOTS_PER_UNIT
    rise, left, right = np.diff(level), slope[:-1], slope[1:]
    return np.c_[level[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]


_PIECES = _cubic_pieces()


@inlined
def place_in_table(x: float) -> float:
    return (min(max(x, -_RANGE), _RANGE) + _RANGE) * _KNOTS_PER_UNIT


@inlined
def normal_cdf_at(place: float) -> float:
    """A cubic Hermite table: within 1e-10, and several times faster than erfc."""
    knot = np.uint32(place)
    t = place - knot
    return _PIECES[knot, 0] + t * (_PIECES[knot, 1] + t * (_PIECES[knot, 2] + t * _PIECES[knot, 3]))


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
    last = start
    while last < stop:
        first, last = last, block_end(members, last, stop)
        policy, block, banks = members.peer[first], slice(first, last), range(last - first)
        layout, keys, risky_scale = layout_of(tables, policy), members.key[block], members.risky_scale[block]
        calm_scale, crisis_scale = members.calm_scale[block], members.crisis_scale[block]
        for i in banks:
            scratch.key[i] = keys[i]
        for r in range(now.stream.size):
            stream, bank = now.stream[r], bank_of(tables, policy, now.state[r])
            capital, loans, risky_share = books.capital[r, block], books.loans[r, block], books.risky[r, block]
            earnings, premium, shown = books.earnings[r, block], books.premium[r, block], books.shown[r, block]
            standing, listed = books.standing[r, block], books.problem[r, block]
            size, loan_losses = books.size[r, block], books.loan_losses[r, block]
            _draw(scratch, stream, bank, loans, books.run_sales[r, block])

            curves, lump = tables.defaults[policy, now.step[r]], 1.0 if now.shock[r] else layout.lump
            on_prime, on_risky = _curve(curves[PRIME], scripted[PRIME]), _curve(curves[RISKY], scripted[RISKY])
            realises = 1.0 if now.shock[r] else bank.dt / lump
            factor = now.crisis_factor[r] if layout.lasting_losses and not now.shock[r] else now.factor[r]
            _draw_defaults(scratch, len(banks), stream, realises, now.common * factor, now.own, (on_prime, on_risky))

            # Hidden risk scales only a crisis's losses, and is slow to read.
            risk_counts = hidden_risk.size > 0 and (on_prime[CRISIS_PART] != 0.0 or on_risky[CRISIS_PART] != 0.0)
            for i in banks:
                hidden = hidden_risk[r, np.uint64(first + i)] if risk_counts else 1.0
                prime_loss = _loss_rate(on_prime, scratch.prime[i], calm_scale[i], hidden * crisis_scale[i])
                risky_loss = _loss_rate(on_risky, scratch.risky[i], 1.0, hidden * risky_scale[i])
                loss = scratch.flags[i] * lump * loans[i] * (prime_loss + risky_share[i] * (risky_loss - prime_loss))
                loan_losses[i] += loss * size[i]

                prime, risky = loans[i] * (1 - risky_share[i]), loans[i] * risky_share[i]
                # A bank whose own mix loses more than its peers' charges more.
                markup = layout.calm_charge * (calm_scale[i] - 1) + layout.crisis_charge * (crisis_scale[i] - 1)
                income = loan_income(bank, prime, risky) + capital_income(bank, capital[i], prime, risky)
                noise = bank.noise * math.sqrt(bank.dt) * scratch.noise[i]
                earnings[i] = noise + bank.dt * (income + prime * markup) - loss - scratch.blow[i]
                premium[i] = bank.dt * premium_due(bank, capital[i], listed[i])
                capital[i] += earnings[i] - premium[i] if standing[i] == _OPEN else 0.0
                shown[i] = shown_capital(bank, capital[i], False)


@inlined
def _draw(scratch: Scratch, stream: Key, bank: Primitives, loans: Floats, run_sales: Floats) -> None:
    """Each bank's `noise`, its `luck` with loans, and the `blow` of a run or a mishap.

    Whatever is rare is left to the last pass, so that the others can be vectorised. Three short ones beat one long.
    """
    for i in range(whole_lanes(loans.size)):
        key = stream + scratch.key[i]
        scratch.noise_bits[i], scratch.luck_bits[i] = scramble(key + _NOISE), scramble(key + _CREDIT)
    for i in range(whole_lanes(loans.size)):
        key = stream + scratch.key[i]
        struck = (uniform(key + _RUN) < bank.run_chance) | (uniform(key + _MISHAP) < bank.mishap_chance)
        scratch.flags[i], scratch.blow[i] = struck, 0.0
    for i in range(whole_lanes(loans.size)):
        scratch.noise[i], noise_stands = likely_normal(scratch.noise_bits[i])
        scratch.luck[i], luck_stands = likely_normal(scratch.luck_bits[i])
        scratch.flags[i] |= (not noise_stands) | (not luck_stands)
    for i in scratch.indices[: list_flagged(scratch.flags[: loans.size], scratch.indices)]:
        key = stream + scratch.key[i]
        scratch.noise[i], scratch.luck[i] = normal(key + _NOISE), normal(key + _CREDIT)
        # An ordinary run is over within the step, and other funding takes its place.
        if uniform(key + _RUN) < bank.run_chance:
            raised = bank.run_size * exponential(key + _RUN_SIZE) - liquid_assets(bank, loans[i])
            if raised > 0.0:
                run_sales[i], scratch.blow[i] = raised, bank.haircut * raised
        if uniform(key + _MISHAP) < bank.mishap_chance:
            scratch.blow[i] += bank.mishap_size * exponential(key + _MISHAP_SIZE)


@inlined
def _draw_defaults(
    scratch: Scratch, count: int, stream: Key, chance: float, common: float, own: float, curves: tuple[Curve, Curve]
) -> None:
    """Flag the banks that a lump of defaults falls on, and find the share of `prime` and `risky` loans in it.

    For the other banks those two rows are left holding places in the table, which mean nothing.
    """
    for i in range(whole_lanes(count)):
        z = common + own * scratch.luck[i]
        scratch.prime[i] = place_in_table(curves[PRIME][INTERCEPT] + curves[PRIME][LOADING] * z)
        scratch.risky[i] = place_in_table(curves[RISKY][INTERCEPT] + curves[RISKY][LOADING] * z)
        scratch.flags[i] = chance >= 1.0 or uniform(stream + scratch.key[i] + _DEFAULTS) < chance
    for i in scratch.indices[: list_flagged(scratch.flags[:count], scratch.indices)]:
        scratch.prime[i], scratch.risky[i] = normal_cdf_at(scratch.prime[i]), normal_cdf_at(scratch.risky[i])


@inlined
def _curve(row: Floats, scripted: bool) -> Curve:
    return 0.0 if scripted else row[SEVERITY], row[INTERCEPT], row[LOADING], row[CRISIS_PART]


@inlined
def _loss_rate(curve: Curve, defaults: float, calm_scale: float, crisis_scale: float) -> float:
    """`LossCurve.at`, for a bank whose losses are these multiples of its peers'."""
    scale = max(calm_scale + curve[CRISIS_PART] * (crisis_scale - calm_scale), 0.0)
    return min(scale * defaults, 1.0) * curve[SEVERITY]
