"""The upper tail of Vasicek's law (3), in a form that kernels can call."""

import math

import numpy as np

from policies.numerics.gaussian import normal_cdf, normal_pdf
from policies.numerics.jit import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@kernel
def tail(rate: float, pd: float, correlation: float) -> tuple[float, float]:
    """P(x > rate) and E[max(x - rate, 0)] for the default rate x."""
    if rate >= 1.0:
        return 0.0, 0.0
    if rate <= 0.0 or pd == 0.0 or correlation == 0.0:
        return (1.0, pd - rate) if rate < pd else (0.0, 0.0)
    pd_score, rate_score = _normal_quantile(pd), _normal_quantile(rate)
    common_loading, own_loading = math.sqrt(correlation), math.sqrt(1.0 - correlation)
    tail_score = (pd_score - own_loading * rate_score) / common_loading
    probability = normal_cdf(tail_score)
    # Both forms are exact; the quadrature is best in the one with the weaker correlation.
    if common_loading <= own_loading:
        excess = (pd - rate) * probability + _indicator_covariance(pd_score, tail_score, common_loading)
    else:
        excess = pd * (1.0 - rate) - _indicator_covariance(pd_score, rate_score, own_loading)
    return probability, max(excess, 0.0)


@kernel
def _indicator_covariance(a: float, b: float, correlation: float) -> float:
    """N2(a, b; correlation) - N(a) N(b), as an integral of the joint density over the correlation."""
    half, total = 0.5 * math.asin(correlation), 0.0
    for i in range(_NODES.size):
        sine = math.sin(half * (1.0 + _NODES[i]))
        total += _WEIGHTS[i] * math.exp(-0.5 * (b * b + (a - sine * b) ** 2 / (1.0 - sine * sine)))
    return total * half / (2.0 * math.pi)


@kernel
def _normal_quantile(probability: float) -> float:
    """The normal quantile, by Newton's method on the log of the tail, which is concave."""
    small = max(min(probability, 1.0 - probability), 1e-290)
    z = -math.sqrt(-2.0 * math.log(2.0 * small))
    for _ in range(5):  # from this start, five steps reach rounding error
        mass = normal_cdf(z)
        z -= math.log(mass / small) * mass / normal_pdf(z)
    return z if probability < 0.5 else -z
