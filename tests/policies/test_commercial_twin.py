"""The commercial solver against its slow twin, which is written from the model's page and shares none of its code."""

import functools

import numpy as np
import pytest

from benchmarks.plain_solver import WALK_AWAY, PlainSolver
from policies.commercial import CommercialProblem, Grid, keep, solve

TOLERANCE = 1e-8
# The two integrate credit losses over different nodes.
QUADRATURE = 2e-6

# Impatient owners and long steps keep plain iteration short.
FREE = {"cost_of_equity": 0.12, "steps_per_year": 2, "overhead": -0.008, "min_loans": 0.55, "max_loans": 0.8}
SLOW = FREE | {
    "prime_life": 6,
    "risky_life": 3,
    "prime_growth": 0.06,
    "risky_growth": 0.04,
    "min_loans": 0.45,
    "prime_cap": 0.7,
    "risky_cap": 0.2,
    "concealment": 0.06,
}
EARNINGS = {
    "prime_crisis_pd": 0.02,
    "risky_crisis_pd": 0.09,
    "risky_shock_pd": 0.1,
    "captive_loans": 0.6,
    "loan_slope": 0.3,
    "risky_slope": 0.15,
    "equity_offset": 0.4,
    "buffer": 0.02,
    "distress_rate": 0.15,
    "loan_spread": 0.003,
    "other_assets": 0.05,
    "noise": 0.01,
}
RULES = {
    "conservation_buffer": 0.025,
    "countercyclical_buffer": 0.015,
    "well_risk_based": 0.11,
    "tier2": 0.008,
    "other_risk": 0.07,
    "weight_scale": 0.9,
    "lcr": 1.2,
    "outflow_scale": 1.3,
    "insured_share": 0.55,
    "limits": [{"prime": 0.02, "risky": 0.6, "constant": -0.01}],
}
PERIODIC = {"audits": "periodic", "audit_rate": 2 / 3, "problem_audit_rate": 1, "closure_threshold": 0.0123}
WEAK = {"decay_level": 0.07, "decay_rate": 0.4, "crisis_decay": 1.8, "mishap_rate": 0.05, "mishap_size": 0.04}
BOOMS = {"boom_rate": 0.2, "boom_end_rate": 0.15, "boom_shock_rate": 0.25, "boom_demand": 2.5, "boom_margin": 0.01}
DEPTHS = {"depths": [{"depth": 0.5, "chance": 0.3}, {"depth": 2, "chance": 0.2}, {"depth": 1, "chance": 0.5}]}
TWO_DEPTHS = [{"depth": 2.4, "chance": 0.25}, {"depth": 0.8, "chance": 0.75}]
FIVE_STATES = BOOMS | DEPTHS | WEAK | {"lumpiness": 0.7, "boom_buffer": 0.02, "alternative_leverage": 0.1}
CASES = {
    "textbook": FREE,
    "textbook, periodic audits": FREE | PERIODIC | {"concealment": 0.0305, "reserves": 0.3},
    "textbook, every key": FREE | EARNINGS | RULES,
    "slow": SLOW | {"max_risky": 0.25},
    "slow, every key": SLOW | EARNINGS | RULES,
    "slow, periodic audits": SLOW | EARNINGS | PERIODIC | {"crisis_risk_based": 0.07, "leverage": 0.06},
    "only prime loans slow": SLOW | EARNINGS | {"risky_life": 0, "risky_growth": None, "reserves": 0.3},
    "only risky loans slow": SLOW | RULES | {"prime_life": 0, "prime_growth": None, "resolution_cost": 0.03},
    "textbook, booms": FREE | EARNINGS | BOOMS | {"boom_shock_rate": None, "boom_buffer": 0.03},
    "textbook, five states": FREE | EARNINGS | RULES | FIVE_STATES,
    "slow, two depths": SLOW | EARNINGS | WEAK | {"depths": TWO_DEPTHS, "lumpiness": 0.1, "risky_shock_pd": None},
    "slow, five states": SLOW | EARNINGS | RULES | FIVE_STATES,
    "slow, books that break the rules": SLOW | {"loan_slope": 0.02, "reserves": 0.4, "max_risky": 0.2},
}


