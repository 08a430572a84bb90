"""The long-run population of commercial banks that are replaced when they close."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial.chain import Chain, advance, after_deciding, fall_through, landing_room
from policies.commercial.economics import hole
from policies.commercial.model import Model
from policies.economy import CALM
from policies.numerics.gaussian import Floats
from policies.numerics.krylov import gmres

_TOLERANCE = 1e-12


class LongRun(NamedTuple):
    """Rates are per bank and year. Means are over the survivors, after deciding."""

    default_rate: float
    loss_rate: float
    calm_default_rate: float  # outside crises, booms included; NaN if the economy is never there
    crisis_default_rate: float
    problem_share: float
    mean_capital: float
    mean_loans: float
    mean_risky: float  # as a share of loans
    distribution: Floats  # [cell]


def long_run(model: Model, chain: Chain, enters: NDArray[np.bool_]) -> LongRun:
    """Solve x = xP, where x holds the mass in each state and then the empty places in each state of the economy."""
    problem, space, origins, at = model.problem, model.space, chain.payout.size, chain.positions
    economy, profits = problem.transitions(problem.dt).T, model.whole_profits

    def by_economy(by_origin: Floats) -> Floats:
        return by_origin.reshape(len(economy), -1).sum(axis=1)

    def step(x: Floats) -> tuple[Floats, Floats]:
        banks, empty = x[:origins], x[origins:]
        held = after_deciding(np.append(banks, enters * (empty + by_economy(chain.closure * banks))), chain)
        padded, top = landing_room(space, model.motion, profits), space.capital.size
        advance(held, chain, space, model.motion, profits, padded)
        padded[..., top] = padded[..., top:].sum(axis=-1)
        population = padded[..., 1 : top + 1].ravel()
        return np.append(population, economy @ (by_economy(banks) + empty) - by_economy(population)), held

    # Adding start * sum(x) makes the singular system regular, and its solution sum to one.
    start = np.zeros(origins + len(economy))
    start[origins + CALM] = 1.0
    tolerance = max(_TOLERANCE, model.method.rarest)
    x = np.maximum(gmres(lambda x: x - step(x)[0] + start * x.sum(), start, tolerance), 0.0)

    held, survivors = step(x)[1], after_deciding(x[:origins], chain)
    fallen, fallen_capital = (
        (held[:, None] * part).sum(axis=0) for part in fall_through(chain, space, model.motion, profits)
    )
    closed = (chain.closure * x[:origins]).reshape(len(economy), -1, space.capital.size).sum(axis=1)
    failures = closed.sum(axis=1) + fallen
    holes = (closed * hole(space.capital, problem.resolution_cost)).sum()
    holes += fallen.sum() * problem.resolution_cost - fallen_capital.sum()
    exposed = economy @ np.bincount(at.state, held, len(economy))
    crises = np.array([state.crisis for state in problem.states])

    def default_rate_in(states: NDArray[np.bool_]) -> float:
        visited = exposed[states].sum() > 1e3 * tolerance
        return float(failures[states].sum() / exposed[states].sum() / problem.dt) if visited else np.nan

    # Where no bank outlives a step, the entrants are all there is to describe.
    weights = survivors / survivors.sum() if survivors.sum() > tolerance else held / held.sum()
    loans = space.prime + space.risky
    risky_share = np.divide(space.risky, loans, out=np.zeros_like(loans), where=loans > 0)
    return LongRun(
        default_rate=float(failures.sum() / held.sum() / problem.dt),
        loss_rate=float(holes / held.sum() / problem.dt),
        calm_default_rate=default_rate_in(~crises),
        crisis_default_rate=default_rate_in(crises),
        problem_share=float(weights[at.status >= model.motion.first_problem].sum()),
        mean_capital=float((weights * space.capital[at.cell]).sum()),
        mean_loans=float((weights * loans[at.portfolio]).sum()),
        mean_risky=float((weights * risky_share[at.portfolio]).sum()),
        distribution=np.bincount(at.cell, weights, space.capital.size).astype(float),
    )
