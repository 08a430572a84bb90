import functools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import norm

from policies.errors import InputError
from policies.numerics.jit import kernel
from policies.risk import RiskProblem, keep, solve
from policies.risk.quadrature import cell_moments, expectation, normal
from policies.risk.rules import Supervision, risky_share, shown_assets
from tests.reference import assert_matches, reference_cases

TREE = {"capital": 1 / 99, "rate": 0.1025, "revisions": 2, "returns": (0.3, -0.2)}
REGIMES = [
    {},
    {"interim_closure": True, "var_charge": 0.02},
    {"interim_closure": True, "var_charge": 0.04, "solvency": "face"},
    {"interim_closure": True, "var_charge": 0.02, "concealment": 0.05, "premium": 0.004},
    {"var_charge": 0.03, "asset_return": 0.052, "revisions": 4, "volatility": 0.2},
]


@functools.cache
def solved(**settings):
    return solve(RiskProblem(**settings))


def spread(p):
    """a_c - r_c of equation (22), apart from the solver's."""
    return 0.0 if p.asset_return is None else math.log1p(p.asset_return) - math.log1p(p.rate)


@kernel
def live_a_year(table, owed, growths, accrual, rules, interim, volatility, spread):
    """A cycle's default, loss and length for each row of normals, or of gross returns if volatility is 0."""
    capital, concealment, _ = rules
    paths, count = growths.shape
    out = np.zeros((paths, 3))
    for path in range(paths):
        assets = 1 + capital
        for j in range(count):
            w = risky_share(table, j, assets, Supervision(owed[j], *rules))
            if volatility:
                deviation = w * volatility / math.sqrt(count)
                assets *= accrual * math.exp(w * spread / count + deviation * growths[path, j] - deviation**2 / 2)
            else:
                assets *= w * growths[path, j] + (1 - w) * accrual
            audit = j == count - 1
            shown = assets if audit else shown_assets(assets, owed[j + 1], capital, concealment)
            out[path, 2] = (j + 1) / count
            if (audit or interim) and shown < owed[j + 1]:
                out[path, 0], out[path, 1] = 1.0, accrual ** (j + 1) - assets
                break
    return out


def simulate(policy, paths):
    """Means and standard errors of a cycle's default, loss and length."""
    p, rng = policy.problem, np.random.default_rng(1)
    size, accrued = (paths, p.revisions), (1 + p.rate) ** np.linspace(0, 1, p.revisions + 1)
    shocks = rng.normal(size=size) if p.returns is None else 1 + rng.choice(p.returns, size, p=p.probabilities)
    out = live_a_year(
        policy.table,
        np.append(accrued[:-1] if p.solvency == "accrued" else np.ones(p.revisions), accrued[-1]),
        shocks,
        (1 + p.rate) ** (1 / p.revisions),
        (p.capital, p.concealment, p.var_charge),
        p.interim_closure,
        p.volatility if p.returns is None else 0.0,
        spread(p),
    )
    return out.mean(axis=0), out.std(axis=0) / math.sqrt(paths)


def static_franchise(p, shares):
    """Equation (22) at each share."""
    deviation, forward = shares * p.volatility, (1 + p.capital) * np.exp(shares * spread(p))
    low = np.log(forward) / deviation - deviation / 2
    gain = forward * ndtr(low + deviation) - ndtr(low) - p.capital - p.premium
    return np.where(gain > 0, gain * (1 + p.rate) / (p.rate + ndtr(-low)), gain)


