"""Replications that are spread evenly over the economy's paths."""

import numpy as np
import pandas as pd
import pytest

from abm.economy import Economy, stratified_paths
from abm.settings import Settings
from benchmarks.plain_solver import Formulas
from policies.commercial import CommercialProblem
from scenarios import run
from scenarios.experiments.running import batches, workers
from scenarios.results.metrics import Mean
from tests.helpers import CYCLE, finished, small, within_errors

# A crisis every 25 years. Its losses go as the fourth power of its depth, so that a few paths hold most of them.
RARE = CYCLE | {"shock_rate": 0.02, "boom_rate": 0.06, "boom_end_rate": 0.07, "boom_shock_rate": 0.13}
SETTINGS = Settings(years=12, steps_per_year=1, economy=RARE)
LOSS = Mean("", "amount", lambda rows: rows["loss"])
SCENARIO = small(count=10, years=4, replications=300, stratify=True, **CYCLE)


@pytest.fixture(scope="module")
def experiments():
    """The true mean loss, and [experiment, replication] of losses and of ranks."""
    law = Formulas(CommercialProblem(**RARE, steps_per_year=1))
    transitions, depths = law.steps @ np.eye(5)[law.after], np.array([state.depth for state in law.states])
    truth = sum(np.linalg.matrix_power(transitions, step)[0] @ depths**4 for step in range(1, 13))
    drawn = [stratified_paths(SETTINGS.replace(seed=seed), range(200)) for seed in range(300)]
    keys, ranks = (np.array(part) for part in zip(*drawn, strict=True))
    economy = Economy(SETTINGS, keys.ravel())
    losses = sum(economy.step(step, keys.ravel()).depth ** 4 for step in range(1, 13))
    return truth, losses.reshape(keys.shape), ranks


def test_each_replication_alone_is_a_true_draw(experiments):
    truth, losses, ranks = experiments
    assert within_errors(losses.mean(axis=1), truth)
    for replication in (0, 1, 199):
        assert within_errors(ranks[:, replication], 0.5)
        assert within_errors(ranks[:, replication] > 0.9, 0.1)
        assert within_errors(losses[:, replication] > 0, (losses > 0).mean())


def test_a_third_as_many_replications_give_the_same_error(experiments):
    _, losses, _ = experiments
    assert losses.mean(axis=1).var() < losses.var() / 200 / 3


def test_intervals_keep_their_coverage(experiments):
    """With true coverage of 95%, under 91% of 300 has a chance of one in 700."""
    truth, losses, ranks = experiments
    estimates = [
        LOSS.estimate({"loss": loss, "path_rank": rank, "weight": np.ones(200)})
        for loss, rank in zip(losses, ranks, strict=True)
    ]
    assert np.mean([one.low <= truth <= one.high for one in estimates]) >= 0.91
    assert np.median([one.high - one.low for one in estimates]) < 2 * 1.96 * losses.std() / np.sqrt(200)


def test_a_replication_is_the_same_in_a_shorter_run_and_under_other_rules():
    def depths(scenario, replications):
        return finished(scenario, replications).recorder.history()["depth"]

    whole = depths(SCENARIO, range(300))
    assert np.array_equal(depths(SCENARIO.set(replications=260, leverage=0.06), range(250, 260)), whole[250:260])
    assert not np.array_equal(depths(SCENARIO.set(stratify=False), range(300)), whole)


def test_batches_threads_and_resuming_change_nothing_and_weights_give_the_means(tmp_path, monkeypatch):
    whole = run(SCENARIO, out=tmp_path / "whole", threads=1, report=False)
    rows, summary = whole.replications, whole.summary.set_index("metric")["value"]
    assert rows["path_rank"].is_unique
    assert summary["insurer_loss"] == pytest.approx(rows.eval("weight * insurer_loss").mean())
    assert summary["default_rate"] == pytest.approx(
        rows.eval("weight * failures").sum() / rows.eval("weight * bank_years").sum()
    )

    def stop_late(job, replications, *rest):
        if replications.start > 150:
            raise KeyboardInterrupt
        return batches.simulate(job, replications, *rest)

    monkeypatch.setattr(batches, "_BANKS_IN_BATCH", 500)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "simulate", stop_late)
        run(SCENARIO, out=tmp_path / "broken", threads=2, report=False)
    resumed = run(SCENARIO, out=tmp_path / "broken", threads=2, report=False, resume=True)
    for name in ("system", "failures", "replications", "summary"):
        pd.testing.assert_frame_equal(resumed.table(name), whole.table(name), check_exact=True)
