import html
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from scenarios import Results, Scenario, backtest, compare, load_scenario, optimise, rate, report, run, size_fund, sweep
from scenarios.data.units import THOUSAND_DOLLARS, Unit
from scenarios.results.figures import readable, render
from scenarios.results.limits import LIMITS
from scenarios.results.metrics import WEIGHED, summarise
from scenarios.results.record import Record
from scenarios.results.report import page_of
from scenarios.results.terminal import show_page
from scenarios.results.wording import chance, number, setting, with_interval
from tests.browser import chromium_page
from tests.helpers import bank_file, small

TESTS = Path(__file__).parents[1]
NOT_RATINGS = LIMITS["named"]
THIN = "<b>Thin</b> & Co"


def text_of(results):
    page = re.sub(r"<(style|pre)>.*?</\1>|<[^>]*>", " ", results.report.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(page).split())


def tables_of(results):
    page = page_of(Record(results.folder))
    return {table.title or section.title: table for section in page.sections for table in section.tables}


def lead_of(results):
    return " ".join(page_of(Record(results.folder)).lead)


def with_facts(results, folder, **facts):
    copy = shutil.copytree(results.folder, folder / "copy")
    (copy / "run.json").write_text(json.dumps(results.manifest | {"facts": results.facts | facts}))
    return Results(copy)


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """Bank 4 has next to no capital, and bank 3 is large and has little."""
    rows = [(1, 2000, 300, 1200), (2, 3000, 400, 1800), (3, 900_000, 27_000, 800_000), (4, 1000, 1, 700)]
    file = bank_file(tmp_path_factory.mktemp("named") / "banks.csv", rows)
    table = pd.read_csv(file).replace("Bank 4", THIN)
    table.assign(holding_company_name=["Pair Inc", "Pair Inc", "Big Corp", None]).to_csv(file, index=False)
    return Scenario(
        years=2, replications=40, banks=[{"file": str(file), "calibrate": False, "unit": "million dollars"}]
    )


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    scenario = Scenario(
        years=10,
        replications=6,
        banks=[{"count": 20, "like": "community"}],
        market={"loans": "entry", "audit_cost": 0.0002},
        stress={"booms": [{"at": 1, "years": 2}], "shocks": [{"at": 3, "depth": 2}]},
    )
    regimes = {"<i>now</i>": "us-2025", "tight": "us-high-equity"}
    return compare(scenario, regimes, out=tmp_path_factory.mktemp("market"))


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (129e6, THOUSAND_DOLLARS, "$129 billion"),
        (-999_900, THOUSAND_DOLLARS, "-$1.00 billion"),
        (12.34, THOUSAND_DOLLARS, "$12,300"),
        (0, THOUSAND_DOLLARS, "$0"),
        (2500, Unit(1e9, "CHF"), "CHF 2.50 trillion"),
        (42, Unit(1e6, ""), "42.0 million"),
        (0.001543, "bp", "15.4 bp"),
        (0.000354, "per 10,000", "3.54"),
        (1e-6, "share", "0%"),
        (0.003, "count", "<0.01"),
        (float("inf"), "share", "n/a"),
    ],
)
def test_money_reads_as_money_and_rates_as_basis_points(value, unit, text):
    assert number(value, unit) == text


def test_intervals_chances_and_settings_read_well():
    estimate = {"value": 129e6, "low": 90e6, "high": 1.2e9}
    assert with_interval(estimate, THOUSAND_DOLLARS) == "$129 billion ($90 to $1,200 billion)"
    assert [chance(value) for value in (0, 1e-9, 0.01234, 0.999, 1)] == ["0%", "<0.001%", "1.2%", ">99%", "100%"]
    keys = {"premium": 0.001543, "regime.risk_based": 0.13, "mark_to_market": True, "audit_rate": 4}
    assert setting(keys) == "premium 15.43 bp, risk-based ratio 13%, mark to market on, audit rate 4"