def brute_force_gain(p, franchise, cells=300, shares=40):
    """A year's gain J_0 - k - premium by dense cell masses, every share tried at every level."""
    n, start = p.revisions, math.log1p(p.capital)
    even = (5 * p.volatility + start + abs(spread(p))) * np.sinh(np.linspace(-3, 3, cells + 1)) / np.sinh(3)
    owed = [(1 + p.rate) ** (-j / n if p.solvency == "face" else 0) for j in range(n)]
    edges, value = even, None
    for j in reversed(range(n)):
        if value is None:
            middles = (edges[1:] + edges[:-1]) / 2
            value = np.where(middles > 0, np.expm1(middles) + max(franchise, 0) / (1 + p.rate), 0)
        # Each revision's cells move so that the closure level is an edge.
        here = even.copy()
        closure = math.log(owed[j] * (1 - p.concealment))
        nearest = np.abs(here - closure).argmin()
        if nearest != cells // 2:
            here[nearest] = max(closure, here[0])
        x = (here[1:] + here[:-1]) / 2 if j else np.array([start])
        assets = np.exp(x)
        hidden = p.concealment / (p.capital + p.concealment) * np.maximum((1 + p.capital) * owed[j] - assets, 0)
        cap = np.clip((1 - owed[j] / (assets + hidden)) / p.var_charge, 0, 1) if p.var_charge else np.ones_like(x)
        middles, best = (edges[1:] + edges[:-1]) / 2, np.zeros_like(x)
        for fraction in np.linspace(1e-9, 1, shares if j else 400):
            w = fraction * cap + 1e-12
            deviation = w * p.volatility / math.sqrt(n)
            mean = x + w * spread(p) / n - deviation**2 / 2
            mass = np.diff(ndtr((edges[1:-1] - mean[:, None]) / deviation[:, None]), prepend=0, append=1)
            # Rounding to cells moves expected assets a little; that gain or loss is not the bank's.
            rounding = mass @ np.exp(middles) - np.exp(x + w * spread(p) / n)
            best = np.maximum(best, mass @ value - rounding * (mass @ (middles > 0)))
        edges, value = here, np.where(p.interim_closure & (assets + hidden < owed[j]), 0, best)
    return value[0] - p.capital - p.premium


@pytest.mark.parametrize(("settings", "expected"), reference_cases("risk"))
def test_reference(settings, expected):
    assert_matches(solved(**settings).results(), expected)


def test_normal_table():
    for z in np.linspace(-9, 9, 1001):
        assert normal(z) == pytest.approx((norm.cdf(z), norm.pdf(z)), abs=5e-11)


@pytest.mark.parametrize(("mean", "deviation"), [(0.1, 0.5), (0.3, 1e-3), (-5.0, 0.1), (9.0, 0.1), (0.9, 2.0)])
def test_quadrature_with_jumps_and_a_sliver(mean, deviation):
    edges, terms = np.array([-1, 0, 0.3, 0.3001, 1]), np.random.default_rng(0).normal(size=(4, 3))

    def function(x):
        x = min(max(x, -1), 1)
        cell = min(np.searchsorted(edges, x, side="right") - 1, 3)
        return np.polyval(terms[cell, ::-1], 2 * (x - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1)

    breaks = np.clip((edges - mean) / deviation, -9, 9)
    want = quad(lambda z: function(mean + deviation * z) * math.exp(-z * z / 2), -9, 9, points=breaks)[0]
    moments = np.empty((4, 3))
    got = expectation(terms, moments, *cell_moments(edges, mean, deviation, moments))
    assert got == pytest.approx(want / math.sqrt(2 * math.pi), abs=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        *REGIMES,
        TREE,
        TREE | {"interim_closure": True},
        {"returns": (0.04, 0.005, -0.05), "probabilities": (0.36, 0.4, 0.24), "revisions": 12, "var_charge": 0.01},
    ],
)
def test_a_simulation_that_follows_the_table_agrees(settings):
    policy = solved(**settings)
    means, errors = simulate(policy, 1_000_000 if "returns" not in settings else 500_000)
    want = np.array([policy.default_probability, policy.expected_loss, policy.cycle_length])
    assert np.all(np.abs(means - want) <= 4 * errors + 1e-9)
    assert means == pytest.approx(want, rel=0.01)


@pytest.mark.parametrize("settings", REGIMES)
def test_brute_force_finds_the_same_franchise(settings):
    policy = solved(**settings | {"revisions": 4})
    assert brute_force_gain(policy.problem, policy.franchise) == pytest.approx(policy.franchise, abs=5e-5)


