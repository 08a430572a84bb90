"""The unit of work: some replications of one scenario, carried side by side in one model."""

import math
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from abm import BankingModel
from abm.setup import Setup
from regulators import Regulator
from scenarios.running.outcomes import outcomes
from scenarios.scenario import Scenario

Tables = dict[str, pa.Table]
# Enough banks to dwarf Python's cost of a step, and few enough to stay in the processor's cache.
_BANKS_IN_BATCH = 50_000
_ROWS_IN_BATCH = 60_000
_RECORDED_IN_BATCH = 1_000_000


@dataclass(frozen=True)
class Arm:
    """One scenario of an experiment."""

    label: str
    scenario: Scenario
    first_replication: int = 0
    frozen_from: Scenario | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # what sets it apart


class Job:
    """All that a worker needs to run any batch of one arm."""

    def __init__(self, arm: Arm, regulator: type[Regulator] = Regulator, keep: tuple[str, ...] = ()) -> None:
        scenario = arm.scenario
        self.setup: Setup = scenario.prepare(
            arm.label, arm.frozen_from.prepare() if arm.frozen_from else None
        )
        self.burn_in, self.discount_rate = scenario.burn_in, scenario.discount_rate
        self.regulator, self.keep = regulator, (*keep, "replications")

        banks = len(self.setup.population)
        recorded = banks * scenario.steps // scenario.record_banks if scenario.record_banks else 1
        size = max(
            min(_BANKS_IN_BATCH // banks, _ROWS_IN_BATCH // scenario.steps, _RECORDED_IN_BATCH // recorded), 1
        )
        # Python agents expect a model to hold one banking system.
        if regulator is not Regulator or any(banks.agent for banks in scenario.banks):
            size = 1
        size = math.ceil(scenario.replications / math.ceil(scenario.replications / size))
        everyone = range(arm.first_replication, arm.first_replication + scenario.replications)
        self.batches = [everyone[start : start + size] for start in range(0, len(everyone), size)]


def simulate(job: Job, replications: range, threads: int = 1, stop: threading.Event | None = None) -> Tables:
    model = BankingModel(job.setup, replications, regulator=job.regulator, threads=threads)
    while model.running:
        if stop and stop.is_set():
            raise CancelledError
        model.step()
    tables = model.recorder.tables()
    tables["replications"] = outcomes(model, tables["failures"], job.burn_in, job.discount_rate)
    # A Mesa model refers to itself, so its arrays would otherwise wait for the garbage collector.
    vars(model).clear()
    return {name: table for name, table in tables.items() if name in job.keep}
