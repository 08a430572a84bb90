"""A rule that is not met, or a file that is not sound, must say so."""

import pandas as pd
import pytest

from scenarios import Scenario, run
from tests.helpers import bank_file, call, fitted, small, tables


def test_banks_that_cannot_meet_a_rule_are_counted_and_the_run_warns(tmp_path):
    def outcome(name, **rules):
        scenario = fitted(like="community", loans="fixed", count=5, years=2, random_shocks=False, **rules)
        results = run(scenario, out=tmp_path / name, report=False)
        return results.summary.set_index("metric")["value"], [note for note in results.notes if "break" in note]

    summary, notes = outcome("usual")
    assert (summary["breach_liquidity"], notes) == (0, [])
    summary, (note,) = outcome("narrow", reserves=1)
    assert summary["breach_liquidity"] == 1
    assert "100% of banks break the rules on reserves" in note


def test_breaches_are_those_that_the_banks_books_show(tmp_path):
    rules = {"leverage": 0.07, "conservation_buffer": 0.025, "reserves": 0.5, "limits": [{"prime": 0.15}]}
    scenario = small(years=1, record_banks=4, entry=False, shocks=[{"at": 0.5, "severity": 1}], **rules)
    results = run(scenario.set(min_loans=0.53), out=tmp_path, report=False)
    banks = results.banks.query("not failed")
    tests = {
        "leverage": "capital < 0.07",
        "risk_based": "capital < 0.08 * loans * (1 + risky_share / 2)",
        "liquidity": "reserves < 0.5 * liabilities",
        "limits": "capital < 0.15 * loans * (1 - risky_share)",
    }
    for rule, test in tests.items():
        broken = banks.eval(test).groupby(banks["replication"]).sum()
        assert 0 < broken.sum() < len(banks), rule
        assert results.replications[f"breach_{rule}"].tolist() == broken.tolist(), rule


def test_a_bank_below_its_leverage_minimum_is_not_well_capitalised():
    banks = pd.DataFrame({"id": [1, 2], "assets": 100, "equity": [9, 15], "loans": 50})
    scenario = Scenario(years=0.25, replications=1, banks=[{"file": banks, "calibrate": False}], record_banks=True)
    system, _, books = tables(scenario.set(leverage=0.12, access=0.0, random_shocks=False)).values()
    assert books["category"].tolist() == ["undercapitalised", "well_capitalised"]
    assert system[["well_capitalised", "undercapitalised"]].values.tolist() == [[1, 1]]


@pytest.mark.parametrize("name", ["banks.csv", "made-up banks.csv"])
def test_a_files_warnings_are_shown_whatever_it_is_called(name, elsewhere, capsys):
    bank_file(elsewhere / name, [(1, 100, 9, 60), (2, 100, -5, 60)])
    keys = [word for key in ("calibrate=false", "years=1", "replications=2") for word in ("--set", key)]
    code, out, errors = call(capsys, "run", "--banks", name, *keys)
    assert code == 0
    assert "negative equity" in " ".join((out + errors).split())