@given(
    capital=st.floats(0.001, 1),
    rate=st.floats(0.001, 0.2),
    volatility=st.floats(1e-4, 1),
    spread=st.sampled_from([0, 0, -0.01, 1e-3, 0.02, 0.1]),
    premium=st.sampled_from([0, 0.002, 0.1]),
)
def test_static_choice_is_the_global_maximum_of_equation_22(capital, rate, volatility, spread, premium):
    policy = solved(
        capital=capital, rate=rate, volatility=volatility, asset_return=rate + spread, premium=premium, revisions=1
    )
    best = static_franchise(policy.problem, np.geomspace(1e-9, 1, 100_001)).max()
    assert policy.franchise == pytest.approx(best, rel=1e-5, abs=1e-6)


@given(
    st.builds(
        RiskProblem,
        capital=st.floats(0.001, 2),
        rate=st.floats(0.001, 0.3),
        volatility=st.sampled_from([1e-5, 1e-3]) | st.floats(0.01, 1),
        revisions=st.integers(1, 16),
        asset_return=st.none() | st.floats(0, 0.35),
        interim_closure=st.booleans(),
        var_charge=st.just(0.0) | st.floats(0, 0.5),
        solvency=st.sampled_from(["accrued", "face"]),
        concealment=st.just(0.0) | st.floats(0, 0.9),
        premium=st.sampled_from([0, 0.001, 0.2]),
    )
)
def test_any_problem_is_solved_within_the_rules(problem):
    policy, p = solve(problem), problem
    json.dumps(policy.results(), allow_nan=False)
    assert keep(policy, problem).results() == policy.results()
    for fixed in (0.0, 0.3, 1.0):
        rival = keep(replace(policy, shares=np.full_like(policy.shares, fixed)), problem)
        assert rival.franchise <= policy.franchise + 1e-4 * abs(policy.franchise) + 1e-5
    assets = np.linspace(0.5, 2, 300)
    for j, owed in enumerate(policy.owed[:-1]):
        shown = np.array([shown_assets(a, owed, p.capital, p.concealment) for a in assets])
        held = policy.risky_at(j, assets)
        assert np.all((held >= 0) & (held <= 1))
        assert np.all(held * shown * p.var_charge <= np.maximum(shown - owed, 0) * (1 + 1e-12))


@pytest.mark.parametrize("capital", [0.01, 0.1, 1])
@pytest.mark.parametrize("volatility", [1e-4, 0.1, 0.6])
def test_lemma_1_a_static_bank_takes_all_the_risk(capital, volatility):
    assert solved(revisions=1, capital=capital, volatility=volatility).initial_risky == 1


def test_lemma_2_rents_give_an_interior_share():
    assert 0 < solved(revisions=1, capital=0.1, asset_return=0.07).initial_risky < 1


def test_propositions_1_and_2_risk_management_cuts_defaults_and_raises_the_insurers_cost():
    static, dynamic = solved(revisions=1), solved()
    assert list(dynamic.risky_at(11, [1.0, 1.06])) == [1, 0]
    assert dynamic.default_probability < static.default_probability
    assert dynamic.pvdil > static.pvdil
    assert dynamic.pvdil == pytest.approx(dynamic.franchise)
    assert static.pvdil == pytest.approx(static_franchise(static.problem, np.ones(1))[0], rel=1e-5)


def test_proposition_3_interim_closure_brings_risk_forward():
    free, closed = solved(), solved(interim_closure=True)
    assert closed.risky_at(11, 1.06) > free.risky_at(11, 1.06)
    assert closed.default_probability > free.default_probability


def test_proposition_4_a_var_rule_can_raise_defaults():
    loose, tight = (solved(interim_closure=True, solvency="face", var_charge=charge) for charge in (0, 0.04))
    assert tight.default_probability > loose.default_probability
    assert tight.franchise < loose.franchise


