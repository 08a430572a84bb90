import gc
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm import Bank, BankingModel, Decision
from abm.kinds import KINDS
from benchmarks.plain_mesa import plain_banks, run_plain
from regulators import DepositInsurer, Regime, Regulator
from regulators.regime import PRESETS
from regulators.resolution import Losses
from regulators.terms import CATEGORIES
from scenarios import InputError, Scenario
from tests.helpers import CYCLE, coarse, finished, fitted, small, tables, within_errors

MIXED = [{"kind": kind, "count": 12, "size": 1 + number} for number, kind in enumerate(KINDS)]


@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 1000),
            "entry": st.booleans(),
            "coverage": st.sampled_from(["all", "insured"]),
            "resolution": st.sampled_from(["payout", "purchase", "bail_in"]),
            "bailout_size": st.sampled_from([None, 2.5]),
            "fund_rules": st.booleans(),
            "interbank": st.sampled_from([0, 0.3]),
            "price_impact": st.sampled_from([0, 0.3]),
            "panic": st.sampled_from([0, 50]),
        }
    )
)
def test_money_is_conserved_in_every_step(keys):
    stress = {"shocks": [{"at": 0.5, "severity": 2}], "failures": [{"at": 1, "loss": 0.1}], "runs": [{"banks": [1, 2]}]}
    change = [{"at": 1.5, "regime": {"reserves": 0.01}}]
    model = finished(
        Scenario(years=3, replications=3, banks=MIXED, stress=stress, regime_changes=change, record_banks=True).set(
            **keys
        )
    )
    system, failures, banks = model.tables().values()

    def change_in(values, opening):
        return np.diff(np.c_[opening, values.to_numpy().reshape(3, -1)]).ravel()

    flows = system.eval(
        "earnings - premiums - dividends + equity_issued - interbank_loss - fire_sale_loss"
        " - closed_capital + entry_capital"
    )
    assert change_in(system["capital"], model.recorder.opening["capital"]) == pytest.approx(flows, abs=1e-10)
    net_worth = system["fund"] - system["treasury_loan"]
    assert change_in(net_worth, model.insurer.opening_fund) == pytest.approx(
        system.eval("premiums - insurer_loss"), abs=1e-10
    )
    assert failures[list(Losses._fields)].sum(axis=1).to_numpy() == pytest.approx(failures["hole"], abs=1e-12)
    assert (failures[list(Losses._fields)] >= 0).all(axis=None)
    assert (len(failures), failures["insurer_loss"].sum()) == pytest.approx(
        (system["failures"].sum(), system["insurer_loss"].sum())
    )

    if not (keys["interbank"] or keys["price_impact"]):
        history = banks.groupby(["replication", "bank_id"])
        gap = history["capital"].diff() - banks.eval("earnings - premium - payout")
        assert gap[~history["failed"].shift(fill_value=True)].abs().max() < 1e-12


def test_threads_and_batches_change_nothing():
    scenario = small(count=60_000, years=2, replications=2, shock_rate=1.0)
    one, two = tables(scenario, threads=1), tables(scenario, threads=2)
    apart = [finished(scenario, replication).tables() for replication in range(2)]
    for name in one:
        pd.testing.assert_frame_equal(one[name], two[name], check_exact=True)
        pd.testing.assert_frame_equal(
            one[name], pd.concat([part[name] for part in apart], ignore_index=True), check_exact=True
        )


def test_one_more_bank_leaves_the_others_histories_alone():
    def histories(first):
        scenario = small(banks=[{"count": first}, {"kind": "closure", "count": 20}], record_banks=True, shock_rate=0.5)
        return tables(scenario)["banks"]

    fewer, more = histories(30), histories(31)
    assert fewer["failed"].any()
    pd.testing.assert_frame_equal(fewer, more[more["bank_id"] % 10**10 != 31].reset_index(drop=True), check_exact=True)


def test_regimes_meet_the_same_luck_and_seeds_do_not():
    def shocks(**keys):
        return tables(small(shock_rate=0.5, **keys))["system"]["shock"]

    assert shocks().equals(shocks(preset="high-equity"))
    assert not shocks().equals(shocks(seed=2))