def test_a_run_names_the_weakest_and_the_costliest_banks(named, tmp_path):
    results = run(named, out=tmp_path)
    tables, text = tables_of(results), text_of(results)
    assert tables["Most likely to fail during the run"].rows[0][:3] == [
        f"{THIN}\nno. 4",
        "$1.00 billion",
        "0.1%\nbook equity",
    ]
    assert tables["Largest expected cost to the fund"].rows[0][0] == "Bank 3\nno. 3, of Big Corp"
    assert results.bank_summary.nlargest(1, "expected_loss")["name"].item() == "Bank 3"
    assert THIN in text
    assert NOT_RATINGS in text
    # These are textbook banks without a loan market.
    assert "at once and at no cost" in text
    assert not re.search("Net cost|Change in loan rates|The estimates rest|The record", text)


def test_a_stress_path_is_shown_by_quarter(named, tmp_path, capsys):
    path = pd.DataFrame({"time": [0.25, 0.5, 0.75], "rate": [0.01, 0.03, 0.02]})
    results = run(named.set(years=0.75, path=path), out=tmp_path)
    table, third = tables_of(results)["By quarter"], results.system.query("step == 3")
    row = dict(zip(table.head, table.rows[-1], strict=True))
    assert row["Quarter"] == "3"
    ratio = ((third["capital"] + third["tier2"]) / third["risk_weighted_assets"]).mean()
    assert float(row["Total risk-based ratio"].rstrip("%")) == pytest.approx(100 * ratio, abs=0.06)
    assert row["Unrealised losses, less gains"].startswith("$")
    assert "Central bank's loans" not in row
    assert re.search(r"unrealised losses on securities reach \$\S+ billion in quarter 2", text_of(results))
    assert tables_of(results)["Lowest capital along the path, as a share of assets"].rows[0][0].startswith(THIN)
    assert (tmp_path / "stress.png").exists()
    show_page(page_of(Record(tmp_path)))
    before_the_table = capsys.readouterr().out.partition("Quarter")[0]
    assert "Warning: The rise in yields cannot close a bank" in before_the_table
    assert re.search(r"Warning: At the end \d+% of banks break", before_the_table)


def test_a_supervisor_sees_losses_by_class_breaches_and_holding_companies(named, tmp_path):
    results = run(load_scenario("fed-2026").replace(banks=named.banks, replications=4), out=tmp_path, report=False)
    tables, banks = tables_of(results), results.bank_summary.set_index("bank_id")
    losses = pd.DataFrame(results.manifest["arms"][0]["class_losses"]).sum(axis=1)
    assert tables["If all opening loans are held"].head[-1] == "Loss rate over 9 quarters"
    assert tables["If all opening loans are held"].rows[-1][-1] == f"{losses['losses'] / losses['loans']:.1%}"
    assert f"{number(banks['below_minimum'].sum(), 'count')} banks, with" in lead_of(results)
    assert tables["Most likely to fall below their minimum capital"].rows[0][3] == "100%"
    assert [row[:3] for row in tables["By holding company"].rows] == [
        ["Big Corp", "1", "$900 billion"],
        ["Pair Inc", "2", "$5.00 billion"],
    ]
    assert LIMITS["supervisor"] in page_of(Record(tmp_path)).caveats


def test_a_comparison_shows_each_tier_and_who_pays_by_size(named, tmp_path):
    tier = {"from_dollars": 100e9, "leverage": 0.1}
    results = compare(named.set(replications=4), {"now": {}, "large": {"tiers": [tier]}}, out=tmp_path, report=False)
    tables = tables_of(results)
    assert tables["Every rule that differs"].rows == [["leverage ratio\nfrom $100 billion", "4%", "10%"]]
    changes = tables["Change under large"]
    capital = dict(zip(changes.head, next(row for row in changes.rows if row[0] == "Capital / assets"), strict=True))
    assert capital["$1 to $10 billion"] == "0 pp"
    assert capital["above $100 billion"].startswith("+")


def test_a_comparison_that_rescues_win_says_what_they_took(tmp_path):
    scenario = small(years=2, unit="billion dollars", shocks=[{"at": 0.5, "severity": 2}])
    results = compare(scenario, {"alone": {}, "helped": {"rescue_dollars": 1e8}}, out=tmp_path, report=False)
    taken = results.replications.query("regime == 'helped'")["public_capital"].mean()
    assert f"are rescued, with {number(taken, Unit(1e9, '$'))} of public capital" in lead_of(results)
    assert "Under alone, banks" not in lead_of(results)


