import numpy as np
import pytest

from abm.kinds import KINDS
from scenarios import InputError, Scenario, load_scenario, verify
from scenarios.experiments.verify import against_theory
from tests.helpers import finished, small, tables, within_errors


@pytest.mark.parametrize("kind", KINDS)
def test_simulation_equals_theory(kind):
    table = verify([kind], replications=100, common_share=0.05, count=100)
    assert table["agrees"].all(), table.to_string()
    assert set(table["steps_per_year"]) >= ({12, 52} if KINDS[kind].continuous_time else set())


# Mild, frequent shocks and no common factor leave little noise, so that these tests are sharp.
BUSY = {"shock_rate": 0.5, "crisis_shock_rate": 0.5, "recovery_rate": 2.0, "risky_shock_pd": 0.1, "common_share": 0.0}


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("commercial", BUSY | {"preset": "basel2"}),
        ("commercial", BUSY | {"preset": "basel3", "steps_per_year": 12}),
        ("commercial", BUSY | {"preset": "forbearance"}),
        ("commercial", BUSY | {"preset": "unregulated", "run_rate": 1.0}),
        ("commercial", BUSY | {"audits": "periodic", "closure_threshold": 0.0234}),
        ("liquidity", {"coupon": 0.19, "leverage": 0.0, "steps_per_year": 4, "years": 20, "burn_in": 0}),
        ("liquidity", {"coupon": 0.15, "issue_cost": 0.0, "leverage": 0.0, "reserves": 0.03}),
        ("risk", {"revisions": 1, "banks.0.capital": 0.1, "asset_return": 0.07}),
        ("risk", {"interim_closure": True, "var_charge": 0.02, "concealment": 0.05, "solvency": "face"}),
        ("risk", {"revisions": 2, "banks.0.capital": 1 / 99, "rate": 0.1025, "returns": [0.3, -0.2]}),
        ("closure", {"steps_per_year": 1, "closure_threshold": 0.0, "entry": False, "burn_in": 0, "premium": 0.004}),
        ("investment", {"reset": "none", "years": 10, "burn_in": 0, "count": 1000}),
    ],
)
def test_simulation_equals_theory_under_other_rules(kind, keys):
    scenario = Scenario(years=80, burn_in=15, replications=100, banks=[{"kind": kind, "count": 200}])
    table = against_theory(scenario.set(**{"common_share": 0.0} | keys))
    assert table["agrees"].all(), table.to_string()
    assert (table["standard_error"] < 0.05 * table["theory"].abs()).all(), table.to_string()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "commercial"])
def test_the_common_factor_ties_banks_together(kind):
    def spread(common_share):
        model = finished(small(kind=kind, count=300, years=2, replications=60, common_share=common_share))
        return model.recorder.history()["earnings"].sum(axis=1).std()

    assert spread(0.5) > 4 * spread(0.0)


def test_uninsured_depositors_of_a_capital_bank_are_paid_for_what_they_lose():
    model = finished(
        small(
            kind="capital",
            count=2000,
            years=200,
            steps_per_year=1,
            replications=20,
            common_share=0.0,
            coverage="insured",
            risk_based=0.0,
        )
    )
    history, policy = model.recorder.history(), model.cohorts[0].solved[0].policy
    assert history["insurer_loss"].sum() == 0
    assert within_errors(history["creditor_loss"].mean(axis=1) / 2000, policy.deposit_rate * (1 - policy.capital))


@pytest.mark.parametrize("coverage", ["all", "discretionary"])
def test_a_capital_banks_fair_premium_pays_for_all_that_the_fund_makes_whole(coverage):
    scenario = small(kind="capital", pricing="fair", coverage=coverage, risk_based=0.0, leverage=0.03)
    policy, premium, *_ = scenario.prepare().phases[1].solved[0]
    assert premium > 0
    assert premium * (1 - policy.capital) == pytest.approx(policy.expected_shortfall, rel=1e-3)


def test_rules_that_cannot_reach_a_kind_are_reported_once():
    banks = [{"count": 1}, {"kind": "risk", "count": 1}, {"kind": "risk", "count": 1}]
    commercial, risk = small(banks=banks, var_charge=0.02, closure_threshold="risk_neutral").prepare().notes
    assert "var_charge" in commercial
    assert "risk_neutral" in commercial
    assert "leverage" in risk
    assert "var_charge" not in risk
    assert small().prepare().notes == ()


