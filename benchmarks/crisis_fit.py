"""Fits the severity and resolution cost of `crisis-2008`, and cross-validates the fit.

python -m benchmarks.crisis_fit BANKS FAILURES
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.optimize import brentq

from abm.threads import in_parallel
from scenarios import load_scenario
from scenarios.banks.assembly import source_of
from scenarios.experiments.backtest import actual_failures, auc, score
from scenarios.running.batches import Arm, Job, simulate

FOLDS = 5
FITTING_REPLICATIONS = 200


def with_numbers(scenario, severity, resolution_cost):
    (shock,) = scenario.stress.shocks
    return scenario.set(shocks=[shock.replace(severity=severity)], resolution_cost=resolution_cost)


def scored(scenario, actual):
    job = Job(Arm("fit", scenario), keep=("failures",))
    failures = pa.concat_tables(in_parallel(lambda batch: simulate(job, batch)["failures"], job.batches))
    return score(actual, failures.to_pandas(), np.ones(scenario.replications), scenario.years)


def fit(scenario, actual):
    """The severity that matches the number of failures; then the resolution cost, which adds to theirs one for one."""
    scenario = scenario.set(replications=FITTING_REPLICATIONS).calibrated()
    cost = scenario.banks[0].own["resolution_cost"]

    def facts_at(severity):
        return scored(with_numbers(scenario, severity, cost), actual)[1]

    severity = brentq(lambda z: facts_at(z)["failures"]["value"] - actual["failed"].sum(), -3, 2, xtol=0.005)
    facts = facts_at(severity)
    return round(severity, 2), round(cost + facts["actual_cost_share"] - facts["cost_share"], 3)


def main(bank_file, failure_file):
    scenario = load_scenario("crisis-2008").with_banks(bank_file)
    source = source_of(scenario.banks[0])
    actual, _ = actual_failures(source, Path(failure_file), scenario.years)
    print("All banks (in sample):", *fit(scenario, actual), flush=True)

    fold, held_out = np.random.default_rng(0).permutation(len(actual)) % FOLDS, []
    with tempfile.TemporaryDirectory() as folder:

        def subset(name, chosen):
            source.table[chosen].assign(date=str(source.date)).to_parquet(Path(folder) / f"{name}.parquet")
            return scenario.with_banks(Path(folder) / f"{name}.parquet"), actual[chosen]

        for number in range(FOLDS):
            numbers = fit(*subset(f"train{number}", fold != number))
            unseen, truth = subset(f"test{number}", fold == number)
            held_out.append(scored(with_numbers(unseen, *numbers), truth))
            print(f"Fold {number}:", *numbers, f"AUC {held_out[-1][1]['auc']:.3f}", flush=True)

    scores = pd.concat(tables["scores"] for tables, _ in held_out)
    years = sum(tables["years"][["actual", "model"]] for tables, _ in held_out)
    cost = np.average([f["cost_share"] for _, f in held_out], weights=[f["failures"]["value"] for _, f in held_out])
    print("Held out, pooled:", years.T.round(0).to_string(), sep="\n")
    print(f"failures {years['model'].sum():.0f}, cost {cost:.1%}, AUC {auc(scores['predicted'], scores['failed']):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
