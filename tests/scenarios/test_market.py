import math

import numpy as np
import pandas as pd
import pytest

from abm.preparation import solving
from abm.threads import in_parallel
from scenarios import ConvergenceError, InputError, Scenario, compare, load_scenario, optimise, run, size_fund, sweep
from scenarios.banks import parameters
from tests.helpers import ESTIMATES, TWO_STATES, bank_file, fitted, small

COSTS = ("borrowers_cost", "fund_cost", "creditors_cost", "audits_cost", "spillover_cost", "systemic_cost")
LARGE = fitted(like="large", size=1, calibration_regime="basel3", count=40, years=20, replications=8, **TWO_STATES)


def spread(scenario):
    return scenario.prepare().phases[1].loan_spread


def policy(scenario):
    return scenario.prepare().phases[1].cohorts[0].solved[0].policy


def figures(results, column="value"):
    return results.summary.pivot(index="regime", columns="metric", values=column)


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    return compare(
        LARGE.set(record_banks=20), ["basel3", "high-equity"], out=tmp_path_factory.mktemp("market"), report=False
    )


def test_the_market_is_on_for_fitted_banks_and_off_for_textbook_ones_and_stress_tests():
    assert [one.has_market for one in (Scenario(), LARGE, small(), load_scenario("severe-recession"))] == [
        True,
        True,
        False,
        False,
    ]
    assert spread(LARGE) == spread(LARGE.set(preset="high-equity", loans="fixed")) == 0
    assert spread(small(preset="high-equity", loans="entry")) > 0.001


def test_a_sample_of_groups_spares_solves_and_finds_the_same_spread(tmp_path, monkeypatch):
    rows = [(number, 100, 8 + number, 50 + 4 * number) for number in range(1, 8)]
    scenario = fitted(file=bank_file(tmp_path / "banks.csv", rows), **TWO_STATES).calibrated().set(leverage=0.25)
    monkeypatch.setattr(solving, "cached_policies", lambda _key, _kind, make: make())
    monkeypatch.setattr(solving, "_SAMPLE", 2)
    solves, found = [], []
    for within in (0.0, 0.0003):
        sizes = []

        def counting(work, items, sizes=sizes):
            sizes.append(len(items))
            return in_parallel(work, items)

        found.append(scenario.set(linear_within=within).prepare(mapper=counting).phases[1].loan_spread)
        solves.append(sizes)
    assert found[1] == pytest.approx(found[0], abs=1e-5)
    assert (set(solves[0]), set(solves[1])) == ({7}, {2, 7})
    assert solves[1].count(7) < solves[0].count(7)


def test_at_the_spread_banking_pays_what_it_did():
    tight = LARGE.set(preset="high-equity")
    assert policy(tight).franchise == pytest.approx(policy(LARGE).franchise, abs=1e-4)
    assert policy(tight.set(loans="fixed")).franchise < policy(LARGE).franchise - 0.03


def test_the_spread_is_the_cost_of_the_extra_equity_and_vanishes_with_a_full_offset():
    def outcome(offset):
        usual = LARGE.set(equity_offset=offset).calibrated()
        before, after = policy(usual), policy(usual.set(preset="high-equity"))
        loans = (before.barrier_portfolio[0] + after.barrier_portfolio[0]) / 2
        return after.problem.loan_spread, (after.barrier - before.barrier) * (math.log(1.06) - offset * 0.06) / loans

    found, by_hand = outcome(0.0)
    assert found == pytest.approx(by_hand, rel=0.05)
    assert abs(outcome(0.97)[0]) < 0.03 * found


def test_lending_follows_demand_and_every_table_agrees(compared):
    table, elasticity = figures(compared), ESTIMATES["demand_elasticity"]
    usual, tight = table.loc["basel3"], table.loc["high-equity"]
    assert tight["lending"] / usual["lending"] == pytest.approx(math.exp(-elasticity * tight["loan_spread"]))
    system = compared.system.query("regime == 'high-equity'")
    assert system["loans"].mean() / 40 == pytest.approx(tight["lending"])
    banks = compared.banks.query("regime == 'high-equity' and time == 20")
    assert banks["loans"].sum() == pytest.approx(system.query("time == 20")["loans"].sum())


def test_net_cost_is_zero_under_the_regime_of_the_fit_and_the_sum_of_its_parts_elsewhere(compared, tmp_path):
    table = figures(compared)
    assert (table.loc["basel3", ["loan_spread", "net_cost", *COSTS]] == 0).all()
    tight = table.loc["high-equity"]
    assert tight["net_cost"] == pytest.approx(tight[list(COSTS)].sum())
    assert tight["borrowers_cost"] == pytest.approx(tight["loan_spread"] * table["lending"].mean())
    alone = run(LARGE.set(preset="high-equity"), out=tmp_path, report=False)
    assert figures(alone).iloc[0]["net_cost"] == tight["net_cost"]
    assert set(alone.system["regime"]) == {"baseline"}


def test_a_rule_breaks_even_at_the_spillover_that_is_reported(tmp_path):
    frail = LARGE.set(prime_correlation=0.5, shocks=[], shock_rate=0.3, loss_spillover=0.0, crisis_cost=0.0)

    def outcome(name, **keys):
        return compare(frail.set(**keys), ["basel3", "high-equity"], out=tmp_path / name, report=False)

    even = outcome("first").facts["break_even_spillover"]["high-equity"]
    assert figures(outcome("again", spillover=even), "difference").loc["high-equity", "net_cost"] == pytest.approx(
        0, abs=1e-12
    )


