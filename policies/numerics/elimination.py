"""Gaussian elimination without pivots, for small matrices that are positive definite or diagonally dominant.

LAPACK's result can depend on the number of threads.
"""

import numpy as np

from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel


@hot
def factorise(matrix: Floats) -> None:
    """Replace the matrix by its factors L and U."""
    size = len(matrix)
    for row in range(size):
        own, whole = matrix[row], row - row % 4
        # Four pivots at a time, so that the rest of the row is read and written a quarter as often.
        for first in range(0, whole, 4):
            _eliminate(matrix, own, first, first + 4, first + 4)
            a, b, c, d = own[first], own[first + 1], own[first + 2], own[first + 3]
            one, two, three, four = matrix[first], matrix[first + 1], matrix[first + 2], matrix[first + 3]
            for i in range(np.uint64(first + 4), np.uint64(size if a or b or c or d else 0)):
                own[i] = own[i] - a * one[i] - b * two[i] - c * three[i] - d * four[i]
        _eliminate(matrix, own, whole, row, size)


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
