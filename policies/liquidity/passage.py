"""Values of claims that end when reserves first fall to the requirement.

Let s be reserves above the requirement, paid out above a cushion b. At a discount rate q, a claim f to a
constant flow solves, between 0 and b,

    sigma^2 f'' / 2 + m f' + lambda E[f(s - Y) - f(s)] + flow = q f,

so it is flow / q plus three exponentials exp(z s), where

    sigma^2 z^2 / 2 + m z - lambda z / (beta + z) = q.

Three linear conditions fix their weights: f(0), the mean of f after a jump below 0, and f'(b). A jump's
overshoot is exponential wherever it starts, so every claim in the model mixes the four of `Passage`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policies.liquidity.problem import LiquidityProblem

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


class Passage(NamedTuple):
    """Present values up to the first fall to the requirement; complex if the discount rate is."""

    creep: Any  # of 1 paid if small shocks bring the fall
    jump: Any  # of 1 paid if a large loss brings it
    dividends: Any
    annuity: Any  # of 1 a year until then


class CashFlow:
    """The process of equation (1) with net drift m, discounted at q."""

    def __init__(self, problem: LiquidityProblem, drift: float, discount: complex) -> None:
        self.discount = discount
        half_variance, beta = problem.volatility**2 / 2, 1 / problem.jump_size
        if problem.jump_rate > 0:
            linear = drift * beta - problem.jump_rate - discount
            self._roots = _roots([half_variance, half_variance * beta + drift, linear, -discount * beta])
        else:
            # The root -beta then carries no weight, and any beta that avoids the other two will do.
            pair = _roots([half_variance, drift, -discount])
            beta = 2 * float(np.abs(pair).max())
            self._roots = np.append(pair, -beta)
        # Each exponential is scaled by beta + z, and to at most 1 on [0, b], so that nothing overflows.
        self._scale = beta + self._roots
        self._growing = np.where(self._roots.real > 0, self._roots, 0)
        self._sign = np.where(self._roots.real > 0, -1.0, 1.0)

    def passage(self, surplus: ArrayLike, cushion: float) -> Passage:
        """The four claims at s = `surplus`, between 0 and b = `cushion`."""
        level, step, slope = self._weights(cushion)
        s = np.asarray(surplus)[..., None]
        # Changes from s = 0, by expm1, stay accurate for a thin cushion or a tiny discount rate.
        rise = self._sign * np.exp(self._growing * (s - cushion)) * np.expm1(self._sign * self._roots * s)
        rise = rise * self._scale
        return Passage(1 + rise @ (level - step), rise @ step, rise @ slope, -(rise @ level) / self.discount)

    def curvature(self, cushion: float, at_zero: float, after_jump: float) -> float:
        """f''(b) for the dividends plus the given values at and below 0. High contact makes it 0."""
        level, step, slope = self._weights(cushion)
        weights = level * at_zero + step * (after_jump - at_zero) + slope
        return float(
            weights @ (self._scale * self._roots**2 * np.exp((self._roots - self._growing) * cushion))
        )

    def _weights(self, cushion: float) -> NDArray[Any]:
        """Rows: the weights that give one unit of f(0), of E[f(-Y)] - f(0) and of f'(b)."""
        z = self._roots
        start, end = np.exp(-self._growing * cushion), np.exp((z - self._growing) * cushion)
        rows = np.array([self._scale * start, -z * start, self._scale * z * end])
        # Cramer's rule, unlike pivoting, is blind to the scales of rows and columns, which differ hugely.
        below, above = rows[_NEXT], rows[_LAST]
        cofactors = below[:, _NEXT] * above[:, _LAST] - below[:, _LAST] * above[:, _NEXT]
        return cofactors / (rows[0] @ cofactors[0])


def _roots(coefficients: list[complex]) -> NDArray[Any]:
    """Roots of a polynomial, polished so that the smallest keeps its relative accuracy."""
    roots = np.roots(coefficients)
    if not np.iscomplexobj(coefficients):
        roots = roots.real
    derivative = np.polyder(coefficients)
    for _ in range(2):
        roots = roots - np.polyval(coefficients, roots) / np.polyval(derivative, roots)
    return roots
