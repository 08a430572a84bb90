"""One revision with lognormal returns: what follows from a risky share, and the best share.

The state is x = ln(assets / deposits with interest). A share w makes the next x normal, with mean
x + w spread - (w deviation)^2 / 2 and standard deviation w deviation (equations 21 and 46).
Throughout, `moments` is working space, with a row for each cell of `ahead`.
"""

import math
from typing import NamedTuple

from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from policies.risk.quadrature import cell_moments, expectation, normal
from policies.risk.rules import Supervision

# The fields of `Cycle` as functions of x, then the share. The two losses are held net of the shortfall
# max(1 - e^x, 0), whose expectation is known exactly; the rest flattens out far from insolvency.
DEFAULT, PUT, RENT, LOSS, LENGTH, SHARE = range(6)
# Before a closure date, a peak and the trough beside it can both lie within a ratio of 0.6.
_TRIAL_RATIO, _MOST_TRIALS = 0.9, 120
_GOLDEN = (3 - math.sqrt(5)) / 2


class Step(NamedTuple):
    """A revision's terms. Amounts are over the face value of deposits."""

    revision: int
    years: float
    deviation: float
    spread: float
    accrued: float
    growth: float  # of deposits, to the next revision
    closure: float  # in x; minus infinity if the bank cannot be closed here
    next_closure: float
    rules: Supervision


class Ahead(NamedTuple):
    """The next revision's functions of x, in the form that `quadrature` integrates."""

    edges: Floats
    terms: Floats  # by field of `Cycle`
    value: Floats  # the owners' mix of these fields


@kernel
def _put_and_rent(step: Step, x: float, share: float) -> tuple[float, float]:
    """The expected shortfall at the next revision, and the expected rent until then."""
    assets, deviation = math.exp(x), share * step.deviation
    rent = assets * math.expm1(share * step.spread)
    if deviation == 0:
        return max(1 - assets, 0.0), rent
    z = -(x + share * step.spread) / deviation
    return normal(z + deviation / 2)[0] - (assets + rent) * normal(z - deviation / 2)[0], rent


@kernel
def _next_moments(step: Step, edges: Floats, x: float, share: float, moments: Floats) -> tuple[int, int]:
    deviation = share * step.deviation
    return cell_moments(edges, x + share * step.spread - deviation**2 / 2, deviation, moments)


@kernel
def outcomes(step: Step, ahead: Ahead, x: float, share: float, moments: Floats, out: Floats) -> None:
    """Fill `out` with what follows for an open bank from holding a share: the fields of `Cycle`, then the share."""
    first, stop = _next_moments(step, ahead.edges, x, share, moments)
    for field in range(SHARE):
        out[field] = expectation(ahead.terms[field], moments, first, stop)
    put, rent = _put_and_rent(step, x, share)
    shortfall = max(1 - math.exp(x), 0.0)
    out[PUT] += put - shortfall
    out[RENT] += rent
    out[LOSS] += step.accrued * (step.growth * put - shortfall)
    out[LENGTH] += step.years
    out[SHARE] = share


@kernel
def _objective(step: Step, ahead: Ahead, x: float, share: float, moments: Floats) -> float:
    """The right side of equation (42), less terms that the share does not move."""
    first, stop = _next_moments(step, ahead.edges, x, share, moments)
    put, rent = _put_and_rent(step, x, share)
    return expectation(ahead.value, moments, first, stop) + put + rent


@kernel
def best_share(step: Step, ahead: Ahead, x: float, cap: float, tie: float, moments: Floats) -> float:
    """The risky share, up to `cap`, with the highest value. Within a `tie` the cap is preferred, and then 0.

    Shares are tried in falling ratios, until even seven deviations cannot reach a threshold, because the
    best one shrinks with the distance to it. Each peak among them is then climbed.
    """
    if cap == 0:
        return 0.0
    upper, at_upper = cap, _objective(step, ahead, x, cap, moments)
    best, to_beat = cap, at_upper + tie
    safe = _objective(step, ahead, x, 0.0, moments)
    if safe > to_beat:
        best, to_beat = 0.0, safe + tie
    distance = min(abs(x), abs(x - step.next_closure))
    middle = 0.995 * cap
    at_middle = _objective(step, ahead, x, middle, moments)
    for trial in range(_MOST_TRIALS):
        last = trial == _MOST_TRIALS - 1 or (trial > 1 and middle * (7 * step.deviation - step.spread) < distance)
        lower = 0.0 if last else middle * _TRIAL_RATIO
        at_lower = safe if last else _objective(step, ahead, x, lower, moments)
        if at_middle >= max(at_lower, at_upper) and at_middle > min(at_lower, at_upper) + tie / 100:
            shares, values = (lower, middle, upper), (at_lower, at_middle, at_upper)
            share, value = _refine_peak(step, ahead, x, shares, values, moments)
            if value > to_beat:
                best, to_beat = share, value
        if last:
            break
        upper, at_upper, middle, at_middle = middle, at_middle, lower, at_lower
    return best


@kernel
def _refine_peak(
    step: Step,
    ahead: Ahead,
    x: float,
    shares: tuple[float, float, float],
    values: tuple[float, float, float],
    moments: Floats,
) -> tuple[float, float]:
    """Brent's search within a bracket. The year's one starting state gets many more digits."""
    (low, best, high), (at_low, at_best, at_high) = shares, values
    second, at_second, third, at_third = low, at_low, high, at_high
    precision, move, earlier = best * (1e-7 if step.revision == 0 else 2e-3), high - low, high - low
    for trials in range(60):
        near, far = (best - second) * (at_best - at_third), (best - third) * (at_best - at_second)
        vertex = ((best - second) * near - (best - third) * far) / (2 * (far - near))
        limit, earlier = abs(earlier) / 2, move
        if abs(vertex) < limit and low < best + vertex < high:
            move = vertex
        else:
            earlier = high - best if high - best > best - low else low - best
            move = _GOLDEN * earlier
        if abs(move) < precision:
            # A parabola through distant points can peak here by chance.
            if trials > 1 and abs(second - best) < 30 * precision:
                break
            move = precision if high - best > best - low else -precision
        trial = best + move
        value = _objective(step, ahead, x, trial, moments)
        if value > at_best:
            trial, value, best, at_best = best, at_best, trial, value
        low, high = (trial, high) if trial < best else (low, trial)
        if value >= at_second:
            second, at_second, third, at_third = trial, value, second, at_second
        elif value >= at_third:
            third, at_third = trial, value
    return best, at_best
