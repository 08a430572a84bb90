"""Anderson acceleration of a fixed-point iteration (Walker and Ni, 2011).

SciPy's version takes a step in Python for each remembered vector, and sums through BLAS, whose result depends on
the number of threads.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from policies.numerics.elimination import factorise, substitute
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel

_BLOCK = 1024  # sums of this length stay in the fastest cache
_RIDGE = 1e-10
Singles = NDArray[np.float32]  # half the memory to pass through, and precise enough to choose a mix


class Anderson:
    """Finds the mix of recent tries whose residuals f(x) - x cancel best.

    `summarise` is a linear function that shortens a residual. Only that summary of the mix's residual is found.
    """

    def __init__(self, size: int, memory: int, summarise: Callable[[Singles], Floats]) -> None:
        self._images, self._residuals = np.empty((memory, size)), np.empty((memory, size), np.float32)
        self._gram, self._count = np.zeros((memory, memory)), 0
        self._summarise, self._summaries = summarise, dict[int, Floats]()

    def remember(self, x: Floats, image: Floats) -> float:
        """Note that f(x) = image, and return the largest residual."""
        row, self._count = self._count % len(self._gram), self._count + 1
        known = min(self._count, len(self._gram))
        largest = _remember(x.ravel(), image.ravel(), row, self._images, self._residuals[:known], self._gram)
        self._summaries[row] = self._summarise(self._residuals[row].reshape(x.shape))
        return largest

    def mix(self, image: Floats) -> Floats:
        """Fill in the mix's f(x), which is the x to try next, and return the summary of its residual."""
        known, summaries = len(self._summaries), np.array(list(self._summaries.values()))
        gram, weights, summary = self._gram[:known, :known].copy(), np.empty(known), np.empty(summaries.shape[1])
        _mix(gram, np.ones(known), weights, self._images, summaries, image.ravel(), summary)
        return summary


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
def _mix(
    gram: Floats, ones: Floats, weights: Floats, images: Floats, summaries: Floats, image: Floats, summary: Floats
) -> None:
    factorise(gram)
    substitute(gram, ones, weights)
    total = 0.0
    for row in range(weights.size):
        total += weights[row]
    for row in range(weights.size):
        weights[row] /= total
    _combine(weights, images, image)
    _combine(weights, summaries, summary)


@hot
def _combine(weights: Floats, rows: Floats, mixed: Floats) -> None:
    for start in range(0, mixed.size, _BLOCK):
        block = range(np.uint64(start), np.uint64(min(start + _BLOCK, mixed.size)))
        for i in block:
            mixed[i] = weights[0] * rows[0, i]
        for row in range(1, weights.size):
            for i in block:
                mixed[i] += weights[row] * rows[row, i]
