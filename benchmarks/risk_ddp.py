"""The risk solver beside QuantEcon's DiscreteDP, on the default problem.

DiscreteDP gets the best form that we found: sparse state-action pairs, one transition matrix for all
revisions, backward induction, and the same Newton steps on the franchise value. Its cells are even, with the
solvency threshold on an edge and the starting assets at a centre, and the variance that rounding to cells
adds is taken out of each step. It is timed on the finest grid of a ladder that is still no more accurate than
our solver at its default, so equal accuracy would take it longer. Both run from the problem to the answer.
"""

import math
import timeit

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse
from scipy.special import ndtr

from policies.errors import ConvergenceError
from policies.numerics.gaussian import Floats
from policies.risk import RiskProblem, solve

_LADDER = (200, 400, 800, 1600)  # cells
_SHARES = 21
_REACH = 4.5  # of the grid on each side of the threshold, in yearly deviations


def _transitions(states: Floats, edges: Floats, deviations: Floats) -> sparse.csr_matrix:
    """Cell masses for each state and share, within five standard deviations."""
    mean = (states[:, None] - deviations**2 / 2).ravel()
    spread = np.tile(np.sqrt(np.maximum(deviations**2 - (edges[1] - edges[0]) ** 2 / 12, 1e-24)), states.size)
    first = np.searchsorted(edges[1:-1], mean - 5 * spread)
    counts = np.searchsorted(edges[1:-1], mean + 5 * spread) + 1 - first
    starts = np.append(0, np.cumsum(counts))
    columns = np.arange(starts[-1]) - np.repeat(starts[:-1] - first, counts)
    below = ndtr((edges[columns + 1] - np.repeat(mean, counts)) / np.repeat(spread, counts))
    below[starts[1:] - 1] = 1.0
    masses = np.diff(below, prepend=0.0)
    masses[starts[:-1]] = below[starts[:-1]]
    return sparse.csr_matrix((masses, columns, starts), shape=(mean.size, edges.size - 1))


def ddp_franchise(problem: RiskProblem, cells: int, shares: int = _SHARES) -> float:
    """The franchise value of an unregulated bank with no asset rents."""
    p, start = problem, math.log1p(problem.capital)
    width = start / (round(start * cells / (2 * _REACH * p.volatility)) + 0.5)
    edges: Floats = width * (np.arange(cells + 1.0) - cells // 2)
    states = (edges[1:] + edges[:-1]) / 2
    deviations = np.linspace(0, p.volatility / math.sqrt(p.revisions), shares)
    moves, opening = (_transitions(states, edges, deviations), _transitions(np.array([start]), edges, deviations))
    pairs = np.repeat(np.arange(cells), shares), np.tile(np.arange(shares), cells)
    discount = (1 + p.rate) ** (-1 / p.revisions)
    ddp = DiscreteDP(np.zeros(cells * shares), moves, discount, *pairs)
    franchise = 0.0
    for _ in range(50):
        audit = np.where(states > 0, (1 + p.rate) * np.expm1(states) + franchise, 0.0)
        values, policies = backward_induction(ddp, p.revisions - 1, audit)
        survival = (states > 0).astype(float)
        for policy in policies[::-1]:
            survival = moves[np.arange(cells) * shares + policy] @ survival
        equity = discount * (opening @ values[0])
        best = equity.argmax()
        step = (equity[best] - p.capital - franchise) / (1 - (opening @ survival)[best] / (1 + p.rate))
        franchise += step
        if abs(step) < 1e-3 * franchise:
            return franchise
    raise ConvergenceError("DiscreteDP's franchise value did not settle")


def measure(tolerance: float) -> dict[str, float]:
    """Warm times, best of three, and errors in the franchise value against a far finer solve."""
    problem = RiskProblem()
    exact = solve(problem, tolerance=1e-8).franchise
    ours_error = abs(solve(problem, tolerance).franchise - exact)
    errors = {cells: abs(ddp_franchise(problem, cells) - exact) for cells in _LADDER}
    cells = max((cells for cells in _LADDER if errors[cells] >= ours_error), default=_LADDER[0])
    return {
        "ours_seconds": min(timeit.repeat(lambda: solve(problem, tolerance), number=1, repeat=3)),
        "theirs_seconds": min(timeit.repeat(lambda: ddp_franchise(problem, cells), number=1, repeat=3)),
        "ours_error": ours_error,
        "theirs_error": float(errors[cells]),
    }
