"""A run made ready: its banks, their solved policies under each regime, and their network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.contagion.network import Network
from abm.kinds.cohort import Cohort, Context, Members, Solved
from abm.kinds.commercial.cohort import CommercialCohort
from abm.preparation.notes import notes_on_banks, notes_on_forces, notes_on_sizes
from abm.preparation.population import Population
from abm.preparation.script import Script
from abm.preparation.solving import Request, Usual, answer, clear_market
from abm.settings import Settings
from abm.threads import Mapper, in_parallel
from policies.commercial.grid import TO_SHRINK, Integers
from policies.economy import CALM
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.records import records
from regulators.regime import Regime
from regulators.resolution import method_for
from regulators.terms import Flags, Profiles, Terms

_MOST_STATES = 120_000_000  # of all policies under one regime; each takes about 50 bytes


@dataclass(frozen=True)
class Phase:
    """One regime, with every group's response to it."""

    regime: Regime
    cohorts: tuple[Cohort, ...]
    members: Members
    profiles: Profiles
    loan_spread: float
    unwanted: Flags  # [bank]: no owner would open a new bank in its place
    notes: tuple[str, ...]
    policy: Integers  # [bank]: its place in `solved`

    @property
    def solved(self) -> list[Solved]:
        return [one for cohort in self.cohorts for one in cohort.solved]


class Demand(NamedTuple):
    """The policies that a regime calls for: one for each peer group under each set of rules, in order of group."""

    requests: list[Request]
    policy: Integers  # [bank]: its place among those
    first: Integers  # [policy]: the first bank that follows it


@dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    """What is settled before anything is solved."""

    settings: Settings
    population: Population
    network: Network
    script: Script
    usual_regime: Regime | None = None  # that of the fit, if there is a loan market


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup(Inputs):
    """All that a model needs. It never changes, so models and worker processes can share it."""

    label: str
    phases: Mapping[int, Phase]  # by first step
    notes: tuple[str, ...]

    def prepare(self) -> "Setup":
        return self


def check(inputs: Inputs) -> None:
    """Raise every objection that needs no solving."""
    for regime in inputs.settings.regimes().values():
        requests = demand_of(inputs, regime).requests
        if (states := sum(one.kind.count_states(one.own, one.context) for one in requests)) > _MOST_STATES:
            raise InputError(
                f"the {len(requests):,} policies of these peer groups and tiers have {states:,} states in all, and the "
                f"limit is {_MOST_STATES:,}. {TO_SHRINK}; or use fewer tiers"
            )


def make_setup(label: str, inputs: Inputs, frozen: Setup | None = None, mapper: Mapper = in_parallel) -> Setup:
    """Solve every policy. With `frozen`, banks keep that setup's policies of each date as far as the rules allow."""
    phases: dict[int, Phase] = {}
    earlier = None
    for step, regime in inputs.settings.regimes().items():
        demand = demand_of(inputs, regime, (frozen.population, frozen.phases[step]) if frozen else None)
        phases[step] = earlier = make_phase(inputs, regime, earlier, demand, mapper)
    notes = (*inputs.script.notes, *dict.fromkeys(note for phase in phases.values() for note in phase.notes))
    return Setup(**vars(inputs), label=label, phases=phases, notes=notes)


def make_phase(
    inputs: Inputs, regime: Regime, earlier: Phase | None, demand: Demand | None = None, mapper: Mapper = in_parallel
) -> Phase:
    population, demand = inputs.population, demand or demand_of(inputs, regime)
    solved = _solve(inputs, demand, mapper)
    if earlier:
        opened_with = [one.first_policy or one.policy for one in earlier.solved]
        places = earlier.policy[demand.first]
        solved = [one._replace(first_policy=opened_with[place]) for one, place in zip(solved, places, strict=True)]
    starts = np.searchsorted(population.group[demand.first], np.arange(len(population.groups) + 1))
    cohorts = [
        group.kind(solved[starts[n] : starts[n + 1]], group.columns) for n, group in enumerate(population.groups)
    ]
    unwanted = ~np.concatenate([cohort.openings["worthwhile"][:, CALM] for cohort in cohorts])[demand.policy]
    profiles, sheets = _profiles(inputs, regime, cohorts, demand.policy), population.sheets
    members = Members(
        peer=(demand.policy - starts[population.group]).astype(np.int32),
        key=population.key,
        peers_end=profiles.bounds[1:][profiles.policy],
        size=population.size,
        calm_scale=sheets.calm_scale,
        crisis_scale=sheets.crisis_scale,
        risky_scale=sheets.risky_scale,
    )
    notes = (
        *notes_on_sizes(regime, population),
        *notes_on_banks(inputs.settings, population, cohorts, unwanted),
        *notes_on_forces(inputs.settings, inputs.script, regime, cohorts),
    )
    return Phase(
        regime=regime,
        cohorts=tuple(cohorts),
        members=members,
        profiles=profiles,
        loan_spread=max((one.context.loan_spread for one in solved), key=abs),
        unwanted=unwanted,
        notes=notes,
        policy=demand.policy,
    )


