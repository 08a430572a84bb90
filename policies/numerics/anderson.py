"""Anderson acceleration of a fixed-point iteration (Walker and Ni, 2011).

SciPy's version takes a step in Python for each remembered vector, and sums through BLAS, whose result depends on
the number of threads.
"""

import numpy as np
from numpy.typing import NDArray

from policies.numerics.elimination import factorise, substitute
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel

_BLOCK = 1024  # sums of this length stay in the fastest cache
_RIDGE = 1e-10
Singles = NDArray[np.float32]  # half the memory to pass through, and precise enough to choose a mix


class Anderson:
    """Finds the mix of recent tries whose residuals f(x) - x cancel best."""

    def __init__(self, size: int, memory: int) -> None:
        self._images, self._residuals = np.empty((memory, size)), np.empty((memory, size), np.float32)
        self._gram, self._count = np.zeros((memory, memory)), 0

    def remember(self, x: Floats, image: Floats) -> float:
        """Note that f(x) = image, and return the largest residual."""
        row, self._count = self._count % len(self._gram), self._count + 1
        known = min(self._count, len(self._gram))
        return _remember(x.ravel(), image.ravel(), row, self._images, self._residuals[:known], self._gram)

    def mix(self, image: Floats, residual: Floats) -> None:
        """Fill in the mix's f(x), which is the x to try next, and its residual."""
        known = min(self._count, len(self._gram))
        gram, weights = self._gram[:known, :known].copy(), np.empty(known)
        _combine(gram, np.ones(known), weights, self._images, self._residuals, image.ravel(), residual.ravel())


@kernel(fastmath={"reassoc", "contract"}, _nrt=False)
def _remember(x: Floats, image: Floats, row: int, images: Floats, residuals: Singles, gram: Floats) -> float:
    for i in range(x.size):
        images[row, i], residuals[row, i] = image[i], image[i] - x[i]
    for other in range(len(residuals)):
        total = 0.0
        for i in range(x.size):
            total += np.float64(residuals[row, i]) * np.float64(residuals[other, i])
        gram[row, other] = gram[other, row] = total
    gram[row, row] *= 1 + _RIDGE
    # As whole numbers, sizes keep their order, NaN is the largest, and their maximum can be vectorised.
    largest = 0
    for i in range(x.size):
        largest = max(largest, int(np.float64(abs(image[i] - x[i])).view(np.int64)))
    return float(np.int64(largest).view(np.float64))


@hot
def _combine(
    gram: Floats, ones: Floats, weights: Floats, images: Floats, residuals: Singles, image: Floats, residual: Floats
) -> None:
    factorise(gram)
    substitute(gram, ones, weights)
    total = 0.0
    for row in range(weights.size):
        total += weights[row]
    for start in range(0, image.size, _BLOCK):
        block = range(np.uint64(start), np.uint64(min(start + _BLOCK, image.size)))
        for i in block:
            image[i] = residual[i] = 0.0
        for row in range(weights.size):
            weight = weights[row] / total
            for i in block:
                image[i] += weight * images[row, i]
                residual[i] += weight * residuals[row, i]
