import numpy as np
import pandas as pd
import pytest

from abm import Bank, Decision
from scenarios import Scenario
from scenarios.experiments.verify import against_theory
from tests.helpers import ESTIMATES, TWO_STATES, bank_file, finished, fitted, small, tables, within_errors

# A slow bank that fails often, so that few draws give sharp tests.
COMMUNITY = {"like": "community", "size": 1, "estimates": ESTIMATES, "calibration_regime": "basel3", "loans": "fixed"}
FRAIL = (
    COMMUNITY
    | TWO_STATES
    | {
        "depositor_preference": False,
        "resolution_slope": 0.0,
        "common_share": 0.0,
        "shock_rate": 0.25,
        "prime_crisis_pd": 0.05,
        "prime_correlation": 0.3,
    }
)
CRISIS = {"random_shocks": False, "shocks": [{"at": 1, "crisis_years": 3}]}


def histories(scenario):
    banks = tables(scenario.set(record_banks=True))["banks"]
    banks = banks.assign(risky=banks["loans"] * banks["risky_share"]).eval("prime = loans - risky")
    return banks.join(
        banks.groupby(["replication", "bank_id"])[["prime", "risky"]].shift().add_prefix("last_")
    ).dropna()


def problem_of(scenario):
    return scenario.prepare().phases[1].cohorts[0].solved[0].policy.problem


@pytest.mark.parametrize("keys", [{}, {"audits": "periodic"}, {"preset": "forbearance"}])
def test_simulation_equals_theory(keys):
    table = against_theory(
        Scenario(years=100, burn_in=20, replications=200, banks=[{"count": 100}]).set(**FRAIL | keys)
    )
    assert table["agrees"].all(), table.to_string()
    assert (table["standard_error"] < 0.03 * table["theory"]).all(), table.to_string()


def test_loans_keep_to_their_speed_and_to_the_rules():
    scenario = small(**FRAIL | CRISIS, count=300, years=8, replications=2, risk_based=0.14)
    banks, p = histories(scenario).query("not failed"), problem_of(scenario)
    for name in ("prime", "risky"):
        change, last = banks[name] - banks[f"last_{name}"], banks[f"last_{name}"]
        assert (change / last).min() == pytest.approx(-p.dt / getattr(p, f"{name}_life"))
        assert 0 < change.max() <= p.dt * getattr(p, f"{name}_growth") + 1e-12

    weighted = p.weight_scale * (banks["prime"] + 1.5 * banks["risky"]) + p.other_risk
    running_off = np.isclose(banks["risky"], banks["last_risky"] * (1 - p.dt / p.risky_life))
    short = banks["audited"] & (banks["capital"] < (0.14 - 0.025) * weighted - p.tier2 - 1e-8)
    assert short.any()
    assert running_off[short].all()
    in_buffer = banks["capital"] < 0.14 * weighted - p.tier2 - 1e-8
    assert (in_buffer & ~short & ~running_off).any()  # the conservation buffer stops payouts, not lending
    assert (banks["payout"][in_buffer] <= 0).all()


def test_an_audit_lists_a_bank_that_fails_only_the_risk_based_test():
    def listed(ratio):
        scenario = small(**COMMUNITY, years=1, audit_rate=100, record_banks=True).calibrated()
        banks = tables(scenario.set(well_risk_based=ratio, access=0.0, years=0.25, start="barrier"))["banks"]
        return banks["problem"].mean(), set(banks["category"])

    assert listed(0.1) == (0, {"well_capitalised"})
    assert listed(0.9) == (1, {"significantly_undercapitalised"})


def test_a_python_bank_on_the_optimal_policy_equals_a_jitted_one():
    class Copy(Bank):
        def decide(self):
            return super().decide()

    scenario = small(**FRAIL, count=20, record_banks=True, replications=2).calibrated()
    for ours, jitted in zip(tables(scenario.set(agent=Copy)).values(), tables(scenario).values(), strict=True):
        pd.testing.assert_frame_equal(ours, jitted, rtol=1e-9)


def test_a_python_bank_cannot_shed_its_loans_at_once():
    class Hasty(Bank):
        def decide(self):
            return Decision(self.capital_ratio, 0.0, 0.0)

    scenario = small(**COMMUNITY, count=2, years=1, replications=1, agent=Hasty)
    banks, p = histories(scenario), problem_of(scenario)
    assert (banks["prime"] / banks["last_prime"]).to_numpy() == pytest.approx(1 - p.dt / p.prime_life)


def test_each_bank_opens_with_its_own_books_and_keeps_them_in_calm(tmp_path):
    rows = [(1, 100, 8, 80), (2, 100, 12, 50), (3, 100, 25, 20)]
    scenario = fitted(file=bank_file(tmp_path / "banks.csv", rows), random_shocks=False, replications=40)
    model = finished(scenario.set(record_banks=True))
    assert model.recorder.opening[["capital", "loans"]][0].tolist() == pytest.approx((45, 150))
    last = model.tables()["banks"].query("time == 5").groupby("bank_id")[["capital", "loans"]].median()
    assert last.loc[[1, 2, 3]].to_numpy() == pytest.approx(np.array(rows)[:, 2:], abs=1.0)


def test_a_change_of_regime_and_frozen_policies_work_with_slow_books():
    scenario = small(**COMMUNITY, random_shocks=False, years=12, replications=1).calibrated()
    changed = tables(scenario.set(regime_changes=[{"at": 2, "regime": {"preset": "high-equity"}}]))["system"]
    pd.testing.assert_frame_equal(changed[:8], tables(scenario)["system"][:8])
    assert changed["capital"].iloc[-1] > 0.2 * 60

    tight = scenario.set(risk_based=0.17)
    free, frozen = (
        one.phases[1].cohorts[0].solved[0].policy for one in (tight.prepare(), tight.prepare(frozen=scenario.prepare()))
    )
    assert frozen.barrier < free.barrier  # it does not rebuild its buffer
    assert frozen.franchise < free.franchise


def test_with_fair_premiums_the_fund_breaks_even():
    scenario = small(**FRAIL | {"prime_crisis_pd": 0.02}, pricing="fair", count=100, years=100, replications=200)
    history = finished(scenario).recorder.history()[:, 80:]
    assert history["premiums"].sum() == pytest.approx(history["insurer_loss"].sum(), rel=0.1)


def test_legacy_losses_are_the_stated_share_of_problem_loans():
    banks = pd.DataFrame(
        {"id": [1, 2], "assets": 100, "equity": 10, "loans": 60, "problem_loans": [1, 9], "loan_reserves": 1}
    )
    keys = {"problem_loan_loss": 0.4, "calm_share": 0.25, "persistence": 0.5, "years": 0.25, "replications": 2000}
    for stress, share in (({"random_shocks": False}, 0.25), ({"shocks": [{}]}, 1.0)):
        earned = tables(fitted(file=banks, record_banks=True, **keys | stress))["banks"].pivot(
            index="replication", columns="bank_id", values="earnings"
        )
        assert within_errors(earned[1] - earned[2], share * 0.4 * 8 * 0.25 * 0.5**0.125)
