"""A run made ready: its banks, their solved policies under each regime, and their network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.contagion.network import Network
from abm.kinds.cohort import Cohort, Context, Members, Solved
from abm.kinds.commercial.cohort import CommercialCohort
from abm.preparation.population import Population
from abm.preparation.reach import unreached
from abm.preparation.script import Script
from abm.preparation.solving import Request, Usual, answer, clear_market
from abm.preparation.tiers import rules_by_bank, tier_notes
from abm.settings import Settings
from abm.threads import Mapper, in_parallel
from policies.commercial.grid import TO_SHRINK
from policies.economy import CALM
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.records import records
from regulators.regime import Regime
from regulators.resolution import method_for
from regulators.terms import Flags, Profiles, Terms

_MOST_STATES = 120_000_000  # of all policies under one regime; each takes about 50 bytes
Places = NDArray[np.int64]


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
    policy: Places  # [bank]: its place in `solved`

    @property
    def solved(self) -> list[Solved]:
        return [one for cohort in self.cohorts for one in cohort.solved]


class Demand(NamedTuple):
    """The policies that a regime calls for: one for each peer group under each set of rules, in order of group."""

    requests: list[Request]
    policy: Places  # [bank]: its place among those
    first: Places  # [policy]: the first bank that follows it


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
    return Phase(
        regime=regime,
        cohorts=tuple(cohorts),
        members=members,
        profiles=profiles,
        loan_spread=max((one.context.loan_spread for one in solved), key=abs),
        unwanted=unwanted,
        notes=(*tier_notes(regime, population), *_notes(inputs, regime, cohorts, unwanted)),
        policy=demand.policy,
    )


def demand_of(inputs: Inputs, regime: Regime, frozen: tuple[Population, Phase] | None = None) -> Demand:
    """A peer group that straddles a tier's line is solved on both sides of it."""
    population, settings = inputs.population, inputs.settings
    rules, ruled_by = rules_by_bank(regime, population)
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


def _funding(population: Population, regime: Regime) -> dict[str, list[float]]:
    """Each peer group takes its members' funding at their mean, weighted by assets."""
    sheets, ranked = population.sheets, regime.depositor_preference

    def mean(by_bank: Floats) -> Floats:
        return np.round(
            _totals(population.peer_group, population.size * by_bank) / _totals(population.peer_group, population.size),
            12,
        )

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


def _totals(places: Places, amounts: Floats) -> Floats:
    return np.bincount(places, amounts).astype(float)


def _solve(inputs: Inputs, demand: Demand, mapper: Mapper) -> list[Solved]:
    requests, size = demand.requests, inputs.population.size
    if inputs.usual_regime is None:
        return mapper(answer, requests)
    assert all(request.kind is CommercialCohort for request in requests)
    usual = demand_of(inputs, inputs.usual_regime)
    before = Usual(usual.requests, _totals(usual.policy, size) / size.sum(), usual.policy[demand.first])
    return clear_market(
        requests, _totals(demand.policy, size) / size.sum(), before, inputs.settings.market.linear_within or 0.0, mapper
    )


def _profiles(inputs: Inputs, regime: Regime, cohorts: Sequence[Cohort], policy: Places) -> Profiles:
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


def _notes(inputs: Inputs, regime: Regime, cohorts: Sequence[Cohort], unwanted: Flags) -> tuple[str, ...]:
    settings, notes = inputs.settings, []
    for group, cohort in zip(inputs.population.groups, cohorts, strict=True):
        if missed := dict.fromkeys(
            rule for one in cohort.solved for rule in unreached(settings, one.context.regime, group)
        ):
            notes.append(f"These do not reach {cohort.name} banks: {', '.join(missed)}.")
        if not cohort.feels_economy and any(shock.severity is not None for shock in settings.stress.shocks):
            notes.append(
                f"A scripted severity reaches {cohort.name} banks only as the common factor of its one step, "
                "and so only if they bear risk in that step."
            )
        if idle := int(unwanted[group.columns].sum()):
            share = inputs.population.size[group.columns][unwanted[group.columns]].sum() / inputs.population.size.sum()
            notes.append(
                f"No owner would open a new bank in the place of {idle:,} {cohort.name} banks, "
                f"with {share:.1%} of all assets."
            )
    if settings.contagion.panic and regime.promises_all:
        notes.append('panic has no effect while every depositor is safe: see coverage = "discretionary".')
    if (
        inputs.script.raises_yields
        and regime.promises_all
        and not any(one.context.regime.mark_to_market for c in cohorts for one in c.solved)
    ):
        notes.append(
            "The rise in yields cannot close a bank under these rules: every depositor is safe, so none runs, and "
            'capital leaves out unrealised losses. See coverage = "discretionary" and mark_to_market.'
        )
    if regime.rescue_dollars is not None and (unknown := np.isnan(inputs.population.sheets.dollars).sum()):
        notes.append(
            f"rescue_dollars does not reach {unknown:,} banks, because their assets in dollars are unknown. "
            'Give their unit, as in unit = "million dollars".'
        )
    if settings.stress.booms and not any(cohort.feels_booms for cohort in cohorts):
        notes.append("A boom changes no bank's loans here: see boom_demand, boom_margin and risky_slope.")
    return tuple(notes)
