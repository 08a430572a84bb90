import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from policies.errors import ConvergenceError, InputError
from policies.investment import InvestmentProblem, exact, keep, merton_premium, put, solve
from tests.reference import assert_matches, reference_cases


def solved(**values):
    return solve(InvestmentProblem(**values))


def small_steps(problem, paths=20_000, steps=12):
    """Algorithm 1 as printed, by small steps: each path's payments, failures and final capital."""
    random, dt, theta = np.random.default_rng(0), 1 / steps, problem.risky_amount
    assets, deposits = np.ones(paths), np.full(paths, problem.deposits)
    payments, failures = np.zeros(paths), np.zeros(paths)
    for year in range(1, problem.horizon + 1):
        for _ in range(steps):
            move = (problem.rate * assets + theta * problem.excess_return + problem.inflow) * dt
            move += theta * problem.volatility * math.sqrt(dt) * random.standard_normal(paths)
            assets += move * (1 + problem.rate * dt / 2)
        deposits += random.normal(problem.deposit_drift, problem.deposit_volatility, paths)
        interest = math.exp(problem.rate * year)
        owed = interest * problem.insured_share * deposits
        payments += np.maximum(owed - assets, 0) / interest
        failures += assets < owed
        resets = {"current": owed, "initial": interest * problem.insured_share * problem.deposits}
        assets = np.where(assets < owed, resets.get(problem.reset, assets), assets)
    years = problem.horizon
    borrowed = random.normal(problem.borrowing_drift * years, problem.borrowing_volatility * years**0.5, paths)
    return payments, failures, assets - deposits - problem.borrowings - borrowed


def assert_is_mean(value, sample):
    assert abs(value - sample.mean()) < 4 * sample.std() / math.sqrt(sample.size)


@pytest.mark.parametrize(("values", "expected"), reference_cases("investment"))
def test_reference(values, expected):
    policy = solved(**values)
    assert_matches(policy.results(), expected)
    assert 0 < 4 * policy.premium_error < 0.01 * policy.premium


@pytest.mark.parametrize("reset", ["current", "initial", "none"])
def test_agrees_with_the_printed_algorithm(reset):
    policy = solved(reset=reset, horizon=6, deposits=0.9, paths=100_000)
    payments, failures, capital = small_steps(policy.problem)
    assert_is_mean(policy.payments, payments)
    assert_is_mean(policy.failures, failures)
    assert policy.premium == pytest.approx(policy.payments / (6 * 0.95 * 0.9))
    if reset == "none":
        results = policy.results()
        assert_is_mean(results["final_capital"], capital)
        assert_is_mean(results["final_capital_deviation"] ** 2, (capital - capital.mean()) ** 2)


def test_the_recursion_obeys_spitzers_identity():
    # Without interest the steps are identical, and from X = 0 the insurer's total payment is the walk's
    # lowest point, whose mean is the sum of E[max(-S_t, 0)] / t.
    problem = InvestmentProblem(rate=0, deposits=1, insured_share=1, horizon=25)
    years, theta = np.arange(1, 26), problem.risky_amount
    means, spreads = theta * 0.035 * years, math.hypot(theta * 0.12, 0.15) * np.sqrt(years)
    lows = spreads * norm.pdf(means / spreads) - means * norm.cdf(-means / spreads)
    assert exact(problem).payments == pytest.approx((lows / years).sum(), rel=1e-9)
    assert exact(problem.replace(reset="none")).payments == pytest.approx(lows.sum(), rel=1e-12)


def test_the_standard_error_measures_the_spread_between_seeds():
    policies = [solved(paths=400, seed=seed) for seed in range(300)]
    spread = np.std([policy.premium for policy in policies])
    assert np.mean([policy.premium_error for policy in policies]) == pytest.approx(spread, rel=0.15)


def test_the_risky_amount_maximises_the_hamiltonian():
    amounts = np.linspace(0, 3, 30_001)
    gain = amounts * 0.035 - 2.5 * (amounts * 0.12) ** 2 / 2  # the part of (5.1) that depends on theta
    assert InvestmentProblem().risky_amount == pytest.approx(amounts[gain.argmax()], abs=1e-4)


