"""The rules and forces that some banks cannot feel. They are reported, never dropped in silence."""

from collections.abc import Iterator, Sequence

import numpy as np

from abm.kinds.cohort import Cohort
from abm.preparation.population import Group, Population
from abm.preparation.script import Script
from abm.settings import Settings
from policies.errors import Routine
from policies.rules import Rules
from regulators.regime import Regime
from regulators.terms import Flags

_OTHER_RULES_ON_BANKS = ("audit_budget", "mark_to_market", "interim_closure", "var_charge", "resolution_saving")
_GIVE_UNIT = 'because their assets in dollars are unknown. Give their unit, as in unit = "million dollars".'
# Details of another rule, which is reported in their place.
_DETAILS = ("prime_weight", "risky_weight", "risk_weights", "audits", "insured_outflow", "uninsured_outflow")


def notes_on_sizes(regime: Regime, population: Population) -> Iterator[str]:
    unknown = np.isnan(population.sheets.dollars)
    if any(tier.goes_by_size for tier in regime.tiers) and unknown.any():
        banks = "these banks" if unknown.all() else f"{unknown.sum():,} of the banks"
        yield f"No tier by size reaches {banks}, {_GIVE_UNIT}"
    if regime.rescue_dollars is not None and unknown.any():
        yield f"rescue_dollars does not reach {unknown.sum():,} banks, {_GIVE_UNIT}"
    for number, (tier, reached) in enumerate(zip(regime.tiers, population.in_tiers(regime.tiers), strict=True)):
        if not reached.any() and not (unknown.all() and tier.goes_by_size):
            note = f"No bank is in the regime's tier {number}, counted from 0."
            yield Routine(note) if tier.origin else note  # a preset has tiers for all sizes, and few files do


def notes_on_banks(
    settings: Settings, population: Population, cohorts: Sequence[Cohort], unwanted: Flags
) -> Iterator[str]:
    for group, cohort in zip(population.groups, cohorts, strict=True):
        if missed := [rule for one in cohort.solved for rule in _unreached(settings, one.context.regime, group)]:
            yield f"These do not reach {cohort.name} banks: {', '.join(dict.fromkeys(missed))}."
        if not cohort.feels_economy and any(shock.severity is not None for shock in settings.stress.shocks):
            yield (
                f"A scripted severity reaches {cohort.name} banks only as the common factor of its one step, "
                "and so only if they bear risk in that step."
            )
        if (idle := population.size[group.columns][unwanted[group.columns]]).size:
            yield (
                f"No owner would open a new bank in the place of {idle.size:,} {cohort.name} banks, "
                f"with {idle.sum() / population.size.sum():.1%} of all assets."
            )


def notes_on_forces(settings: Settings, script: Script, regime: Regime, cohorts: Sequence[Cohort]) -> Iterator[str]:
    if settings.contagion.panic and regime.promises_all:
        yield 'panic has no effect while every depositor is safe: see coverage = "discretionary".'
    marks_to_market = any(one.context.regime.mark_to_market for cohort in cohorts for one in cohort.solved)
    if script.yields.max() > 0 and regime.promises_all and not marks_to_market:
        yield (
            "The rise in yields cannot close a bank under these rules: every depositor is safe, so none runs, and "
            'capital leaves out unrealised losses. See coverage = "discretionary" and mark_to_market.'
        )
    if settings.stress.booms and not any(cohort.feels_booms for cohort in cohorts):
        yield "A boom changes no bank's loans here: see boom_demand, boom_margin and risky_slope."


def _unreached(settings: Settings, regime: Regime, group: Group) -> list[str]:
    kind, own = group.kind, group.peers[0]
    reached = {rule for key, rules in kind.set_by.items() if key not in own for rule in rules}
    on_banks = (*Rules.model_fields, *_OTHER_RULES_ON_BANKS)
    in_force = {rule: getattr(regime, rule) for rule in on_banks if rule not in _DETAILS}
    if regime.pricing != "two-tier":
        del in_force["problem_premium"]
    missed = [rule for rule, value in in_force.items() if value and rule not in reached]
    if regime.closure_threshold == "risk_neutral" and "closure_threshold" in reached and "risk_neutral" not in reached:
        missed.append(f'closure_threshold = "risk_neutral" (they are closed below {regime.closure_level:g})')
    if regime.audits == "periodic" and "audits" not in reached:
        missed.append("periodic audits")
    if not kind.feels_economy:
        stress, economy = settings.stress, settings.economy
        shocks = stress.shocks or (stress.random_shocks and economy.shock_rate)
        forces = {
            "shocks and crises": shocks,
            "booms": stress.booms,
            "static": stress.static,
            "scripted runs": stress.runs,
            "panic": settings.contagion.panic,
            "the stress path": stress.path,
        }
        missed += [force for force, acts in forces.items() if acts]
    return missed