def two_revisions(p):
    """Franchise value and PVDIL with interim closure: the last step in closed form, the first on a grid."""

    def last_step(x, shares):
        deviation, mean = shares * p.volatility / math.sqrt(2), x + shares * spread(p) / 2
        low = mean / deviation - deviation / 2
        call = np.exp(mean) * ndtr(low + deviation) - ndtr(low)
        return np.array([call, ndtr(low), call - np.expm1(mean)])

    edges, start = np.linspace(0, 1, 2001), math.log1p(p.capital)
    x = (edges[1:] + edges[:-1]) / 2
    caps = np.minimum(-np.expm1(-np.append(x, start)) / p.var_charge, 1)
    later = last_step(x[:, None], np.outer(caps[:-1], np.linspace(1e-6, 1, 100)))
    shares = caps[-1] * np.linspace(0.01, 1, 200)[:, None]
    deviation = shares * p.volatility / math.sqrt(2)
    mass = np.diff(ndtr((edges - start - shares * spread(p) / 2) / deviation + deviation / 2))
    franchise = 0.0
    for _ in range(8):
        best = (later[0] + later[1] * franchise / (1 + p.rate)).argmax(axis=1)
        call, survival, put = later[:, np.arange(x.size), best] @ mass.T
        put += last_step(start, shares[:, 0])[2]
        first, years = ((call + survival * franchise / (1 + p.rate)).argmax(), 1 / (1 - survival / (1 + p.rate)))
        franchise = (call[first] - p.capital) * years[first]
    return franchise, put[first] * years[first]


def test_proposition_5_with_rents_a_var_rule_can_raise_the_insurers_cost():
    settings = {"revisions": 2, "volatility": 0.2, "asset_return": 0.07, "interim_closure": True}
    loose, tight = (solved(**settings, var_charge=charge) for charge in (0.095, 0.1))
    assert tight.pvdil > 1.1 * loose.pvdil
    assert tight.franchise < loose.franchise
    for policy in (loose, tight):
        assert (policy.franchise, policy.pvdil) == pytest.approx(two_revisions(policy.problem), rel=0.01)


def test_a_narrow_band_in_which_gambling_pays_is_found():
    settings = {"capital": 0.0123, "rate": 3e-4, "volatility": 0.16, "revisions": 5, "asset_return": 5e-4}
    free, ruled = (solved(**settings, interim_closure=True, var_charge=charge) for charge in (0, 3e-4))
    assert 0.98 * free.franchise < ruled.franchise < free.franchise


def test_concealment_raises_the_insurers_cost():
    costs = [solved(interim_closure=True, var_charge=0.02, concealment=hidden).pvdil for hidden in (0, 0.02, 0.1)]
    assert costs == sorted(set(costs))
    assert shown_assets(0.9 * 1.02, 1.02, 0.05, 0.1) == pytest.approx(1.02)
    assert shown_assets(1.2, 1.02, 0.05, 0.1) == 1.2


def test_the_binomial_tree_lands_on_the_solvent_side():
    policy = solved(**TREE)
    share = (1.05 - 99 * 1.1025 / 130) / 0.25
    shortfall = 99 * 1.1025 - 100 * (1.05 - 0.25 * share) * 0.8
    assert policy.initial_risky == pytest.approx(share, abs=2e-4)
    assert policy.default_probability == 0.25
    assert 99 * policy.franchise == pytest.approx(0.25 * shortfall / 0.3525, rel=1e-4)


def test_a_fine_discrete_law_approaches_the_lognormal_one():
    nodes = norm.ppf((np.arange(100) + 0.5) / 100)
    gross = np.exp(0.1 / math.sqrt(2) * nodes / nodes.std())
    listed = solved(revisions=2, returns=tuple(gross / gross.mean() * math.sqrt(1.05) - 1))
    assert listed.franchise == pytest.approx(solved(revisions=2).franchise, rel=0.02)


def test_a_law_typed_on_a_command_line():
    typed = RiskProblem(returns="[0.3, -0.2]", probabilities="0.5,0.5")
    assert typed == RiskProblem(returns=[0.3, -0.2], probabilities=(0.5, 0.5))


