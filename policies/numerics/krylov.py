"""Restarted GMRES (Saad and Schultz, 1986) with a compiled inner step.

SciPy's version orthogonalises in Python, which costs several times our operators, and sums through BLAS,
whose result depends on the number of threads.
"""

import math
from collections.abc import Callable

import numpy as np

from policies.errors import ConvergenceError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel

_RESTART = 200
_CYCLES = 20


def gmres(apply: Callable[[Floats], Floats], right: Floats, tolerance: float) -> Floats:
    """The x with |apply(x) - right| <= tolerance in the Euclidean norm."""
    x, residual = np.zeros_like(right), right
    basis = np.empty((_RESTART + 1, right.size))
    triangle, rotations = np.empty((_RESTART, _RESTART + 1)), np.empty((_RESTART, 2))
    for _ in range(_CYCLES):
        rotated = np.zeros(_RESTART + 1)
        rotated[0] = math.sqrt(np.square(residual).sum())
        if rotated[0] <= tolerance:
            return x
        basis[0] = residual / rotated[0]
        for step in range(_RESTART):
            left = _extend(basis, triangle, rotations, rotated, apply(basis[step]), step)
            if left <= tolerance:
                break
        x += _combine(basis, triangle, rotated, step + 1)
        if left <= tolerance:
            return x
        residual = right - apply(x)
    raise ConvergenceError(f"a linear solve was still {left:.1e} off after {_CYCLES * _RESTART} steps")


@kernel(fastmath={"reassoc", "contract"})
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def _extend(basis: Floats, triangle: Floats, rotations: Floats, rotated: Floats, new: Floats, step: int) -> float:
    """Add one Arnoldi vector, update the least-squares problem by Givens rotations, and return its residual."""
    column = triangle[step]
    for j in range(step + 1):
        earlier = basis[j]
        column[j] = overlap = dot(earlier, new)
        for i in range(new.size):
            new[i] -= overlap * earlier[i]
    length = math.sqrt(dot(new, new))
    for i in range(new.size):
        basis[step + 1, i] = new[i] / length
    for j in range(step):
        cos, sin = rotations[j, 0], rotations[j, 1]
        column[j], column[j + 1] = (cos * column[j] + sin * column[j + 1], cos * column[j + 1] - sin * column[j])
    diagonal = math.hypot(column[step], length)
    cos, sin = column[step] / diagonal, length / diagonal
    rotations[step, 0], rotations[step, 1], column[step] = cos, sin, diagonal
    rotated[step], rotated[step + 1] = cos * rotated[step], -sin * rotated[step]
    return abs(rotated[step + 1])


@kernel
def _combine(basis: Floats, triangle: Floats, rotated: Floats, steps: int) -> Floats:
    x = np.zeros(basis.shape[1])
    for j in range(steps - 1, -1, -1):
        weight = rotated[j] / triangle[j, j]
        for i in range(j):
            rotated[i] -= weight * triangle[j, i]
        for i in range(x.size):
            x[i] += weight * basis[j, i]
    return x