def twin_of(policy):
    return PlainSolver(policy.problem, policy.capital, policy.space.prime, policy.space.risky)


def choices_of(policy, twin):
    """The policy's choices, with its moves as the twin numbers them."""
    moves = policy.space.moves
    ours = np.c_[np.repeat(np.arange(policy.space.books), np.diff(moves.start)), moves.prime, moves.risky]
    gaps = np.abs(ours[:, None] - np.array(twin.moves)).sum(axis=2)
    assert gaps.min(axis=1).max() < 1e-9, "the solver has a move that the model does not"
    return policy.choices.target, gaps.argmin(axis=1)[policy.choices.move]


@functools.cache
def solved(case):
    policy = solve(CommercialProblem(**CASES[case]), grid=Grid(0.005), tolerance=TOLERANCE)
    twin = twin_of(policy)
    return policy, twin, twin.solve(TOLERANCE, start=None if case == "slow" else policy.state_value)


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_plain_value_iteration(case):
    policy, twin, value = solved(case)
    assert np.abs(policy.state_value - value).max() < QUADRATURE
    choices, (*opening, surplus) = choices_of(policy, twin), twin.opening(value)
    assert twin.allows(*choices).all()
    assert policy.entry_surplus == pytest.approx(surplus, abs=QUADRATURE)
    assert policy.enters.all()
    years = 180 if "periodic" in case else 90  # a cycle of audits is slow to forget its start
    assert policy.default_rate == pytest.approx(twin.default_rate(*choices, *opening, years), rel=1e-3)


@pytest.mark.parametrize("case", ["textbook", "slow, every key"])
def test_perturbing_the_policy_never_raises_the_owners_value(case):
    policy, twin, best = solved(case)
    target, move = choices_of(policy, twin)
    cells, random = np.arange(policy.capital.size), np.random.default_rng(1)
    own = twin.value_of(target, move, TOLERANCE, start=best)
    assert np.abs(own - best).max() < QUADRATURE

    def other_loans():
        tried = np.clip(move + random.integers(-3, 4, move.shape), 0, len(twin.moves) - 1)
        state, _, book, footing, cell = np.indices(move.shape, sparse=True)
        allowed = twin.allowed[state, footing, tried, cell] & (np.array(twin.moves)[tried, 0] == book)
        return target, np.where(allowed, tried, move)

    def shifted(by):
        tried = np.where((target == cells) | (target == WALK_AWAY), target, np.clip(target + by, 0, cells[-1]))
        return np.where(twin.allows(tried, move), tried, target), move

    never_issues = np.where(target > cells, WALK_AWAY, target), move
    for choices in other_loans(), shifted(-1), shifted(1), never_issues:
        assert twin.allows(*choices).all()
        gain = twin.value_of(*choices, TOLERANCE, start=own) - own
        assert gain.max() < QUADRATURE
        assert gain.min() < -10 * QUADRATURE


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
def test_the_error_bound_is_true(tolerance):
    exact, twin, value = solved("slow, every key")
    rough = solve(exact.problem, grid=exact.grid, tolerance=tolerance)
    assert rough.iterations < exact.iterations
    assert np.abs(rough.state_value - value).max() <= rough.error_bound <= tolerance
    residual = np.abs(twin.improve(rough.state_value) - rough.state_value).max()
    assert rough.error_bound == pytest.approx(residual / (1 - twin.discount), abs=10 * QUADRATURE)


@pytest.mark.parametrize("rules", [{"risk_based": 0.14}, {"risk_based": 0.07}, PERIODIC])
def test_kept_choices_obey_the_new_rules_and_have_the_value_stated(rules):
    policy = solved("slow, every key")[0]
    kept = keep(policy, policy.problem.replace(**rules))
    twin = twin_of(kept)
    choices = choices_of(kept, twin)
    assert twin.allows(*choices).all()
    assert np.abs(twin.value_of(*choices, TOLERANCE, start=kept.state_value) - kept.state_value).max() < QUADRATURE
