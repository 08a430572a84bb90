"""The commercial bank's optimal policy. The model is this project's own; docs/models/commercial.md states it.

Let s be the state of the economy and of supervision, b the loan book, e the capital after earning and k the
capital after deciding. The owners' value V before the audit, and W after choosing capital, satisfy

    W(s, b, k) = max over allowed moves to b' of  discount * E[V(s', b', k + income(s, b', k) - losses(s', b'))]
    V(s, b, e) = E over audit and market of  max(W(s, b, e),                          retain
                                                 W(s, b, k) + e - k,                  pay out
                                                 W(s, b, k) + e - k - issue cost,     issue
                                                 max(e - resolution_cost, 0))         walk away

and a closed bank's owners get the last of these. V jumps at the closure threshold and is not concave, so every
maximum is taken over all of its choices. Call the right-hand side TV. Iteration stops when |TV - V| / (1 - discount),
which bounds the error in V, is within the tolerance.

With slow books it costs as much to evaluate a policy as to improve it, so we iterate on T, sped up by Anderson's
method and by `bands`. Where loans change freely, or that stalls, policy iteration takes over.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from policies.commercial.bands import Bands
from policies.commercial.bellman import Choices, improve
from policies.commercial.chain import Entry
from policies.commercial.expectation import Expectation
from policies.commercial.grid import Grid, Method, count_states, highest_cell, lowest_cell, make_space
from policies.commercial.model import Model
from policies.commercial.motion import PAYING, SOUND, Floors
from policies.commercial.policy import CommercialPolicy
from policies.commercial.problem import CommercialProblem
from policies.errors import ConvergenceError, InputError
from policies.numerics.anderson import Anderson
from policies.numerics.gaussian import Floats

TOLERANCE = 1e-7
_MOST_SWEEPS = 300
_MOST_ITERATIONS = 100


class _Pace(NamedTuple):
    memory: int  # the tries that Anderson's method mixes
    band: float  # the width of one, as a share of assets
    settled_below: float  # once a sweep changes less, the choices of capital hardly move,
    refresh: int  # and the bands take them up only after this many sweeps


# The second is quicker on five states. Stored results depend on the first in their last digits.
_FOR_TWO_STATES, _FOR_MORE = _Pace(8, 0.005, 1e-3, _MOST_SWEEPS), _Pace(5, 0.0075, 4e-3, 20)


def solve(
    problem: CommercialProblem,
    *,
    grid: Grid | None = None,
    guess: CommercialPolicy | None = None,
    tolerance: float = TOLERANCE,
) -> CommercialPolicy:
    """The optimal policy, and its long-run outcome.

    Args:
        problem: The bank, its rules and its economy.
        grid: How finely to divide capital and loans. By default, `Grid.usual(problem)`.
        guess: The policy of a similar problem, to start from.
        tolerance: The largest error allowed in the owners' value on that grid, as a share of assets.

    Raises:
        ConvergenceError: If the tolerance is not reached.

    Example:
        >>> round(solve(CommercialProblem(risk_based=0.13)).barrier, 3)
        0.103
    """
    if not tolerance > 0:
        raise InputError(f"tolerance = {tolerance} is not allowed: it must be above 0")
    grid, method = grid or Grid.usual(problem), Method.of(problem)
    lowest, highest, all_equity = lowest_cell(problem, grid), highest_cell(problem, grid), round(1 / grid.cell)
    headroom = max(round(method.headroom / grid.cell), 2)
    while True:  # widen the grid until the barrier lies well inside it
        count_states(problem, grid, highest - lowest)
        model = Model.on(problem, make_space(problem, grid, lowest, highest))
        value, choices, sweeps, error = _optimise(model, guess, tolerance)
        entry = model.entry(choices)
        surplus = model.surplus(choices)[np.arange(entry.book.size), entry.book]
        # With a full offset, capital is free and the surplus flat.
        falls = surplus[:, -1] < surplus[:, -headroom] + (tolerance if problem.equity_offset else 0.0)
        policy = _policy(model, grid, value, choices, entry, sweeps, error)
        if highest >= all_equity or (entry.cell.max() < surplus.shape[1] - headroom and falls.all()):
            return policy
        highest = min(highest + round(method.widening / grid.cell), all_equity)
        guess = policy if method.on_books else None


def keep(policy: CommercialPolicy, problem: CommercialProblem) -> CommercialPolicy:
    """`policy` under the rules of `problem`, for a bank that does not re-optimise.

    It ranks its choices by its old values, among those that both sets of rules allow.

    Args:
        policy: What the bank did under the old rules.
        problem: The same bank under the new rules.
    """
    if problem.states != policy.problem.states:
        raise InputError("a policy can be kept only in an economy with the same states: see boom_rate and depths")
    grid, tolerance = policy.grid, max(policy.error_bound, TOLERANCE)
    lowest = min(policy.first_cell, lowest_cell(problem, grid))
    highest = max(policy.first_cell + policy.capital.size, highest_cell(problem, grid))
    space = make_space(policy.problem, grid, lowest, highest)
    old, new = Model.on(policy.problem, space), Model.on(problem, space)
    both = Floors(*map(np.maximum, old.floors, new.floors))
    old_value, habits, sweeps, _ = _optimise(old, policy, tolerance)
    improve(old_value, old.expectation(), both, habits)
    statuses = _matching_statuses(new, old.motion.first_problem, old.motion.audit.size)
    habits = Choices._make(np.ascontiguousarray(table[:, statuses]) for table in habits)

    new = dataclasses.replace(new, floors=both)
    entry = new.entry(habits)
    value = new.evaluate(new.link(habits, entry), old_value[:, statuses], tolerance * (1 - problem.discount))
    expectation, moves, cells = new.expectation(), space.moves, np.arange(space.capital.size)
    for status in range(statuses.size):
        expected = problem.discount * expectation.of(value, status, space.cell)
        for state in range(len(value)):
            move = habits.move[state, status]
            corners = expected[state, moves.portfolios[move], cells[:, None]]
            habits.decided_value[state, status] = (moves.weights[move] * corners).sum(axis=-1)
    return _policy(new, grid, value, habits, entry, sweeps, tolerance)


def _optimise(model: Model, guess: CommercialPolicy | None, tolerance: float) -> tuple[Floats, Choices, int, float]:
    """The value, the choices, the number of iterations, and the bound on the error."""
    space, discount, choices = model.space, model.motion.discount, Choices.empty(model.shape)
    value, expectation, sweeps = _first_value(model, guess), model.expectation(), 0
    stages = [(expectation, tolerance)]
    if model.method.on_books:
        value, sweeps = _iterate_on_values(model, expectation, value, tolerance)
    elif guess is None:
        # A few portfolios bring the value close at a fraction of the cost; only the full set can end the search.
        share = np.round(space.risky / np.maximum(space.prime + space.risky, 1e-9), 9)
        few = np.flatnonzero((share == 0) | (share == share.max()))[::4]
        stages.insert(0, (model.expectation(few), 1e-3 / (1 - discount)))
    for expectation, allowed in stages:
        for _ in range(_MOST_ITERATIONS):
            residual = float(np.abs(improve(value, expectation, model.floors, choices) - value).max())
            error, sweeps = residual / (1 - discount), sweeps + 1
            if error <= allowed:
                break
            accuracy = max(residual * min(0.1, 30 * residual), allowed * (1 - discount) / 2)
            value = model.evaluate(model.link(choices), value, accuracy)
        else:
            raise ConvergenceError(
                f"the commercial bank's value was still {error:.1e} off after {_MOST_ITERATIONS} policy iterations"
            )
    return value, choices, sweeps, error


def _iterate_on_values(model: Model, expectation: Expectation, value: Floats, tolerance: float) -> tuple[Floats, int]:
    """The best value found, and the sweeps that led to it. One more must find the moves that go with it."""
    pace = _FOR_TWO_STATES if len(value) == 2 else _FOR_MORE
    bands, choices = Bands(model, pace.band), Choices.empty(model.shape, only_capital=True)
    anderson = Anderson(value.size, pace.memory, bands.means)
    best, least_error, settled = value, np.inf, False
    for sweeps in range(1, _MOST_SWEEPS + 1):
        improved = improve(value, expectation, model.floors, choices)
        change = anderson.remember(value, improved)
        if (error := change / (1 - model.motion.discount)) < least_error:
            best, least_error = value, error
        if error <= tolerance:
            break
        if (not settled and sweeps % 2) or sweeps % pace.refresh == 0:
            bands.follow(choices.target)
            settled = change < pace.settled_below
        value = improved
        bands.extend(anderson.mix(value), value)
    return best, sweeps - 1


def _first_value(model: Model, guess: CommercialPolicy | None) -> Floats:
    space, capital = model.space, model.space.capital
    if guess is None or len(guess.state_value) != model.shape[0]:
        return np.broadcast_to(np.maximum(capital, 0.0), model.shape).copy()
    statuses = _matching_statuses(model, guess.first_problem, guess.state_value.shape[1])
    value = guess.state_value[:, statuses]
    if not (np.array_equal(guess.space.prime, space.prime) and np.array_equal(guess.space.risky, space.risky)):
        books, weights = guess.books_around(space.prime[: space.books], space.risky[: space.books])
        value = np.einsum("csbnk,bn->csbk", value[:, :, books], weights)
    if not np.array_equal(capital, guess.capital):
        place = np.round(np.interp(capital, guess.capital, np.arange(guess.capital.size)), 9)
        below, above = (value.take(cells.astype(int), axis=-1) for cells in (np.floor(place), np.ceil(place)))
        value = below + place % 1 * (above - below) + np.maximum(capital - guess.capital[-1], 0.0)
    return np.ascontiguousarray(value)


def _matching_statuses(model: Model, first_problem: int, count: int) -> np.ndarray:
    """For each of the model's statuses, the one that stands for it in another cycle of audits."""
    statuses = np.arange(model.motion.audit.size)
    if (first_problem, count) == (model.motion.first_problem, statuses.size):
        return statuses
    return np.where(statuses < model.motion.first_problem, SOUND, first_problem)


def _policy(
    model: Model, grid: Grid, value: Floats, choices: Choices, entry: Entry, sweeps: int, error: float
) -> CommercialPolicy:
    at_entry = choices.decided_value[np.arange(len(value)), SOUND, entry.book, PAYING, entry.cell]
    if model.method.on_books:  # slow books have many states, and their W is only ever looked up
        choices = choices._replace(decided_value=choices.decided_value.astype(np.float32))
    return CommercialPolicy(
        problem=model.problem,
        grid=grid,
        space=model.space,
        first_problem=model.motion.first_problem,
        state_value=value,
        choices=choices,
        entry=entry,
        entry_surplus=at_entry - model.space.capital[entry.cell],
        iterations=sweeps,
        error_bound=error,
    )
