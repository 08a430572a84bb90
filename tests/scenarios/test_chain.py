"""An economy of more than two states, from the solver through the simulation to the ratings and the fit."""

import numpy as np
import pandas as pd
import pytest

from abm import Bank
from policies.commercial import CommercialProblem, Grid, grid, solve
from scenarios import InputError, Scenario, verify
from scenarios.experiments.rate import ratings
from scenarios.experiments.verify import against_theory
from tests.helpers import CYCLE, ESTIMATES, TWO_STATES, fitted, small, tables
from tests.policies.test_commercial_twin import EARNINGS, FREE, SLOW, WEAK

SPLIT = [{"depth": 1, "chance": 0.3}, {"depth": 1, "chance": 0.7}]
SLOW_BANK = {name: value for name, value in (SLOW | EARNINGS | WEAK).items() if name != "loan_spread"}


@pytest.mark.parametrize("bank", [FREE, SLOW], ids=["free", "slow"])
def test_splitting_a_state_changes_no_value_and_no_default_rate(bank):
    problem = CommercialProblem(**bank | EARNINGS | WEAK)
    whole, split = (solve(one, grid=Grid(0.005), tolerance=1e-9) for one in (problem, problem.replace(depths=SPLIT)))
    assert np.abs(split.state_value - whole.state_value[[0, 1, 1]]).max() < 2e-9
    assert split.results() == pytest.approx(whole.results(), rel=1e-6)


def test_splitting_a_state_changes_no_fit_no_rating_and_no_history(monkeypatch):
    scenario = fitted(like="community", loans="fixed", shock_rate=0.3, stratify=False, **TWO_STATES)
    whole, split = scenario.calibrated(), scenario.set(depths=SPLIT).calibrated()
    assert split.banks[0].peers[0] == pytest.approx(whole.banks[0].peers[0], rel=1e-5)
    # At a run's usual tolerance, two choices that are worth almost the same may change places.
    monkeypatch.setattr(grid, "SLOW_BOOKS", grid.SLOW_BOOKS._replace(run_tolerance=1e-10))
    monkeypatch.setattr("policies.numerics.store.cache_folder", lambda: None)
    whole, split = (one.prepare() for one in (whole, split))
    for state, twin in ((0, 0), (1, 1), (1, 2)):
        pd.testing.assert_frame_equal(ratings(split, twin), ratings(whole, state), rtol=1e-4, atol=0)
    pd.testing.assert_frame_equal(*(tables(one, replications=range(6))["system"] for one in (split, whole)), rtol=1e-6)


def test_simulation_equals_theory_with_decay_and_mishaps():
    scenario = Scenario(years=80, burn_in=20, replications=600, banks=[{"count": 30}], economy=CYCLE)
    table = against_theory(scenario.set(**SLOW_BANK, common_share=0.0, lumpiness=0.7, boom_buffer=0.02))
    assert table["agrees"].all(), table.to_string()
    assert (table["standard_error"] < 0.03 * table["theory"]).all(), table.to_string()


def test_verify_covers_the_whole_chain():
    """Mishaps are frequent here, so that few draws give a sharp test of the fitted banks too."""
    keys = CYCLE | WEAK | {"count": 30, "years": 80, "replications": 400, "common_share": 0.0}
    table = verify(["commercial"], **keys)
    assert set(table["bank"]) == {"", "community", "large"}
    assert table["agrees"].all(), table.to_string()
    assert (table["standard_error"] < 0.05 * table["theory"]).all(), table.to_string()


@pytest.mark.parametrize("bank", [WEAK, SLOW_BANK], ids=["free", "slow"])
def test_a_python_bank_follows_the_same_path_as_a_jitted_one(bank):
    class Copy(Bank):
        def decide(self):
            return super().decide()

    scenario = small(**CYCLE | bank, count=6, years=15, replications=6, record_banks=True, boom_buffer=0.02)
    ours, jitted = tables(scenario.set(agent=Copy)), tables(scenario)
    assert set(jitted["system"]["depth"]) == {0, 0.5, 1, 2}
    assert jitted["system"]["boom"].any()
    for name in jitted:
        pd.testing.assert_frame_equal(ours[name], jitted[name], rtol=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_of_groups_fitted_under_different_rules_the_larger_gives_the_regime(order):
    groups = [
        {"count": count, "like": "community", "calibration_regime": preset, "estimates": ESTIMATES}
        for count, preset in ((2, "basel1"), (3, "basel3"))
    ]
    scenario = Scenario(banks=groups[::order])
    assert scenario.completed().regime.preset == scenario.usual_regime.preset == "basel3"
    assert any("different rules: basel3 and basel1" in note for note in scenario.validate_in_full()[2])
    tied = Scenario(banks=[group | {"count": 2} for group in groups[::order]])
    assert tied.completed().regime.preset == "basel1"


def test_a_grid_that_is_too_large_is_refused_before_any_fit_or_solve(monkeypatch):
    for name in ("policies.commercial.solver.make_space", "scenarios.banks.calibration.fit"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("it began to solve"))
    huge = {"audits": "periodic", "audit_rate": 0.1, "problem_audit_rate": 0.1, "fineness": 4}
    for scenario in (small(**huge), fitted(like="community", **huge)):
        with pytest.raises(
            InputError, match=r"the limit is [\d,]+\. Lower fineness.*audit_rate and problem_audit_rate"
        ):
            scenario.prepare()


def test_so_are_more_policies_than_memory_would_hold(monkeypatch):
    monkeypatch.setattr("policies.commercial.solve", lambda *_, **__: pytest.fail("it began to solve"))
    tiers = [{"banks": [bank], "leverage": 0.04 + bank / 1e4} for bank in range(1, 9)]
    groups = [SLOW_BANK | {"count": 8}] + [SLOW_BANK | {"count": 1}] * 99
    groups = [{name: value for name, value in group.items() if name != "steps_per_year"} for group in groups]
    scenario = Scenario(banks=groups, economy=CYCLE, regime={"tiers": tiers}, fineness=4)
    with pytest.raises(InputError, match=r"the 107 policies .* fewer tiers"):
        scenario.validate_in_full()


def test_a_step_can_be_a_day():
    """Between audits and defaults a bank's income is certain, so a year of days adds up to that of quarters."""
    certain = {"noise": 0.0, "prime_pd": 0.0, "run_rate": 0.0, "shock_rate": 0.0, "max_risky": 0.0}
    scenario = small(**certain, min_loans=0.6, max_loans=0.6, count=1, years=1, replications=1)
    system = tables(scenario.set(steps_per_year=365))["system"]
    assert (len(system), system["time"].iloc[-1]) == (365, 1)
    assert system["earnings"].sum() == pytest.approx(0.6 * 0.035 - 0.05 * 0.6**2 / 2 - 0.002)
