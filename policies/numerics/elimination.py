"""Gaussian elimination without pivots, for small matrices that are positive definite or diagonally dominant.

LAPACK's result can depend on the number of threads.
"""

import numpy as np

from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel


@hot
def factorise(matrix: Floats) -> None:
    """Replace the matrix by its factors L and U."""
    for pivot in range(len(matrix)):
        source = matrix[pivot, pivot + 1 :]
        for row in range(pivot + 1, len(matrix)):
            if matrix[row, pivot]:
                matrix[row, pivot] = factor = matrix[row, pivot] / matrix[pivot, pivot]
                rest = matrix[row, pivot + 1 :]
                for i in range(rest.size):
                    rest[i] -= factor * source[i]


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
