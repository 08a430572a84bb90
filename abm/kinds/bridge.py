"""Exact draws on a Brownian path between two known points, so that the length of a step biases nothing."""

import math

from abm.draws import Key, exponential, normal, nth, uniform
from policies.numerics.jit import kernel


@kernel
def part_of_move(move: float, share: float, variance: float, key: Key) -> float:
    """How much of `move` has happened after a share of its time; `variance` is that of the whole move."""
    return share * move + math.sqrt(variance * share * (1 - share)) * normal(key)


@kernel
def highest(move: float, variance: float, key: Key) -> float:
    """The path's maximum, measured from its start."""
    return (move + math.sqrt(move**2 + 2 * variance * exponential(key))) / 2


@kernel
def first_passage(start: float, end: float, variance: float, key: Key) -> float:
    """The share of its time after which a path from `start` to `end` first touches zero; infinite if it never does."""
    if start <= 0.0:
        return 0.0
    if end > 0.0 and variance * exponential(nth(key, 0)) <= 2 * start * end:
        return math.inf
    # share / (1 - share) is inverse Gaussian, drawn as in Michael, Schucany and Haas (1976).
    mean = start / max(abs(end), 1e-12 * start)
    q = mean * normal(nth(key, 1)) ** 2 * variance / (2 * start**2)
    root = 1 + q + math.sqrt(q * (q + 2))
    odds = mean / root if uniform(nth(key, 2)) < root / (1 + root) else mean * root
    return odds / (1 + odds)