def test_ratings_get_a_report(named, tmp_path):
    results = rate(named, out=tmp_path)
    riskiest = results.ratings.nlargest(1, "failure_5y").iloc[0]
    name, *_, five_years, premium, _ = tables_of(results)["Most likely to fail"].rows[0]
    assert (name.split("\n")[0], five_years) == (riskiest["name"], chance(riskiest["failure_5y"]))
    assert lead_of(results).startswith("Starting in calm")
    assert premium == number(riskiest["fair_premium"], "bp")
    assert NOT_RATINGS in text_of(results)
    assert "Intervals" not in text_of(results)


def test_a_backtest_shows_deciles_the_whole_loss_and_what_happened(named, tmp_path):
    failures = pd.DataFrame({"id": [4], "date": ["2008-06-30"], "cost": [250]})
    results = backtest(None, failures, named, out=tmp_path)
    tables = tables_of(results)
    assert [row[1] for row in tables["Score"].rows if row[0] == "The fund's whole loss"] == ["$250 million"]
    assert [row[2] for row in tables["By decile of predicted risk, the riskiest first"].rows] == ["1", "0", "0", "0"]
    assert [row[-1] for row in tables["Most likely to fail during the run"].rows[:2]] == ["failed", "survived"]
    assert "certificate" not in text_of(results)  # these banks do not have the estimates


def test_a_market_shows_the_spread_and_the_parts_of_the_net_cost(market):
    changes = market.summary.query("regime == 'tight'").set_index("metric")["difference"]
    text, parts = text_of(market), tables_of(market)["Yearly costs beside <i>now</i>, in basis points of assets"]
    assert f"loan rates rise by {1e4 * changes['loan_spread']:.1f} bp" in text
    *each, whole = (float(row[1].split()[0]) for row in parts.rows[:-1])
    assert sum(each) == pytest.approx(whole, abs=2) == pytest.approx(1e4 * changes["net_cost"], abs=2)
    assert not re.search("do not respond to the rules, so|plausible|regime of the fit|`|The record", text)


def with_costs(market, folder, net_costs, changes, weighed="systemic_change"):
    """A comparison whose regimes have these yearly costs in each replication, as shares of assets."""
    results, frames = with_facts(market, folder), []
    first = market.replications.query("regime == 'tight'").assign(path_rank=np.nan, weight=1.0, systemic_crises=0)
    first[list(WEIGHED.values())] = 0.0
    whole = first["years"] * first["opening_assets"]
    for (name, cost), change in zip(net_costs.items(), changes, strict=True):
        frames.append(first.assign(regime=name, net_cost=whole * cost, **{weighed: whole * change}))
    pd.concat(frames).to_parquet(results.folder / "replications.parquet")
    summarise(frames).to_parquet(results.folder / "summary.parquet")
    arms = [market.manifest["arms"][0] | {"label": name} for name in net_costs]
    facts = {"market": market.facts["market"] | {"crisis_cost": 0.36}}
    (results.folder / "run.json").write_text(json.dumps(market.manifest | {"arms": arms, "facts": facts}))
    (results.folder / "bank_summary.parquet").unlink()
    return results


def test_the_small_print_counts_critical_banks_towards_a_systemic_crisis(market):
    notes = [note for section in page_of(Record(market.folder)).sections for note in section.small_print]
    assert any("systemic once" in note and "below 2%" in note for note in notes)


def test_no_regime_is_best_unless_it_is_clear_of_every_other(market, tmp_path):
    # Both beat the first, and b has the lowest mean, but the replications disagree on b and c.
    costs = {"a": 0.0, "b": -0.002 + 1e-4 * np.array([1, -1, 1, -1, 1, -2]), "c": -0.002}
    lead = lead_of(with_costs(market, tmp_path, costs, [0, 0, 0]))
    assert lead.startswith("No choice clearly costs society least: luck could explain the difference between b and c.")


