import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regulators.resolution import Losses
from scenarios import InputError, load_scenario
from tests.helpers import coarse, finished, small, tables, within_errors
from tests.reference import data_file

# A bank of 100 that earns nothing and changes nothing: 60 of loans, 30 of securities, 10 of cash and 10 of capital.
STILL = dict.fromkeys(
    (
        "noise",
        "overhead",
        "loan_slope",
        "run_rate",
        "premium",
        "problem_premium",
        "access",
        "distress_rate",
        "max_risky",
    ),
    0.0,
) | {
    **dict.fromkeys(("prime_pd", "prime_shock_pd", "prime_margin", "audit_rate", "problem_audit_rate"), 0.0),
    "min_loans": 0.6,
    "max_loans": 0.6,
    "well_capitalised": 0.5,  # so that it pays nothing out
    "resolution_cost": 0.2,  # and its owners gain nothing by leaving
    "concealment": 0.0,
    "securities_share": 0.75,
    "securities_duration": 5.0,
    "loan_duration": 2.0,
    "insured_share": 0.2,
    "calibrate": False,
    "random_shocks": False,
    "record_banks": True,
    "entry": False,
    "years": 0.25,
    "replications": 1,
}
BANK = pd.DataFrame({"id": [1], "assets": [100.0], "equity": [10.0]})
SECURITIES, LOANS = 1 - math.exp(-5 * 0.03), 1 - math.exp(-2 * 0.03)  # what three points take off their value


def path(*rates):
    return pd.DataFrame({"time": np.arange(1, len(rates) + 1) / 4, "rate": rates})


def still(**keys):
    return tables(small(file=BANK, **STILL | keys))


def run(withdrawn, **keys):
    return still(runs=[{"banks": [1], "withdrawn": withdrawn}], **keys)


def test_a_rise_in_yields_makes_losses_that_fade_and_that_capital_ignores():
    banks = still(path=path(0.03), years=1)["banks"]
    assert banks["securities_loss"].to_numpy() == pytest.approx(30 * SECURITIES * np.exp(-np.arange(4) / 20))
    assert banks["capital"].to_numpy() == pytest.approx(10)


def test_mark_to_market_takes_them_from_capital_and_gives_them_back():
    banks = still(path=path(0.03), years=1, mark_to_market=True)["banks"]
    assert (banks["capital"] + banks["securities_loss"]).to_numpy() == pytest.approx(10)


@pytest.mark.parametrize("marked", [False, True])
def test_the_hole_counts_unrealised_losses_once(marked):
    failure = still(path=path(0.03), failures=[{}], mark_to_market=marked)["failures"].iloc[0]
    assert failure["hole"] == pytest.approx(20 - 10 + 30 * SECURITIES + 60 * LOANS)


def test_a_bank_opens_with_the_losses_that_its_file_shows():
    bank = BANK.assign(SC=30, CHBAL=10, loans=60, SCHA=20, SCHF=17, SCAA=10, SCAF=10)
    keys = {name: value for name, value in STILL.items() if name != "securities_share"}
    assert finished(small(file=bank, **keys)).recorder.opening["securities_loss"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("withdrawn", "loss"),
    [
        (0.08, 0),  # cash
        (0.2, 10 / (1 - SECURITIES) - 10),  # then securities
        (0.4, 30 * SECURITIES + 30 * SECURITIES * (1.25 / (1 - LOANS) - 1)),  # then loans
    ],
)
def test_a_run_takes_deposits_off_the_books_and_forces_sales_in_order(withdrawn, loss):
    found = run(withdrawn, path=path(0.03))
    bank = found["banks"].iloc[0]
    assert bank["deposits"] == pytest.approx(90 - 100 * withdrawn)
    assert [bank["capital"], bank["assets"]] == pytest.approx([10 - loss, 100 - 100 * withdrawn - loss])
    assert found["system"][["withdrawn", "insured_deposits"]].iloc[0].tolist() == pytest.approx([100 * withdrawn, 18])
    assert bank["earnings"] == pytest.approx(-loss)


