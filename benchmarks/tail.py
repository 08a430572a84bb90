"""Importance sampling against plain sampling, for the chance of a one-in-a-thousand loss."""

import numpy as np
import pyarrow as pa

from abm.threads import cores, in_parallel
from scenarios import Scenario
from scenarios.experiments.running.batches import Arm, Job, simulate


def losses_and_weights(scenario):
    job = Job(Arm("tail", scenario), cores=cores())
    rows = pa.concat_tables(in_parallel(lambda batch: simulate(job, batch)["replications"], job.batches))
    return rows["insurer_loss"].to_numpy(), rows["weight"].to_numpy()


def measure(years, plain_runs=200_000, weighted_runs=50_000, **importance):
    """The loss is plain sampling's 99.9th percentile. The weighted runs use another seed."""
    scenario = Scenario(years=years, replications=plain_runs, banks=[{"count": 100}])
    level = np.quantile(losses_and_weights(scenario)[0], 0.999)
    losses, weights = losses_and_weights(
        scenario.set(seed=2, replications=weighted_runs, **{"extra_shocks": 1.5} | importance)
    )
    scores = weights * (losses > level)
    chance = scores.mean()
    return {
        "chance": chance,
        "error": np.sqrt(scores.var() / weighted_runs + 0.001 * 0.999 / plain_runs),
        "fewer_runs": chance * (1 - chance) / scores.var(),
    }
