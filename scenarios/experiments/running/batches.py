"""The unit of work: some replications of one scenario, carried side by side in one model."""

import itertools
import math
import threading
from collections.abc import Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass, field

import pyarrow as pa

from abm import BankingModel, Stage
from abm.preparation.setup import Setup
from abm.threads import Mapper, in_parallel
from regulators import Regime, Regulator
from scenarios.experiments.running.founders import sums_of
from scenarios.experiments.running.outcomes import outcomes
from scenarios.spec.scenario import Scenario

Tables = dict[str, pa.Table]
_BANKS_IN_BATCH = 125_000  # enough to dwarf Python's cost of a step, and few enough for the processor's cache
_FEWEST_WORTH_A_CORE = 20_000
_ROWS_IN_BATCH = 60_000
_RECORDED_IN_BATCH = 1_000_000


@dataclass(frozen=True)
class Arm:
    """One scenario of an experiment."""

    label: str
    scenario: Scenario
    first_replication: int = 0
    frozen_from: Scenario | None = None
    keys: dict[str, object] = field(default_factory=dict)  # what sets it apart


def arms_for(scenario: Scenario, regimes: Mapping[str, Regime], frozen: bool) -> list[Arm]:
    """With `frozen`, banks keep the policies that they have under the first."""
    scenarios = [scenario.replace(regime=regime) for regime in regimes.values()]
    habit = scenarios[0] if frozen else None
    return [
        Arm(name, one, frozen_from=None if one is habit else habit)
        for name, one in zip(regimes, scenarios, strict=True)
    ]


class Job:
    """All that a worker needs to run any batch of one arm."""

    def __init__(
        self,
        arm: Arm,
        regulator: type[Regulator] = Regulator,
        keep: tuple[str, ...] = (),
        cores: int = 1,
        stages: tuple[Stage, ...] = (),
        mapper: Mapper = in_parallel,
    ) -> None:
        scenario = arm.scenario
        habits = arm.frozen_from.prepare(mapper=mapper) if arm.frozen_from else None
        self.setup: Setup = scenario.prepare(arm.label, habits, mapper)
        self.burn_in, self.discount_rate = scenario.burn_in, scenario.discount_rate
        self.regulator, self.stages, self.keep = regulator, stages, (*keep, "replications")

        runs = scenario.replications
        # Python agents expect a model to hold one banking system.
        in_python = regulator is not Regulator or any(banks.agent for banks in scenario.banks)
        count = runs if in_python else _batch_count(scenario, len(self.setup.population), cores)
        edges = [arm.first_replication + runs * number // count for number in range(count + 1)]
        self.batches = [range(*ends) for ends in itertools.pairwise(edges)]


def _batch_count(scenario: Scenario, banks: int, cores: int) -> int:
    runs = scenario.replications
    recorded = banks * (scenario.steps // scenario.record_banks) if scenario.record_banks else 1
    size = min(_BANKS_IN_BATCH // banks, _ROWS_IN_BATCH // scenario.steps, _RECORDED_IN_BATCH // recorded)
    needed = math.ceil(runs / max(size, 1))
    evenly = min(cores * math.ceil(needed / cores), banks * runs // _FEWEST_WORTH_A_CORE, runs)
    return max(needed, evenly)


def simulate(job: Job, replications: range, threads: int = 1, stop: threading.Event | None = None) -> Tables:
    model = BankingModel(job.setup, replications, regulator=job.regulator, threads=threads, stages=job.stages)
    while model.running:
        if stop and stop.is_set():
            raise CancelledError
        model.step()
    tables = model.recorder.tables(job.keep)
    tables["replications"] = outcomes(model, job.burn_in, job.discount_rate)
    if "bank_summary" in job.keep:
        tables["bank_summary"] = sums_of(model)
    # A Mesa model refers to itself, so its arrays would otherwise wait for the garbage collector.
    model.__dict__.clear()
    return {name: table for name, table in tables.items() if name in job.keep}