def test_a_ranking_says_where_it_turns_and_has_one_baseline(market, tmp_path):
    # At a crisis_cost of 0.36, b costs 3.6 bp more than a. So it breaks even at 0.72, which is 60% of GDP.
    results = with_costs(market, tmp_path, {"a": 0.001, "b": 0.00136}, [0, -0.001])
    lead, tables = lead_of(results), tables_of(results)
    assert lead.startswith("The net cost to society is lowest under a: 3.60 bp")
    assert "30% of a year's GDP; above 60% of a year's GDP, b looks cheapest" in lead
    assert tables["When it costs less than a"].rows[0][1] == "more than 60% of a year's GDP"
    assert ["0 bp", "3.60 bp"] in [list(row[1:]) for row in tables["Results"].rows if row[0].startswith("Net cost")]


@pytest.mark.parametrize(
    ("saved_on_audits", "verdict", "pays"),
    [
        (4e-4, "below 1.5 bp of the bank's assets, a looks cheapest", "more than 1.5 bp of the bank's assets"),
        (0.8e-4, "without that, b would lose most of its lead over a", "at any value"),
    ],
)
def test_a_ranking_says_when_it_rests_on_the_cost_of_audits(market, tmp_path, saved_on_audits, verdict, pays):
    results = with_costs(market, tmp_path, {"a": 0, "b": -1e-4}, [0, -saved_on_audits], "audits_cost")
    assert f"An audit is judged to cost the economy 2 bp of the bank's assets; {verdict}." in lead_of(results)
    assert "No replication had a systemic crisis" in lead_of(results)
    assert tables_of(results)["When it costs less than a"].rows == [["b", pays]]


def test_a_rule_breaks_even_at_the_cost_of_an_audit_that_is_reported(tmp_path):
    regimes = {"now": {}, "traded": {"audit_rate": 0.5, "leverage": 0.15}}

    def outcome(name, **keys):
        scenario = small(loans="entry", years=2, **keys)
        return compare(scenario, regimes, out=tmp_path / name, report=False)

    even = outcome("first").facts["break_even_audit_cost"]["traded"]
    summary = outcome("again", audit_cost=even).summary.set_index(["regime", "metric"])
    assert summary["difference"]["traded", "net_cost"] == pytest.approx(0, abs=1e-12)


def test_only_a_long_run_of_us_banks_in_a_random_economy_meets_the_record(market, tmp_path):
    results = with_facts(market, tmp_path)
    scenario = tomllib.loads((results.folder / "scenario.toml").read_text("utf-8"))
    scenario["stress"] |= {"booms": [], "shocks": []}
    (results.folder / "scenario.toml").write_text(tomli_w.dumps(scenario), "utf-8")
    assert "in 1995-2024, 25.0 US banks in 10,000 failed a year" in lead_of(results)
    euros = {"unit": {"multiplier": 1e3, "currency": "€"}}
    (results.folder / "run.json").write_text(json.dumps(results.manifest | euros))
    assert "1995" not in lead_of(results)


def test_the_rows_that_a_warning_names_stand_among_the_notes(market, tmp_path):
    results, note = with_facts(market, tmp_path), "banks.csv: Left out 2 rows (row 3 'A (B)', row 9 'C')."
    (results.folder / "run.json").write_text(json.dumps(market.manifest | {"notes": [note], "routine_notes": []}))
    report(results.folder)
    assert re.search(rf"this run banks.csv: Left out 2 rows\. .* Notes {re.escape(note)}", text_of(results))


def test_a_name_that_the_font_lacks_gives_way_to_its_place():
    assert readable(["Zürich", "高资本", "Базель"]) == ["Zürich", "no. 2 in the tables", "Базель"]


def test_sensitivity_says_which_conclusions_keep_their_sign(market, tmp_path):
    lows = {"default_rate": -0.01, "loan_spread": 0.001, "net_cost": -0.001}
    ranges = {
        metric: {"low": low, "high": 0.02, "keeps_sign": low > 0, "most_sensitive_to": "equity_offset"}
        for metric, low in lows.items()
    }
    results = with_facts(market, tmp_path, sensitivity={"tight": ranges})
    moves = pd.DataFrame({"metric": list(lows), "difference": list(lows.values())})
    moves.assign(parameter="equity_offset", end="high", regime="tight").to_parquet(
        results.folder / "sensitivity.parquet"
    )
    report(results.folder)
    assert "on a coarser model, tight may raise or lower the default rate and the net cost" in text_of(results)
    assert tables_of(results)["From <i>now</i> to tight"].rows[1][2:] == ["+10.0 bp", "+200 bp", "yes", "equity offset"]
    assert (results.folder / "sensitivity.png").exists()


