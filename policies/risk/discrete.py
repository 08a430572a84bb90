"""One year with a discrete law of returns, as in the paper's binomial trees.

The best share often leaves one outcome exactly solvent, and interpolation would put it on either side. So the
search rounds every outcome down to a fine grid, which only understates what a policy achieves, and the policy
found is then valued on its own tree.
"""

import math
from collections.abc import Iterator

import numpy as np

from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from policies.risk.problem import RiskProblem
from policies.risk.rules import Cycle, Supervision, Table, risky_cap, risky_shares, stack, supervision

_MOST_BRANCHES = 400_000  # a wider tree has its nearest nodes merged
_MARGIN = 1e-12  # nodes sit this far above their thresholds, clear of rounding errors
_TIE = 1e-12


def improve(problem: RiskProblem, franchise: float, tolerance: float) -> tuple[Table, Cycle]:
    """The best policy for a franchise value F, problem (39), and what follows. `tolerance` sets the grids."""
    p, (excess, chances) = problem, problem.discrete_law()
    accrued, owed, closures = p.accrual(), p.owed(), p.closure_levels()
    moves = np.log1p(excess)
    typical = p.revisions * abs(float(chances @ moves)) + 6 * math.sqrt(p.revisions * chances @ moves**2)
    reach = max(min(p.revisions * np.abs(moves).max(), typical, 30.0), 1e-6)
    # Long lists and many revisions get fewer nodes, to bound the work.
    fineness = math.sqrt(1e-5 / tolerance) * min(math.sqrt(24 / (p.revisions * excess.size)), 2.0)
    half = int(30_000 * fineness) + 500
    # Beyond `reach` from insolvency the outcome is settled, and the end nodes stand for all such levels.
    spacing = reach / half
    levels = np.exp(spacing * np.arange(-half, half + 1) + _MARGIN)
    trials = np.linspace(0, 1, int(400 * fineness) + 50)

    # Value net of max(assets - 1, 0), which is handled exactly; all in today's money.
    value, rows = np.where(levels >= 1, franchise / (1 + p.rate), 0.0), []
    for j in reversed(range(1, p.revisions)):
        value, held = _revise(value, levels, spacing, trials, excess, chances, supervision(p, owed[j] / accrued[j]))
        is_open = levels * accrued[j] >= closures[j]
        value[~is_open] = 0.0
        rows.append(_stepped_row(levels[is_open] * accrued[j] * (1 - _MARGIN / 2), held[is_open]))
    rows.append(_first_row(value, spacing, 1 + p.capital, excess, chances, risky_cap(1 + p.capital, supervision(p))))
    table = stack(rows[::-1])
    return table, evaluate(p, table)


def evaluate(problem: RiskProblem, table: Table) -> Cycle:
    """What follows in one year of `problem` from the policy in `table`."""
    accrued, closures, totals = problem.accrual(), problem.closure_levels(), np.zeros(5)
    for j, (assets, mass) in enumerate(tree(problem, table), start=1):
        closed = assets < closures[j]
        ending = closed | (j == problem.revisions)
        loss = mass[closed] @ (accrued[j] - assets[closed])
        rent = mass[ending] @ (assets[ending] / accrued[j] - 1 - problem.capital)
        totals += mass[closed].sum(), loss / accrued[j], rent, loss, mass.sum() / problem.revisions
    return Cycle(*totals.tolist())


def tree(problem: RiskProblem, table: Table) -> Iterator[tuple[Floats, Floats]]:
    """Assets and their probabilities on reaching each later revision and the audit, before any closure."""
    p, (excess, chances) = problem, problem.discrete_law()
    accrued, owed, closures = p.accrual(), p.owed(), p.closure_levels()
    assets, mass = np.array([1 + p.capital]), np.ones(1)
    for j in range(p.revisions):
        is_open = (assets >= closures[j]) & (mass > 0)
        assets, mass = assets[is_open], mass[is_open]
        if assets.size * excess.size > _MOST_BRANCHES:
            assets, mass = _pool_nodes(assets, mass, accrued[j], _MOST_BRANCHES // (2 * excess.size))
        held = risky_shares(table, j, assets, supervision(p, owed[j]))
        assets = (accrued[1] * assets[:, None] * (1 + np.outer(held, excess))).ravel()
        mass = np.outer(mass, chances).ravel()
        yield assets, mass


def _pool_nodes(assets: Floats, mass: Floats, solvent: float, count: int) -> tuple[Floats, Floats]:
    """Pool nodes at their means, most finely near solvency and never across it."""
    place = np.cbrt(np.log(assets / solvent))
    bins = np.floor(place * count / (np.ptp(place) + 1e-6)).astype(np.int64)
    bins -= bins.min()
    pooled, total = np.bincount(bins, mass), np.bincount(bins, mass * assets)
    used = pooled > 1e-200
    return total[used] / pooled[used], pooled[used].astype(float)


def _stepped_row(assets: Floats, held: Floats) -> tuple[Floats, Floats]:
    """A table's row in which each share holds up to the next level at which it changes."""
    changes = np.flatnonzero(np.diff(held, prepend=np.nan))
    return np.repeat(assets[changes], 2)[1:], np.repeat(held[changes], 2)[:-1]


def _first_row(
    value: Floats, spacing: float, assets: float, excess: Floats, chances: Floats, cap: float
) -> tuple[Floats, Floats]:
    """The year starts from one state, so its share can be searched much more finely."""
    trials = np.append(cap, np.linspace(0, cap, 20_001))
    reached = assets * (1 + np.outer(trials, excess))
    nodes = np.floor((np.log(reached) - _MARGIN) / spacing).astype(np.int64) + value.size // 2
    trial_values = (value[np.clip(nodes, 0, value.size - 1)] + np.maximum(reached - 1, 0)) @ chances
    # Rounding to nodes can flatter a share by up to one spacing, which should not unseat the cap.
    trial_values[0] += spacing
    return np.array([assets]), trials[[np.argmax(trial_values >= trial_values.max() - _TIE)]]


@kernel(fastmath=True)
def _revise(
    value: Floats, levels: Floats, spacing: float, trials: Floats, excess: Floats, chances: Floats, rules: Supervision
) -> tuple[Floats, Floats]:
    """Equation (42) at every node. Ties go to the cap, and then to the smallest share."""
    count = levels.size
    padded = np.concatenate((np.full(count, value[0]), value, np.full(count, value[-1])))
    caps = np.array([risky_cap(level, rules) for level in levels])
    best, held, trial_values = np.zeros(count), caps.copy(), np.empty(count)
    for i in range(count):
        for k in range(excess.size):
            growth = 1 + caps[i] * excess[k]
            ahead = padded[count + i + _nodes_moved(growth, spacing, count)]
            best[i] += chances[k] * (ahead + max(levels[i] * growth - 1, 0.0))
    for share in trials:
        trial_values[:] = 0.0
        for k in range(excess.size):
            growth, chance = 1 + share * excess[k], chances[k]
            shifted = padded[count + _nodes_moved(growth, spacing, count) :]
            for i in range(count):
                trial_values[i] += chance * (shifted[i] + max(levels[i] * growth - 1, 0.0))
        for i in range(count):
            if share <= caps[i] and trial_values[i] > best[i] + _TIE * (1 + levels[i]):
                best[i], held[i] = trial_values[i], share
    return best - np.maximum(levels - 1, 0.0), held


@kernel
def _nodes_moved(growth: float, spacing: float, count: int) -> int:
    return min(max(math.floor(math.log(growth) / spacing), -count), count)
