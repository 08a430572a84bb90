"""Each portfolio's profit in one step, as probability masses on whole numbers of cells.

Mass between two cells is split so as to keep its mean. The variance that this adds is taken out of the noise.
Mishaps are rare and can be huge, so they are left out until `with_mishaps` adds them.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.commercial.economics import Primitives, liquid_assets, loan_income
from policies.commercial.grid import Integers, Method, Space
from policies.commercial.problem import CommercialProblem, LoanClass
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel

_FACTOR_RANGE = 6.5  # standard deviations
_NOISE_RANGE = 6.0
_TAIL = 1e-10
_PRIME, _RISKY = 0, 1


class Profits(NamedTuple):
    """`mass[step, portfolio, zero + j]` is the probability of a profit of j cells in that kind of step."""

    mass: Floats
    zero: int
    worst: Integers  # [step, portfolio]: the first mass that is not zero


class _Risks(NamedTuple):
    """Amounts are in cells."""

    realised: float  # the chance that a lump of defaults falls in this step
    class_loss: Floats  # [class, node of the factor], for each unit of loans
    weights: Floats  # [node]
    noise_variance: float
    noise_reach: int
    run_chance: Floats  # [portfolio]: of a run that liquid assets do not cover
    run_loss: float  # its mean


def make_profits(problem: CommercialProblem, space: Space, scales: Floats | None = None) -> Profits:
    """Loan losses are multiplied by `scales[step, class]`."""
    steps, by_state = problem.steps, [_income_and_runs(bank, space) for bank in Primitives.by_state(problem)]
    income, run_chance = np.array([by_state[step.after][0] for step in steps]), by_state[0][1]
    class_loss, weights = _credit_losses(problem.loan_classes(), space.cell)
    if scales is not None:
        class_loss *= scales[..., None]
    class_loss[[not step.shock for step in steps]] *= problem.lump
    deviation = problem.noise * math.sqrt(problem.dt) / space.cell
    noise_reach, run_loss = math.ceil(_NOISE_RANGE * deviation) + 1, problem.haircut * problem.run_size / space.cell

    worst = np.outer(class_loss[:, _PRIME, -1], space.prime) + np.outer(class_loss[:, _RISKY, -1], space.risky) - income
    zero = math.ceil(max(worst.max(), 0.0) + _reach(run_chance.max(), run_loss)) + noise_reach + 2
    mass = np.zeros((*income.shape, zero + math.ceil(max(income.max(), 0.0)) + noise_reach + 3))
    for number, step in enumerate(steps):
        realised = 1.0 if step.shock else problem.dt / problem.lump
        risks = _Risks(realised, class_loss[number], weights, deviation**2, noise_reach, run_chance, run_loss)
        _fill(mass[number], zero + income[number], space.prime, space.risky, risks)
    if not (rarest := Method.of(problem).rarest):
        return Profits(mass, zero, (mass > 0).argmax(axis=2))
    # Summed term by term, the rarest losses would be half of the terms.
    worst_kept = _join_rarest(mass, rarest)
    unused = min(int(worst_kept.min()), zero)
    return Profits(mass[..., unused:].copy(), zero - unused, worst_kept - unused)


def with_mishaps(profits: Profits, bank: Primitives, cell: float) -> Profits:
    if not bank.mishap_chance:
        return profits
    reach = math.ceil(_reach(bank.mishap_chance, bank.mishap_size / cell))
    mass = np.pad(profits.mass, ((0, 0), (0, 0), (reach, 0)))
    for row in mass.reshape(-1, mass.shape[2]):
        _add_exponential_loss(row, bank.mishap_chance, bank.mishap_size / cell)
    return Profits(mass, profits.zero + reach, (mass > 0).argmax(axis=2))


@kernel(inline="always")
def exponential_loss(probability: float, mean: float) -> tuple[float, float]:
    """On whole cells: the chance of losing any, and the chance, for each cell lost, of losing one more."""
    further = math.exp(-1 / mean)
    return probability * mean * (1 - further), further


def _reach(probability: float, mean: float) -> float:
    """The size beyond which an exponential loss is too rare to matter."""
    return mean * math.log(max(probability / _TAIL, 1.0))


@kernel
def _join_rarest(mass: Floats, rarest: float) -> Integers:
    """Move the tail's mass to where it ends, and return that place."""
    ends = np.zeros(mass.shape[:2], np.int64)
    for step, portfolio in np.ndindex(ends.shape):
        row, end = mass[step, portfolio], 0
        while row[end] < rarest:
            row[end + 1] += row[end]
            row[end], end = 0.0, end + 1
        ends[step, portfolio] = end
    return ends