def test_a_scripted_run_takes_the_uninsured_part_of_liabilities_and_not_of_assets():
    for keys in ({"count": 1}, {"file": BANK, "calibrate": False, "start": "barrier"}):
        model = finished(small(**keys, insured_share=0.2, runs=[{"banks": [1]}], years=0.25, replications=1))
        owed = model.population.size[0] * (1 - model.cohorts[0].solved[0].policy.barrier)
        assert model.recorder.history()["withdrawn"][0, 0] == pytest.approx(0.8 * owed)


def test_the_central_bank_spares_the_loss_and_at_par_can_bear_one():
    market, par = (
        run(0.4, path=path(0.03), central_bank=terms, years=0.5, penalty_rate=0.04) for terms in ("market", "par")
    )
    assert market["system"]["central_bank_loans"][0] == pytest.approx(30 * (1 - SECURITIES))
    assert par["system"]["central_bank_loans"].tolist() == pytest.approx([30, 30 * math.exp(-1 / 20)])
    assert par["system"]["capital"].tolist() == pytest.approx([10, 10 - 30 * 0.01])
    assert market["system"]["capital"][0] < 10
    for terms, loss in (("market", 0), ("par", 30 * SECURITIES)):
        failure = run(0.4, path=path(0.03), central_bank=terms, failures=[{}])["failures"].iloc[0]
        assert failure["central_bank_loss"] == pytest.approx(loss, abs=1e-9)


def test_only_a_fragile_bank_meets_runs_and_as_often_as_stated():
    keys = {"coverage": "insured", "fragile_run_rate": 0.05, "replications": 3000, "record_banks": False}
    assert still(**keys | {"insured_share": 0.5})["system"]["withdrawn"].sum() == 0  # it would lose 1.25 of its 10
    assert still(**keys | {"coverage": "all"}, path=path(0.03))["system"]["withdrawn"].sum() == 0
    found = still(**keys, path=path(0.03))
    loss = 30 * SECURITIES + (72 - 10 - 30 * (1 - SECURITIES)) * (1.25 / (1 - LOANS) - 1)
    assert within_errors(found["system"]["failures"], 1 - math.exp(-0.8 * 0.05 / 4 * (2 + loss - 10) ** 2))
    assert set(found["failures"]["cause"]) == {"run"}


@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 1000),
            "central_bank": st.sampled_from(["none", "market", "par"]),
            "mark_to_market": st.booleans(),
            "depositor_preference": st.booleans(),
            "resolution": st.sampled_from(["payout", "bail_in"]),
            "entry": st.booleans(),
            "interbank": st.sampled_from([0, 0.1]),
            "price_impact": st.sampled_from([0, 0.3]),
            "withdrawn": st.sampled_from([0.1, 0.6, 1.0]),
        }
    )
)
def test_money_is_conserved_through_yields_and_runs(keys):
    stress = {"path": path(0.02, 0.05, -0.01), "runs": [{"at": 0.25, "banks": [1, 2, 3]}], "shocks": [{}]}
    scenario = small(
        like="large", size=1, count=30, years=2, replications=3, coverage="insured", panic=20, stress=stress
    ).set(**keys)
    model = finished(scenario)
    system, failures = model.tables().values()
    flows = system.eval(
        "earnings - premiums - dividends + equity_issued - interbank_loss - fire_sale_loss"
        " - closed_capital + entry_capital"
    )
    capital = np.c_[model.recorder.opening["capital"], system["capital"].to_numpy().reshape(3, -1)]
    assert np.diff(capital).ravel() == pytest.approx(flows, abs=1e-10)
    assert failures[list(Losses._fields)].sum(axis=1).to_numpy() == pytest.approx(failures["hole"], abs=1e-12)
    assert (failures[list(Losses._fields)] >= 0).all(axis=None)
    assert system["withdrawn"].sum() > 0
    assert system.eval("-1e-9 <= insured_deposits <= deposits + 1e-9 <= assets - capital + 1e-6").all()


