import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scenarios import InputError, Scenario, backtest, calibrate, load_scenario, run, save_scenario
from scenarios.banks.inferred import construction_share
from scenarios.banks.peers import peer_groups
from scenarios.banks.sources import risks_for, source_of, traits_for
from scenarios.banks.synthetic import synthetic_banks
from scenarios.banks.traits import traits_of
from scenarios.data.banks import read_banks
from scenarios.experiments.backtest import actual_failures, auc
from tests.helpers import bank_file, fitted, small, tables
from tests.reference import data_file

PANEL = "fdic_year_ends_1995_2025_even.parquet"
BANKS_2019 = "fdic_sdi_20190331_assets_liabilities.csv"


def assert_holds_its_place(fit):
    gaps = (fit.quartiles["model"] - fit.quartiles["data"]).abs().groupby(fit.quartiles["ratio"]).max()
    assert gaps["capital"] < 0.01
    assert gaps["loans"] < 0.05


def test_the_built_in_banks_hold_their_place():
    assert_holds_its_place(calibrate())


def test_the_2019_banks_hold_their_place_and_run(tmp_path):
    scenario = Scenario(years=2, replications=2).with_banks(data_file(BANKS_2019))
    assert_holds_its_place(calibrate(scenario))
    first = run(scenario, out=tmp_path, report=False).system.iloc[0]
    assert (first["banks"], first["assets"]) == (5362, pytest.approx(18_089_973_805, abs=1))


def test_the_built_in_banks_are_spread_like_those_of_2025_and_have_their_totals():
    real, made = traits_of(read_banks(data_file("fdic_2025q4.csv"))), traits_of(synthetic_banks())
    for trait in ("assets", "capital", "loans", "risky_share", "insured"):
        assert stats.ks_2samp(real[trait], made[trait]).statistic < 0.04, trait
    for share in ("capital", "loans", "insured * (1 - capital)"):
        totals = [np.average(banks.eval(share), weights=banks["assets"]) for banks in (real, made)]
        assert totals[1] == pytest.approx(totals[0], rel=0.05), share


def test_capital_is_tier_1_and_no_sound_bank_is_closed_for_its_book_equity():
    source = read_banks(data_file(PANEL), date="2022-12-31")
    assert (source.table.eval("equity / assets") < 0.02).sum() > 20
    assert (traits_of(source)["capital"] < 0.02).sum() == 0


@pytest.mark.parametrize(("name", "share"), [("us_banks_2007q4_even.csv", 629 / 7906), (BANKS_2019, 353 / 10_150)])
def test_inferred_construction_loans_have_about_the_fdics_total(name, share):
    banks = traits_of(read_banks(data_file(name)))
    assert np.average(banks["risky_share"], weights=banks.eval("assets * loans")) == pytest.approx(share, rel=0.3)


def test_inferred_construction_loans_spread_as_widely_as_true_ones_in_the_boom():
    source = read_banks(data_file(PANEL), date="2007-12-31")
    banks = source.table.query("loans > 0")

    def top_sixth_over_truth(skew):
        inferred = construction_share(banks, 1e3 * banks["assets"], source.date, skew) * banks.eval("loans / assets")
        top = inferred > inferred.quantile(5 / 6)
        return inferred[top].mean() / banks.eval("construction_loans / assets")[top].mean()

    assert top_sixth_over_truth(0) < 0.85 < top_sixth_over_truth(1) < 1.15


def test_card_lenders_share_no_peer_group_with_other_banks():
    banks = Scenario().with_banks(data_file("fdic_2025q4.csv")).banks[0]
    traits = traits_for(banks)
    cards = traits["card_share"].groupby(peer_groups(traits, risks_for(banks), [], 8))
    assert cards.median()[cards.max() > 0.6].min() > 0.3


def test_a_bank_that_reports_only_its_size_is_given_a_usual_share_of_construction_loans():
    (share,) = construction_share(pd.DataFrame({"assets": [100.0]}), pd.Series([np.nan]), None)
    assert 0.03 < share < 0.1


def test_real_banks_behave_as_real_ones_in_calm_and_in_a_crisis():
    scenario = Scenario(years=8, replications=8)
    scenario = scenario.with_banks(data_file("fdic_2025q4.csv")).set(random_shocks=False, record_banks=True)
    system, _, banks = tables(scenario.set(shocks=[{"at": 3, "crisis_years": 3}])).values()
    mean = system.groupby("step")[["loans", "risky_loans", "earnings", "assets"]].mean()
    assert mean["loans"].pct_change().min() > -0.04
    assert mean["risky_loans"].pct_change().min() > -0.12
    assert mean.eval("earnings / assets").min() > -0.01
    yearly = (
        banks.query("1 < time <= 2").eval("net = earnings - premium").groupby(["replication", "bank_id"])["net"].sum()
    )
    assert (yearly < 0).mean() < 0.1
    if (yearly < 0).mean() <= 0.03:
        pytest.xfail("too few of the banks of 2025 make a loss in a calm year, as docs/validation.md says")


def test_the_fit_holds_the_cost_of_equity_prices_shares_and_says_what_it_misses(tmp_path):
    rows = [(1, 100, 11, 70), (2, 100, 1, 70)]
    fit = calibrate(fitted(file=bank_file(tmp_path / "banks.csv", rows)))
    assert set(fit.groups["cost_of_equity"]) == {0.06}
    assert fit.groups["price_to_book"].between(1, 2.5).all()
    assert any(
        "misses capital for 1 bank, with 50.0% of assets, because the rules require" in note for note in fit.notes
    )
    assert "noise" not in fit.scenario.banks[0].peers[0]


