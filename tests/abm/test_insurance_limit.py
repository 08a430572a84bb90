"""A change in the limit of deposit insurance, against the Pareto law of large accounts."""

import math

import pandas as pd
import pytest

from scenarios import Scenario
from tests.helpers import finished

# In thousands of dollars. The mean account above the limit holds $750,000, so the power is a half.
BANK = pd.DataFrame(
    {"id": [1], "assets": 1e6, "equity": 1e5, "loans": 6e5, "deposits": 8e5, "insured_deposits": 5e5}
).assign(large_deposits=4.5e5, large_accounts=600)
SCENARIO = Scenario(
    years=0.25,
    replications=1,
    banks=[{"file": BANK, "unit": "thousand dollars", "calibrate": False}],
    regime={"opening_reserve_ratio": 0.02, "coverage": "insured"},
    stress={"random_shocks": False},
)
UNINSURED = {None: 3e5, 250e3: 3e5, 1e6: 1.5e5, 160e3: 3.75e5, math.inf: 0, 1: 8e5}


@pytest.mark.parametrize("limit", UNINSURED)
def test_insured_deposits_follow_the_law_and_the_funds_balance_stays(limit):
    model = finished(SCENARIO.set(insurance_limit=limit))
    assert model.recorder.opening["insured_deposits"] == pytest.approx([8e5 - UNINSURED[limit]], abs=1e-6)
    assert model.insurer.opening_fund == pytest.approx([0.02 * 5e5])


@pytest.mark.parametrize("limit", [None, 1e6])
def test_the_limit_reaches_runs_the_liquidity_rule_and_the_funds_loss(limit):
    scenario, insured = SCENARIO.set(insurance_limit=limit), (8e5 - UNINSURED[limit]) / 9e5
    problem = scenario.set(lcr=1).prepare().phases[1].solved[0].policy.problem
    assert problem.insured_share == pytest.approx(insured, abs=5e-4)
    assert problem.run_size == pytest.approx(0.1 * UNINSURED[limit] / 3e5)
    (failure,) = finished(scenario.set(failures=[{"loss": 0.2}])).tables()["failures"].itertuples()
    assert failure.insurer_loss == pytest.approx(insured * failure.hole)


def test_without_counts_of_accounts_the_mean_account_goes_by_the_banks_size():
    banks = pd.DataFrame({"id": [1, 2], "assets": [1e4, 3e9]})
    banks = banks.assign(**{name: banks["assets"] * BANK[name][0] / 1e6 for name in BANK.columns[2:6]})
    profiles = SCENARIO.set(file=banks, unit="thousand dollars", insurance_limit=1e6).prepare().phases[1].profiles
    powers = [250 / (mean - 250) for mean in (500, 2000)]
    assert profiles.insured_share == pytest.approx([(0.8 - 0.3 * 4**-power) / 0.9 for power in powers])
