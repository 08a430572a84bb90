import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from policies import capital
from policies.commercial import CommercialProblem, keep, solve, solver
from policies.commercial.grid import CELL
from policies.commercial.model import Model
from policies.errors import ConvergenceError, InputError
from policies.numerics.vasicek import basel_correlation
from tests.reference import assert_matches, reference_cases

FRICTIONS = (
    "shock_rate",
    "max_risky",
    "noise",
    "run_rate",
    "loan_slope",
    "overhead",
    "concealment",
    "issue_fixed",
    "issue_rate",
    "distress_rate",
    "resolution_cost",
    "premium",
    "problem_premium",
    "risk_based",
)


@pytest.mark.parametrize(("settings", "expected"), reference_cases("commercial"))
def test_reference_cases(settings, expected):
    assert_matches(solve(CommercialProblem(**settings)).results(), expected)


def test_loan_rates_are_those_of_the_design():
    assert [loan.rate for loan in CommercialProblem().loan_classes()] == pytest.approx([0.039703, 0.068894], abs=1e-6)


@pytest.mark.parametrize("pd", [0.02, 0.05])
def test_without_frictions_it_is_elizalde_and_repullos_bank(pd):
    paper = capital.solve(capital.CapitalProblem(pd=pd, min_capital="irb", closure_threshold=0.02))
    ours = solve(
        CommercialProblem(
            **dict.fromkeys(FRICTIONS, 0),
            **dict.fromkeys(("access", "audit_rate", "problem_audit_rate"), 1e3),
            steps_per_year=1,
            min_loans=1,
            max_loans=1,
            leverage=paper.minimum,
            prime_pd=pd,
            prime_lgd=0.45,
            prime_margin=0.01,
            prime_correlation=basel_correlation(pd),
        )
    )
    assert ours.barrier == pytest.approx(paper.capital, abs=CELL)
    assert ours.franchise == pytest.approx(paper.value, abs=1e-4)
    assert ours.default_rate == pytest.approx(paper.closure_probability, rel=0.06)


def test_profit_masses_have_the_closed_form_mean():
    problem = CommercialProblem()
    grid = solve(problem)
    mass, zero, _ = Model.on(problem, grid.space).profits
    means = mass @ (CELL * (np.arange(mass.shape[2]) - zero))
    q, loans, risky = problem.shock_share(problem.dt), grid.loans, grid.risky
    margin = loans * ((1 - risky) * 0.035 + risky * 0.048) - 0.05 * loans**2 / 2 - 0.002
    runs = -math.expm1(-0.1 / 4) * 0.25 * 0.1 * np.exp(-(1 - loans) / 0.1)
    assert mass.sum(axis=2) == pytest.approx(1, abs=1e-9)
    assert (1 - q) * means[0] + q * means[2] == pytest.approx(margin / 4 - runs, abs=1e-8)


@given(
    st.fixed_dictionaries(
        {},
        optional={
            "cost_of_equity": st.floats(0.005, 0.5),
            "noise": st.sampled_from([0, 1e-6, 0.02]),
            "overhead": st.floats(-0.01, 0.05),
            "risk_based": st.floats(0, 0.3),
            "leverage": st.floats(0, 0.4),
            "reserves": st.floats(0, 1),
            "closure_threshold": st.floats(-0.2, 0.05),
            "concealment": st.floats(0, 0.3),
            "audit_rate": st.sampled_from([0, 0.3, 1e6]),
            "shock_rate": st.sampled_from([0, 0.3]),
            "recovery_rate": st.sampled_from([0, 5]),
            "access": st.sampled_from([0, 100]),
            "max_risky": st.sampled_from([0, 1]),
            "risk_weights": st.just("irb"),
            "steps_per_year": st.sampled_from([1, 12]),
        },
    )
)
def test_any_problem_gives_a_sound_policy_within_the_rules(settings):
    problem = CommercialProblem(**settings)
    policy = solve(problem)
    assert all(value is None or math.isfinite(value) for value in policy.results().values())
    assert 0 <= policy.default_rate <= problem.steps_per_year + 1e-9
    assert (policy.value >= np.maximum(policy.capital - problem.resolution_cost, 0) - 1e-6).all()
    loans, risky = policy.barrier_portfolio
    charge = problem.risk_based * loans * np.dot([1 - risky, risky], [c.weight for c in problem.loan_classes()])
    assert policy.barrier >= max(problem.leverage, problem.well_capitalised, charge)
    assert 1 - loans >= problem.reserves * (1 - policy.barrier) - 1e-9 or (loans, risky) == (problem.min_loans, 0)


def test_a_bank_that_loses_money_is_not_opened():
    assert not solve(CommercialProblem(overhead=0.05)).results()["operates"]


def test_the_findings_of_the_design():
    base, more = CommercialProblem(), {"audit_rate": 4, "problem_audit_rate": 8}
    free = base.replace(resolution_cost=0)
    assert solve(base.replace(**more)).loss_rate > solve(base).loss_rate
    assert solve(free.replace(**more)).loss_rate < solve(free).loss_rate
    assert solve(base.replace(leverage=0.1, well_capitalised=0.11)).mean_risky > solve(base).mean_risky


def test_a_kept_policy_is_the_same_under_its_own_rules_and_worth_less_under_others():
    policy = solve(CommercialProblem())
    assert keep(policy, policy.problem).results() == pytest.approx(policy.results(), abs=1e-7)
    looser = policy.problem.replace(risk_based=0.06)
    kept = keep(policy, looser)
    assert kept.barrier == policy.barrier > solve(looser).barrier
    assert kept.franchise < solve(looser).franchise
    assert keep(policy, policy.problem.replace(leverage=0.15)).barrier >= 0.15


def test_not_converging_is_an_error(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 1)
    with pytest.raises(ConvergenceError, match="policy iterations"):
        solve(CommercialProblem())


def test_rules_that_no_bank_can_meet_are_refused():
    with pytest.raises(InputError, match="more capital than the bank has assets"):
        solve(CommercialProblem(risk_based=1, prime_weight=5))


@pytest.mark.parametrize(("max_risky", "shares"), [(0, 1), (0.2, 5), (0.4, 5), (0.45, 6), (1, 11)])
def test_risky_shares_are_at_most_a_tenth_apart(max_risky, shares):
    offered = np.unique(solve(CommercialProblem(max_risky=max_risky)).risky)
    assert offered == pytest.approx(np.linspace(0, max_risky, shares))


def test_a_copy_that_holds_its_limits_in_a_list_solves_alike():
    problem = CommercialProblem(limits=[{"prime": 0.05}])
    copy = problem.model_copy(update={"limits": list(problem.limits)})
    assert solve(copy).franchise == solve(problem).franchise
