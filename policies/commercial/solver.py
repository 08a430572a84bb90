"""Policy iteration for the commercial bank. The model is this project's own; docs/models/commercial.md states it.

With e the capital after earning, k the capital after deciding, p a portfolio and s the state of the economy
and of supervision, the owners' value V before the audit and W after deciding satisfy

    W(s, k) = max over allowed p of  discount * E[V(s', k - costs(s, k) + profit(p))]
    V(s, e) = E over audit and market of  max(W(s, e), e - k + W(s, k) after a payout,
                                              W(s, k) - (k - e) - issue costs, max(e - resolution_cost, 0))

and a closed bank's owners get the last of these. V jumps at the closure threshold and is not concave, so
every maximum is taken over all of its choices. Iteration stops when |TV - V| / (1 - discount), which bounds
the error in V, is below 1e-7 of the bank's assets.
"""

from typing import NamedTuple

import numpy as np

from policies.commercial.chain import Chain, link, look_ahead
from policies.commercial.choices import Choices, Outlook, barrier_cell, improve
from policies.commercial.grid import (
    CELL,
    Grid,
    Integers,
    Law,
    Limits,
    bottom_cell,
    make_grid,
    make_law,
    make_limits,
    top_cell,
)
from policies.commercial.policy import CommercialPolicy
from policies.commercial.problem import CommercialProblem
from policies.commercial.profits import Profits, make_profits
from policies.commercial.stationary import long_run
from policies.errors import ConvergenceError, InputError
from policies.numerics.gaussian import Floats
from policies.numerics.krylov import gmres

_TOLERANCE = 1e-7
_MOST_ITERATIONS = 100
_HEADROOM = 50  # cells above the barrier, in which a problem bank's earnings can pile up
_ALL_EQUITY = round(1 / CELL)


class _Model(NamedTuple):
    problem: CommercialProblem
    grid: Grid
    law: Law
    limits: Limits
    profits: Profits

    @classmethod
    def on(cls, problem: CommercialProblem, grid: Grid) -> "_Model":
        limits = make_limits(problem, grid)
        if limits.payout.max() >= grid.capital.size:
            raise InputError(
                "even the safest portfolio needs more capital than the bank has assets: "
                "lower risk_based, the risk weights or min_loans"
            )
        return cls(problem, grid, make_law(problem, grid), limits, make_profits(problem, grid))

    def outlook(self, portfolios: Integers | None = None) -> Outlook:
        return Outlook(self.profits, self.law, np.arange(self.grid.loans.size) if portfolios is None else portfolios)

    def barriers(self, choices: Choices) -> Integers:
        worth = choices.worth[:, 0, 1]
        return np.array([barrier_cell(worth[c], self.grid.capital, self.limits.payout[c]) for c in range(2)])

    def link(self, choices: Choices) -> Chain:
        return link(choices, self.law, self.barriers(choices))

    def residual(self, value: Floats, chain: Chain) -> Floats:
        return chain.payout + look_ahead(value.ravel(), CELL, chain, self.law, self.profits) - value.ravel()

    def correction(self, residual: Floats, chain: Chain, tolerance: float) -> Floats:
        """What a value with this residual lacks of the chain's own: one Newton step."""
        step = gmres(lambda x: x - look_ahead(x, 0.0, chain, self.law, self.profits), residual, tolerance)
        return step.reshape(2, *self.law.carried.shape)

    @property
    def tolerance(self) -> float:
        return _TOLERANCE * (1 - self.law.discount)


def solve(problem: CommercialProblem) -> CommercialPolicy:
    """The optimal policy, and its long-run outcome."""
    model, value, choices = _optimise_on_wide_grid(problem)
    return _policy(model, value, choices, model.barriers(choices))


def barrier_choice(problem: CommercialProblem) -> tuple[float, float, float]:
    """Only the capital, loans and risky share at the barrier in calm, which is all that a calibration needs."""
    model, _, choices = _optimise_on_wide_grid(problem)
    cell = model.barriers(choices)[0]
    portfolio = choices.portfolio[0, 0, 1, cell]
    return model.grid.capital[cell], model.grid.loans[portfolio], model.grid.risky[portfolio]


