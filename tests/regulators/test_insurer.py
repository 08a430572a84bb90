import numpy as np
import pytest

from regulators.premiums import fair_premium
from scenarios import InputError
from tests.helpers import finished, small, tables, within_errors

DOOMED = {"count": 1, "size": 100, "insured_share": 0.6, "years": 0.25, "replications": 1, "failures": [{"loss": 0.6}]}


@pytest.mark.parametrize(
    ("keys", "method", "fund", "creditors"),
    [
        ({"coverage": "all"}, "payout", lambda hole, owed: hole, lambda hole, owed: 0),
        ({"coverage": "insured"}, "payout", lambda hole, owed: 0.6 * hole, lambda hole, owed: 0.4 * hole),
        ({"coverage": "insured", "resolution": "purchase"}, "purchase", lambda hole, owed: hole, lambda hole, owed: 0),
        ({"resolution": "bail_in"}, "bail_in", lambda hole, owed: hole - 0.4 * owed, lambda hole, owed: 0.4 * owed),
        ({"bailout_size": 100}, "bail_out", lambda hole, owed: 0, lambda hole, owed: 0),
    ],
)
def test_who_bears_the_hole(keys, method, fund, creditors):
    model = finished(small(**DOOMED | keys, entry=False))
    failure = model.tables()["failures"].iloc[0]
    hole, owed = 10 - failure["capital"], 100 - failure["capital"]
    assert failure["resolution"] == method
    assert list(failure[["insurer_loss", "creditor_loss"]]) == pytest.approx([fund(hole, owed), creditors(hole, owed)])
    assert failure["taxpayer_loss"] == pytest.approx(hole * (method == "bail_out"))
    assert len(model.banks) == (method != "payout")


def test_keeping_a_bank_going_saves_part_of_the_cost():
    failures = tables(small(**DOOMED, resolution="purchase", resolution_saving=0.4))["failures"]
    assert failures["resolution_cost"].tolist() == pytest.approx([6])


def test_the_opening_fund_is_a_ratio_or_an_amount():
    model = finished(small(years=0.25, opening_reserve_ratio=0.02))
    assert model.insurer.opening_fund == pytest.approx(
        0.02 * 0.75 * 60 * (1 - model.cohorts[0].solved[0].policy.barrier)
    )
    assert finished(small(years=0.25, opening_fund=7)).insurer.opening_fund == pytest.approx(7)


def test_flat_and_two_tier_premiums():
    for pricing, rates in (("flat", {0.0005}), ("two-tier", {0.0005, 0.003})):
        banks = tables(small(pricing=pricing, record_banks=True, shock_rate=0.5))["banks"]
        base = banks.groupby(["replication", "bank_id"])["liabilities"].shift()
        assert set((4 * banks["premium"] / base).dropna().round(9)) == rates


def test_a_fair_premium_is_the_lowest_fixed_point():
    assert fair_premium(lambda premium: 0.01 + 4 * premium**2) == pytest.approx((1 - np.sqrt(0.84)) / 8, rel=1e-3)
    with pytest.raises(InputError, match="has no answer"):
        fair_premium(lambda premium: 0.01 + premium)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (
            "commercial",
            {"shock_rate": 0.5, "recovery_rate": 2.0, "risky_shock_pd": 0.1, "coverage": "insured", "years": 200},
        ),
        ("capital", {"risk_based": 0.0, "pd": 0.05}),
        ("liquidity", {"leverage": 0.0, "count": 1000}),
        ("risk", {"asset_return": 0.07, "revisions": 1, "banks.0.capital": 0.1}),
        ("risk", {"years": 30}),
        # Without entry, no bank's year is cut short by the end of the run.
        ("risk", {"years": 30, "interim_closure": True, "var_charge": 0.02, "entry": False}),
        ("investment", {"years": 10, "count": 1000}),
        ("closure", {"closure_threshold": "risk_neutral", "entry": False, "years": 150, "steps_per_year": 12}),
    ],
)
def test_with_fair_premiums_the_fund_breaks_even(kind, keys):
    model = finished(
        small(
            **{"kind": kind, "count": 200, "years": 100, "replications": 100, "common_share": 0.0, "pricing": "fair"}
            | keys
        )
    )
    history = model.recorder.history()
    counted = np.ones(history.shape[1])
    if kind == "commercial":
        counted[:40] = 0  # it starts calm and sound
    if kind == "closure":
        counted = np.exp(-0.05 * model.dt * np.arange(counted.size))
    premiums, losses = history["premiums"] @ counted, history["insurer_loss"] @ counted
    assert premiums.sum() > 0
    assert within_errors(premiums - losses, 0)
    assert premiums.sum() == pytest.approx(losses.sum(), rel=0.1)


def test_fund_rules_borrow_repay_and_restore_the_fund():
    keys = {"count": 500, "years": 30, "replications": 1, "random_shocks": False, "shocks": [{"severity": -0.5}]}
    system = tables(small(fund_rules=True, **keys))["system"].set_index("time")
    assert (system["fund"] >= 0).all()
    assert system["treasury_loan"].max() > 0 == system["treasury_loan"].iloc[-1]
    short = system.index[system["reserve_ratio"] < 0.0135]
    assert 4 < short.max() - short.min() <= 8
    assert (4 * system["premiums"] / 500).between(0.9 * 0.0005 / 2, 0.0042 + 0.003).all()
    assert tables(small(**keys))["system"]["fund"].min() < 0


def test_a_rich_fund_cuts_premiums():
    rich = small(opening_reserve_ratio=0.05, years=0.25)
    assert tables(rich.set(fund_rules=True))["system"]["premiums"].to_numpy() == pytest.approx(
        tables(rich)["system"]["premiums"] / 2
    )


def test_a_capital_banks_deposits_count_as_insured_where_its_model_says_so():
    model = finished(small(kind="capital", count=1, years=1, replications=1))
    assert model.insurer.opening_fund == pytest.approx(0.0135 * (1 - 0.105))


def test_resolve_takes_one_amount_for_all_and_refuses_what_does_not_fit():
    insurer, closed = finished(small(years=1)).insurer, (np.array([0, 1]), np.array([3, 4]))
    with pytest.raises(ValueError, match="broadcast"):
        insurer.resolve(closed, np.zeros(3))
    with pytest.raises(IndexError):
        insurer.resolve((np.array([0]), np.array([60])), 0.0)
    assert insurer.resolve(closed, 0.01)["interbank_loss"].tolist() == [0.01, 0.01]