def test_arms_read_well_in_a_report_and_keep_their_labels_in_the_tables(tmp_path):
    results = sweep(small(replications=30), {"risk_based": [0.08, 0.2]}, out=tmp_path)
    assert "From risk-based ratio 8% to risk-based ratio 20%, the default rate falls from" in text_of(results)
    assert "risk_based=" not in text_of(results)
    assert set(pd.read_csv(tmp_path / "summary.csv")["regime"]) == {"risk_based=0.08", "risk_based=0.2"}


def test_one_replication_shows_no_clear_difference(tmp_path):
    results = compare(small(replications=1, years=30), ["basel1", "high-equity"], out=tmp_path)
    assert results.summary.query("metric == 'default_rate'")["difference"].iloc[1] < 0
    assert "No choice clearly has the fewest failures" in text_of(results)


def test_optimise_names_what_it_ruled_out(tmp_path):
    results = optimise(small(), {"risk_based": [0.08, 0.12]}, out=tmp_path / "found", report=False)
    loser = ({0.08, 0.12} - {results.facts["best"]["risk_based"]}).pop()
    results = with_facts(results, tmp_path, ruled_out=[f"risk_based={loser}"])
    report(results.folder)
    assert f"no owner than under the present rules: risk-based ratio {loser:.0%}." in text_of(results)


def test_the_fund_reports_only_the_premiums_that_it_tried(tmp_path):
    results = size_fund(small(replications=20, shock_rate=0.3), confidence=0.9, out=tmp_path / "found", report=False)
    tried = results.facts["tried"] | {"stopped": "it gave up"}
    results = with_facts(results, tmp_path, premium=None, tried=tried)
    report(results.folder)
    ends = " to ".join(number(tried[end], "bp") for end in ("lowest", "highest"))
    assert f"a search from {ends} did not find the premium that it needs: it gave up." in text_of(results)
    assert "premium=" not in text_of(results)
    even = results.facts["break_even"] | {"premium": {"value": 1e-5, "low": 0, "high": 2e-5}}
    cheaper = with_facts(results, tmp_path / "cheaper", break_even=even)
    assert "At the 0.10 bp that breaks even, it needs" in lead_of(cheaper)


def test_a_notebook_shows_the_summary_as_text_and_the_main_figure(market):
    shown = market._repr_html_()
    assert "&lt;i&gt;now&lt;/i&gt;" in shown
    assert "<i>" not in shown
    assert "Default rate" in shown
    assert render(market.plot()) == (market.folder / "comparison.png").read_bytes()


def test_a_figure_has_one_legend_which_covers_no_panel(market):
    figure = page_of(Record(market.folder)).sections[-1].figures["overview"]()
    render(figure)
    (legend,) = figure.legends
    assert {"boom", "crisis of depth 2"} <= {text.get_text() for text in legend.get_texts()}
    assert not any(
        axes.get_legend() or legend.get_window_extent().overlaps(axes.get_tightbbox()) for axes in figure.axes
    )


def test_a_report_opens_with_its_conclusion_and_fits_a_phone(market):
    with chromium_page(width=375, height=700) as page:
        page.goto(market.report.as_uri())
        tops = [page.locator(part).first.bounding_box()["y"] for part in (".lead", "img", ".caveats", "table")]
        assert tops == sorted(tops)
        assert page.evaluate("[...document.querySelectorAll('html, .wide')].every(e => e.scrollWidth <= 375)")
        assert page.evaluate("[...document.images].every(image => image.naturalHeight > 2 * image.naturalWidth)")


@pytest.mark.parametrize("folder", ["format-1", "format-1-of-0.2"])
def test_a_released_folder_has_a_summary_and_a_figure(folder):
    results = Results(TESTS / folder)
    assert "Fund&#39;s total loss" in results._repr_html_()
    assert re.match("Failures so far|Default rate", results.plot().axes[0].get_title("left"))
