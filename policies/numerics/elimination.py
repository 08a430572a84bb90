"""Gaussian elimination without pivots, for small matrices that are positive definite or diagonally dominant.

LAPACK's result can depend on the number of threads.
"""

import numpy as np

from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel


@kernel(fastmath={"contract"}, _nrt=False)
def factorise(matrix: Floats) -> None:
    """Replace the matrix by its factors L and U."""
    size = len(matrix)
    # Four pivots act on four rows at a time. So a row is written a quarter as often, and pivots stay in the cache.
    for top in range(0, size, 4):
        rows = range(top, min(top + 4, size))
        for first in range(0, top, 4):
            one, two, three, four = matrix[first], matrix[first + 1], matrix[first + 2], matrix[first + 3]
            for row in rows:
                own = matrix[row]
                _eliminate(matrix, own, first, first + 4, first + 4)
                a, b, c, d = own[first], own[first + 1], own[first + 2], own[first + 3]
                for i in range(np.uint64(first + 4), np.uint64(size if a or b or c or d else 0)):
                    own[i] = own[i] - a * one[i] - b * two[i] - c * three[i] - d * four[i]
        for row in rows:
            _eliminate(matrix, matrix[row], top, row, size)


@kernel(inline="always")
def _eliminate(matrix: Floats, own: Floats, first: int, last: int, columns: int) -> None:
    for pivot in range(first, last):
        own[pivot] = factor = own[pivot] / matrix[pivot, pivot]
        for i in range(np.uint64(pivot + 1), np.uint64(columns)):
            own[i] -= factor * matrix[pivot, i]


@kernel(fastmath={"reassoc", "contract"}, _nrt=False)
def substitute(factors: Floats, right: Floats, x: Floats) -> None:
    """Fill x with the solution."""
    for row in range(x.size):
        total = right[row]
        for i in range(row):
            total -= factors[row, i] * x[i]
        x[row] = total
    for row in range(x.size - 1, -1, -1):
        total = x[row]
        for i in range(np.uint64(row + 1), np.uint64(x.size)):
            total -= factors[row, i] * x[i]
        x[row] = total / factors[row, row]
