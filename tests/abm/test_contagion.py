import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog

from abm.contagion.cascade import Settlement, settle
from abm.contagion.network import Network
from abm.kinds import KINDS
from policies.numerics.records import records
from regulators.books import Books, Holdings
from regulators.resolution import BAIL_OUT, PAYOUT
from regulators.terms import CONTAGION_CAUSES, Profiles, Standing, Terms
from scenarios import InputError, load_scenario
from tests.helpers import bank_file, finished, small, tables


def cascade(size, capital, owed, cost=0.0, price_impact=0.0, loans=0.5, method=PAYOUT):
    """`owed[borrower, lender]`. Banks hide nothing, and are closed when insolvent."""
    count, books = len(size), Books.empty(1, np.array(size, float))
    books.assets[:], books.loans[:] = 1.0, loans
    books.capital[:] = books.shown[:] = np.divide(capital, size)
    books.standing[:] = np.where(books.capital < 0, Standing.AUDIT, Standing.OPEN)
    borrower, lender = np.nonzero(owed)
    network = Network.of(lender, borrower, np.asarray(owed)[borrower, lender], count)
    profiles = Profiles(
        terms=records([Terms(closure=0.0)]),
        bounds=np.array([0, count]),
        preferred=False,
        policy=np.zeros(count, np.int32),
        fixed_assets=np.zeros(count, bool),
        method=np.full(count, method, np.int8),
        resolution_cost=np.full(count, cost),
        interbank_debt=network.debt,
        **{f"{name}_share": np.zeros(count) for name in ("insured", "deposit", "outranked", "secured")},
        flight=np.zeros(count),
        marks_to_market=np.zeros(count, bool),
    )
    outcome = Settlement(np.zeros((1, count)), np.ones(1), np.zeros(1))
    assert settle(books, Holdings.empty(1, count), profiles, network, price_impact, outcome)
    return books.capital[0] * size, [Standing(code).name for code in books.standing[0]], outcome


@given(st.integers(0, 10_000))
def test_clearing_is_the_linear_programme_of_eisenberg_and_noe(seed):
    random, count = np.random.default_rng(seed), 12
    owed = random.random((count, count)) * (random.random((count, count)) < 0.4) * (1 - np.eye(count))
    liabilities, outside_assets = (owed.sum(axis=1) + random.uniform(0.1, 2, count), random.uniform(0.1, 3, count))
    size = outside_assets + owed.sum(axis=0)
    shares = owed / liabilities[:, None]
    paid = linprog(
        -np.ones(count), np.eye(count) - shares.T, outside_assets, bounds=np.c_[np.zeros(count), liabilities]
    ).x
    capital, _, _ = cascade(size, size - liabilities, owed)
    assert capital == pytest.approx(outside_assets + shares.T @ paid - liabilities, abs=1e-8)


def test_a_chain_with_resolution_costs_worked_on_paper():
    # A owes 110, of which 55 to B: its hole of 10 + 10 costs B 10.
    # B owes 96, of which 24 to C: its hole of 6 + 10 costs C 4.
    owed = [[0, 55, 0], [0, 0, 24], [0, 0, 0]]
    capital, standing, outcome = cascade([100, 100, 100], [-10, 4, 5], owed, cost=0.1)
    assert capital == pytest.approx([-10, -6, 1])
    assert standing == ["AUDIT", "INTERBANK", "OPEN"]
    assert outcome.passed[0] == pytest.approx([10, 4, 0])
    assert cascade([100, 100, 100], [-10, 4, 5], owed, cost=0.1, method=BAIL_OUT)[0] == pytest.approx([-10, 4, 5])


def test_a_fire_sale_settles_where_the_price_closes_nobody_else():
    # One bank in four sells: price exp(-0.1) costs 4.76 and closes the second. Two sell: exp(-0.2) costs 9.06.
    capital, standing, outcome = cascade([100] * 4, [-1, 4, 10, 20], np.zeros((4, 4)), price_impact=0.4)
    assert outcome.price[0] == pytest.approx(np.exp(-0.2))
    assert standing == ["AUDIT", "FIRE_SALE", "OPEN", "OPEN"]
    assert capital[2] == pytest.approx(10 - 50 * (1 - np.exp(-0.2)))


def test_a_cycle_of_debts_reaches_its_fixed_point():
    capital, _, _ = cascade([100, 100], [-10, 1], [[0, 55], [49.5, 0]])
    hole = brentq(lambda a: a - (10 + 0.5 * (0.5 * a - 1)), 0, 100)
    assert capital == pytest.approx([-hole, 1 - hole / 2])


def test_channels_at_zero_change_nothing_and_each_adds_failures_of_its_own():
    scenario = small(
        count=300, coverage="insured", insured_share=0.4, shocks=[{"severity": 1.0}], random_shocks=False, run_size=0.3
    )
    plain = tables(scenario)
    # The scripted run is empty, but it makes the model settle every step.
    idle = tables(scenario.set(interbank=0.0, price_impact=0.0, panic=0.0, runs=[{"banks": [1], "withdrawn": 0.0}]))
    for name in plain:
        pd.testing.assert_frame_equal(plain[name], idle[name], check_exact=True)
    assert not plain["failures"]["cause"].isin(CONTAGION_CAUSES).any()
    for cause, keys in zip(CONTAGION_CAUSES, ({"panic": 30}, {"interbank": 0.3}, {"price_impact": 0.1}), strict=True):
        failures = tables(scenario.set(**keys))["failures"]
        assert set(failures["cause"]) & set(CONTAGION_CAUSES) == {cause}
        assert len(failures) > len(plain["failures"])


