"""Backward induction over one year with lognormal returns, on cells that adapt to each revision.

Value jumps at the solvency thresholds and bends where the policy switches between caution and gambling. So
thresholds are cell edges, and a cell is halved until a parabola predicts its quarter points. `tolerance` is the
relative error allowed in that.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.errors import ConvergenceError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from policies.risk.choice import DEFAULT, PUT, RENT, SHARE, Ahead, Step, best_share, outcomes
from policies.risk.problem import RiskProblem
from policies.risk.rules import Cycle, Table, risky_cap, risky_share, stack, supervision

_MOST_CELLS = 4000
_EDGE_INSET = 1e-7  # how far inside a first cell its ends are read, in deviations of one revision
_LEAST_SHARE_JUMP = 0.01
_NO_TABLE = Table(np.empty((0, 0)), np.empty((0, 0)))


class _Induction(NamedTuple):
    table: Table  # the policy to follow; empty to find the best
    stake: float  # present value of the franchise, which default forfeits
    tolerance: float
    unit: float  # the size of values, to which the tolerance refers


def improve(problem: RiskProblem, franchise: float, tolerance: float) -> tuple[Table, Cycle]:
    """The best policy for a franchise value F, problem (39), and what follows from it."""
    return _induct_backward(problem, _NO_TABLE, franchise, tolerance)


def evaluate(problem: RiskProblem, table: Table, tolerance: float) -> Cycle:
    """What follows in one year from a policy."""
    return _induct_backward(problem, table, 0.0, tolerance)[1]


def _induct_backward(problem: RiskProblem, table: Table, franchise: float, tolerance: float) -> tuple[Table, Cycle]:
    p, accrued, owed = problem, problem.accrual(), problem.owed()
    years, spread, start = 1 / p.revisions, p.spread(), math.log1p(p.capital)
    with np.errstate(divide="ignore"):
        closures = np.log(p.closure_levels() / accrued)
    reach = 6.5 * p.volatility + p.volatility**2 / 2 + abs(spread)
    unit = max(franchise, 0.1 * p.volatility, abs(spread))
    # A year's error recurs for ever, so it counts for more at a low rate.
    induction = _Induction(table, franchise / (1 + p.rate), tolerance * min(50 * p.rate, 1.0), unit)

    audit = np.zeros((SHARE, 2, 3))
    audit[DEFAULT, 0, 0] = 1.0
    ahead, rows = Ahead(np.array([-1.0, 0.0, 1.0]), audit, -induction.stake * audit[DEFAULT]), []
    for j in reversed(range(p.revisions)):
        step = Step(
            revision=j,
            years=years,
            deviation=p.volatility * math.sqrt(years),
            spread=spread * years,
            accrued=accrued[j],
            growth=accrued[1],
            closure=closures[j],
            next_closure=closures[j + 1],
            rules=supervision(p, owed[j]),
        )
        if j == 0:
            break
        edges, terms, nodes, shares = _tabulate(
            step, ahead, induction, _first_edges(step, table, -reach, start + reach)
        )
        if edges.size > _MOST_CELLS:
            raise ConvergenceError(f"the risk model needs over {_MOST_CELLS} cells at revision {j}")
        ahead = Ahead(edges, terms, terms[PUT] + terms[RENT] - induction.stake * terms[DEFAULT])
        is_open = nodes >= step.closure
        rows.append((accrued[j] * np.exp(nodes[is_open]), shares[is_open]))
    first = np.empty(SHARE + 1)
    _fields_at(step, ahead, induction, start, np.empty((ahead.edges.size, 3)), first)
    rows.append((np.array([1 + p.capital]), first[SHARE:]))
    return stack(rows[::-1]), Cycle(*first[:SHARE].tolist())


@kernel
def _first_edges(step: Step, table: Table, low: float, high: float) -> Floats:
    """Cells that widen away from each threshold, split where a given policy switches."""
    edges = [low, high]
    if step.closure > low:
        edges[0] = low = step.closure - step.deviation
    thresholds = [0.0, step.closure]
    if step.rules.var_charge > 0:
        thresholds.append(_state_showing(step, 1.0))
    if 0 < step.rules.var_charge < 1:
        # The band in which a gamble pays can be narrow, but it starts around where the cap reaches 1.
        thresholds.append(_state_showing(step, 1 / (1 - step.rules.var_charge)))
    edges += [threshold for threshold in thresholds if low < threshold < high]
    exact = len(edges)
    for threshold in edges[2:]:
        offset = step.deviation
        while offset < high - low:
            edges += [threshold - offset, threshold + offset]
            offset += min(1.5 * offset, 0.5)
    spaced = len(edges)
    if table.grid.size:
        levels, held = np.log(table.grid[step.revision] / step.accrued), table.shares[step.revision]
        for i in range(1, levels.size):
            if levels[i] == levels[i - 1] and abs(held[i] - held[i - 1]) > _LEAST_SHARE_JUMP:
                edges.append(levels[i])
    kept = [low]
    for i, edge in enumerate(edges):
        room = step.deviation * (0.5 if exact <= i < spaced else 10 * _EDGE_INSET)
        if low < edge <= high and min([abs(edge - other) for other in kept]) > room:
            kept.append(edge)
    return np.sort(np.array(kept))


@kernel
def _state_showing(step: Step, cover: float) -> float:
    """The x at which a bank shows `cover` times what it owes."""
    hidden = step.rules.concealment * max(1 - (cover - 1) / step.rules.capital, 0.0)
    return math.log((cover - hidden) * step.rules.owed / step.accrued)


@kernel
def _fields_at(step: Step, ahead: Ahead, induction: _Induction, x: float, moments: Floats, out: Floats) -> None:
    """Fill `out` with the fields at x."""
    if x < step.closure:
        out[:] = 0.0
        out[DEFAULT] = 1.0
        return
    assets = step.accrued * math.exp(x)
    if induction.table.grid.size:
        share = risky_share(induction.table, step.revision, assets, step.rules)
    else:
        tie = induction.tolerance * induction.unit / 4  # smaller gains may be errors of interpolation
        share = best_share(step, ahead, x, risky_cap(assets, step.rules), tie, moments)
    outcomes(step, ahead, x, share, moments, out)


@kernel
def _tabulate(step: Step, ahead: Ahead, induction: _Induction, first: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """A revision's edges and terms, and the points visited with their shares. Stops at too many cells."""
    moments, inside = np.empty((ahead.edges.size, 3)), _EDGE_INSET * step.deviation
    edges, terms = np.empty(_MOST_CELLS + 3), np.empty((_MOST_CELLS + 2, SHARE, 3))
    nodes, shares = np.empty(4 * edges.size), np.empty(4 * edges.size)
    # A stack of cells still to be tested: their ends, and the fields at five even points of each.
    ends, points = np.empty((64, 2)), np.empty((64, 5, SHARE + 1))
    cells = count = 0
    for i in range(first.size - 1):
        top, ends[0, 0], ends[0, 1] = 0, first[i], first[i + 1]
        for place, x in enumerate((first[i] + inside, (first[i] + first[i + 1]) / 2, first[i + 1] - inside)):
            _fields_at(step, ahead, induction, x, moments, points[0, 2 * place])
        nodes[count], shares[count], count = first[i] + inside, points[0, 0, SHARE], count + 1
        while top >= 0 and cells < _MOST_CELLS:
            (low, high), samples = ends[top], points[top]
            quarter = (high - low) / 4
            _fields_at(step, ahead, induction, low + quarter, moments, samples[1])
            _fields_at(step, ahead, induction, high - quarter, moments, samples[3])
            if quarter > 100 * inside and _is_rough(step, induction, low, high, samples):
                ends[top + 1, 0], ends[top + 1, 1], ends[top, 0] = low, low + 2 * quarter, low + 2 * quarter
                for field in range(SHARE + 1):
                    for place in range(3):
                        points[top + 1, 2 * place, field] = samples[place, field]
                    samples[0, field], samples[2, field] = samples[2, field], samples[3, field]
                top += 1
                continue
            for half in (0, 2):
                edges[cells] = low + half * quarter
                for field in range(SHARE):
                    left, middle, right = samples[half, field], samples[half + 1, field], samples[half + 2, field]
                    terms[cells, field, 0], terms[cells, field, 1] = middle, (right - left) / 2
                    terms[cells, field, 2] = (left + right) / 2 - middle
                cells += 1
            switch = _share_jump(samples)
            for place in range(1, 5):
                if place == switch:
                    for side in (place - 1, place):
                        nodes[count], shares[count] = low + (place - 0.5) * quarter, samples[side, SHARE]
                        count += 1
                nodes[count], shares[count], count = low + place * quarter, samples[place, SHARE], count + 1
            top -= 1
        nodes[count - 1] -= inside
        if cells >= _MOST_CELLS:
            break
    edges[cells] = first[-1]
    return edges[: cells + 1].copy(), terms[:cells].transpose(1, 0, 2).copy(), nodes[:count], shares[:count]


