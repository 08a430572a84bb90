"""The long-run population of commercial banks that are replaced when they close."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial.chain import CELL_OF, CRISIS, PORTFOLIO, STATUS, Chain, advance, decide, fall_through
from policies.commercial.grid import Grid, Law
from policies.commercial.profits import Profits
from policies.numerics.gaussian import Floats
from policies.numerics.krylov import gmres

_TOLERANCE = 1e-12


class LongRun(NamedTuple):
    """Rates are per bank and step; means are over the survivors, after deciding."""

    failures: Floats  # [crisis], given that state
    default_rate: float
    loss_rate: float
    problem_share: float
    capital: float
    loans: float
    risky: float
    distribution: Floats  # [cell]


def long_run(
    chain: Chain, grid: Grid, law: Law, profits: Profits, enters: NDArray[np.bool_], resolution_cost: float
) -> LongRun:
    """Solve x = xP. The last two entries of x are the places without a bank, in calm and in crisis."""
    to_calm = np.array([1.0, law.recovery]) * (1 - law.shock)
    economy = np.array([to_calm, 1 - to_calm])
    in_crisis = chain.positions[:, CRISIS] == 1

    def step(x: Floats) -> tuple[Floats, Floats]:
        held = decide(x[:-2], chain)
        empty = x[-2:] + (chain.closure * x[:-2]).reshape(2, -1).sum(axis=1)
        held[:2] += empty * enters
        population = advance(held, chain, law, profits)
        by_state = np.array([x[:-2].reshape(2, -1)[crisis].sum() + x[crisis - 2] for crisis in range(2)])
        return np.append(population, economy @ by_state - population.sum(axis=(1, 2))), held

    # Adding start * sum(x) makes the singular system regular, and its solution sum to one.
    start = np.zeros(chain.payout.size + 2)
    start[-2] = 1.0
    x = np.maximum(gmres(lambda x: x - step(x)[0] + start * x.sum(), start, _TOLERANCE), 0.0)

    held, survivors = step(x)[1], decide(x[:-2], chain)
    fallen = fall_through(held, chain, law, profits)
    closed = (chain.closure * x[:-2]).reshape(2, -1, grid.capital.size).sum(axis=1)
    failures = closed.sum(axis=1) + fallen[:, 0]
    holes = (closed * np.maximum(resolution_cost - grid.capital, 0.0)).sum()
    holes += fallen[:, 0].sum() * (resolution_cost - grid.capital[0]) + fallen[:, 1].sum()
    exposed = economy @ [held[~in_crisis].sum(), held[in_crisis].sum()]

    # Where no bank outlives a step, the entrants are all there is to describe.
    weights = survivors / survivors.sum() if survivors.sum() > _TOLERANCE else held / held.sum()
    cells, portfolios = chain.positions[:, CELL_OF], chain.positions[:, PORTFOLIO]
    return LongRun(
        failures=np.divide(failures, exposed, out=np.full(2, np.nan), where=exposed > 1e3 * _TOLERANCE),
        default_rate=float(failures.sum() / held.sum()),
        loss_rate=float(holes / held.sum()),
        problem_share=float(weights[chain.positions[:, STATUS] >= law.first_problem].sum()),
        capital=float((weights * grid.capital[cells]).sum()),
        loans=float((weights * grid.loans[portfolios]).sum()),
        risky=float((weights * grid.risky[portfolios]).sum()),
        distribution=np.bincount(cells, weights, grid.capital.size).astype(float),
    )
