import cmath
import math

import pytest
from scipy.stats import gamma, invgauss

from policies.errors import ConvergenceError, InputError
from policies.numerics.laplace import invert


@pytest.mark.parametrize("time", [1e-6, 0.25, 1, 30, 1e4])
@pytest.mark.parametrize("rate", [1e-12, 0.01, 5])
def test_exponential_law_keeps_its_relative_accuracy(rate, time):
    got = invert(lambda q: rate / (rate + q) / q, time)
    assert got == pytest.approx(-math.expm1(-rate * time), rel=1e-7, abs=0)


@pytest.mark.parametrize("time", [0.1, 0.9, 0.99, 1, 1.02, 3])
@pytest.mark.parametrize("volatility", [1, 0.1, 0.005])
def test_brownian_passage_time_even_when_nearly_certain(volatility, time):
    variance = volatility**2
    got = invert(lambda q: cmath.exp(-2 * q / (1 + cmath.sqrt(1 + 2 * q * variance))) / q, time)
    assert got == pytest.approx(invgauss.cdf(time, variance, scale=1 / variance), abs=1e-7)


def test_density():
    assert invert(lambda q: (1 + q) ** -2.5, 2) == pytest.approx(gamma.pdf(2, 2.5), abs=1e-9)


def test_a_jump_or_a_broken_transform_is_an_error():
    with pytest.raises(ConvergenceError, match="jumps"):
        invert(lambda q: cmath.exp(-q) / q, 1.0001)
    with pytest.raises(ConvergenceError, match="not finite"):
        invert(lambda q: complex("nan"), 1)


@pytest.mark.parametrize("time", [0, -1, math.inf, math.nan])
def test_time_must_be_positive(time):
    with pytest.raises(InputError, match="time"):
        invert(lambda q: 1 / q, time)
