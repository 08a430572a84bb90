import numpy as np
import pandas as pd
import pytest

from abm.kinds import KINDS
from policies.commercial import CommercialProblem, solve
from scenarios import Between, InputError, compare, optimise, report, run, size_fund, sweep
from tests.browser import chromium_page
from tests.helpers import small, within_errors

HOSTILE = ["=cmd|' /C calc'!A0", "<script>document.title='x'</script> $\\frac{$ ../../up", "_тугой 資本"]


def by_metric(results, metric):
    return results.summary.query("metric == @metric").set_index("regime")


def test_pairing_sharpens_a_difference_and_each_arm_is_the_plain_run(tmp_path):
    scenario = small(count=200, years=20, replications=60)
    results = compare(
        scenario, {"low": {"risk_based": 0.1}, "high": {"risk_based": 0.13}}, out=tmp_path / "both", report=False
    )
    high = by_metric(results, "default_rate").loc["high"]
    assert high["difference_high"] < 0
    assert high["difference_high"] - high["difference_low"] < 0.7 * (high["high"] - high["low"])
    alone = run(scenario.set(name="high", risk_based=0.13), out=tmp_path / "alone", report=False)
    pd.testing.assert_frame_equal(results.system.query("regime == 'high'").reset_index(drop=True), alone.system)
    totals = alone.system.groupby("replication")["insurer_loss"].sum()
    assert by_metric(alone, "insurer_loss_p99")["value"].item() == pytest.approx(
        np.quantile(totals, 0.99, method="inverted_cdf")
    )
    assert (
        by_metric(alone, "fund_dry")["value"].item() == (alone.system.groupby("replication")["fund"].min() < 0).mean()
    )


@pytest.mark.parametrize("kind", ["commercial", "capital", "liquidity"])
def test_frozen_banks_do_not_use_a_looser_rule(kind, tmp_path):
    regimes = {"tight": {"leverage": 0.15, "risk_based": 0.0}, "loose": {"leverage": 0.05, "risk_based": 0.0}}
    frozen, free = (
        compare(small(kind=kind), regimes, frozen=keep, out=tmp_path / str(keep), report=keep and kind == "commercial")
        for keep in (True, False)
    )
    assert by_metric(frozen, "capital")["difference"]["loose"] == pytest.approx(0, abs=1e-9)
    assert by_metric(free, "capital")["difference"]["loose"] < -0.03


def test_names_stay_text_in_the_page_the_csv_and_paths(elsewhere):
    results = compare(small(name=HOSTILE[1]), dict(zip(HOSTILE, ["basel1", "basel2", "basel3"], strict=True)))
    assert [path.name for path in elsewhere.iterdir()] == ["outputs"]
    assert pd.read_csv(results.folder / "summary.csv")["regime"].unique().tolist() == ["'" + HOSTILE[0], *HOSTILE[1:]]
    assert results.summary["regime"].unique().tolist() == HOSTILE
    written = results.report.read_bytes()
    results.report.unlink()
    assert report(results.folder).read_bytes() == written

    alone = results.report.rename(elsewhere / "sent.html")
    with chromium_page() as page:
        page.goto(alone.as_uri())
        assert page.title() == f"Regimes compared: {HOSTILE[1]}"
        assert page.locator("script").count() == 0
        assert all(name in page.locator("table").first.inner_text() for name in HOSTILE)
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 500)") == [True] * 3
        assert {"Settings", "Limits", "Why banks failed, and who paid"} <= set(page.locator("h2").all_inner_texts())


