"""What becomes of weak banks: delay, flight, discretionary coverage and public capital."""

import numpy as np
import pandas as pd
import pytest

from abm.columns import GENERATION
from regulators import Regime
from scenarios import Scenario
from tests.helpers import finished, fitted, small, tables, within_errors

FAILS = {"count": 1, "years": 0.25, "replications": 1, "random_shocks": False, "failures": [{"loss": 0.3}]}


@pytest.mark.parametrize(("decay_rate", "sign"), [(0.0, -1), (1.0, 1)])
def test_where_weak_banks_sink_delay_costs_the_fund_more_and_makes_each_failure_dearer(decay_rate, sign):
    """Where they do not, they earn their way back, and delay pays."""
    keys = {"count": 50, "years": 30, "replications": 1000, "shock_rate": 0.1, "decay_rate": decay_rate}
    usual = fitted(like="community", loans="fixed", **keys).calibrated()

    def by_replication(**rules):
        history = finished(usual.replace(regime=Regime(**rules))).recorder.history()
        return history["insurer_loss"].sum(axis=1), history["failed_assets"].sum(axis=1)

    loss, failed = by_replication(preset="basel3")
    for rules in ({"preset": "forbearance"}, {"preset": "basel3", "audit_rate": 0, "problem_audit_rate": 0}):
        lax_loss, lax_failed = by_replication(**rules)
        assert np.sign(lax_loss.mean() - loss.mean()) == sign, rules
        assert not within_errors(lax_loss - loss, 0), rules
        is_a_third_dearer = lax_loss.sum() / lax_failed.sum() > 4 / 3 * loss.sum() / failed.sum()
        assert is_a_third_dearer or not decay_rate, rules


@pytest.mark.parametrize(("shocks", "factor"), [([], 1), ([{"at": 0}], 3)])
def test_a_thin_bank_sinks_faster_in_a_crisis(shocks, factor):
    bank = pd.DataFrame({"name": ["thin"], "assets": 100, "equity": 5, "loans": 60})
    keys = {"file": bank, "calibrate": False, "min_loans": 0.6, "max_loans": 0.6, "max_risky": 0, "crisis_decay": 3}
    scenario = Scenario(years=0.25, replications=1, banks=[keys], stress={"random_shocks": False, "shocks": shocks})
    earned = [tables(scenario.set(decay_level=0.07, decay_rate=rate))["system"]["earnings"][0] for rate in (0, 0.2)]
    assert earned[0] - earned[1] == pytest.approx(100 * 0.25 * factor * 0.2 * (0.07 - 0.05))


@pytest.mark.parametrize("flight", [0, 0.6, 1])
def test_those_who_flee_leave_their_part_of_the_hole_to_the_others(flight):
    (failure,) = tables(small(**FAILS, insured_share=0.6, coverage="insured", flight=flight))["failures"].itertuples()
    assert failure.insurer_loss == pytest.approx(failure.hole * 0.6 / (0.6 + 0.4 * (1 - flight)))
    assert failure.insurer_loss + failure.creditor_loss == pytest.approx(failure.hole)


@pytest.mark.parametrize("flight", [0, 0.75])
def test_under_depositor_preference_only_the_bonds_that_stay_shield_the_fund(flight):
    bank = pd.DataFrame({"name": ["a"], "assets": 100, "equity": 10, "loans": 60, "deposits": 81})
    scenario = Scenario(banks=[{"file": bank, "calibrate": False, "flight": flight}], regime={"preset": "basel3"})
    (failure,) = tables(scenario.set(**{k: v for k, v in FAILS.items() if k != "count"}))["failures"].itertuples()
    assert failure.creditor_loss == pytest.approx((1 - flight) * 0.1 * (failure.assets - failure.capital))


def test_with_discretionary_coverage_depositors_run_and_the_fund_still_makes_them_whole():
    scenario = small(insured_share=0.2, fragile_run_rate=0.05, random_shocks=False)
    promised, unsure, exposed = (tables(scenario.set(coverage=one)) for one in ("all", "discretionary", "insured"))
    assert promised["system"]["withdrawn"].sum() == 0 < unsure["system"]["withdrawn"].sum()
    same = ["withdrawn", "failures", "hole"]
    pd.testing.assert_frame_equal(unsure["system"][same], exposed["system"][same])
    assert unsure["failures"]["insurer_loss"].to_numpy() == pytest.approx(unsure["failures"]["hole"])
    assert unsure["failures"]["creditor_loss"].sum() == 0 < exposed["failures"]["creditor_loss"].sum()


