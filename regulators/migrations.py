"""The stamp on saved files, and the tables of rules that releases saved before there was one.

This is the part of `scenarios.spec.migrations` that `Regime(**saved)` needs, and so has to lie below it.
The lists of keys are those of the releases. They never change.
"""

from collections.abc import Collection
from typing import Any

from policies.errors import InputError
from policies.parameters import Values

FORMAT = 2
MOST_EDITS = 3  # keys that a user may have added to a saved table, or deleted from it

_RULES_OF_0_1 = (
    *("audit_rate", "problem_audit_rate", "audits", "closure_threshold", "well_capitalised", "interim_closure"),
    *("leverage", "risk_based", "countercyclical_buffer", "risk_weights", "prime_weight", "risky_weight"),
    *("reserves", "var_charge", "premium", "problem_premium", "pricing", "coverage", "resolution", "resolution_saving"),
    *("opening_reserve_ratio", "fund_rules", "minimum_reserve_ratio", "target_reserve_ratio", "restoration_years"),
    *("max_surcharge", "rebate"),
)
# Each with the value that switches it off.
_RULES_ADDED_IN_0_2: Values = {
    "well_risk_based": 0.0,
    "conservation_buffer": 0.0,
    "limits": (),
    "lcr": 0.0,
    "insured_outflow": 0.05,
    "uninsured_outflow": 0.4,
    "mark_to_market": False,
    "central_bank": "none",
    "penalty_rate": 0.01,
    "depositor_preference": False,
}
# What each preset then had, and has no longer.
_PRESETS_OF_0_1: dict[str, Values] = {
    "basel1": {},
    "basel2": {},
    "basel3": {"countercyclical_buffer": 0.025, "reserves": 0.1},
    "forbearance": {},
    "high-equity": {"countercyclical_buffer": 0.025, "reserves": 0.1},
    "unregulated": {},
}
RELEASED_RULES = frozenset((*_RULES_OF_0_1, *_RULES_ADDED_IN_0_2))


def stamped(values: Values) -> dict[str, Any]:
    return {"format": FORMAT, **values}


def unstamped(values: Values) -> dict[str, Any]:
    """Without the stamp. Refuses a format that this version cannot read."""
    stamp = values.get("format", FORMAT)
    if type(stamp) is not int or stamp < FORMAT:
        raise InputError(f"format = {stamp!r} is not allowed: it must be {FORMAT}, or be left out")
    if stamp > FORMAT:
        raise InputError(f"a newer bankabm saved this in format {stamp}, and this one reads {FORMAT}: upgrade it")
    return {key: value for key, value in values.items() if key != "format"}


def has_nearly_all(values: Values, keys: Collection[str]) -> bool:
    return sum(key not in values for key in keys) <= MOST_EDITS


def is_spelt_out(rules: Values) -> bool:
    """Whether the table lists every rule, as a saved one does, and not just changes to its preset."""
    return has_nearly_all(rules, _RULES_OF_0_1)


def is_from_0_1(rules: Values) -> bool:
    later = sum(key in rules for key in _RULES_ADDED_IN_0_2)
    return "format" not in rules and is_spelt_out(rules) and later <= MOST_EDITS


def migrated_rules(rules: Values) -> dict[str, Any]:
    """The keys of `Regime` that mean today what this table meant when it was saved."""
    return {**_RULES_ADDED_IN_0_2, **with_preset_of_0_1(rules)} if is_from_0_1(rules) else unstamped(rules)


def with_preset_of_0_1(rules: Values) -> dict[str, Any]:
    """With the keys that turn its preset back into what it was in 0.1."""
    return {**_back_to_0_1(rules.get("preset")), **rules}


def without_preset_of_0_1(given: Values, rules: Values) -> dict[str, Any]:
    """A regime's `given` keys, less those that only turned its preset back. `rules` are all of its keys."""
    if any(rules[key] != off for key, off in _RULES_ADDED_IN_0_2.items()):
        return dict(given)
    old = _back_to_0_1(rules["preset"])
    return {key: value for key, value in given.items() if key not in old or old[key] != value}


def _back_to_0_1(preset: object) -> Values:
    if isinstance(preset, str) and preset in _PRESETS_OF_0_1:
        return {**_RULES_ADDED_IN_0_2, **_PRESETS_OF_0_1[preset]}
    return {}
