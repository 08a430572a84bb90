"""Inverts a Laplace transform by the Euler method.

The trapezoidal rule turns Bromwich's integral for f(t), given its transform F, into an alternating series,

    f(t) = exp(A / 2) / t * (F(A / 2t) / 2 + sum over k >= 1 of (-1)^k Re F((A + 2 pi i k) / 2t)),

with an error of about exp(-A) f(3t). A binomial average of consecutive partial sums speeds it up. Terms are
doubled until two such averages agree.

Source: Abate and Whitt (1995), Numerical Inversion of Laplace Transforms of Probability Distributions.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import binom

from policies.errors import ConvergenceError, InputError

# A. A larger one cuts the rule's error, but multiplies rounding errors by exp(A / 2).
_DAMPING = 22.0
_AVERAGING_ORDER = 12
_BINOMIAL_WEIGHTS = binom(_AVERAGING_ORDER, np.arange(_AVERAGING_ORDER + 1)) / 2**_AVERAGING_ORDER
_TERM_COUNTS = [16 * 2**doublings for doublings in range(11)]
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-7, 1e-9


def invert(transform: Callable[[complex], complex], time: float) -> float:
    """f(time), to about 1e-9 for a smooth f of size 1. F is called only where the real part is positive.

    For the distribution function of a time tau, the transform is q -> E[exp(-q tau)] / q.
    """
    if not 0 < time < math.inf:
        raise InputError(f"time = {time} is not allowed: it must be a number above 0")
    terms: list[float] = []
    previous = math.inf
    for count in _TERM_COUNTS:
        terms += [
            (-1) ** k * transform(complex(_DAMPING, 2 * math.pi * k) / (2 * time)).real
            for k in range(len(terms), count + _AVERAGING_ORDER)
        ]
        if not all(map(math.isfinite, terms)):
            raise ConvergenceError(f"the Laplace transform is not finite where time {time:g} needs it")
        sums = np.cumsum(terms)[count - 1 :] - terms[0] / 2
        estimate = math.exp(_DAMPING / 2) / time * float(_BINOMIAL_WEIGHTS @ sums)
        if abs(estimate - previous) <= _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * abs(estimate):
            return estimate
        previous = estimate
    raise ConvergenceError(f"the Laplace inversion did not settle: the function jumps near time {time:g}")
