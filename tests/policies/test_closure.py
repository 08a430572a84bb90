import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_banded
from scipy.special import ndtr

from policies.closure import ClosureProblem, keep, solve
from policies.errors import InputError
from tests.reference import assert_matches, reference_cases

CASES = [
    {},
    {"assets": 1260},
    {"payout": 0, "premium": 0.002},
    {"closure": 1550, "audit_rate": 0.5},
    {"closure": 500},
    {"closure": 1300, "audit_rate": 0},
    {"payout": 0.1, "volatility": 0.25, "default": 700},
]


def solved(**values):
    return solve(ClosureProblem(**values))


def finite_differences(policy, default, cells):
    """Assets above `default`, their audit hazard, and the generator in log assets as three bands."""
    problem = policy.problem
    logs, step = np.linspace(math.log(default), math.log(default) + 8, cells + 1, retstep=True)
    hazard = problem.audit_rate * np.clip((math.log(policy.closure) - logs) / step + 0.5, 0, 1)
    spread = 0.5 * problem.volatility**2 / step**2
    drift = (problem.rate - problem.payout - 0.5 * problem.volatility**2) / (2 * step)
    bands = np.array([np.full(cells + 1, spread + drift), -2 * spread - hazard, np.full(cells + 1, spread - drift)])
    bands[0, 1] = bands[2, -2] = 0  # the first and last rows hold boundary values
    return np.exp(logs), hazard, bands


def discounted(bands, rate, flow, first, last):
    matrix = -bands + [[0], [rate], [0]]
    matrix[1, [0, -1]] = 1
    return solve_banded((1, 1), matrix, np.r_[first, flow[1:-1], last])


@pytest.mark.parametrize(("values", "expected"), reference_cases("closure"))
def test_reference(values, expected):
    assert_matches(solved(**values).results(), expected)


@pytest.mark.parametrize("values", CASES, ids=str)
def test_claims_agree_with_finite_differences(values):
    policy = solved(**values)
    problem, rate = policy.problem, policy.problem.rate
    assets, hazard, bands = finite_differences(policy, policy.default, 40_000)
    cost = (1 - problem.subsidy) * problem.coupon + problem.premium * problem.coupon / rate
    hole, ones = np.maximum(problem.par - assets, 0), np.ones_like(assets)
    claims = {
        "equity": (problem.payout * assets - cost, 0, assets[-1] - cost / rate),
        "debt": (problem.coupon + hazard * assets, assets[0], problem.par),
        "subsidy_value": (problem.subsidy * problem.coupon * ones, 0, problem.subsidy * problem.par),
        "insurance_value": (hazard * hole, hole[0], 0),
        "annuity": (ones, 0, 1 / rate),
    }
    for name, claim in claims.items():
        expected = np.interp(problem.assets, assets, discounted(bands, rate, *claim))
        assert getattr(policy, name) == pytest.approx(expected, rel=1e-4), name


@pytest.mark.parametrize("values", CASES, ids=str)
def test_outcome_agrees_with_stepping_through_time(values):
    policy, years = solved(**values), 5
    assets, hazard, bands = finite_differences(policy, policy.default, 8000)
    hole, ones = np.maximum(policy.problem.par - assets, 0), np.ones_like(assets)

    def implicit_steps(count, flow, first, last):
        value, rate = 0 * ones, count / years
        for step in range(1, count + 1):
            value = discounted(bands, rate, flow + rate * value, first, last * step / rate)
        return np.interp(policy.problem.assets, assets, value)

    claims = [(hazard, 1, 0), (ones, 0, 1), (hazard * hole, hole[0], 0)]
    expected = [2 * implicit_steps(120, *claim) - implicit_steps(60, *claim) for claim in claims]
    assert policy.outcome(years) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("years", [0.1, 1, 30, 300])
@pytest.mark.parametrize("volatility", [0.03, 0.1, 0.5])
@pytest.mark.parametrize("payout", [0, 0.042, 0.08])
def test_without_audits_failure_is_a_first_passage(years, volatility, payout):
    policy = solved(audit_rate=0, closure=0, default=1300, volatility=volatility, payout=payout)
    distance, drift = math.log(1500 / 1300), 0.05 - payout - volatility**2 / 2
    spread, mirror = volatility * math.sqrt(years), math.exp(-2 * drift * distance / volatility**2)
    expected = ndtr((-distance - drift * years) / spread) + mirror * ndtr((drift * years - distance) / spread)
    outcome = policy.outcome(years)
    assert outcome.failure_probability == pytest.approx(expected, abs=1e-6)
    assert outcome.expected_loss == pytest.approx(100 * expected, abs=1e-4)