def test_the_treasury_keeps_large_banks_open_in_a_crisis_and_money_is_conserved():
    groups = [{"count": 30, "size": size, "unit": "billion dollars"} for size in (1, 200)]
    stress = {"random_shocks": False, "shocks": [{"at": 0.5, "severity": 2, "crisis_years": 2}]}
    scenario = Scenario(years=4, replications=4, banks=groups, stress=stress, record_banks=True)
    model = finished(scenario.set(rescue_dollars=1e11))
    system, failures, banks = model.tables().values()
    assert set(tables(scenario)["failures"].query("3 <= step <= 10")["assets"]) == {1, 200}
    assert set(failures.query("3 <= step <= 10")["assets"]) == {1}
    assert (system["public_capital"][~system["crisis"]] == 0).all()
    assert (system["public_capital"] <= system["equity_issued"] + 1e-9).all()

    rescued = system.groupby("replication")["rescued_assets"].sum()
    assert rescued.between(200, 30 * 200).all()
    capital = np.c_[model.recorder.opening["capital"], system["capital"].to_numpy().reshape(4, -1)]
    flows = system.eval("earnings - premiums - dividends + equity_issued - closed_capital + entry_capital")
    assert np.diff(capital).ravel() == pytest.approx(flows, abs=1e-9)
    gaps = banks.groupby(["replication", "bank_id"])["capital"].diff() - banks.eval("earnings - premium - payout")
    assert gaps.abs().max() < 1e-9


def test_a_note_says_when_banks_of_unknown_size_cannot_be_rescued():
    (note,) = small(rescue_dollars=1e9).prepare().notes
    assert "rescue_dollars does not reach 60 banks" in note
    assert small(rescue_dollars=1e9, unit="million dollars").prepare().notes == ()


@pytest.mark.parametrize(("at", "shown", "unknown"), [(0, True, 0), (2, True, 1 - 0.75**2), (0, False, 1)])
def test_a_crisis_brings_to_light_the_legacy_losses_that_the_books_could_not_show(at, shown, unknown):
    books = pd.DataFrame({"assets": [100.0] * 4000, "equity": 12, "loans": 60, "construction_loans": 10})
    books = books.assign(problem_loans=1.0, loan_reserves=1.0, net_income=1.0) if shown else books
    scenario = fitted(file=books, years=at + 0.25, replications=1, record_banks=True, peer_groups=1, onset_slope=0)
    scenario = scenario.replace(stress={"random_shocks": False, "shocks": [{"at": at}]}).calibrated()
    earned = [
        tables(scenario.set(onset_loss=mean, onset_spread=spread))["banks"].query("step == step.max()")["earnings"]
        for mean, spread in ((0, 0), (0.004, 0), (0.004, 0.01))
    ]
    in_step = unknown * 100 * 0.25 * 0.75**0.125
    assert (earned[0] - earned[1]).median() == pytest.approx(0.004 * in_step, rel=0.02, abs=1e-12)
    # The worst draws are capped, which takes a little off the spread.
    assert 0.7 * 0.01 * in_step <= (earned[1] - earned[2]).std() <= 0.01 * in_step


@pytest.mark.parametrize("rules", [{"preset": "forbearance"}, {}, {"rescue_dollars": 1e9, "unit": "billion dollars"}])
def test_a_bank_is_troubled_for_three_years_whether_it_is_closed_rescued_or_left_weak(rules):
    found = tables(small(years=15, shock_rate=0.3, record_banks=True, access=0, crisis_access=0, **rules))
    banks = found["banks"].eval("trouble = failed or capital < 0.02 * assets or payout < 0")
    banks["place"] = banks["bank_id"] % GENERATION
    by_place = banks.pivot(index="step", columns=["replication", "place"], values="trouble").astype(float)
    lately = by_place.fillna(0).rolling(12, min_periods=1).max().T.groupby("replication").sum()
    assert lately.to_numpy().any()
    assert found["system"]["troubled_assets"].tolist() == pytest.approx(lately.to_numpy().ravel())