def keep(policy: CommercialPolicy, problem: CommercialProblem) -> CommercialPolicy:
    """`policy` under the rules of `problem`, for a bank that does not re-optimise.

    It ranks its choices by its old values, among those that both sets of rules allow.
    """
    bottom = min(policy.first_cell, bottom_cell(problem))
    top = max(policy.first_cell + policy.capital.size, top_cell(problem))
    grid = make_grid(policy.problem, bottom, top)
    old, new = _Model.on(policy.problem, grid), _Model.on(problem, grid)
    both = Limits(*map(np.maximum, old.limits, new.limits))
    habits = improve(_optimise(old)[0], old.outlook(), both)
    statuses = np.arange(new.law.audit.size)
    if (old.law.first_problem, old.law.audit.size) != (new.law.first_problem, statuses.size):
        statuses = np.where(statuses < new.law.first_problem, 0, old.law.first_problem)
    habits = Choices._make(np.ascontiguousarray(table[:, statuses]) for table in habits)

    new = new._replace(limits=both)
    chain = new.link(habits)
    value = np.zeros((2, *new.law.carried.shape))
    value += new.correction(new.residual(value, chain), chain, new.tolerance)
    worth = new.outlook().worth(value, habits.portfolio)
    return _policy(new, value, habits._replace(worth=worth), new.barriers(habits))


def _optimise_on_wide_grid(problem: CommercialProblem) -> tuple[_Model, Floats, Choices]:
    """Widen the grid until the barrier lies well inside it."""
    top = top_cell(problem)
    while True:
        model = _Model.on(problem, make_grid(problem, bottom_cell(problem), top))
        value, choices = _optimise(model)
        surplus = choices.worth[:, 0, 1] - model.grid.capital
        inside = model.barriers(choices).max() < model.grid.capital.size - _HEADROOM
        if top == _ALL_EQUITY or (inside and (surplus[:, -1] < surplus[:, -_HEADROOM]).all()):
            return model, value, choices
        top = min(top + 250, _ALL_EQUITY)


def _optimise(model: _Model) -> tuple[Floats, Choices]:
    value = np.tile(np.maximum(model.grid.capital, 0.0), (2, model.law.audit.size, 1))
    # A few portfolios bring the value close at a fraction of the cost; only the full set can end the search.
    few = np.flatnonzero(np.isin(model.grid.risky, [0.0, model.problem.max_risky]))[::4]
    for outlook, tolerance in ((model.outlook(few), 1e-3), (model.outlook(), model.tolerance)):
        for _ in range(_MOST_ITERATIONS):
            choices = improve(value, outlook, model.limits)
            chain = model.link(choices)
            residual = model.residual(value, chain)
            error = float(np.abs(residual).max())
            if error <= tolerance:
                break
            accuracy = error * min(0.1, 30 * error)
            value = value + model.correction(residual, chain, max(accuracy, tolerance / 2))
        else:
            raise ConvergenceError(
                f"the commercial bank's value was still {error:.1e} off after {_MOST_ITERATIONS} policy iterations"
            )
    return value, choices


def _policy(model: _Model, value: Floats, choices: Choices, barriers: Integers) -> CommercialPolicy:
    problem, grid, per_year = model.problem, model.grid, model.problem.steps_per_year
    enters = choices.worth[[0, 1], 0, 1, barriers] > grid.capital[barriers]
    visited = np.array([problem.shock_rate == 0 or problem.recovery_rate > 0, problem.shock_rate > 0])
    replaced = enters if (enters & visited).any() else np.ones(2, np.bool_)
    chain = link(choices, model.law, barriers)
    outcome = long_run(chain, grid, model.law, model.profits, replaced, problem.resolution_cost)
    return CommercialPolicy(
        problem=problem,
        first_cell=grid.first,
        capital=grid.capital,
        loans=grid.loans,
        risky=grid.risky,
        first_problem=model.law.first_problem,
        portfolio=choices.portfolio,
        target=choices.target,
        value=value,
        worth=choices.worth,
        barrier_cells=barriers,
        enters=enters,
        distribution=outcome.distribution,
        default_rate=outcome.default_rate * per_year,
        loss_rate=outcome.loss_rate * per_year,
        calm_default_rate=float(outcome.failures[0] * per_year),
        crisis_default_rate=float(outcome.failures[1] * per_year),
        problem_share=outcome.problem_share,
        mean_capital=outcome.capital,
        mean_loans=outcome.loans,
        mean_risky=outcome.risky,
    )
