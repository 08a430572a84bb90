"""Expected values are printed in the paper, or come from an independent solution of its equations."""

import math

import pytest
from scipy.optimize import brentq

from scenarios.experiments.replication import liquidity
from tests.scenarios.replicated import assert_shows, drawn, height, misses

COUPON, TARGET, SHORTFALL, EQUITY, TOTAL_VALUE = 0.1149142, 0.1179082, 0.4699534, 0.5953616, 7.346248


def option_to_default():
    """Equation (4), less the value of a bank that could never default."""
    drift = 0.18 - 0.65 * (COUPON + 0.045)
    first_best = brentq(lambda v: drift - 0.05 * v + 0.5 * 0.09 * math.expm1(-v / 0.09), 0.1, 2)
    return first_best - (drift - 0.5 * 0.09) / 0.05


NOT_AS_PRINTED = {
    "one-year default probability": 0.001005774,
    "default probability at that 12.8% coupon": 0.006242146,
    "value lost with 20% equity": 1 - 6.915322 / TOTAL_VALUE,
    "value lost to reserves of 3% of deposits": 0.03 * 4.5 / TOTAL_VALUE,
    "a systemic cost of 10 over total value": 10 / TOTAL_VALUE,
    "the option to default, by the Lambert W formula": option_to_default(),
}
NEARLY_AS_PRINTED = {
    "leverage at the target, social optimum with systemic_cost 10": 0.8978,
    "leverage at refinancing, social optimum with systemic_cost 10": 0.9132,
}


@pytest.fixture(scope="module")
def claims():
    return liquidity.claims()


def test_where_the_paper_differs_an_independent_solution_agrees(claims):
    for quantity, solved in NOT_AS_PRINTED.items():
        assert_shows(claims, quantity, solved, relative=1e-3)
    for quantity, printed in NEARLY_AS_PRINTED.items():
        assert_shows(claims, quantity, printed, absolute=2e-4)


def test_everything_else_that_the_paper_says_reproduces(claims):
    assert misses(claims) == NOT_AS_PRINTED.keys() | NEARLY_AS_PRINTED.keys()
    assert {f"Proposition {n}" for n in (1, 3, 4, 5, 7, 8)} <= {claim.source for claim in claims}


def test_every_figure_passes_through_a_known_point():
    figures = drawn(liquidity.figures())
    for name, panel, line, x, expected, tolerance in (
        ("figure-1", 0, "equity", TARGET, EQUITY, 1e-3),
        ("figure-2", 0, "requirement 0.2", TARGET + 0.2, EQUITY, 1e-3),
        ("figure-3", 0, "target", 0.5, TARGET, 1e-3),
        ("figure-3", 0, "default threshold", 0.5, -SHORTFALL, 1e-3),
        ("figure-4", 0, "target", 0.3, TARGET + 0.3, 1e-3),
        # The rest lie between the points that are drawn.
        ("figure-5", 0, "3 months", 0.06, 0.437, 0.005),
        ("figure-5", 0, "1 year", 0.06, 0.131, 0.005),
        ("figure-6", 0, "issue cost 0.0075", COUPON, 0.001005774, 0.01),
        ("figure-7", 0, "reserves 0% of deposits", COUPON, TOTAL_VALUE - TARGET - 0.0075, 1e-3),
        ("figure-7", 1, "at refinancing", COUPON, 0.9349171, 1e-3),
    ):
        assert height(figures[name][panel], line, x) == pytest.approx(expected, rel=tolerance), (name, line)