def test_outcome_is_smooth_where_a_power_coincides_with_assets():
    policy = solved(payout=0, audit_rate=0.01, closure=1450, volatility=0.3)
    before, at, after = (policy.outcome(years).expected_loss for years in (274, 275, 276))
    assert at == pytest.approx((before + after) / 2, rel=1e-5)


def test_outcome_at_the_edges():
    assert solved(assets=1000).outcome(3) == (1, 0, 400)
    assert solved().outcome(0) == (0, 0, 0)
    with pytest.raises(InputError, match="years"):
        solved().outcome(-1)


def test_levels_are_linear_in_coupon_and_subsidy_and_ignore_assets():
    base, other = solved(), solved(coupon=35, subsidy=0.4, assets=9000)
    scale = 0.5 * 0.6 / 0.9
    assert (other.closure, other.default) == pytest.approx((scale * base.closure, scale * base.default))


def test_a_premium_is_a_smaller_subsidy():
    charged, plain = solved(premium=0.002), solved(subsidy=0.06)
    assert (charged.closure, charged.default, charged.equity) == pytest.approx(
        (plain.closure, plain.default, plain.equity)
    )


def test_constant_audits_give_lelands_closure_level():
    assert solved(audit_rate=1e6).closure == pytest.approx(1260, rel=2e-4)


def test_the_option_to_fail_is_an_asset_under_a_lax_rule_and_a_burden_under_a_strict_one():
    assert solved(closure=1200).equity > 1500 - 1260 > solved(closure=1400).equity


def test_risk_pays_only_if_the_closure_level_does_not_follow_it():
    base = solved()
    assert solved(volatility=0.15).equity == pytest.approx(base.equity)
    assert solved(volatility=0.15, closure=base.closure).equity > base.equity + 1


def test_a_frozen_bank_keeps_its_default_level_and_is_worth_less():
    old, problem = solved(), ClosureProblem(closure=1400)
    frozen = keep(old, problem)
    assert (frozen.default, frozen.closure) == (old.default, 1400)
    assert frozen.equity < solve(problem).equity


@pytest.mark.parametrize("values", [{"audit_rate": 0}, {"default": 1300}, {"subsidy": 1}, {"volatility": 0}])
def test_bad_input_is_named(values):
    with pytest.raises(InputError, match=next(iter(values))):
        solved(**values)


problems = st.builds(
    ClosureProblem,
    rate=st.floats(0.002, 0.2),
    payout=st.just(0.0) | st.floats(0, 0.2),
    audit_rate=st.floats(0.01, 20) | st.floats(0.01, 1e4),
    subsidy=st.floats(0, 0.9),
    volatility=st.floats(1e-6, 1e-3) | st.floats(0.01, 1),
    assets=st.floats(100, 1e4),
    premium=st.just(0.0) | st.floats(0, 0.02),
)


@settings(max_examples=50)
@given(problems)
def test_the_risk_neutral_rule_makes_equity_linear(problem):
    policy = solve(problem)
    json.dumps(policy.results(), allow_nan=False)
    assert keep(policy, problem) == policy
    assert 0 < policy.default < policy.closure  # Proposition 1, and its extension to a payout
    assets = policy.closure * np.array([1, 1.01, 2])
    linear = assets - problem.owners_cost / problem.rate
    assert policy.equity_at(assets) == pytest.approx(linear, abs=1e-8 * policy.closure)
    assert solve(problem.replace(closure=policy.closure)).default == pytest.approx(policy.default, rel=1e-8)


@settings(max_examples=50)
@given(problems, st.floats(0, 3))
def test_no_other_default_level_is_better(problem, closure_over_par):
    policy = solve(problem.replace(closure=closure_over_par * problem.par))
    json.dumps(policy.results(), allow_nan=False)
    assets = policy.default * np.geomspace(0.5, 4, 40)
    equity = policy.equity_at(assets)
    assert np.all(equity >= -1e-9 * assets)
    for factor in (0.5, 0.9, 0.999, 1.001, 1.1, 2):
        rival = solve(policy.problem.replace(default=factor * policy.default))
        assert np.all(rival.equity_at(assets) <= equity + 1e-9 * assets)
    assert all(np.isfinite(line).all() for panel in policy.panels() for line in panel.lines.values())