@pytest.mark.parametrize("books", ["free", "slow"])
def test_agrees_with_the_plain_mesa_model(books, tmp_path):
    scenario = small(count=25, risky_shock_pd=0.1)
    if books == "slow":  # peer groups, own balance sheets, and problem loans that go on to cost
        rows = [f"{i},100,{5 + i % 4 * 2},{55 + i},{i % 3 * 8},{i % 5 * 2}" for i in range(1, 25)]
        (tmp_path / "banks.csv").write_text("\n".join(["CERT,ASSET,EQ,LNLSNET,LNRECONS,NCLNLS", *rows]))
        scenario = coarse(fitted(file=tmp_path / "banks.csv", **CYCLE), 3)
    economy = {"shock_rate": 0.6, "crisis_shock_rate": 0.6, "recovery_rate": 2.0, "common_share": 0.1}
    scenario = scenario.set(years=15, replications=4000, **economy)
    ours = finished(scenario).recorder.history()
    plain, _ = run_plain(plain_banks(scenario.prepare()), 60, 400, common_share=0.1)
    for column in plain.columns.drop(["fund", "replication"]):
        assert within_errors(plain.groupby("replication")[column].sum(), ours[column].sum(axis=1).mean()), column


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_runs_and_no_bank_breaks_its_rules(preset):
    model = finished(small(preset=preset, record_banks=True, shock_rate=0.3, years=10))
    system, _, banks = model.tables().values()
    problem = model.cohorts[0].solved[0].policy.problem
    assert (system[list(CATEGORIES)].sum(axis=1) == 60).all()
    banks = banks[~banks["failed"]].merge(system[["replication", "step", "crisis"]])
    prime, risky = problem.loan_classes()
    weighted = banks["loans"] * (prime.weight + banks["risky_share"] * (risky.weight - prime.weight))
    charge = np.where(banks["crisis"], *problem.risk_based_by_state()[::-1]) * weighted
    paying = banks["payout"] > 0
    assert paying.any()
    assert not banks["problem"][paying].any()
    assert (banks["capital"] >= np.maximum(charge, max(problem.leverage, problem.well_capitalised)) - 1e-9)[
        paying
    ].all()
    venturing = banks["loans"] > problem.min_loans
    assert (banks["capital"] >= charge - problem.conservation_buffer * weighted - 1e-8)[
        venturing & banks["audited"]
    ].all()
    assert (
        banks["reserves"]
        >= max(problem.reserves, problem.lcr * (0.75 * 0.05 + 0.25 * 0.4)) * banks["liabilities"] - 1e-8
    )[venturing].all()
    assert (banks["capital"][banks["audited"]] >= problem.closure_threshold).all()


def test_models_that_are_dropped_are_freed():
    setup, watched = small(count=5).prepare(), []
    for _ in range(200):
        model = BankingModel(setup)
        model.step()
        assert len(model.banks) == 5
        watched.append(weakref.ref(model))
    del model
    gc.collect()
    assert not any(reference() for reference in watched)


def test_agents_are_live_views_and_mesa_tools_work():
    model = BankingModel(small(size=10))
    collector = mesa.DataCollector(
        {"fund": lambda m: m.insurer.fund[0]}, agenttype_reporters={Bank: {"capital": "capital"}}
    )
    founders = list(model.banks)
    model.strike(severity=3)
    for _ in range(8):
        model.step()
        collector.collect(model)
    system, failures = model.tables().values()
    assert set(model.agent_types) == {Bank, Regulator, DepositInsurer}
    assert len({agent.unique_id for agent in model.agents}) == 62
    assert collector.get_agenttype_vars_dataframe(Bank).groupby("Step")["capital"].sum().to_numpy() == pytest.approx(
        system["capital"]
    )
    assert collector.get_model_vars_dataframe()["fund"].tolist() == system["fund"].tolist()
    assert model.banks.groupby("category").count()["well_capitalised"] == system["well_capitalised"].iloc[-1]
    assert len(model.banks.select(lambda bank: bank.problem)) == system["problem_banks"].iloc[-1]
    closed = {bank.bank_id: bank.capital for bank in founders if not bank.is_open}
    assert closed
    assert closed.items() <= dict(zip(failures["bank_id"], failures["capital"], strict=True)).items()
    assert not closed.keys() & set(model.banks.get("bank_id"))


