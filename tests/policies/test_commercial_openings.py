"""The books that a new bank with slow loans opens with."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks.plain_solver import SLACK, Formulas
from policies.commercial import CommercialProblem, Grid, solve
from policies.commercial.economics import Primitives, Situation, loans_within_rules
from tests.policies.test_commercial_twin import BOOMS, SLOW


def test_a_bank_does_not_open_with_a_book_that_it_could_only_run_off():
    """An independent solution gives 0.64. The reserves allow no more than 1 - 0.4 (1 - capital)."""
    lives = {"prime_life": 5, "risky_life": 3, "prime_growth": 0.08, "risky_growth": 0.04}
    policy = solve(CommercialProblem(**lives, loan_slope=0.02, reserves=0.4), tolerance=1e-5)
    assert policy.results()["barrier_loans"] == pytest.approx(0.64, abs=0.01)


@given(
    st.fixed_dictionaries(
        {"reserves": st.floats(0, 0.6), "loan_slope": st.sampled_from([0, 0.02, 0.1])},
        optional={
            "lcr": st.floats(0, 4),
            "other_assets": st.floats(0, 0.2),
            "max_loans": st.floats(0.5, 1),
            "max_risky": st.floats(0.05, 0.5),
            "risk_based": st.floats(0.05, 0.25),
            "conservation_buffer": st.floats(0, 0.04),
            "countercyclical_buffer": st.floats(0, 0.04),
            "boom_buffer": st.floats(0, 0.05),
            "leverage": st.floats(0, 0.15),
            "alternative_leverage": st.floats(0.06, 0.12),
            "limits": st.just([{"risky": 1.0, "constant": 0.02}]),
            "prime_life": st.sampled_from([2, 50]),
            "risky_life": st.sampled_from([2, 50]),
        },
    )
)
@example({"reserves": 0.4, "loan_slope": 0, "prime_life": 50, "risky_life": 50})
def test_every_opening_meets_every_rule(keys):
    problem = CommercialProblem(**SLOW | BOOMS | {"min_loans": 0.2, "prime_cap": 0.8, "overhead": -0.03} | keys)
    policy, page = solve(problem, grid=Grid(0.01), tolerance=1e-4), Formulas(problem)
    has_lawful_loans = page.liquid_enough(0.3, problem.min_loans, 0)
    assert policy.enters.any() or not has_lawful_loans
    for state in np.flatnonzero(policy.enters):
        capital, loans, share = policy.opening(state)
        prime, risky = loans * (1 - share), loans * share
        needed = max(problem.leverage, problem.well_capitalised, page.needed(prime, risky, state, paying=True))
        assert capital >= needed - SLACK
        assert page.liquid_enough(capital, prime, risky)
        assert page.within_bounds(prime, risky)
        assert loans + problem.other_assets <= 1 + SLACK


def test_no_bank_opens_where_no_loans_are_lawful():
    policy = solve(CommercialProblem(**SLOW, reserves=1), grid=Grid(0.01), tolerance=1e-4)
    assert not policy.results()["operates"]


@pytest.mark.parametrize(("capital", "loans"), [(0.08, 0.08 / 0.13), (0.09, 0.9)])
def test_a_bank_short_of_the_alternative_ratio_lends_only_what_the_risk_based_rule_allows(capital, loans):
    bank = Primitives.of(CommercialProblem(risk_based=0.13, alternative_leverage=0.09, max_loans=0.9))
    now = Situation(capital, 0.5, 0.0, True, False, False)
    assert loans_within_rules(bank, np.zeros((0, 3)), now, capital, 0.9, 0.0) == pytest.approx((loans, 0))
