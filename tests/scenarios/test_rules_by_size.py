"""Tiers at work: banks of one run under different rules, and results by class of size."""

import numpy as np
import pandas as pd
import pytest

from abm import BankingModel
from abm.preparation.population import SIZE_CLASSES
from policies.errors import Routine
from regulators import Regime
from scenarios import Scenario, compare, optimise, rate, run, sweep
from tests.helpers import small, tables

# One peer group of textbook banks, which straddles every line. Ids and sizes are in no order.
BILLIONS = {1: 300, 2: 0.5, 3: 20, 4: 100, 5: 3, 6: 0.2}
BANKS = pd.DataFrame({"id": list(BILLIONS), "assets": list(BILLIONS.values())}).eval("equity = 0.08 * assets")
SCENARIO = Scenario(
    years=6,
    replications=20,
    record_banks=True,
    economy={"shock_rate": 0.3},
    banks=[{"file": BANKS, "unit": "billion dollars", "calibrate": False}],
)
TIGHT = {"leverage": 0.1, "audit_rate": 2.0, "premium": 0.002}
TIERS = {"by size": {"from_dollars": 100e9}, "by name": {"banks": [1, 4]}}
TIER = TIERS["by size"] | TIGHT


def histories(banks):
    columns = ["replication", "step", "bank_id", "failed", "audited", "category", "capital", "loans", "premium"]
    return banks[columns].sort_values(columns[:3], ignore_index=True)


def assert_spliced(found, large, others):
    """Banks 1 and 4, and their successors, are as in one table, and the rest as in another."""
    tiered = "bank_id % 10_000_000_000 in (1, 4)"
    expected = pd.concat([large.query(tiered), others.query(f"not ({tiered})")])
    assert not histories(large).equals(histories(others))
    pd.testing.assert_frame_equal(histories(found), histories(expected))


def banks_under(**keys):
    return tables(SCENARIO.set(**keys))["banks"]


@pytest.mark.parametrize("reach", TIERS)
def test_a_peer_group_is_solved_on_both_sides_of_a_line(reach):
    tiers = [TIERS[reach] | TIGHT]
    assert [one.policy.problem.leverage for one in SCENARIO.set(tiers=tiers).prepare().phases[1].solved] == [0.04, 0.1]
    assert_spliced(banks_under(tiers=tiers), banks_under(**TIGHT), banks_under())


def test_a_tier_that_repeats_the_regime_changes_nothing():
    tiered, plain = tables(SCENARIO.set(tiers=[{"below_dollars": 5e9, "leverage": 0.04}])), tables(SCENARIO)
    pd.testing.assert_frame_equal(tiered["system"], plain["system"], rtol=1e-12)
    pd.testing.assert_frame_equal(histories(tiered["banks"]), histories(plain["banks"]))


def test_a_tier_can_come_in_the_middle_of_a_run():
    def from_year_2(regime):
        return banks_under(regime_changes=[{"at": 2, "regime": regime}])

    scripted = from_year_2({"tiers": [TIER]})
    assert_spliced(scripted, from_year_2(TIGHT), banks_under())
    by_hand = BankingModel(SCENARIO, range(20))
    while by_hand.running:
        if by_hand.steps == 8:
            by_hand.change_regime(Regime(tiers=[TIER]))
        by_hand.step()
    pd.testing.assert_frame_equal(histories(by_hand.tables()["banks"]), histories(scripted))


def test_frozen_banks_keep_the_habits_of_their_own_tier(tmp_path):
    def freed(name, first):
        results = compare(SCENARIO, {"first": first, "freed": {}}, frozen=True, out=tmp_path / name, report=False)
        return results.banks.query("regime == 'freed'")

    assert_spliced(freed("tier", {"tiers": [TIER]}), freed("all", TIGHT), banks_under())


def test_sweep_and_optimise_move_only_the_tiers_banks(tmp_path):
    scenario, rules = SCENARIO.set(tiers=[TIER]), {"tiers.0.leverage": [0.04, 0.1]}
    swept = sweep(scenario, rules, out=tmp_path / "sweep", report=False).summary
    searched = optimise(scenario, rules, out=tmp_path / "search", report=False).summary
    for summary in (swept, searched):
        capital = summary.pivot_table(index="tiers.0.leverage", columns="metric", values="value")
        assert capital["capital_regional"][0.1] == pytest.approx(capital["capital_regional"][0.04])
        assert capital["capital_large"][0.1] > capital["capital_large"][0.04] + 0.01


def test_a_bank_is_rated_under_its_own_tier(tmp_path):
    def rated(name, **keys):
        ratings = rate(SCENARIO.set(**keys), out=tmp_path / name, report=False).ratings
        return ratings.set_index("bank_id")[["failure_1y", "failure_5y", "fair_premium"]]

    expected, tight = rated("usual"), rated("tight", **TIGHT)
    assert (tight["failure_5y"] != expected["failure_5y"]).all()
    expected.loc[[1, 4]] = tight.loc[[1, 4]]
    pd.testing.assert_frame_equal(rated("tier", tiers=[TIER]), expected)


def test_a_tier_that_reaches_no_bank_gets_a_note():
    def notes(scenario):
        return {note: isinstance(note, Routine) for note in scenario.prepare().notes if "tier" in note}

    assert notes(SCENARIO.set(tiers=[TIER])) == {}
    assert notes(SCENARIO.set(tiers=[TIER | {"from_dollars": 1e12}])) == {
        "No bank is in the regime's tier 0, counted from 0.": False
    }
    assert notes(SCENARIO.set(preset="us-2025")) == {"No bank is in the regime's tier 3, counted from 0.": True}
    ((note, is_routine),) = notes(small(tiers=[TIER])).items()
    assert "assets in dollars are unknown" in note
    assert not is_routine


def test_the_classes_of_size_add_up_and_hold_their_own_banks(tmp_path):
    results = run(SCENARIO.set(tiers=[TIER], burn_in=1, replications=60), out=tmp_path, report=False)
    rows, year_ends = results.replications, results.system.query("time > 1 and step % 4 == 0")
    for name in ("failures", "insurer_loss", "assets", "capital", "loans"):
        whole = rows[name] if name in ("failures", "insurer_loss") else year_ends.groupby("replication")[name].mean()
        assert sum(rows[f"{name}_{size}"] for size in SIZE_CLASSES).to_numpy() == pytest.approx(whole), name

    failures, summary = results.failures.query("time > 1"), results.summary.set_index("metric")["value"]
    for size, ids in {"community": [2, 6], "midsize": [5], "regional": [3], "large": [1, 4]}.items():
        own = failures[np.isin(failures["bank_id"] % 10**10, ids)]
        assert summary[f"default_rate_{size}"] == pytest.approx(len(own) / len(ids) / 5 / 60)
        assert summary[f"insurer_loss_{size}"] == pytest.approx(own["insurer_loss"].sum() / 60)
        assert len(own)