def test_a_premium_brings_more_risk_and_then_drives_the_owners_out():
    free, charged, ruined = (solved(premium=premium) for premium in (0, 0.008, 0.1))
    assert free.franchise > charged.franchise > 0 > ruined.franchise
    assert free.default_probability < charged.default_probability < ruined.default_probability
    assert charged.operates
    assert not ruined.operates
    assert ruined.franchise == pytest.approx(static_franchise(ruined.problem, np.ones(1))[0], abs=1e-7)


def test_keep_cuts_the_old_share_to_the_new_cap():
    old, problem = solved(), RiskProblem(interim_closure=True, var_charge=0.08)
    kept, assets = keep(old, problem), np.linspace(1.04, 1.3, 50)
    cap = (1 - kept.owed[9] / assets) / 0.08
    assert kept.risky_at(9, assets) == pytest.approx(np.minimum(old.risky_at(9, assets), cap))
    assert kept.franchise < solve(problem).franchise
    means, errors = simulate(kept, 300_000)
    assert abs(means[0] - kept.default_probability) < 4 * errors[0]
    with pytest.raises(InputError, match="revisions"):
        keep(old, RiskProblem(revisions=4))


@pytest.mark.parametrize("settings", [{}, TREE, {"revisions": 1}])
def test_the_distribution_at_the_audit_gives_the_default_probability(settings):
    policy = solved(**settings)
    below = policy.asset_distribution(policy.problem.revisions, [1 + policy.problem.rate, 10])
    assert below == pytest.approx([policy.default_probability, 1], rel=0.005)
    assert all(np.isfinite(line).all() for panel in policy.panels() for line in panel.lines.values())


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"rate": 0}, "rate"),
        ({"revisions": 10**6}, "revisions"),
        ({"probabilities": (0.5, 0.5)}, "needs returns"),
        ({"returns": (0.1, -1)}, "above -1"),
        ({"returns": "up,down"}, "returns"),
        ({"returns": (5, 4)}, "per revision"),
        ({"returns": (0.1, -0.1), "probabilities": (0.5, 0.6)}, "add up to 1"),
        ({"returns": (0.1, -0.1), "asset_return": 0.06}, "asset_return"),
    ],
)
def test_bad_input(settings, named):
    with pytest.raises(InputError, match=named):
        RiskProblem(**settings)


@pytest.mark.parametrize(
    ("settings", "default_probability", "initial_risky"),
    [
        ({"revisions": 4, "capital": 0.1, "volatility": 0.15, "rate": 0.03}, 0.2723, 0.48),
        ({"revisions": 4, "capital": 0.06, "volatility": 0.08, "var_charge": 0.02}, 0.2208, 0.49),
        ({"revisions": 6, "capital": 0.08, "var_charge": 0.01}, 0.2626, 0.72),
    ],
)
def test_a_narrow_peak_beats_the_cap(settings, default_probability, initial_risky):
    """The figures are from a separate backward induction, on 800 levels of assets and 201 shares."""
    policy = solve(RiskProblem(interim_closure=True, **settings))
    assert policy.default_probability == pytest.approx(default_probability, rel=0.005)
    assert policy.initial_risky == pytest.approx(initial_risky, abs=0.01)


@pytest.mark.parametrize(("charge", "pvdil", "initial_risky"), [(0.06, 0.0352, 0.33), (0.08, 0.0421, 1.0)])
def test_a_higher_charge_can_tip_the_bank_into_a_gamble(charge, pvdil, initial_risky):
    """Proposition 5. The figures are from a separate backward induction, on 1,200 levels of assets and 80 shares."""
    rents = {"revisions": 4, "capital": 0.1, "asset_return": 0.06, "volatility": 0.2}
    policy = solve(RiskProblem(interim_closure=True, var_charge=charge, **rents))
    assert policy.pvdil == pytest.approx(pvdil, rel=0.02)
    assert policy.initial_risky == pytest.approx(initial_risky, abs=0.0125)
