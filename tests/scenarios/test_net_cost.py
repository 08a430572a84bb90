"""What enters a regime's net cost, and what the loan market scales."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios import compare, run
from scenarios.experiments.running import society
from scenarios.experiments.running.outcomes import turns_systemic
from tests.helpers import small

WEIGHTS = {
    "demand_elasticity": 20,
    "spillover": 0.1,
    "loss_spillover": 0.7,
    "crisis_cost": 0.3,
    "systemic_share": 0.155,
}
SCENARIO = small(loans="entry", years=8, replications=12, shock_rate=0.3, record_banks=True, **WEIGHTS)
LAX = {"closure_threshold": -0.1, "premium": 0.002, "fund_rules": True}


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    return compare(SCENARIO, {"usual": {}, "lax": LAX}, out=tmp_path_factory.mktemp("costs"), report=False)


def arms(results):
    return (rows.reset_index() for _, rows in results.replications.groupby("regime", sort=False))


def count_systemic(crisis, troubled, window, threshold):
    """The steps at which a crisis first meets a new wave of failures, during it or within the window after it."""
    found, counted, was_wave = [], True, False
    for step, in_crisis in enumerate(crisis):
        if in_crisis and (step == 0 or not crisis[step - 1]):
            counted = False
        lately = slice(max(step + 1 - window, 0), step + 1)
        is_wave = any(crisis[lately]) and troubled[step] >= threshold
        if is_wave and not was_wave and not counted:
            found, counted = [*found, step], True
        was_wave = is_wave
    return found


@given(st.integers(0, 1000), st.integers(1, 6))
def test_systemic_crises_are_those_of_a_slow_count(seed, window):
    random = np.random.default_rng(seed)
    crisis, troubled = (random.random((5, 20)) < 0.3).repeat(2, axis=1), random.poisson(1.5, (5, 40))
    found = [np.flatnonzero(row).tolist() for row in turns_systemic(crisis, troubled >= 2, window)]
    assert found == [count_systemic(*row, window, 2) for row in zip(crisis, troubled, strict=True)]


def test_the_systemic_rate_counts_failed_and_rescued_banks(tmp_path):
    scenario = small(years=15, replications=12, shock_rate=0.3, systemic_share=0.205, unit="billion dollars")
    figures = "crisis", "troubled_assets"
    for name, rules in {"failed": {}, "rescued": {"rescue_dollars": 1e9}}.items():
        results = run(scenario.set(**rules), out=tmp_path / name, report=False)
        count = sum(
            len(count_systemic(*(path.eval(name).tolist() for name in figures), 12, 12.3))
            for _, path in results.system.groupby("replication")
        )
        assert 0 < count < results.replications["crises"].sum()
        assert results.summary.set_index("metric")["value"]["systemic_rate"] == pytest.approx(count / 15 / 12)


def test_open_holes_are_those_of_the_insolvent_banks_that_are_left(compared):
    _, lax = arms(compared)
    left = compared.banks.query("regime == 'lax' and time == 8 and not failed and capital < 0")
    holes = left.eval("0.1 * assets - capital").groupby(left["replication"]).sum().reindex(range(12), fill_value=0)
    assert lax["insolvent_banks"].sum() == len(left) > 0
    assert lax["open_holes"].to_numpy() == pytest.approx(holes)


def test_the_net_cost_counts_open_holes_spillovers_and_systemic_crises(compared, tmp_path):
    usual, lax = arms(compared)
    change = lax.select_dtypes("number") - usual.select_dtypes("number")
    parts = {
        "fund_cost": "insurer_loss + open_holes - (premiums - surcharges)",
        "spillover_cost": "0.1 * failed_assets + 0.7 * (hole + open_holes)",
        "systemic_cost": "0.3 * 60 * systemic_crises",
    }
    for name, by_hand in parts.items():
        assert lax[name].any()
        assert lax[name].to_numpy() == pytest.approx(change.eval(by_hand)), name
    others = lax[["borrowers_cost", "creditors_cost", "audits_cost", *parts]]
    assert lax["net_cost"].to_numpy() == pytest.approx(others.sum(axis=1))
    without = run(SCENARIO.set(**LAX, open_holes=False), out=tmp_path, report=False).replications
    assert (lax["net_cost"] - without["net_cost"]).to_numpy() == pytest.approx(1.7 * change["open_holes"])


def test_the_size_factor_gives_the_tables_of_banks_that_are_so_much_larger(tmp_path, monkeypatch):
    scenario = SCENARIO.set(**LAX, unit="billion dollars", size=2, coverage="insured", price_impact=0.02)
    scenario = scenario.set(runs=[{"at": 1, "banks": [1], "withdrawn": 0.1}], interbank=0.05)
    scaled = run(scenario, out=tmp_path / "scaled", report=False)
    factor = scaled.replications["size_factor"][0]
    assert abs(factor - 1) > 0.01
    monkeypatch.setattr(society, "size_factor", lambda *_: 1.0)
    larger = run(scenario.set(size=2 * factor), out=tmp_path / "larger", report=False)

    # Opening amounts stay as they were, and costs are measured from banks of that size.
    opening = {
        "replications": ["opening_assets", "opening_capital", "opening_insured_deposits"],
        "bank_summary": ["assets", "loans"],
    }
    for name in ("system", "failures", "banks", "replications", "bank_summary"):
        expected = larger.table(name).filter(regex="^(?!size_factor|(?!resolution|issue).*_cost$|.*_change$)")
        expected[opening.get(name, [])] /= factor
        pd.testing.assert_frame_equal(scaled.table(name)[expected.columns], expected, rtol=1e-7)
