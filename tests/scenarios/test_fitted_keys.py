"""Keys that meet a fit: the user's come first, and a stored scenario's defaults do not."""

import pandas as pd
import pytest

from scenarios import InputError, Scenario, load_scenario, rate, run, save_scenario
from scenarios.banks.parameters import entries
from scenarios.banks.sources import traits_for
from scenarios.experiments.sensitivity import moves_for

BANK = pd.DataFrame({"name": ["a"], "assets": 100.0, "equity": 10.0, "loans": 65.0})


def community(**keys):
    return Scenario(banks=[{"count": 20, "like": "community", **keys}], replications=8, years=5)


def test_a_stored_scenario_with_new_banks_is_fitted_afresh(tmp_path):
    run(Scenario(banks=[{"count": 5, "noise": 0.003}], years=1, replications=2), out=tmp_path, report=False)
    assert load_scenario(tmp_path / "scenario.toml").with_banks(BANK).banks[0].own == {"noise": 0.003}


@pytest.mark.parametrize("keys", [{}, {"shock_rate": 0.05}, {"path": pd.DataFrame({"time": [1, 2], "rate": 0.01})}])
def test_a_scenario_that_is_saved_before_its_fit_keeps_its_economy_size_and_length(keys, tmp_path):
    scenario = Scenario(banks=[{"count": 20, "like": "community"}]).set(**keys)
    save_scenario(scenario, tmp_path / "mine.toml")
    assert load_scenario(tmp_path / "mine.toml").completed().resolved() == scenario.completed().resolved()


def test_banks_that_are_no_longer_like_a_real_one_drop_its_estimates():
    banks = community(estimates={"cost_of_equity": 0.1}).set(like=None).banks[0]
    assert (banks.count, banks.is_estimated) == (20, False)


def test_the_step_of_a_shock_follows_the_crisis_rate_after_a_fit():
    banks = community().calibrated().set(risky_crisis_pd=0.2).banks[0]
    risky = banks.cohort.Problem(**banks.peer_parameters()[0], steps_per_year=2).loan_classes()[1]
    assert risky.shock_pd == pytest.approx(0.1)


def test_a_key_that_only_the_fit_uses_brings_a_new_fit():
    fitted = community().calibrated()
    assert fitted.set(run_share=0.9).calibrated().banks[0].peers != fitted.banks[0].peers


def test_a_cap_on_loans_does_not_clash_with_a_floor_that_the_user_never_set():
    peer = community(max_loans=0.3).calibrated().banks[0].peers[0]
    assert peer["min_loans"] < 0.3


def test_a_fit_keeps_the_ranges_of_the_users_estimates():
    fitted = community(estimates={"cost_of_equity": {"value": 0.1, "low": 0.09, "high": 0.12}}).calibrated()
    assert entries(fitted.banks[0].estimates)["cost_of_equity"][:3] == (0.1, 0.09, 0.12)
    moves = moves_for(community(estimates={"cost_of_equity": 0.1}), {})
    assert [move.end for move in moves if move.parameter == "cost_of_equity"] == ["low"]


def test_yen_are_not_counted_as_dollars():
    banks = Scenario(banks=[{"file": BANK, "unit": "billion yen"}]).banks[0]
    assert traits_for(banks)["dollars"].isna().all()


def test_a_surcharge_is_a_transfer(tmp_path):
    outcomes = run(community().set(fund_rules=True, opening_reserve_ratio=0.0), out=tmp_path, report=False).replications
    assert outcomes["surcharges"].mean() > 0
    assert abs(outcomes["net_cost"].mean()) < 0.1 * outcomes["surcharges"].mean()


def test_the_loan_market_refuses_banks_that_do_not_lend():
    with pytest.raises(InputError, match="all banks to be commercial"):
        Scenario(banks=[{"count": 2}, {"count": 2, "kind": "closure"}], market={"loans": "entry"})


def test_a_bank_that_a_run_closes_counts_with_the_assets_that_it_had(tmp_path):
    scenario = Scenario(banks=[{"file": BANK, "insured_share": 0.0}], stress={"runs": [{"at": 0, "banks": ["a"]}]})
    failures = run(scenario.set(years=0.25, replications=2), out=tmp_path, report=False).failures
    assert failures.eval("assets - capital").tolist() == pytest.approx([90, 90], rel=0.01)


def test_a_rating_counts_unrealised_losses_if_the_regime_does(tmp_path):
    bank = BANK.assign(equity=9, loans=40, securities=50, SCHA=50, SCHF=41, SCAA=0, SCAF=0)
    scenario = Scenario(banks=[{"file": bank}])
    chances = [
        rate(scenario.set(mark_to_market=marked), out=tmp_path / str(marked), report=False).ratings["failure_5y"][0]
        for marked in (False, True)
    ]
    assert chances[0] < 0.01 < 0.9 < chances[1]
