"""Vasicek's one-factor law of a loan book's default rate, and the Basel IRB formulas built on it."""

import math
from typing import Any

from scipy.special import ndtr, ndtri


def default_fraction(pd: float, correlation: float, z: Any) -> Any:
    """The share of loans that default when the factor is `z`; a high `z` is a bad year."""
    return ndtr((ndtri(pd) + math.sqrt(correlation) * z) / math.sqrt(1.0 - correlation))


def basel_correlation(pd: float) -> float:
    """Basel II's correlation for corporate exposures."""
    return 0.24 - 0.12 * math.expm1(-50.0 * pd) / math.expm1(-50.0)


def irb_weight(pd: float, lgd: float) -> float:
    """The IRB risk weight of a one-year corporate loan: 12.5 times its unexpected loss at 99.9%."""
    return 12.5 * lgd * float(default_fraction(pd, basel_correlation(pd), ndtri(0.999)) - pd)
