"""A run made ready: its banks, their solved policies under each regime, and their network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.books import records
from abm.contagion.network import Network, core_periphery
from abm.kinds.cohort import Cohort, Context, Solved
from abm.kinds.commercial.custom import CustomCohort
from abm.preparation.population import Group, Population
from abm.preparation.reach import unreached
from abm.preparation.script import Script
from abm.settings import Settings
from abm.threads import in_parallel
from regulators.regime import Regime


@dataclass(frozen=True)
class Phase:
    """One regime, with every group's response to it."""

    regime: Regime
    cohorts: tuple[Cohort, ...]
    terms: Any  # by policy
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """All that a model needs. It never changes, so models and worker processes can share it."""

    label: str
    settings: Settings
    population: Population
    network: Network
    script: Script
    phases: Mapping[int, Phase]  # by first step
    notes: tuple[str, ...]

    def prepare(self) -> "Setup":
        return self


def check(settings: Settings, population: Population) -> None:
    """Raise every objection that needs no solving."""
    Script(settings, population)
    for regime in settings.regimes().values():
        for group in population.groups:
            for peer, own in enumerate(group.peers):
                group.kind.problem(own, _context(settings, regime, population, group, peer), regime.premium)


def make_setup(
    label: str, settings: Settings, population: Population, network: Network | None = None, frozen: Setup | None = None
) -> Setup:
    """Solve every policy. With `frozen`, banks keep that setup's policies of each date as far as the rules allow."""
    phases: dict[int, Phase] = {}
    earlier = None
    for step, regime in settings.regimes().items():
        habits = frozen.phases[step] if frozen else None
        phases[step] = earlier = make_phase(settings, regime, population, earlier, habits)
    script = Script(settings, population)
    return Setup(
        label=label,
        settings=settings,
        population=population,
        network=network or core_periphery(population, settings.contagion, settings.seed),
        script=script,
        phases=phases,
        notes=(*script.notes, *dict.fromkeys(note for phase in phases.values() for note in phase.notes)),
    )


def make_phase(
    settings: Settings, regime: Regime, population: Population, earlier: Phase | None, frozen: Phase | None = None
) -> Phase:
    def cohort(number: int, group: Group) -> Cohort:
        def optimise(peer: int) -> Solved:
            habit = frozen.cohorts[number].solved[peer] if frozen else None
            return group.kind.optimise(group.peers[peer], _context(settings, regime, population, group, peer), habit)

        solved = in_parallel(optimise, range(len(group.peers)))
        return (CustomCohort if group.agent else group.kind)(
            solved, group.columns, earlier.cohorts[number] if earlier else None
        )

    cohorts = tuple(cohort(number, group) for number, group in enumerate(population.groups))
    terms = records([terms for one in cohorts for terms in one.terms])
    return Phase(regime, cohorts, terms, _notes(settings, regime, population, cohorts))


def _context(settings: Settings, regime: Regime, population: Population, group: Group, peer: int) -> Context:
    members = population.peer[group.columns] == peer
    shares, sizes = population.insured_share[group.columns][members], population.size[group.columns][members]
    return Context(
        regime, settings.economy, settings.steps_per_year, round(float(np.average(shares, weights=sizes)), 12)
    )


def _notes(settings: Settings, regime: Regime, population: Population, cohorts: Sequence[Cohort]) -> tuple[str, ...]:
    notes = []
    for group, cohort in zip(population.groups, cohorts, strict=True):
        if missed := unreached(settings, regime, group):
            notes.append(f"These do not reach {cohort.name} banks: {', '.join(missed)}.")
        if not cohort.feels_economy and any(shock.severity is not None for shock in settings.stress.shocks):
            notes.append(
                f"A scripted severity reaches {cohort.name} banks only as the common factor of its one step, "
                "and so only if they bear risk in that step."
            )
        idle = int((~cohort.openings["worthwhile"][2 * population.peer[group.columns]]).sum())
        if idle:
            notes.append(f"No owner would open a new bank in the place of {idle:,} {cohort.name} banks.")
    if settings.contagion.panic and regime.covers_all:
        notes.append('panic has no effect while every depositor is safe: see coverage = "insured".')
    return tuple(notes)