def test_a_sweep_covers_its_grid(tmp_path):
    results = sweep(small(), {"leverage": np.array([0.04, 0.1, 0.15]), "coverage": ["all", "insured"]}, out=tmp_path)
    capital = by_metric(results, "capital").pivot(index="leverage", columns="coverage", values="value")
    assert capital.shape == (3, 2)
    assert capital["all"].is_monotonic_increasing
    assert (capital["all"] == capital["insured"]).all()
    assert {"responses.png", "frontier.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "grid is empty"),
        ({"leverage": []}, "grid is empty"),
        ({"leverage": range(10**12)}, "more than 1,000 points"),
        ({"leverage": [0.1, 0.1]}, "same value twice"),
        ({"closure_threshold": [0.0, 0.2]}, "at closure_threshold=0.2"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(grid, message, elsewhere):
    with pytest.raises(InputError, match=message):
        sweep(small(), grid)
    assert not list(elsewhere.iterdir())


def test_the_search_finds_the_rule_that_the_solver_says_is_best(tmp_path):
    scenario, weights = (small(count=100, years=60, burn_in=15, replications=300), {"lending": 0.003, "audits": 0})
    results = optimise(scenario, {"risk_based": Between(0.06, 0.22)}, weights, out=tmp_path, report=False)

    def exact_cost(ratio):
        policy = solve(CommercialProblem(risk_based=ratio))
        return 0.1 * policy.default_rate - 0.003 * policy.mean_loans

    costs = [exact_cost(ratio) for ratio in np.linspace(0.06, 0.22, 17)]
    assert exact_cost(results.facts["best"]["risk_based"]) - min(costs) < 0.03 * np.ptp(costs)
    assert results.facts["confirmed"] == (results.facts["change"]["high"] < 0)
    fresh = results.replications["regime"].str.endswith("(fresh draws)")
    assert results.replications["replication"][fresh].min() > results.replications["replication"][~fresh].max()


def test_a_best_point_at_the_edge_of_its_range_is_flagged_though_the_grid_rounds_it(tmp_path):
    scenario = small(kind="capital", count=500, years=20, steps_per_year=1, risk_based=0.0, common_share=0.0)
    rules, weights = {"leverage": Between(0.02, 1 / 15)}, {"public_losses": 1.0}
    facts = optimise(scenario, rules, weights, out=tmp_path, report=False).facts
    assert (facts["best"], facts["at_edge"]) == ({"leverage": 0.0666667}, ["leverage"])


def test_the_fund_and_the_premium_keep_the_insurer_solvent_on_fresh_draws(tmp_path):
    scenario = small(count=50, replications=3000, years=10, opening_reserve_ratio=0.04)
    facts = size_fund(scenario, confidence=0.9, out=tmp_path / "sizing", report=False).facts
    premium = facts["premium"]["value"]
    for name, keys in (
        ("fund", {"opening_fund": facts["fund"]["value"]}),
        ("premium", {"premium": premium, "problem_premium": premium + 0.0025}),
    ):
        dry = run(scenario.set(seed=2, **keys), out=tmp_path / name, report=False).replications["fund_dry"].mean()
        assert dry == pytest.approx(0.1, abs=4 * np.sqrt(2 * 0.09 / 3000))
    even = facts["break_even"]["premium"]["value"]
    fresh = run(
        scenario.set(seed=2, premium=even, problem_premium=even + 0.0025), out=tmp_path / "even", report=False
    ).replications
    assert within_errors(fresh["premiums"] - fresh["insurer_loss"], 0, errors=4 * np.sqrt(2))
    with pytest.raises(InputError, match="cannot show a confidence"):
        size_fund(small(), confidence=0.999)


@pytest.mark.parametrize("kind", KINDS)
def test_frozen_banks_under_the_same_rules_are_the_same_banks(kind, tmp_path):
    changes = [{"at": 2, "regime": {"leverage": 0.0, "risk_based": 0.04, "var_charge": 0.05, "audit_rate": 3}}]
    scenario = small(kind=kind, regime_changes=changes)
    results = compare(scenario, {"a": {}, "b": {}}, frozen=True, out=tmp_path, report=False)
    assert results.summary["difference"].dropna().to_numpy() == pytest.approx(0, abs=1e-6)
    assert "a and b have the same rules." in results.notes


def test_banks_that_a_rule_drives_out_count_as_lost_lending(tmp_path):
    scenario = small(banks=[{"kind": "capital", "count": 50}, {"kind": "capital", "count": 50, "margin": 0.03}])
    results = compare(scenario, {"now": {}, "tight": {"leverage": 0.2}}, out=tmp_path, report=False)
    assert by_metric(results, "lending")["value"].tolist() == [1.0, 0.5]
    assert by_metric(results, "bank_value")["difference"]["tight"] < 0


def test_a_comparisons_folder_holds_all_that_repeats_it(tmp_path):
    first = compare(small(), ["basel3", {"leverage": 0.1}], out=tmp_path / "first", report=False)
    regimes = sorted(first.folder.glob("regimes/*/*.toml"))
    again = compare(first.folder / "scenario.toml", regimes, out=tmp_path / "again", report=False)
    pd.testing.assert_frame_equal(first.system.drop(columns="regime"), again.system.drop(columns="regime"))
    alone = run(first.folder / "scenario.toml", out=tmp_path / "alone", report=False)
    assert alone.system["capital"].equals(first.system.query("regime == 'basel3'")["capital"])


def test_a_search_tries_every_listed_value_or_refuses():
    with pytest.raises(InputError, match="unknown preset 'basle3'"):
        optimise(small(), {"preset": ["basel1", "basle3"]})


def test_failures_that_destroy_no_value_cost_only_what_the_user_weighs(tmp_path):
    scenario, rules = small(kind="closure"), {"audit_rate": [0.5, 4.0]}
    free = optimise(scenario, rules, out=tmp_path / "free", report=False)
    assert any("public_losses" in note for note in free.notes)
    weighed = optimise(scenario, rules, {"public_losses": 1.0}, out=tmp_path / "weighed", report=False)
    assert (free.facts["best"], weighed.facts["best"]) == ({"audit_rate": 0.5}, {"audit_rate": 4.0})


def test_the_break_even_premium_is_found_where_its_base_is_not_the_liabilities(tmp_path):
    scenario = small(kind="investment", count=50, years=30, replications=200)
    even = size_fund(scenario, confidence=0.9, out=tmp_path / "sizing", report=False).facts["break_even"]
    fresh = run(
        scenario.set(seed=2, premium=even["premium"]["value"]), out=tmp_path / "even", report=False
    ).replications
    assert within_errors(fresh["premiums"] - fresh["insurer_loss"], 0, errors=4 * np.sqrt(2))