@kernel
def _is_rough(step: Step, induction: _Induction, low: float, high: float, samples: Floats) -> bool:
    """Whether the parabola through a cell's ends and middle misses a quarter point by too much."""
    # A narrow cell holds little probability, unless it lies at a threshold, where cautious banks gather.
    middle = (low + high) / 2
    weight = min((high - low) / min(step.deviation, abs(middle), abs(middle - step.closure)), 1.0)
    for near, quarter, far in ((0, 1, 4), (4, 3, 0)):
        default = _parabola_error(samples, near, quarter, far, DEFAULT)
        put = _parabola_error(samples, near, quarter, far, PUT)
        rent = _parabola_error(samples, near, quarter, far, RENT)
        allowed = induction.tolerance * induction.unit * math.exp(max(low, 0))
        if weight * abs(put + rent - induction.stake * default) > allowed:
            return True
        if induction.table.grid.size:
            if weight * abs(default) > 10 * induction.tolerance * (0.01 + samples[quarter, DEFAULT]):
                return True
        else:
            bend = samples[quarter, SHARE] - (samples[near, SHARE] + samples[2, SHARE]) / 2
            if weight * abs(bend) > 3 * math.sqrt(induction.tolerance) * (0.1 + samples[quarter, SHARE]):
                return True
    return False


@kernel
def _share_jump(samples: Floats) -> int:
    """The point before which the share jumps, or 0.

    The table gets a step there, because the shares between two rival peaks are much worse than either.
    """
    place, largest, total = 0, 0.0, 0.0
    for point in range(1, 5):
        change = abs(samples[point, SHARE] - samples[point - 1, SHARE])
        total += change
        if change > largest:
            place, largest = point, change
    return place if largest > max(0.7 * total, _LEAST_SHARE_JUMP) else 0


@kernel
def _parabola_error(samples: Floats, near: int, quarter: int, far: int, field: int) -> float:
    return samples[quarter, field] - (3 * samples[near, field] + 6 * samples[2, field] - samples[far, field]) / 8
