"""Which of the rules in force a kind of bank cannot feel. They are reported, never dropped in silence."""

from abm.preparation.population import Group
from abm.settings import Settings
from policies.rules import Rules
from regulators.regime import Regime

_RULES_ON_BANKS = (
    *Rules.model_fields,
    "audit_budget",
    "mark_to_market",
    "interim_closure",
    "var_charge",
    "resolution_saving",
)
# Details of another rule, which is reported in their place.
_DETAILS = ("prime_weight", "risky_weight", "risk_weights", "audits", "insured_outflow", "uninsured_outflow")


def unreached(settings: Settings, regime: Regime, group: Group) -> list[str]:
    kind, own = group.kind, group.peers[0]
    reached = {rule for key, rules in kind.set_by.items() if key not in own for rule in rules}
    in_force = {rule: getattr(regime, rule) for rule in _RULES_ON_BANKS if rule not in _DETAILS}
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