def test_odd_banks_fit_and_a_saved_fit_stays_fixed(tmp_path):
    rows = [(1, 100, 11, 70), (2, 100, 99, 0), (3, 100, 9, 0), (4, 100, -5, 80), (5, 100, 8, 99), (6, 100, 100, 100)]
    scenario = fitted(file=bank_file(tmp_path / "odd.csv", rows), record_banks=True)
    fit = calibrate(scenario)
    assert np.isfinite(fit.groups.to_numpy(float)).all()
    assert "because the rules" not in " ".join(fit.notes)  # some are nearly all equity
    first_step = tables(fit.scenario)["banks"].query("step == 1 and bank_id == 1")
    assert first_step["capital"].median() == pytest.approx(11, abs=0.4)
    assert first_step["loans"].median() == pytest.approx(70, abs=2)

    save_scenario(fit.scenario, tmp_path / "fit.toml")
    changed = load_scenario(tmp_path / "fit.toml").set(preset="high-equity", shock_rate=0.1)
    assert changed.calibrated().banks[0].peers == fit.scenario.banks[0].peers
    assert {
        peer["cost_of_equity"] for peer in scenario.set(cost_of_equity=0.07).calibrated().banks[0].peer_parameters()
    } == {0.07}


def test_the_order_of_a_file_changes_nothing(tmp_path):
    rows = [(number, 100 * number, 8 * number + number**2, 65 * number) for number in range(1, 4)]
    one, other = (tables(small().with_banks(bank_file(tmp_path / f"{n}.csv", rows[::n])))["system"] for n in (1, -1))
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_auc_is_the_mann_whitney_statistic():
    random = np.random.default_rng(1)
    scores, failed = pd.Series(random.integers(5, size=200)), pd.Series(random.random(200) < 0.3)
    assert auc(scores, failed) == pytest.approx(
        stats.mannwhitneyu(scores[failed], scores[~failed]).statistic / failed.sum() / (~failed).sum()
    )


def test_a_backtest_scores_the_window_and_the_list_never_reaches_the_model(tmp_path):
    banks = bank_file(tmp_path / "banks.csv", [(1, 100, -5, 90), (2, 100, 20, 40), (3, 100, 20, 40), (4, 100, 20, 40)])
    scenario = load_scenario("crisis-2008").set(replications=200, calibrate=False)
    listed = ["id,date,cost,assets", "1,2008-12-31,30,120", "2,2007-12-31,1,1", "3,2014-01-01,1,1", "9,2009-05-01,1,1"]
    (tmp_path / "failures.csv").write_text("\n".join(listed))
    results = backtest(banks, tmp_path / "failures.csv", scenario, out=tmp_path / "scored")
    assert results.table("years").set_index("year")["actual"].to_dict() == {2008: 1} | dict.fromkeys(
        range(2009, 2014), 0
    )
    assert (results.facts["actual_cost_share"], results.facts["auc"]) == (0.25, 1)
    pd.testing.assert_frame_equal(
        results.failures, run(scenario.with_banks(banks), out=tmp_path / "blind", report=False).failures
    )
    with pytest.raises(InputError, match="from a file"):
        backtest(None, tmp_path / "failures.csv")


def test_the_backtest_of_2008_in_sample(tmp_path):
    scenario = load_scenario("crisis-2008").with_banks(data_file(PANEL))
    scenario = scenario.set(date="2007-12-31", replications=250, peer_groups=24)
    results = backtest(None, data_file("fdic_failures_1980_2024.csv"), scenario, out=tmp_path)
    facts, years, deciles = results.facts, results.table("years").set_index("year"), results.table("deciles")
    assert years["actual"].tolist() == [13, 74, 80, 48, 23, 11]
    assert facts["failures"]["value"] == pytest.approx(249, rel=0.15)
    assert years["model"].idxmax() in (2009, 2010)
    assert facts["cost_share"] == pytest.approx(0.232, abs=0.03)
    assert 1 / 1.5 < facts["fund_loss"] / 33_758_221 < 1.5
    source = source_of(scenario.banks[0])
    assert facts["auc"] > auc(traits_of(source).eval("loans * risky_share"), results.table("scores")["failed"]) + 0.03
    assert deciles[["actual", "model"]].sum().tolist() == pytest.approx([249, facts["failures"]["value"]])


def test_a_saved_fit_refuses_a_file_without_ids_whose_rows_have_moved(tmp_path):
    file, rows = tmp_path / "banks.csv", ["Thin,100,7,80", "Fat,100,20,30"]
    file.write_text("\n".join(["name,assets,equity,loans", *rows]))
    saved = Scenario(banks=[{"file": file}]).calibrated()
    file.write_text("\n".join(["name,assets,equity,loans", *reversed(rows), ""]))
    with pytest.raises(InputError, match="restore their order"):
        saved.validate_in_full()


def test_a_failure_list_that_does_not_go_with_the_banks_is_doubted(tmp_path):
    source = read_banks(pd.DataFrame({"cert": [1, 2], "name": "Bank 1", "date": 2007, "assets": 1000, "equity": 90}))
    failures = tmp_path / "failures.csv"
    failures.write_text("cert,name,date,cost\n1,Other Savings,2009-06-30,0.24\n")
    notes = " ".join(actual_failures(source, failures, 6)[1])
    assert all(doubt in notes for doubt in ("another name", "ends on 2009-06-30", "in one unit"))
    failures.write_text("cert,name,date,cost\n1,BANK 1,2013-06-30,240\n")
    assert actual_failures(source, failures, 6)[1] == []
