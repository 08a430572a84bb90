"""Exact normal expectations of functions that are quadratic on each cell and may jump between cells.

Cell i spans `edges[i]` to `edges[i + 1]`. With u running from -1 to 1 across it, the function there is
`terms[i, 0] + terms[i, 1] u + terms[i, 2] u^2`. Beyond the outer edges it is constant.
"""

import math

import numpy as np
from scipy.special import ndtr

from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel

_REACH = 7.0  # standard deviations; the mass beyond is 1e-12
_KNOTS_PER_UNIT = 128
_KNOTS = np.arange(-_REACH * _KNOTS_PER_UNIT, _REACH * _KNOTS_PER_UNIT + 1) / _KNOTS_PER_UNIT
_CDF, _PDF = ndtr(_KNOTS), np.exp(-(_KNOTS**2) / 2) / math.sqrt(2 * math.pi)
_NARROW = 0.05  # below this half-width, in standard deviations, the exact moments lose digits


@kernel(inline="always")
def normal(z: float) -> tuple[float, float]:
    """The standard normal's cdf and pdf at `z`, to 5e-11, by Taylor steps from a table, to spare calls of erfc."""
    if abs(z) >= _REACH:
        return (1.0 if z > 0 else 0.0), 0.0
    knot = np.uint64((z + _REACH) * _KNOTS_PER_UNIT + 0.5)
    at = knot / _KNOTS_PER_UNIT - _REACH
    step, bend = z - at, at * at - 1
    cdf = _CDF[knot] + _PDF[knot] * step * (1 + step * (step * bend * (1 / 6) - at / 2))
    return cdf, _PDF[knot] * (1 + step * (step * (bend / 2 + step * at * (2 - bend) * (1 / 6)) - at))


@kernel(fastmath=True)
def cell_moments(edges: Floats, mean: float, deviation: float, moments: Floats) -> tuple[int, int]:
    """Fill row i of `moments` with E[1], E[u] and E[u^2] on cell i, and return the range of cells within reach.

    The law is normal, and its deviation may be 0.
    """
    cells = edges.size - 1
    first = min(max(int(np.searchsorted(edges, mean - _REACH * deviation, side="right")) - 1, 0), cells - 1)
    if deviation == 0:
        u = min(max(2 * (mean - edges[first]) / (edges[first + 1] - edges[first]) - 1, -1.0), 1.0)
        moments[first, 0], moments[first, 1], moments[first, 2] = 1.0, u, u * u
        return first, first + 1
    scale = 1 / deviation
    low = (edges[first] - mean) * scale
    cdf_low, pdf_low = normal(low)
    beneath, cell = cdf_low, first
    while cell < cells and (low < _REACH or cell == first):
        high = (edges[cell + 1] - mean) * scale
        cdf_high, pdf_high = normal(high)
        mass, centre, half = cdf_high - cdf_low, (high + low) / 2, (high - low) / 2
        if half < _NARROW:
            linear, square = -centre * half * mass * (1 / 3), mass * (1 / 3)
        else:
            inverse = 1 / half
            linear = (pdf_low - pdf_high - centre * mass) * inverse
            square = (mass * inverse - centre * linear - pdf_low - pdf_high) * inverse
        moments[cell, 0], moments[cell, 1], moments[cell, 2] = mass, linear, square
        low, cdf_low, pdf_low, cell = high, cdf_high, pdf_high, cell + 1
    for power in range(3):
        moments[first, power] += -beneath if power == 1 else beneath
        moments[cell - 1, power] += 1 - cdf_low
    return first, cell


@kernel(fastmath=True)
def expectation(terms: Floats, moments: Floats, first: int, stop: int) -> float:
    """The mean of the function with these `terms`, from the `moments` of cells `first` up to `stop`."""
    flat_terms, flat_moments = terms[first:stop].ravel(), moments[first:stop].ravel()
    total = 0.0
    for i in range(flat_terms.size):
        total += flat_terms[i] * flat_moments[i]
    return total