def test_depositor_preference_puts_foreign_deposits_and_bonds_first_in_line():
    bank = BANK.assign(deposits=80, domestic_deposits=76, repos=3, secured_borrowing=2)  # 4 foreign, and 5 of bonds
    keys = STILL | {"failures": [{"loss": 0.05}]}
    for preferred, fund in ((False, 15), (True, 15 - 9 * 95 / 90)):  # the loss is made up by borrowing
        failure = tables(small(file=bank, **keys, depositor_preference=preferred))["failures"].iloc[0]
        assert [failure["insurer_loss"], failure["creditor_loss"]] == pytest.approx([fund, 15 - fund])


def test_banks_foresee_the_liquidity_coverage_ratio():
    policy = small(lcr=1.5, insured_share=0.4).prepare().phases[1].cohorts[0].solved[0].policy
    needed = 1.5 * (0.4 * 0.05 + 0.6 * 0.4) * (1 - policy.barrier)
    assert needed <= 1 - policy.barrier_portfolio[0] < needed + 0.015


def test_a_stress_path_gives_the_mean_losses_and_luck_spreads_them():
    losses = pd.DataFrame({"time": [0.5, 1.0], "prime_loss": [0.02, 0.04]})
    banks = still(path=losses, years=1.25, replications=4000, closure_threshold=-1.0, resolution_cost=1.0)["banks"]
    for step, rate in ((2, 0.02), (3, 0.04)):
        lost = -banks["earnings"][banks["step"] == step]
        assert within_errors(lost, 60 * rate / 4)
        assert lost.std() > 0.3 * lost.mean()
    assert banks.query("step == 5")["earnings"].abs().max() < 1e-9


def test_a_path_sets_the_length_of_the_run_and_a_bad_one_names_its_row():
    assert load_scenario("supervisory-stress").completed().years == 2.25
    with pytest.raises(InputError, match="row"):
        small(path=path(0.01, 2.5)).validate_in_full()


def test_2023_singles_out_the_three_banks_that_failed():
    scenario = load_scenario("crisis-2023").with_banks(data_file("fdic_2021q4_maturities.csv"))
    model = finished(coarse(scenario, 12), range(200))
    chance = pd.Series(model.recorder.founders()[0].mean(axis=0), model.population.bank_id)
    assert {24735, 57053, 59017} <= set(chance[model.population.size > 1e7].nlargest(10).index)
    assert 2 <= chance.sum() <= 30
    assert model.recorder.history()["securities_loss"][:, 3].mean() == pytest.approx(618e6, rel=0.2)


@pytest.mark.parametrize("central_bank", ["none", "par"])
def test_assets_are_deposits_other_debt_central_bank_loans_and_capital(central_bank):
    banks = pd.DataFrame({"id": [1, 2, 3], "assets": 100, "equity": 9, "loans": 50, "deposits": [91, 70, 50]})
    groups = [{"file": banks, "calibrate": False}, {"count": 5, "kind": "liquidity"}, {"count": 5, "kind": "closure"}]
    runs = [{"at": 0.5, "banks": [1, 2, 3], "withdrawn": 0.2}, {"at": 1, "banks": [2, 3], "withdrawn": 0.3}]
    scenario = small(banks=groups, runs=runs, coverage="insured", central_bank=central_bank, shock_rate=0.5)
    system = tables(scenario.set(path=path(0.01, 0.01)))["system"]
    assert system["withdrawn"].sum() > 0
    assert system["central_bank_loans"].any() == (central_bank == "par")
    parts = system[["deposits", "other_debt", "central_bank_loans", "capital"]]
    assert parts.sum(axis=1).to_numpy() == pytest.approx(system["assets"], rel=1e-12)
    assert (system["other_debt"] > 0).all()
