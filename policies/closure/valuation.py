"""Values of claims on the bank, at given closure and default levels.

Between two neighbouring levels a claim is a line in V plus two powers of V, (4) and (5). A small linear
system joins the pieces. Each power is scaled to be 1 at the end of its piece where it is largest, so
none overflows. A complex discount rate turns a value into a Laplace transform in time.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policies.closure.problem import ClosureProblem


class Piece(NamedTuple):
    """constant + slope V + falling (V / low)^down + rising (V / high)^up, for V from low to high."""

    low: float
    high: float
    constant: complex
    slope: complex
    down: complex
    up: complex
    falling: complex = 0.0
    rising: complex = 0.0

    def powers(self, assets: ArrayLike) -> NDArray[np.complex128]:
        """(V / low)^down and (V / high)^up, at V = `assets`."""
        falling = np.exp(self.down * np.log(np.divide(assets, self.low)))
        if math.isinf(self.high):  # the rising power is ruled out by condition (i)
            return np.array([falling, 0.0 * falling])
        return np.array([falling, np.exp(self.up * np.log(np.divide(assets, self.high)))])


class Claim(NamedTuple):
    """A claim's value from the default level up."""

    pieces: list[Piece]

    def at(self, assets: ArrayLike) -> NDArray[np.complex128]:
        """Its value at `assets`. Assets below the default level are taken as that level."""
        levels = np.maximum(assets, self.pieces[0].low)
        values = np.zeros(np.shape(levels), dtype=complex)
        for piece in self.pieces:
            inside = np.clip(levels, piece.low, piece.high)
            falling, rising = piece.powers(inside)
            here = piece.constant + piece.slope * inside + piece.falling * falling + piece.rising * rising
            values = np.where(levels >= piece.low, here, values)
        return values

    def slope_at_default(self) -> float:
        """V F'(V) at B*."""
        first = self.pieces[0]
        weights = np.array([first.down * first.falling, first.up * first.rising])
        return float((first.slope * first.low + weights @ first.powers(first.low)).real)

    def option_value(self) -> float:
        """The power term of the top piece, alpha_1 B^x_1: all that volatility touches above B."""
        return float(self.pieces[-1].falling.real)


def exponents(problem: ClosureProblem, discount: complex) -> tuple[complex, complex]:
    """The falling and the rising root, (6) and (7), each computed without cancellation.

    Where an audit would close the bank, `discount` includes the audit rate.
    """
    variance = problem.volatility**2
    drift = problem.rate - problem.payout - 0.5 * variance
    root = cmath.sqrt(drift**2 + 2.0 * variance * discount)
    if drift >= 0.0:
        return -(root + drift) / variance, 2.0 * discount / (root + drift)
    return -2.0 * discount / (root - drift), (root - drift) / variance


class Life(NamedTuple):
    """A bank that runs until an audit finds it below `closure`, or until it falls to `default`."""

    problem: ClosureProblem
    closure: float
    default: float

    def annuity(self, discount: complex) -> Claim:
        """1 a year until failure, discounted at the rate `discount`."""
        return self._claim(discount, lambda _, hazard: (1.0 / (discount + hazard), 0.0), 0.0)

    def failure(self, discount: complex) -> Claim:
        """1 at failure, discounted at the rate `discount`."""
        return self._claim(discount, lambda _, hazard: (hazard / (discount + hazard), 0.0), 1.0)

    def payouts(self) -> Claim:
        """delta V a year until failure. With no payout this is the limit: V less its value at failure."""
        payout = self.problem.payout
        return self._claim(
            self.problem.rate, lambda _, hazard: (0.0, payout / (payout + hazard) if hazard else 1.0), 0.0
        )

    def insurance(self, discount: complex) -> Claim:
        """max(par - V, 0) at failure, discounted at the rate `discount`."""
        par, growth = self.problem.par, self.problem.rate - self.problem.payout
        if abs(discount + self.problem.audit_rate - growth) < 1e-5 * abs(discount):
            # V is one of the two powers here. A sideways step changes the real part only by its square.
            discount *= 1.0 + 1e-5j

        def line(low: float, hazard: float) -> tuple[complex, complex]:
            if low >= par or not hazard:
                return 0.0, 0.0
            return hazard * par / (discount + hazard), -hazard / (discount + hazard - growth)

        return self._claim(discount, line, max(par - self.default, 0.0), kink=par)

    def _claim(
        self,
        discount: complex,
        line: Callable[[float, float], tuple[complex, complex]],
        at_default: float,
        kink: float = 0.0,
    ) -> Claim:
        """`line(low, hazard)` is the particular solution on the piece that starts at `low`."""
        lows = sorted({self.default, *(v for v in (kink, self.closure) if self.default < v <= self.closure)})
        pieces = []
        for low, high in zip(lows, [*lows[1:], math.inf], strict=True):
            hazard = self.problem.audit_rate if low < self.closure else 0.0
            pieces.append(Piece(low, high, *line(low, hazard), *exponents(self.problem, discount + hazard)))
        return Claim(_join_pieces(pieces, at_default))


def _join_pieces(pieces: list[Piece], at_default: float) -> list[Piece]:
    """Weigh the powers so that value and slope are continuous, (ii) and (iii), and (iv) holds at B*."""
    size = 2 * len(pieces)
    matrix, target = np.zeros((size, size), dtype=complex), np.zeros(size, dtype=complex)
    target[0] = at_default
    for i, piece in enumerate(pieces):
        # Rows 2i and 2i + 1 match value and slope at the foot of piece i.
        for row, level, sign in ((2 * i, piece.low, 1.0), (2 * i + 2, piece.high, -1.0)):
            if row < size:
                powers = sign * piece.powers(level)
                matrix[row : row + 2, 2 * i : 2 * i + 2] = powers, powers * (piece.down, piece.up)
                target[row] -= sign * (piece.constant + piece.slope * level)
                target[row + 1] -= sign * piece.slope * level
    rows = np.arange(size) != 1  # the slope at default is free
    weights = np.append(np.linalg.solve(matrix[rows, :-1], target[rows]), 0.0)
    return [p._replace(falling=weights[2 * i], rising=weights[2 * i + 1]) for i, p in enumerate(pieces)]