def test_a_python_bank_on_the_optimal_policy_equals_a_jitted_one():
    class Copy(Bank):
        def decide(self):
            return super().decide()

    scenario = small(record_banks=True, shock_rate=0.4, replications=2, preset="basel3")
    for ours, jitted in zip(tables(scenario.set(agent=Copy)).values(), tables(scenario).values(), strict=True):
        pd.testing.assert_frame_equal(ours, jitted, rtol=1e-12)


def test_the_rules_trim_a_reckless_python_bank():
    class Reckless(Bank):
        def decide(self):
            return Decision(capital=-1, loans=1, risky=1)

    banks = tables(small(agent=Reckless, record_banks=True, replications=1))["banks"].query("payout > 0")
    assert banks["capital"].to_numpy() == pytest.approx(0.05)
    assert (0.105 * banks["loans"] * (1 + banks["risky_share"] / 2) <= 0.05 + 1e-9).all()


def test_a_decision_must_be_a_decision():
    class Silent(Bank):
        def decide(self):
            pass

    with pytest.raises(InputError, match=r"Silent\.decide must return a Decision"):
        BankingModel(small(agent=Silent)).step()


def test_a_change_of_regime_is_unforeseen_and_then_followed():
    scenario = small(years=20, random_shocks=False, replications=1, count=200)
    plain = tables(scenario)["system"]
    changed = tables(scenario.set(regime_changes=[{"at": 2, "regime": {"preset": "high-equity"}}]))["system"]
    pd.testing.assert_frame_equal(plain[:8], changed[:8])
    assert changed["capital"].iloc[-1] > 0.19 * 200 > 2 * plain["capital"].iloc[-1]

    by_hand = BankingModel(scenario)
    for step in range(80):
        if step == 8:
            by_hand.change_regime(Regime(preset="high-equity"))
        by_hand.step()
    pd.testing.assert_frame_equal(by_hand.tables()["system"], changed)


def test_without_entry_the_system_can_die_out():
    system = tables(small(count=2, entry=False, failures=[{"banks": [1, 2]}]))["system"].query("step > 1")
    assert (system[["banks", "assets", "premiums", "audits", "failures"]] == 0).all(axis=None)
    assert system["default_rate"].isna().all()


def test_scripted_shocks_keep_their_dates_severity_and_length():
    def system(severity):
        return tables(small(random_shocks=False, shocks=[{"at": 1, "severity": severity, "crisis_years": 2}]))["system"]

    mild, severe = system(-1), system(2)
    assert (mild["shock"] == (mild["step"] == 5)).all()
    assert (mild["crisis"] == mild["step"].between(5, 12)).all()
    assert severe["failures"].sum() > 3 * mild["failures"].sum()


def test_importance_weights_undo_the_extra_shocks():
    scenario = small(count=20, years=5, replications=20_000)
    plain, tilted = finished(scenario), finished(scenario.set(extra_shocks=1.5, seed=2))
    weight, shocks = tilted.economy.weight, tilted.recorder.history()["shock"]
    assert within_errors(weight, 1)
    assert within_errors(weight * ~shocks.any(axis=1), np.exp(-0.05 * 5))
    assert shocks.sum(axis=1).mean() > 1.5
    usual, sampled = (model.recorder.history()["insurer_loss"].sum(axis=1) for model in (plain, tilted))
    assert within_errors(weight * sampled - usual, 0)
    rare = weight * (sampled > np.quantile(usual, 0.999))
    assert rare.mean() * (1 - rare.mean()) / rare.var() > 10


def test_a_decision_in_amounts_is_refused():
    class Confused(Bank):
        def decide(self):
            return Decision(self.capital, self.loans, self.risky_share)

    with pytest.raises(InputError, match="shares of at most 1"):
        BankingModel(small(agent=Confused, size=1000)).step()


def test_an_open_bank_cannot_be_removed_from_a_running_model():
    model = BankingModel(small())
    with pytest.raises(InputError, match="only by failing"):
        next(iter(model.banks)).remove()
    model.remove_all_agents()
    assert not model.running
    assert len(model.agents) == 0