def test_full_coverage_stops_panics():
    scenario = small(coverage="all", shocks=[{"severity": 2.0}])
    pd.testing.assert_frame_equal(tables(scenario)["system"], tables(scenario.set(panic=100))["system"])


def test_the_generated_network_has_a_core_and_a_periphery():
    network = small(banks=[{"count": 180}, {"count": 20, "size": 50}], interbank=0.1).prepare().network
    borrower = np.repeat(np.arange(200), np.diff(network.start))
    assert ((borrower >= 180) | (network.lender >= 180)).all()
    assert (borrower != network.lender).all()
    assert np.bincount(network.lender, network.amount)[:180] == pytest.approx(0.1)
    assert (network.debt[:180] <= 0.5 + 1e-12).all()


def test_a_users_network_passes_a_named_banks_hole_to_its_lender(tmp_path):
    edges = tmp_path / "edges.csv"
    edges.write_text("lender,borrower,amount\n2,1,0.5\n")
    scenario = small(count=3, network=str(edges), failures=[{"banks": [1], "loss": 0.5}], years=0.25, replications=1)
    failures = tables(scenario)["failures"].set_index("bank_id")
    assert failures["cause"].to_dict() == {1: "scripted", 2: "interbank"}
    first = failures.loc[1]
    assert first["interbank_loss"] == pytest.approx(first["hole"] * 0.5 / (first["assets"] - first["capital"]))

    edges.write_text("lender,borrower,amount\n2,1,500\n")
    with pytest.raises(InputError, match="units of the bank file"):
        scenario.prepare()
    with pytest.raises(InputError, match="no bank has the id or name 9"):
        small(count=3, failures=[{"banks": [9]}]).prepare()


@pytest.mark.parametrize(
    ("name", "cause"), [("severe-recession", "fire_sale"), ("uninsured-run", "run"), ("largest-bank-fails", "scripted")]
)
def test_bundled_stress_tests_bite(name, cause):
    scenario = load_scenario(name).set(replications=2, calibrate=False)
    failures = tables(scenario)["failures"]
    assert cause in set(failures["cause"])
    assert len(failures) > len(tables(scenario.set(stress={"random_shocks": False}))["failures"])


@pytest.mark.parametrize("kind", ["risk", "closure", "investment"])
def test_fire_sales_get_the_blame_in_kinds_that_pay_as_they_go(kind):
    # A giant fails in the first step, and no later sale is large enough to move the price.
    banks = [{"kind": kind, "count": 300}, {"count": 1, "size": 1e9, "run_rate": 0.0, "noise": 0.0}]
    keys = {"years": 1, "replications": 1, "random_shocks": False, "common_share": 0.0, "record_banks": True}
    model = finished(small(banks=banks, price_impact=0.08, failures=[{}], **keys))
    found = model.tables()
    lost = (1 - found["system"]["price"][0]) * found["banks"].query("step == 1").set_index("bank_id")["loans"]
    later = found["failures"].query("step > 1 and bank_id <= 300").set_index("bank_id")
    would_have_lived = later["capital"] + lost[later.index] >= model.terms["closure"][0]
    assert would_have_lived.any()
    assert (later["cause"] == "fire_sale").equals(would_have_lived)


def test_a_bank_that_a_fire_sale_wipes_out_is_closed_at_once():
    banks = [{"kind": "risk", "count": 30}, {"kind": "closure", "count": 30}]
    assert np.isfinite(tables(small(banks=banks, price_impact=100))["system"][["assets", "capital"]]).all(axis=None)


@pytest.mark.parametrize("kind", KINDS)
def test_a_scripted_failure_takes_its_loss_from_capital_and_pays_owners_once(kind):
    scenario = small(kind=kind, count=1, years=1, replications=1, record_banks=True)
    sound, hurt = (finished(scenario.set(failures=[{"loss": loss}])) for loss in (0.0, 0.3))
    before, after = (model.tables()["banks"].iloc[0] for model in (sound, hurt))
    assert after["capital"] == pytest.approx(before["capital"] - 0.3)
    assert after["assets"] == pytest.approx(before["assets"] - 0.3 * (not hurt.fixed_assets[0]))
    if kind == "investment":  # it carries on
        assert sound.tables()["system"]["capital"][0] == pytest.approx(0)


def test_a_script_says_whom_it_strikes(tmp_path):
    scenario = small(file=bank_file(tmp_path / "banks.csv", [(7, 100, 9, 60)]), calibrate=False)
    notes = scenario.set(failures=[{"banks": ["BANK 7"]}], runs=[{"uninsured_above": 0.5}]).prepare().notes
    assert {"The failure at year 0 strikes bank 7 (Bank 7).", "The run at year 0 strikes no bank."} <= set(notes)