@kernel
def _income_and_runs(bank: Primitives, space: Space) -> tuple[Floats, Floats]:
    income, run_chance = np.empty(space.prime.size), np.zeros(space.prime.size)
    for portfolio in range(income.size):
        prime, risky = space.prime[portfolio], space.risky[portfolio]
        income[portfolio] = bank.dt * loan_income(bank, prime, risky) / space.cell
        if bank.haircut * bank.run_size > 0.0:
            run_chance[portfolio] = bank.run_chance * math.exp(-liquid_assets(bank, prime + risky) / bank.run_size)
    return income, run_chance


def _credit_losses(classes: tuple[LoanClass, LoanClass], cell: float) -> tuple[Floats, Floats]:
    """Cells lost per unit of loans, [step, class, node], at nodes of the factor about a cell apart."""
    curves = list(zip(*(loans.curves() for loans in classes), strict=True))
    steepest = max(curve.severity * curve.loading for curve in curves[0]) / math.sqrt(2 * math.pi)
    z = np.linspace(-_FACTOR_RANGE, _FACTOR_RANGE, 600 + round(_FACTOR_RANGE * steepest / cell / 2))
    weights = np.exp(-(z**2) / 2)
    return np.array([[curve.at(z) for curve in in_step] for in_step in curves]) / cell, weights / weights.sum()


@kernel
def _fill(mass: Floats, income: Floats, prime: Floats, risky: Floats, risks: _Risks) -> None:
    credit, no_defaults = np.zeros(mass.shape[1]), np.empty(2)
    usual_noise = _noise_masses(risks.noise_variance - 1 / 6, risks.noise_reach)
    for p in range(income.size):
        row, top = mass[p], int(income[p])
        lowest = top
        for node, weight in enumerate(risks.weights):
            place = income[p] - prime[p] * risks.class_loss[_PRIME, node] - risky[p] * risks.class_loss[_RISKY, node]
            below = int(place)
            credit[below] += risks.realised * weight * (below + 1 - place)
            credit[below + 1] += risks.realised * weight * (place - below)
            lowest = min(lowest, below)
        _spread(row, credit[lowest : top + 2], lowest, usual_noise)
        credit[lowest : top + 2] = 0.0

        upper = income[p] - top
        no_defaults[0], no_defaults[1] = (1 - risks.realised) * (1 - upper), (1 - risks.realised) * upper
        _spread(row, no_defaults, top, _noise_masses(risks.noise_variance - upper * (1 - upper), risks.noise_reach))
        if risks.run_chance[p] > 0.0:
            _add_exponential_loss(row, risks.run_chance[p], risks.run_loss)


@kernel
def _noise_masses(variance: float, reach: int) -> Floats:
    masses = np.zeros(2 * reach + 1)
    if variance < 0.5:  # too narrow to sample the density; three points match the variance
        masses[reach - 1] = masses[reach + 1] = max(variance, 0.0) / 2
        masses[reach] = 1 - max(variance, 0.0)
        return masses
    for j in range(masses.size):
        masses[j] = math.exp(-((j - reach) ** 2) / (2 * variance))
    total = masses.sum()
    for j in range(masses.size):
        masses[j] /= total
    return masses


@kernel
def _spread(row: Floats, source: Floats, start: int, noise: Floats) -> None:
    for j in range(noise.size):
        window = row[start + j - noise.size // 2 :]
        for i in range(source.size):
            window[i] += noise[j] * source[i]


@kernel
def _add_exponential_loss(row: Floats, probability: float, mean: float) -> None:
    """Convolve with an exponential loss. It has no memory, so one pass downwards does it."""
    (moved, further), falling = exponential_loss(probability, mean), 0.0
    for j in range(row.size - 1, -1, -1):
        leaving = moved * row[j]
        row[j] += (1 - further) * falling - leaving
        falling = further * falling + leaving
