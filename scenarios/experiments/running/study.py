"""Runs an experiment's arms, batch by batch, into one folder."""

import collections
import dataclasses
import hashlib
import json
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from abm import Stage, System
from abm.kinds.commercial.breaches import RULES
from abm.preparation.population import Population
from abm.preparation.setup import Setup
from abm.threads import two_at_a_time
from policies.errors import ConvergenceError, InputError
from regulators import Regulator
from scenarios.banks.parameters import LOAN_CLASSES
from scenarios.experiments.running import founders, society
from scenarios.experiments.running.batches import Arm, Job, Tables
from scenarios.experiments.running.workers import Pending, Workers
from scenarios.results.folder import Folder
from scenarios.results.progress import Progress

_MANY_IN_BREACH = 0.1  # of banks


@dataclasses.dataclass
class _Simulation:
    """One arm's batches, before the loan market scales them. Arms that differ only in name share one."""

    arm: Arm
    keep: tuple[str, ...]
    batches: list[str] = dataclasses.field(default_factory=list)
    replications: list[pa.Table] = dataclasses.field(default_factory=list)
    bank_sums: pa.Table | None = None
    population: Population | None = None  # kept only for bank_summary
    notes: tuple[str, ...] = ()
    unwanted_share: float = 0.0  # of assets, in banks that no owner would open
    published: bool = False
    class_losses: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)

    def rows(self) -> pd.DataFrame:
        return pa.concat_tables(self.replications).to_pandas()


class Study:
    """Batches that the folder already holds are read, not run again."""

    def __init__(
        self,
        folder: Folder,
        pool: Workers,
        progress: Progress,
        regulator: type[Regulator],
        stages: tuple[Stage, ...],
        keep: tuple[str, ...],
    ) -> None:
        self.folder, self.pool, self.progress = folder, pool, progress
        self.map = progress.counting(pool.map)
        self.in_turn = two_at_a_time if pool.takes_several_threads else map  # for work that itself uses `map`
        self._regulator, self._stages, self._keep = regulator, stages, keep
        self._simulations: dict[str, _Simulation] = {}
        self._started = 0
        self.arms: list[dict[str, object]] = []
        self.notes: dict[str, list[str]] = {}  # with the arms that each is about
        self.unwanted_share: dict[str, float] = {}  # by label

    def run(self, arms: Sequence[Arm], publish: bool = True) -> list[pd.DataFrame]:
        """Each arm's table of replications. Unless `publish`, the folder's tables get nothing of these arms."""
        known, keep = len(self._simulations), self._keep if publish else ()
        arms = [dataclasses.replace(arm, scenario=arm.scenario.completed()) for arm in arms]
        own = [self._simulation(arm, keep) for arm in arms]
        usual = [self._simulation(_under_usual_regime(arm), keep) if arm.scenario.has_market else None for arm in arms]
        new = list(self._simulations.values())[known:]
        # Without a market nothing is scaled, so batches are written while later ones are still running.
        self._simulate(new, streaming=publish and not any(usual) and len(new) == len(arms))
        return [self._conclude(*parts, publish) for parts in zip(arms, own, usual, strict=True)]

    def _simulation(self, arm: Arm, keep: tuple[str, ...]) -> _Simulation:
        scenario = arm.scenario.resolved()
        market = arm.scenario.market  # its weights change no simulation
        scenario |= {"name": "", "market": [arm.scenario.has_market, market.systemic_share, market.linear_within]}
        scenario["regime"].pop("preset", None)
        habits = arm.frozen_from and arm.frozen_from.regime.model_dump()
        key = hashlib.sha256(json.dumps([scenario, arm.first_replication, habits], default=str).encode()).hexdigest()
        return self._simulations.setdefault(key, _Simulation(arm, keep))

    def _simulate(self, simulations: Sequence[_Simulation], streaming: bool) -> None:
        self.progress.expect(sum(one.arm.scenario.replications for one in simulations))
        under_way: collections.deque[tuple[_Simulation, str, Tables | Pending]] = collections.deque()

        def collect() -> None:
            simulation, name, work = under_way.popleft()
            tables = work if isinstance(work, dict) else work.result()
            if tables is not work:
                self.folder.save_batch(name, tables)
            simulation.batches.append(name)
            simulation.replications.append(tables["replications"])
            if "bank_summary" in tables:
                simulation.bank_sums = founders.add(simulation.bank_sums, tables["bank_summary"])
            if streaming:
                self._append(tables, 1.0, simulation.arm.label)
                simulation.published = True
            self.progress.advance(len(tables["replications"]))

        for simulation, name, job, batch in self._batches(simulations):
            under_way.append((simulation, name, self.folder.load_batch(name) or self.pool.submit(job, batch)))
            if len(under_way) > 2 * self.pool.capacity:
                collect()
        while under_way:
            collect()

    def _batches(self, simulations: Sequence[_Simulation]) -> Iterator[tuple[_Simulation, str, Job, range]]:
        def job_for(simulation: _Simulation) -> Job:
            arm, cores = simulation.arm, self.folder.manifest["cores"]
            try:
                return Job(arm, self._regulator, simulation.keep, cores, self._stages, self.map)
            except (InputError, ConvergenceError) as error:
                raise type(error)(f"under {arm.label}: {error}" if len(simulations) > 1 else str(error)) from None

        jobs = self.in_turn(job_for, simulations)
        for simulation in simulations:
            self.progress.begin(f"Solving {simulation.arm.label}")
            job = next(jobs)
            self.progress.begin(f"Running {simulation.arm.label}")
            population, unwanted = job.setup.population, job.setup.phases[1].unwanted
            simulation.notes = job.setup.notes
            simulation.population = population if "bank_summary" in job.keep else None
            simulation.unwanted_share = float(population.size[unwanted].sum() / population.size.sum())
            simulation.class_losses = _class_losses(job.setup)
            self._started += 1
            for batch in job.batches:
                yield simulation, f"{self._started}-{batch.start}", job, batch

    def _conclude(self, arm: Arm, own: _Simulation, usual: _Simulation | None, publish: bool) -> pd.DataFrame:
        weights = society.Weights.of(arm.scenario)
        factor = society.size_factor(own.rows(), usual.rows(), weights) if usual and usual is not own else 1.0
        rows = society.scaled("replications", pa.concat_tables(own.replications), factor, arm.label).to_pandas()
        rows = society.with_costs(rows, usual.rows() if usual else None, factor, weights)
        self.unwanted_share[arm.label] = own.unwanted_share
        if not publish:
            return rows

        for name in () if own.published else own.batches:
            if (tables := self.folder.load_batch(name)) is None:
                raise InputError(
                    f"a finished batch has vanished from {self.folder.path}: repeat the command with --resume"
                )
            self._append(tables, factor, arm.label)
        own.published = False
        self.folder.append("replications", pa.Table.from_pandas(rows, preserve_index=False))
        if own.bank_sums and own.population:
            summary = founders.bank_summary(own.bank_sums, own.population, len(rows))
            self.folder.append("bank_summary", society.scaled("bank_summary", summary, factor, arm.label))
        for note in (*own.notes, *_compliance_notes(rows)):
            self.notes.setdefault(note, []).append(arm.label)
        regime = arm.scenario.regime.model_dump(exclude_none=True)
        self.arms.append({"label": arm.label, "keys": arm.keys, "regime": regime, "class_losses": own.class_losses})
        return rows

    def _append(self, tables: Tables, factor: float, label: str) -> None:
        for name, rows in tables.items():
            if name not in ("replications", "bank_summary"):
                self.folder.append(name, society.scaled(name, rows, factor, label))


