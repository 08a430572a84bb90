"""Values of claims that end when reserves first fall to the requirement.

Let s be reserves above the requirement, paid out above a cushion b. At a discount rate q, a claim f to a
constant flow solves, between 0 and b,

    sigma^2 f'' / 2 + m f' + lambda E[f(s - Y) - f(s)] + flow = q f,

so it is flow / q plus three exponentials exp(z s), where

    sigma^2 z^2 / 2 + m z - lambda z / (beta + z) = q.

Three linear conditions fix their weights: f(0), the mean of f after a jump below 0, and f'(b). A jump's
overshoot is exponential wherever it starts, so every claim in the model mixes the four of `Passage`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policies.liquidity.problem import LiquidityProblem
from policies.numerics.jit import kernel

# Real or complex, as the discount rate is.
Numbers = NDArray[np.inexact]


class Passage(NamedTuple):
    """Present values up to the first fall to the requirement."""

    creep: Numbers  # of 1 paid if small shocks bring the fall
    jump: Numbers  # of 1 paid if a large loss brings it
    dividends: Numbers
    annuity: Numbers  # of 1 a year until then


class CashFlow:
    """The process of equation (1) with net drift m, discounted at q."""

    def __init__(self, problem: LiquidityProblem, drift: float, discount: complex) -> None:
        self.discount = discount
        half_variance, beta = problem.volatility**2 / 2, 1 / problem.jump_size
        if problem.jump_rate > 0:
            linear = drift * beta - problem.jump_rate - discount
            self._roots = _polished_roots([half_variance, half_variance * beta + drift, linear, -discount * beta])
        else:
            # The root -beta then carries no weight, and any beta that avoids the other two will do.
            pair = _polished_roots([half_variance, drift, -discount])
            beta = 2 * float(np.abs(pair).max())
            self._roots = np.append(pair, -beta)
        # Each exponential is scaled by beta + z, and to at most 1 on [0, b], so that nothing overflows.
        self._scale = beta + self._roots
        self._growing = np.where(self._roots.real > 0, self._roots, 0)
        self._sign = np.where(self._roots.real > 0, -1.0, 1.0)

    def passage(self, surplus: ArrayLike, cushion: float) -> Passage:
        """The values of the four claims, at each `surplus` s from 0 to the `cushion` b."""
        level, step, slope = _unit_weights(self._roots, self._scale, self._growing, cushion)
        s = np.asarray(surplus)[..., None]
        # Changes from s = 0, by expm1, stay accurate for a thin cushion or a tiny discount rate.
        rise = self._sign * np.exp(self._growing * (s - cushion)) * np.expm1(self._sign * self._roots * s)
        rise = rise * self._scale
        return Passage(1 + rise @ (level - step), rise @ step, rise @ slope, -(rise @ level) / self.discount)

    def curvature(self, cushion: float, at_zero: float, after_jump: float) -> float:
        """f''(b) for the claim to dividends and to a final payment. It is 0 at the best barrier.

        That payment is `at_zero` if small shocks bring the fall, and on average `after_jump` if a large loss does.
        """
        return _curvature(self._roots, self._scale, self._growing, cushion, at_zero, after_jump)


@kernel
def _unit_weights(z: Numbers, scale: Numbers, growing: Numbers, cushion: float) -> Numbers:
    """Rows: the weights that give one unit of f(0), of E[f(-Y)] - f(0) and of f'(b)."""
    rows, cofactors = np.empty((3, 3), z.dtype), np.empty((3, 3), z.dtype)
    for i in range(3):
        start, end = np.exp(-growing[i] * cushion), np.exp((z[i] - growing[i]) * cushion)
        rows[0, i], rows[1, i], rows[2, i] = scale[i] * start, -z[i] * start, scale[i] * z[i] * end
    # Cramer's rule, unlike pivoting, is blind to the scales of rows and columns, which differ hugely.
    for i in range(3):
        for j in range(3):
            cofactors[i, j] = rows[i - 2, j - 2] * rows[i - 1, j - 1] - rows[i - 2, j - 1] * rows[i - 1, j - 2]
    return cofactors / (rows[0] * cofactors[0]).sum()


@kernel
def _curvature(
    z: Numbers, scale: Numbers, growing: Numbers, cushion: float, at_zero: float, after_jump: float
) -> float:
    unit, total = _unit_weights(z, scale, growing, cushion), 0.0
    for i in range(3):
        weight = unit[0, i] * at_zero + unit[1, i] * (after_jump - at_zero) + unit[2, i]
        total += weight * scale[i] * z[i] ** 2 * np.exp((z[i] - growing[i]) * cushion)
    return total


def _polished_roots(coefficients: list[complex]) -> Numbers:
    """Roots of a polynomial, polished by Newton steps so that the smallest keeps its relative accuracy."""
    roots = np.roots(coefficients)
    polished = (roots if np.iscomplexobj(coefficients) else roots.real).tolist()
    for _ in range(2):
        for i, z in enumerate(polished):
            value = slope = 0 * z
            for coefficient in coefficients:
                value, slope = value * z + coefficient, slope * z + value
            polished[i] = z - value / slope
    return np.array(polished)