def test_a_premium_that_the_fund_keeps_is_a_transfer(tmp_path):
    row = figures(run(LARGE.set(premium=0.002, random_shocks=False), out=tmp_path, report=False)).iloc[0]
    assert row["borrowers_cost"] == pytest.approx(0.0015 * (1 - row["capital"]), rel=0.05)
    assert abs(row["net_cost"]) < 0.05 * row["borrowers_cost"]


def test_a_sweep_of_capital_gives_a_rising_spread_whatever_is_cached(tmp_path, monkeypatch):
    def spreads(name, ratios):
        return figures(sweep(LARGE.set(replications=2), {"risk_based": ratios}, out=tmp_path / name, report=False))[
            "loan_spread"
        ]

    first = spreads("up", [0.14, 0.16, 0.18])
    assert (np.diff(first) / 2 > 2e-4).all() and (np.diff(first) / 2 < 15e-4).all()
    monkeypatch.setattr("policies.numerics.store.cache_folder", lambda: None)
    pd.testing.assert_series_equal(
        spreads("down", [0.18, 0.16])[["risk_based=0.16", "risk_based=0.18"]], first[1:], check_exact=True
    )


def test_the_market_works_with_fair_premiums():
    fair = LARGE.set(
        pricing="fair", depositor_preference=False, resolution_slope=0.0, prime_correlation=0.4
    ).calibrated()
    found = policy(fair)
    assert found.problem.premium == pytest.approx(found.loss_rate / (1 - found.mean_capital), rel=0.02)
    assert found.franchise == pytest.approx(policy(fair.set(pricing="two-tier")).franchise, abs=1e-4)


def test_no_equilibrium_and_none_found_are_clear_errors(monkeypatch):
    with pytest.raises(InputError, match="no equilibrium"):
        LARGE.set(premium=0.4).prepare()
    with pytest.raises(InputError, match="long run of one regime"):
        LARGE.set(loans="entry", regime_changes=[{"regime": {"leverage": 0.1}}])
    monkeypatch.setattr(solving, "_MOST_ROUNDS", 1)
    monkeypatch.setattr("policies.numerics.store.cache_folder", lambda: None)
    with pytest.raises(ConvergenceError, match="no equilibrium of the loan market was found"):
        LARGE.set(preset="high-equity").prepare()


def test_optimise_minimises_net_cost_and_keeps_its_released_weights(tmp_path):
    rules = {"risk_based": [0.14, 0.18]}
    facts = optimise(LARGE, rules, {"spillover": 0.0}, out=tmp_path / "net", report=False).facts
    assert (facts["objective"], facts["best"], facts["beats_present"]) == ("net_cost", {"risk_based": 0.14}, False)
    assert (
        optimise(LARGE, rules, {"lending": 0.02}, out=tmp_path / "old", report=False).facts["objective"]
        == "social_cost"
    )


def test_optimise_never_names_rules_under_which_banks_would_not_open(tmp_path):
    scenario = small(well_capitalised=0.05, shock_rate=0.2)
    facts = optimise(scenario, {"leverage": [0.1, 0.6]}, {"lending": 0.0}, out=tmp_path / "some", report=False).facts
    assert (facts["best"], facts["ruled_out"]) == ({"leverage": 0.1}, ["leverage=0.6"])
    with pytest.raises(InputError, match="no owner would open"):
        optimise(scenario, {"leverage": [0.6]}, out=tmp_path / "none", report=False)


def test_fund_works_with_the_market_and_states_the_premiums_that_it_tried(tmp_path):
    results = size_fund(
        LARGE.set(replications=20, prime_correlation=0.5), confidence=0.9, horizon=5, out=tmp_path, report=False
    )
    tried = results.summary["premium"]
    assert (results.facts["tried"]["lowest"], results.facts["tried"]["highest"]) == (tried.min(), tried.max())
    assert results.summary.query("metric == 'loan_spread'").sort_values("premium")["value"].is_monotonic_increasing


def test_sensitivity_is_the_comparison_again_at_each_end(tmp_path):
    estimates = tmp_path / "estimates.toml"
    ranged = ("equity_offset", "demand_elasticity")
    estimates.write_text(
        "".join(
            f"{name} = {{value = {x}, low = {x}, high = {x}}}\n"
            for name, x in parameters.values().items()
            if name not in ranged
        )
    )
    scenario, regimes = LARGE.set(estimates=str(estimates), replications=2, shock_rate=0.06), ["basel3", "high-equity"]
    results = compare(scenario, regimes, sensitivity=True, out=tmp_path / "all")
    table = results.table("sensitivity").set_index(["parameter", "end", "metric"])["difference"]
    assert set(table.index.get_level_values("parameter")) == set(ranged)
    again = compare(scenario.set(equity_offset=0.0), regimes, out=tmp_path / "one", report=False)
    assert (
        table["equity_offset", "low", "loan_spread"] == figures(again, "difference").loc["high-equity", "loan_spread"]
    )
    lending = results.facts["sensitivity"]["high-equity"]["lending"]
    assert (lending["keeps_sign"], lending["most_sensitive_to"]) == (True, "demand_elasticity")
    assert set(results.system["regime"]) == set(regimes)
    with pytest.raises(InputError, match="needs fitted banks"):
        compare(small(), regimes, sensitivity=True, out=tmp_path / "textbook")