def _under_usual_regime(arm: Arm) -> Arm:
    regime = arm.scenario.usual_regime
    return Arm(f"{regime.preset}, as today", arm.scenario.replace(regime=regime), arm.first_replication)


def _class_losses(setup: Setup) -> dict[str, dict[str, float]]:
    """For each class of loans that a stress path covers: the opening loans, and what they would lose if held."""
    if not any(setup.script.gives_losses(1)):
        return {}
    books = System(setup, [0], 1).books
    commercial = np.array([group.kind.fits_data for group in setup.population.groups])[setup.population.group]
    loans, risky = books.size[0] * books.loans[0] * commercial, books.risky[0]
    held, lost = setup.script.losses_by_class(loans * (1 - risky), loans * risky, setup.settings.steps)
    return {
        name: {"loans": float(amount), "losses": float(loss)}
        for name, amount, loss in zip(LOAN_CLASSES, held, lost, strict=True)
        if not np.isnan(loss)
    }


def _compliance_notes(rows: pd.DataFrame) -> Iterator[str]:
    def total(name: str) -> float:
        return float((rows["weight"] * rows[name]).sum())

    for rule, what in RULES.items():
        if (in_breach := total(f"breach_{rule}")) > _MANY_IN_BREACH * total("closing_banks"):
            yield (
                f"At the end {in_breach / total('closing_banks'):.0%} of banks break {what}. "
                "The figures are those of banks that do not comply, and do not show what compliance would cost."
            )
