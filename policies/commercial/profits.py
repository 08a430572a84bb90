"""Each portfolio's profit in one step, as probability masses on whole numbers of cells.

Mass between two cells is split so as to keep its mean. The variance that this adds is taken out of the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.commercial.grid import CELL, Grid
from policies.commercial.problem import CommercialProblem, chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from policies.numerics.vasicek import default_fraction

_FACTOR_RANGE = 6.5  # standard deviations
_NOISE_RANGE = 6.0
_RUN_TAIL = 1e-10


class Profits(NamedTuple):
    """`mass[shock, portfolio, zero + j]` is the probability of a profit of j cells."""

    mass: Floats
    zero: int


class _Risks(NamedTuple):
    """In cells."""

    dt: float
    noise_variance: float
    noise_reach: int
    run_loss: float  # its mean, once reserves are used up


def sure_income(problem: CommercialProblem, loans: Floats, risky: Floats) -> Floats:
    """A year's income before premium, distress, noise and losses."""
    prime_class, risky_class = problem.loan_classes()
    rate = (1 - risky) * prime_class.rate + risky * risky_class.rate
    return loans * rate - problem.loan_slope * loans**2 / 2 - problem.overhead


def make_profits(problem: CommercialProblem, grid: Grid) -> Profits:
    income = problem.dt * sure_income(problem, grid.loans, grid.risky) / CELL
    class_loss, weights = _credit_losses(problem)
    deviation = problem.noise * math.sqrt(problem.dt) / CELL
    run_loss = problem.haircut * problem.run_size / CELL
    risks = _Risks(problem.dt, deviation**2, math.ceil(_NOISE_RANGE * deviation) + 1, run_loss)
    run_chance = np.zeros_like(income)
    if run_loss:
        run_chance += chance(problem.run_rate, problem.dt) * np.exp(-(1 - grid.loans) / problem.run_size)

    worst = (grid.loans * np.max(np.c_[1 - grid.risky, grid.risky] @ class_loss[:, :, -1].T, axis=1) - income).max()
    run_reach = run_loss * math.log(max(run_chance.max() / _RUN_TAIL, 1.0))
    zero = math.ceil(max(worst, 0.0) + run_reach) + risks.noise_reach + 2
    mass = np.zeros((2, income.size, zero + math.ceil(max(income.max(), 0.0)) + risks.noise_reach + 3))
    _fill(mass, zero + income, grid.loans, grid.risky, class_loss, weights, run_chance, risks)
    return Profits(mass, zero)


def _credit_losses(problem: CommercialProblem) -> tuple[Floats, Floats]:
    """Cells lost per unit of loans, [shock, class, node], at nodes of the factor about a cell apart."""
    classes = problem.loan_classes()
    steepest = max((c.lgd + c.rate) * math.sqrt(c.correlation / (1 - c.correlation) / (2 * math.pi)) for c in classes)
    z = np.linspace(-_FACTOR_RANGE, _FACTOR_RANGE, 600 + round(_FACTOR_RANGE * steepest / CELL / 2))
    losses = [
        [(c.lgd + c.rate) * default_fraction(c.shock_pd if shock else c.pd, c.correlation, z) for c in classes]
        for shock in (False, True)
    ]
    weights = np.exp(-(z**2) / 2)
    return np.array(losses) / CELL, weights / weights.sum()


@kernel
def _fill(
    mass: Floats,
    income: Floats,
    loans: Floats,
    risky: Floats,
    class_loss: Floats,
    weights: Floats,
    run_chance: Floats,
    risks: _Risks,
) -> None:
    credit = np.zeros(mass.shape[2])
    usual_noise = _noise_masses(risks.noise_variance - 1 / 6, risks.noise_reach)
    for shock in range(2):
        realised = 1.0 if shock else risks.dt
        for p in range(income.size):
            row, top = mass[shock, p], int(income[p])
            lowest = top
            for node in range(weights.size):
                lost = (1 - risky[p]) * class_loss[shock, 0, node] + risky[p] * class_loss[shock, 1, node]
                place = income[p] - loans[p] * lost
                lowest = int(place)
                credit[lowest] += realised * weights[node] * (lowest + 1 - place)
                credit[lowest + 1] += realised * weights[node] * (place - lowest)
            _spread(row, credit[lowest : top + 2], lowest, usual_noise)
            credit[lowest : top + 2] = 0.0

            upper = income[p] - top
            noise = _noise_masses(risks.noise_variance - upper * (1 - upper), risks.noise_reach)
            _spread(row, (1 - realised) * np.array([1 - upper, upper]), top, noise)
            if run_chance[p] > 0.0:
                _add_runs(row, run_chance[p], risks.run_loss)


@kernel
def _noise_masses(variance: float, reach: int) -> Floats:
    masses = np.zeros(2 * reach + 1)
    if variance < 0.5:  # too narrow to sample the density; three points match the variance
        masses[reach - 1] = masses[reach + 1] = max(variance, 0.0) / 2
        masses[reach] = 1 - max(variance, 0.0)
        return masses
    for j in range(masses.size):
        masses[j] = math.exp(-((j - reach) ** 2) / (2 * variance))
    return masses / masses.sum()


@kernel
def _spread(row: Floats, source: Floats, start: int, noise: Floats) -> None:
    for j in range(noise.size):
        window = row[start + j - noise.size // 2 :]
        for i in range(source.size):
            window[i] += noise[j] * source[i]


@kernel
def _add_runs(row: Floats, probability: float, mean: float) -> None:
    """Convolve with an exponential loss. It has no memory, so one pass downwards does it."""
    decay = math.exp(-1 / mean)
    moved = probability * mean * (1 - decay)
    falling = 0.0
    for j in range(row.size - 1, -1, -1):
        leaving = moved * row[j]
        row[j] += (1 - decay) * falling - leaving
        falling = decay * falling + leaving