def test_a_step_that_a_kind_cannot_use_is_refused_or_chosen():
    assert small(kind="risk").steps_per_year == 12
    with pytest.raises(InputError, match="multiple of 12"):
        small(kind="risk", steps_per_year=4)


def lesson(name, **keys):
    return tables(load_scenario(name).set(**keys))


def test_prompt_corrective_action_creates_a_buffer():
    capital = lesson("prompt-corrective-action", replications=1)["system"].set_index("time")["capital"] / 1000
    assert [capital[10], capital[11]] == pytest.approx([0.0428, 0.0539], abs=1e-4)


def test_a_leverage_rule_cuts_failures():
    before, after = lesson("leverage-rule", replications=5)["system"].pipe(
        lambda s: s.groupby(s["time"] > 10)["failures"].sum()
    )
    assert before > 20 * (after + 1)


def test_a_new_liquidity_rule_raises_failures_for_some_months_and_then_not_at_all():
    scenario = load_scenario("liquidity-rule").set(replications=20, years=3)
    ruled, free = (finished(one).recorder.history()["failures"] for one in (scenario, scenario.set(regime_changes=[])))
    assert (ruled[:, :12] == free[:, :12]).all()
    assert ruled[:, 12:15].sum() > 1.2 * free[:, 12:15].sum()
    assert within_errors((ruled - free)[:, 24:].sum(axis=1), 0)


def test_risk_management_lowers_the_default_rate_and_raises_the_insurers_cost():
    def outcome(revisions):
        system = lesson("risk-management", revisions=revisions, replications=4, count=5000, years=40, common_share=0.0)[
            "system"
        ]
        return system["failures"].sum() / system["bank_years"].sum(), (
            system["insurer_loss"] / 1.05 ** system["time"]
        ).sum() / 20_000 * 1.05

    static, dynamic = outcome(1), outcome(12)
    assert static == pytest.approx((0.331, 0.0569), rel=0.04)
    assert dynamic == pytest.approx((0.167, 0.0692), rel=0.04)


def test_audits_substitute_for_early_closure():
    failures = lesson("audits-or-closure", replications=10)["failures"].query("cause == 'audit'")
    rare, frequent = (1500 * failures["assets"][mask] for mask in (failures["time"] <= 10, failures["time"] > 11))
    assert (rare.max(), frequent.max()) == pytest.approx((1380.4, 1310.6), abs=1)


def test_the_fair_premium_rises_with_leverage():
    premiums = [
        load_scenario("fair-premium").set(deposits=d).prepare().phases[1].cohorts[0].solved[0].premium
        for d in (0.8, 0.9, 1.0)
    ]
    assert np.all(np.diff(premiums) > 0)
    assert premiums[0] == pytest.approx(0.0202, rel=0.01)


def test_the_default_rate_is_finite_when_a_new_rule_closes_every_bank_at_once():
    system = tables(small(kind="liquidity", regime_changes=[{"at": 1, "regime": {"reserves": 0.2}}]))["system"]
    assert system.query("step == 5")["default_rate"].tolist() == [4.0] * 6


TIER = {"banks": [2, 5], "premium": 0.001}


def test_risk_banks_in_a_tier_live_as_if_all_had_its_rules():
    scenario = small(kind="risk", count=6, years=2, revisions=2, record_banks=True, premium=0.0)
    tiered, usual, dearer = (
        tables(scenario.set(**keys))["banks"] for keys in ({"tiers": [TIER]}, {}, {"premium": TIER["premium"]})
    )
    for banks, expected in (([2, 5], dearer), ([1, 3, 4, 6], usual)):
        found, expected = (rows[rows["bank_id"].isin(banks)][["capital", "premium"]] for rows in (tiered, expected))
        assert np.array_equal(found, expected)


def test_a_change_of_regime_can_put_liquidity_banks_in_a_new_tier():
    scenario = small(kind="liquidity", count=6, years=2, coupon=0.128, leverage=0.0, record_banks=True)
    tiered, dearer = (
        tables(scenario.replace(regime_changes=[{"at": 1, "regime": keys}]))["banks"].query("bank_id in (2, 5)")
        for keys in ({"tiers": [TIER]}, {"premium": TIER["premium"]})
    )
    assert np.array_equal(tiered["assets"], dearer["assets"])
