import numpy as np
import pandas as pd
import pytest

from policies.economy import CALM, CRISIS
from scenarios import InputError, Scenario, rate, run
from scenarios.banks.sources import source_of
from scenarios.experiments.backtest import actual_failures, auc
from scenarios.experiments.rate import ratings
from tests.helpers import ESTIMATES, TWO_STATES, coarse, small
from tests.reference import data_file

BANKS = pd.DataFrame(
    [
        (11, "Sound", 1e5, 15e3, 50e3, 1e3, 0, 0.012),
        (12, "Builder", 2e5, 16e3, 160e3, 60e3, 0, 0.012),
        (13, "Troubled", 3e5, 21e3, 210e3, 30e3, 24e3, -0.01),
        (14, "Thin", 4e5, 8e3, 280e3, 20e3, 0, 0.0),
    ],
    columns=["id", "name", "assets", "tier1", "loans", "construction_loans", "problem_loans", "return_on_assets"],
).eval("equity = tier1")
SCENARIO = Scenario(
    years=5,
    economy=TWO_STATES | {"shock_rate": 0.05},
    entry=False,
    market={"loans": "fixed"},
    banks=[{"file": BANKS, "unit": "thousand dollars", "estimates": ESTIMATES}],
)


def test_bank_summary_is_what_the_other_tables_say_of_each_opening_bank(tmp_path):
    scenario = SCENARIO.set(replications=60, record_banks=True, entry=True, shocks=[{}], extra_shocks=1.0)
    results = run(scenario, out=tmp_path, report=False)
    summary = results.table("bank_summary").set_index("bank_id")
    assert summary[["name", "assets"]].values.tolist() == BANKS[["name", "assets"]].values.tolist()
    assert summary["capital"].tolist() == pytest.approx([0.15, 0.08, 0.07, 0.02])

    def mean(rows, column):
        return (
            (rows[column] * rows["weight"] / 60)
            .groupby(rows["bank_id"])
            .sum()
            .reindex(summary.index, fill_value=0)
            .to_numpy()
        )

    assert summary["failure_probability"].to_numpy() == pytest.approx(
        mean(results.failures.assign(one=1), "one"), abs=1e-9
    )
    assert summary["expected_loss"].to_numpy() == pytest.approx(mean(results.failures, "insurer_loss"), abs=1e-3)
    banks = results.banks.assign(ratio=lambda b: (b["capital"] + b["payout"].clip(upper=0)) / b["assets"])
    lowest = banks.groupby(["replication", "bank_id", "weight"], as_index=False)["ratio"].min()
    lowest["fall"] = (lowest["bank_id"].map(summary["capital"]) - lowest["ratio"]).clip(lower=0)
    assert summary.eval("capital - lowest_capital").to_numpy() == pytest.approx(mean(lowest, "fall"), abs=1e-8)


# In a crisis the fate of "Thin", which opens on the closure threshold, turns on less than one usual cell of capital.
@pytest.mark.parametrize("keys", [{}, {"shocks": [{}], "fineness": 2}, {"calibrate": False, "audits": "periodic"}])
def test_ratings_agree_with_simulation(keys, tmp_path):
    scenario = SCENARIO.calibrated().set(replications=20_000, stratify=False, **keys)
    rated = rate(scenario, out=tmp_path / "rated", report=False).table("ratings").set_index("bank_id")
    failures = run(scenario, out=tmp_path / "run", report=False).failures.query("bank_id < 100")
    for years in (1, 5):
        share = failures.query("time <= @years").groupby("bank_id").size().reindex(rated.index, fill_value=0) / 20_000
        # Three standard errors, and the tenth that the solver's grid may differ by.
        chance = rated[f"failure_{years}y"]
        assert ((share - chance).abs() <= 3 * np.sqrt(chance / 20_000) + 0.1 * chance).all(), (years, share, chance)
    lived = 5 - (5 - failures["time"]).groupby(failures["bank_id"]).sum() / 20_000
    paid = (
        failures.groupby("bank_id")["insurer_loss"].sum() / 20_000 / lived / (rated["assets"] * (1 - rated["capital"]))
    )
    assert rated["fair_premium"][[13, 14]].to_numpy() == pytest.approx(paid[[13, 14]], rel=0.15)
    assert 0 < rated["failure_1y"][11] < rated["failure_1y"][14] / 50


def test_only_commercial_banks_are_rated(tmp_path):
    with pytest.raises(InputError, match="only commercial banks"):
        rate(small(kind="risk"), out=tmp_path)


def test_one_year_ratings_beat_capital_alone():
    gains = []
    for year in (2008, 2009, 2010):
        scenario = Scenario(
            banks=[{"file": data_file("fdic_year_ends_1995_2025_even.parquet"), "date": f"{year}-12-31"}]
        )
        failed = actual_failures(source_of(scenario.banks[0]), data_file("fdic_failures_1980_2024.csv"), 1)[0]["failed"]
        rated = ratings(coarse(scenario.set(loans="fixed"), 3).prepare(), CRISIS).set_index("bank_id").loc[failed.index]
        gains.append(auc(rated["failure_1y"], failed) - auc(-rated["capital"], failed))
    assert np.mean(gains) > 0


def test_no_bank_with_a_mountain_of_capital_is_rated_likely_to_fail():
    setup = Scenario(banks=[{"file": data_file("fdic_2025q4.csv")}]).prepare()

    def only_theirs(rate_peers, groups):
        """Rating the other peer groups would take most of the time."""
        return [
            rate_peers(one) if one.sheets.capital.max() > 0.25 else np.tile(one.sheets.capital, (5, 1))
            for one in groups
        ]

    rated = ratings(setup, CALM, only_theirs)
    assert rated.query("capital > 0.25")["failure_5y"].max() < 0.01