def test_the_insurers_payments_rise_with_leverage():
    payments = [exact(InvestmentProblem(deposits=deposits)).payments for deposits in (0.6, 0.8, 1.0, 1.2)]
    assert np.all(np.diff(payments) > 0)


@pytest.mark.parametrize("reset", ["current", "none"])
def test_a_bank_without_risk(reset):
    values = {"excess_return": 0, "deposit_volatility": 0, "rate": 0, "inflow": 0, "insured_share": 1}
    policy = solved(reset=reset, horizon=3, paths=4, **values)  # the surplus goes 0.08, -0.04, -0.16
    expected = (2, 0.16 if reset == "current" else 0.2)
    assert (policy.failures, policy.payments) == pytest.approx(expected)
    assert exact(policy.problem)[1:] == pytest.approx(expected)
    assert policy.premium_error == 0


def test_put_is_the_discounted_expected_payoff():
    def payoff(z):
        return max(85 - 100 * math.exp((0.05 - 0.02) * 2 + 0.2 * math.sqrt(2) * z), 0) * norm.pdf(z)

    assert put(100, 85, 0.05, 0.2, 2) == pytest.approx(math.exp(-0.1) * quad(payoff, -9, 0)[0], rel=1e-6)
    assert put(80, 85, 0, 0, 1) == 5


def test_mertons_premium_at_the_money():
    assert merton_premium(1, 0.1) == pytest.approx(2 * norm.cdf(0.05) - 1)
    assert merton_premium(0.9, 0.1) == pytest.approx(put(100, 90 * math.exp(0.05), 0.05, 0.1, 1) / 90)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(InputError, match="initial"):
        exact(InvestmentProblem(reset="initial"))
    with pytest.raises(ConvergenceError, match="simulate"):
        exact(InvestmentProblem(rate=0.5, horizon=40, deposit_volatility=0, deposit_drift=0))
    with pytest.raises(InputError, match="horizon"):
        InvestmentProblem(horizon=0)
    with pytest.raises(InputError, match="strike"):
        put(1, 0, 0, 0.1, 1)


@settings(max_examples=50)
@given(
    st.builds(
        InvestmentProblem,
        rate=st.floats(0, 0.15),
        excess_return=st.floats(0, 0.1),
        volatility=st.floats(1e-6, 0.5),
        risk_aversion=st.floats(0.5, 20),
        inflow=st.floats(0, 0.3),
        deposits=st.floats(0.1, 1.5),
        deposit_drift=st.floats(-0.1, 0.3),
        deposit_volatility=st.just(0.0) | st.floats(0, 0.4),
        insured_share=st.floats(0.05, 1),
        horizon=st.integers(1, 15),
        reset=st.sampled_from(["current", "none"]),
        paths=st.just(10_000),
    )
)
def test_simulation_agrees_with_the_exact_cost(problem):
    policy, cost = solve(problem), exact(problem)
    json.dumps(policy.results(), allow_nan=False)
    assert keep(policy, problem).results() == policy.results()
    # A sample cannot show events rarer than one in its size, and neither can its standard error.
    unseen = math.hypot(problem.risky_amount * problem.volatility, problem.deposit_volatility) / problem.paths
    tolerance = 5 * policy.premium_error + unseen / (problem.insured_share * problem.deposits)
    assert policy.premium == pytest.approx(cost.premium, rel=1e-7, abs=tolerance + 1e-8)
    assert policy.failures == pytest.approx(cost.failures, abs=0.025 * problem.horizon)
    assert all(np.isfinite(line).all() for panel in policy.panels() for line in panel.lines.values())


@pytest.mark.parametrize("reset", ["current", "none"])
def test_a_premium_too_small_to_simulate_is_computed_exactly(reset):
    problem = InvestmentProblem(insured_share=0.5, reset=reset)
    policy, simulated = solve(problem), solve(problem.replace(paths=1_000_000))
    assert policy.premium_error == 0 < 0.002 * policy.premium < simulated.premium_error
    assert policy.premium == pytest.approx(simulated.premium, abs=4 * simulated.premium_error)
