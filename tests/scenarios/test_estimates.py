import numpy as np
import pandas as pd
import pytest
from scipy import stats

from policies.commercial import CommercialProblem, solve
from scenarios.experiments.running.batches import Arm, Job, simulate
from scenarios.results.metrics import METRICS, as_rows
from scenarios.results.wording import number, with_interval
from tests.helpers import small


def covered(estimates, truth):
    return np.mean([one.low <= truth <= one.high for one in estimates])


def test_intervals_cover_the_solvers_exact_rates_and_differences():
    """150 experiments of 100 replications. With true coverage of 95%, under 89% has a chance of one in 500."""
    samples, exact = [], []
    for ratio in (0.08, 0.13):
        job = Job(Arm("", small(count=10, years=60, burn_in=20, replications=15_000, risk_based=ratio)))
        batches = (simulate(job, range(start, start + 1000)) for start in range(0, 15_000, 1000))
        rows = as_rows(pd.concat([batch["replications"].to_pandas() for batch in batches]))
        samples.append(
            [{name: values[start : start + 100] for name, values in rows.items()} for start in range(0, 15_000, 100)]
        )
        exact.append(solve(CommercialProblem(risk_based=ratio)))
    for name in ("default_rate", "loss_rate"):
        low, high = (getattr(policy, name) for policy in exact)
        assert 0.89 <= covered(map(METRICS[name].estimate, samples[0]), low) < 1
        assert 0.89 <= covered(map(METRICS[name].difference, samples[1], samples[0]), high - low) < 1


def test_tail_figures_and_their_intervals_on_a_known_law():
    random = np.random.default_rng(1)
    samples = [{"insurer_loss": random.exponential(size=2000), "weight": np.ones(2000)} for _ in range(60)]
    for name, truth in (("insurer_loss_p99", np.log(100)), ("insurer_loss_es99", np.log(100) + 1)):
        estimates = [METRICS[name].estimate(rows) for rows in samples]
        assert np.mean([one.value for one in estimates]) == pytest.approx(truth, rel=0.02)
        assert covered(estimates, truth) >= 0.85
    assert not METRICS["insurer_loss_p99"].is_thin(samples[0])
    assert METRICS["insurer_loss_p999"].is_thin(samples[0])


def test_weighted_percentiles_undo_a_tilt():
    drawn = np.random.default_rng(1).normal(3, 1, 20_000)
    rows = {"insurer_loss": drawn, "weight": stats.norm.pdf(drawn) / stats.norm.pdf(drawn, 3)}
    assert METRICS["insurer_loss_p999"].estimate(rows).value == pytest.approx(stats.norm.ppf(0.999), abs=0.02)


@pytest.mark.parametrize("dry", [0, 7, 50])
def test_the_chance_of_running_dry_has_wilsons_interval(dry):
    estimate = METRICS["fund_dry"].estimate({"fund_dry": 1.0 * (np.arange(50) < dry), "weight": np.ones(50)})
    assert estimate[1:] == pytest.approx(tuple(stats.binomtest(dry, 50).proportion_ci(method="wilson")))


def test_numbers_read_well():
    assert [number(0.011336, "share"), number(1234567, "amount"), number(-0.004, "share", signed=True)] == [
        "1.13%",
        "1,230,000",
        "-0.400 pp",
    ]
    assert with_interval({"value": 0.0963, "low": 0.0839, "high": 0.1088}, "share") == "9.63% (8.39% to 10.88%)"
