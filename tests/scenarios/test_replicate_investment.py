"""Expected values are printed in the thesis, or come from closed forms and a plain simulation of its text."""

import math

import numpy as np
import pytest

from scenarios.experiments.replication import investment
from tests.scenarios.replicated import drawn, height, misses

RATE, THETA = 0.065, 0.035 / (0.12**2 * 2.5)


@pytest.fixture(scope="module")
def claims():
    return {claim.quantity: claim for claim in investment.claims()}


def compounded(rate, years):
    """What 1 a year grows to."""
    return math.expm1(rate * years) / rate


def plain_premiums(start, volatility, paths=50_000):
    """Equation (6.8) with the text's literal reset: for each horizon, the premium and its standard error."""
    random, theta = np.random.default_rng(5), 0.035 / (volatility**2 * 2.5)
    mean, deviation = (theta * 0.035 + 0.12) * compounded(RATE, 1), theta * volatility * compounded(2 * RATE, 1) ** 0.5
    assets, deposits, paid = np.ones(paths), np.full(paths, start), np.zeros(paths)
    for year in range(1, 11):
        assets = assets * math.exp(RATE) + random.normal(mean, deviation, paths)
        deposits += random.normal(0.12, 0.15, paths)
        interest = math.exp(RATE * year)
        paid += np.maximum(0.95 * deposits - assets / interest, 0)
        assets[assets < interest * 0.95 * deposits] = interest * 0.95 * start
        premiums = paid / (year * 0.95 * start)
        yield year, premiums.mean(), premiums.std() / math.sqrt(paths)


def cell(claims, deposits, years, volatility):
    return claims[f"premium at deposits {deposits:.2f}, {years} years, volatility {volatility:.2f}"]


def test_every_cell_of_our_table_agrees_with_a_plain_simulation(claims):
    for deposits in (0.8, 0.85, 0.9, 0.95, 1.0):
        for volatility in (0.08, 0.1, 0.12, 0.14, 0.16):
            for years, premium, error in list(plain_premiums(deposits, volatility))[1::2]:
                # Both figures are simulated, and ours has the smaller error.
                ours = float(cell(claims, deposits, years, volatility).ours)
                assert abs(ours - premium) < 4 * math.sqrt(2) * error, (deposits, years, volatility)


def test_each_cell_stands_beside_the_one_printed_for_it(claims):
    printed = {(0.8, 2, 0.16): "0.0582", (0.8, 10, 0.08): "0.0442", (0.95, 10, 0.16): "1.2501", (1, 2, 0.08): "0.0237"}
    assert {place: cell(claims, *place).printed for place in printed} == printed


def test_the_constant_rule_falls_short_by_its_closed_form(claims):
    gain = THETA * 0.035 * compounded(RATE, 10) - 2.5 * (THETA * 0.12) ** 2 * compounded(2 * RATE, 10) / 2
    best = 10 * (THETA * 0.035 - 2.5 * (THETA * 0.12) ** 2 / 2)
    assert claims["a constant risky amount maximises expected utility"].ours == f"{gain / best:.0%} of the best gain"


def test_outside_the_table_everything_else_reproduces(claims):
    assert {quantity for quantity in misses(claims.values()) if claims[quantity].source != "Table 6.1"} == {
        "a constant risky amount maximises expected utility",
        "the premium rises with volatility",
    }


def test_the_figures_pass_through_known_points():
    figures = drawn(investment.figures())
    assert len(figures) == 12
    assert height(figures["figure-4-1"][0], "price", 10) == pytest.approx(math.exp(0.65))
    assert height(figures["figure-5-1"][0], "risky", 0) == pytest.approx(THETA)
    # The means are of 10,000 paths. Assets are first reset after a year.
    grown = math.exp(RATE * 0.5) + (0.035**2 / (0.08**2 * 2.5) + 0.12) * compounded(RATE, 0.5)
    assert height(figures["figure-6-1"][0], "mean", 0.5) == pytest.approx(grown, abs=0.005)
    assert height(figures["figure-6-2"][0], "mean", 10) == pytest.approx(0.95 * (1 + 1.2), abs=0.018)
    solved = {"printed": 0.6952, 'reset "current"': 0.0202184, 'reset "none"': 0.07025438, 'reset "initial"': 0.327736}
    for panel, x in zip(figures["table-6-1"], (0.12, 10), strict=True):
        assert {line: height(panel, line, x) for line in solved} == pytest.approx(solved, rel=0.01)