def demand_of(inputs: Inputs, regime: Regime, frozen: tuple[Population, Phase] | None = None) -> Demand:
    """A peer group that straddles a tier's line is solved on both sides of it."""
    population, settings = inputs.population, inputs.settings
    rules, ruled_by = _rules_by_bank(regime, population)
    habit = np.zeros(len(population), np.int64)
    if frozen:  # under other tiers the same banks stand in another order
        habit[np.argsort(population.bank_id)] = frozen[1].policy[np.argsort(frozen[0].bank_id)]
    distinct = (population.peer_group * len(rules) + ruled_by) * (habit.max() + 1) + habit
    _, first, policy = np.unique(distinct, return_index=True, return_inverse=True)
    funding, law = _funding(population, regime), settings.law

    def request(bank: int) -> Request:
        group = population.groups[population.group[bank]]
        shares = {name: means[population.peer_group[bank]] for name, means in funding.items()}
        context = Context(rules[ruled_by[bank]], law, settings.steps_per_year, fineness=settings.fineness, **shares)
        kept = frozen[1].solved[habit[bank]].policy if frozen else None
        return Request(group.kind, group.peers[population.peer[bank]], context, kept)

    return Demand([request(bank) for bank in first], policy, first)


def _rules_by_bank(regime: Regime, population: Population) -> tuple[list[Regime], Integers]:
    """The sets of rules that banks live under, and each bank's place among them."""
    reached, place = population.in_tiers(regime.tiers), np.zeros(len(population), np.int64)
    for flags in reached:
        place = np.unique(2 * place + flags, return_inverse=True)[1]
    members = np.unique(place, return_index=True)[1]
    return [regime.within(np.flatnonzero(reached[:, bank]).tolist()) for bank in members], place


def _funding(population: Population, regime: Regime) -> dict[str, list[float]]:
    """Each peer group takes its members' funding at their mean, weighted by assets."""
    sheets, ranked = population.sheets, regime.depositor_preference

    def mean(by_bank: Floats) -> Floats:
        peers, size = population.peer_group, population.size
        return np.round(_totals(peers, size * by_bank) / _totals(peers, size), 12)

    insured = sheets.insured_under(regime.insured_up_to)
    uninsured, usual = (mean(sheets.deposit_share - share) for share in (insured, sheets.insured_share))
    means = {
        "insured_share": mean(insured),
        "outranked_share": mean(ranked * sheets.outranked_share),
        "secured_share": mean(ranked * sheets.secured_share),
        "cost_scale": mean(sheets.cost_scale),
        "flight": mean(sheets.flight),
        "run_scale": np.divide(uninsured, usual, out=np.ones_like(usual), where=usual > 0),
    }
    return {name: figures.tolist() for name, figures in means.items()}


def _totals(places: Integers, amounts: Floats) -> Floats:
    return np.bincount(places, amounts).astype(float)


def _solve(inputs: Inputs, demand: Demand, mapper: Mapper) -> list[Solved]:
    requests, size = demand.requests, inputs.population.size
    if inputs.usual_regime is None:
        return mapper(answer, requests)
    assert all(request.kind is CommercialCohort for request in requests)
    usual = demand_of(inputs, inputs.usual_regime)
    before = Usual(usual.requests, _totals(usual.policy, size) / size.sum(), usual.policy[demand.first])
    weights = _totals(demand.policy, size) / size.sum()
    return clear_market(requests, weights, before, inputs.settings.market.linear_within or 0.0, mapper)


def _profiles(inputs: Inputs, regime: Regime, cohorts: Sequence[Cohort], policy: Integers) -> Profiles:
    population, sheets = inputs.population, inputs.population.sheets
    ruled = [(terms, one.context.regime) for c in cohorts for terms, one in zip(c.terms, c.solved, strict=True)]
    terms = records([_with_categories(*pair) for pair in ruled])
    bounds = np.r_[0, np.flatnonzero(np.diff(policy)) + 1, policy.size]
    only_insured = np.array([cohort.owes_only_insured for cohort in cohorts])[population.group]
    assumed = np.array([cohort.always_assumed for cohort in cohorts])[population.group]
    return Profiles(
        terms=terms[policy[bounds[:-1]]],
        bounds=bounds,
        preferred=regime.depositor_preference,
        policy=np.repeat(np.arange(bounds.size - 1, dtype=np.int32), np.diff(bounds)),
        fixed_assets=terms["fixed_assets"][policy],
        method=method_for(population.size, assumed, regime),
        resolution_cost=terms["resolution_cost"][policy] * sheets.cost_scale,
        interbank_debt=inputs.network.debt,
        insured_share=np.where(only_insured, 1.0, sheets.insured_under(regime.insured_up_to)),
        deposit_share=sheets.deposit_share,
        outranked_share=regime.depositor_preference * sheets.outranked_share,
        secured_share=regime.depositor_preference * sheets.secured_share,
        flight=sheets.flight,
        marks_to_market=np.array([rules.mark_to_market for _, rules in ruled])[policy],
    )


def _with_categories(terms: Terms, rules: Regime) -> Terms:
    well, adequate, under, critical = rules.category_floors()
    if terms.at_discretion:
        well_ratio, adequate_ratio, under_ratio = rules.risk_based_floors()
        terms = terms._replace(well_ratio=well_ratio, adequate_ratio=adequate_ratio, under_ratio=under_ratio)
    return terms._replace(well=well, adequate=adequate, under=under, critical=critical)
