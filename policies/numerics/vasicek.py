"""Vasicek's one-factor law of a loan book's default rate, and the Basel IRB formulas built on it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from policies.numerics.gaussian import Floats


class LossCurve(NamedTuple):
    """Vasicek's law: a class loses severity * N(intercept + loading * z) of its loans, where z is standard normal."""

    severity: Floats | float
    intercept: Floats | float
    loading: float

    @classmethod
    def of(cls, severity: Floats | float, pd: Floats | float, correlation: float) -> "LossCurve":
        own = math.sqrt(1 - correlation)
        return cls(severity, ndtri(pd) / own, math.sqrt(correlation) / own)

    def at(self, z: ArrayLike) -> Floats:
        return self.severity * ndtr(self.intercept + self.loading * np.asarray(z))


def default_fraction(pd: float, correlation: float, z: ArrayLike) -> Floats:
    """The share of loans that default, at each value of the common factor. A high `z` is a bad year."""
    return LossCurve.of(1.0, pd, correlation).at(z)


def basel_correlation(pd: float) -> float:
    """Basel II's correlation for corporate loans whose yearly probability of default is `pd`."""
    return 0.24 - 0.12 * math.expm1(-50.0 * pd) / math.expm1(-50.0)


def irb_weight(pd: float, lgd: float) -> float:
    """The IRB risk weight of a one-year corporate loan: 12.5 times its unexpected loss at 99.9%."""
    return 12.5 * lgd * float(default_fraction(pd, basel_correlation(pd), ndtri(0.999)) - pd)
