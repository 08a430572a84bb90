"""Reads what earlier releases saved: scenarios, fits, estimates and folders of results.

Saved files now say `format = 2`. Releases 0.1 and 0.2 wrote no stamp, but they spelt out every key, so their files are
known by those keys, give or take a user's edits. Any other file is hand-written, and is read as today's.
The lists of keys are those of the releases. They never change. Tables of rules are in `regulators.migrations`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from policies.errors import InputError
from policies.parameters import Parameters, Values
from regulators.migrations import (
    FORMAT,
    MOST_EDITS,
    has_nearly_all,
    is_from_0_1,
    is_spelt_out,
    stamped,
    unstamped,
    with_preset_of_0_1,
)
from scenarios.data.settings import read_toml

# Each estimate that 0.2 did not have, with the value at which it changes nothing.
SINCE_0_2: dict[str, float] = {
    **dict.fromkeys(("decay_level", "decay_rate", "mishap_rate", "mishap_slope", "flight"), 0.0),
    **dict.fromkeys(("mix_effect", "household_slope", "commercial_slope", "brokered_effect", "luck_slope"), 0.0),
    **dict.fromkeys(("hidden_risk", "construction_doubt", "construction_skew", "loss_spillover", "crisis_cost"), 0.0),
    **dict.fromkeys(("onset_loss", "onset_slope", "onset_spread"), 0.0),
    **dict.fromkeys(("boom_rate", "boom_end_rate", "boom_margin", "mild_chance", "deep_chance"), 0.0),
    **dict.fromkeys(("boom_demand", "crisis_decay", "access"), 1.0),
    "shock_rate": 0.05,
    "audit_cost": 0.0002,
    "crisis_access": 0.1,
}
_SWITCHED_OFF: dict[str, Values] = {
    "market": {"open_holes": False, "linear_within": 0.0},
    "importance": {"stratify": False},
}  # in what a release saved

_ESTIMATES_OF_0_2 = (
    *("cost_of_equity", "equity_offset", "prime_margin", "risky_margin", "prime_life", "risky_life", "prime_growth"),
    *("risky_growth", "prime_pd", "prime_crisis_pd", "prime_lgd", "prime_correlation", "risky_pd", "risky_crisis_pd"),
    *("risky_lgd", "risky_correlation", "noise", "concealment", "resolution_cost", "resolution_slope"),
    *("problem_loan_loss", "calm_share", "persistence", "loan_response", "run_share", "fragile_run_rate"),
    *("securities_share", "securities_duration", "loan_duration", "demand_elasticity", "spillover"),
    "usual_problem_loans",
)
_KEYS_OF_BOTH_RELEASES = (
    *("name", "years", "steps_per_year", "seed", "entry", "record_banks", "replications", "burn_in", "discount_rate"),
    *("economy", "regime", "regime_changes", "contagion", "stress", "importance", "banks"),
)
_FITTED_AS_IN_0_2 = {"calibration_regime": "basel"}


def migrated(scenario: Values) -> dict[str, Any]:
    """The keys of `Scenario` that mean today what these meant when they were saved."""
    values, release = unstamped(scenario), _release_of(scenario)
    if "format" in scenario and isinstance(values.get("regime"), Mapping):
        values["regime"] = stamped(values["regime"])
    if release == "0.1" and isinstance(values.get("regime_changes"), list):
        values["regime_changes"] = [_change_of_0_1(change) for change in values["regime_changes"]]
    for table, keys in _SWITCHED_OFF.items() if release in ("0.1", "0.2") else ():
        if isinstance(values.get(table, {}), Mapping):
            values[table] = {**keys, **values.get(table, {})}
    if isinstance(values.get("banks"), list | tuple):
        values["banks"] = [_migrated_group(group, release) for group in values["banks"]]
    return values


def check_folder(folder: Path, version: object) -> None:
    """Tables have only gained columns since format 1, so its folders are read as they are."""
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{folder} has format version {version!r}, and this bankabm reads 1 to {FORMAT}: upgrade it")


def _release_of(scenario: Values) -> str:
    """The release that saved it, if one did so without a stamp."""
    if "format" in scenario:
        return "stamped"
    rules = scenario.get("regime")
    if isinstance(rules, Mapping) and is_spelt_out(rules) and has_nearly_all(scenario, _KEYS_OF_BOTH_RELEASES):
        return "0.1" if is_from_0_1(rules) else "0.2"
    return "hand-written"


def _change_of_0_1(change: object) -> object:
    if isinstance(change, Mapping) and isinstance(change.get("regime"), Mapping):
        return {**change, "regime": with_preset_of_0_1(change["regime"])}
    return change


def _migrated_group(group: object, release: str) -> object:
    """A group is a table, or a `Banks` that may have been made from a saved one."""
    if isinstance(group, Mapping):
        return _migrated_keys(group, release)
    if isinstance(group, Parameters):
        given = group.given()
        keys = _migrated_keys(given, "hand-written")
        return group if keys == given else type(group)(**keys)
    return group


def _migrated_keys(group: Values, release: str) -> Values:
    """A fit is known by its own keys too, since users copy it into scenarios of their own."""
    estimates, has_peers = group.get("estimates"), bool(group.get("peers"))
    if isinstance(estimates, str | Path):
        group = {**group, "estimates": _estimates_in(estimates)}
    if release == "stamped":
        return group
    if isinstance(estimates, Mapping) and _lacks_new_estimates(estimates) and (has_peers or release == "0.2"):
        return {**_FITTED_AS_IN_0_2, **group, "estimates": {**SINCE_0_2, **estimates}}
    if release == "0.2" and (has_peers or _awaits_fit(group)):
        group = {**_FITTED_AS_IN_0_2, **group}
    # 0.1 stored no estimates with its fits. Banks that it had yet to fit get today's fit.
    if (has_peers and estimates is None) or (release == "0.1" and "count" not in group and not _awaits_fit(group)):
        return {**group, "version": group.get("version") or 1}
    return group


def _awaits_fit(group: Values) -> bool:
    has_books = "count" not in group or "like" in group
    is_commercial = group.get("kind", "commercial") == "commercial"
    return has_books and is_commercial and bool(group.get("calibrate", True)) and not group.get("peers")


def _estimates_in(file: str | Path) -> str | Path | Values:
    """The file itself, or its completed table if `estimate` wrote it in 0.2."""
    table = read_toml(Path(file))
    return {**SINCE_0_2, **table} if _lacks_new_estimates(table) else file


def _lacks_new_estimates(table: Values) -> bool:
    """Whether it is a whole table of 0.2. One of just a few estimates is a set of changes to today's."""
    later = table.keys() - _ESTIMATES_OF_0_2
    is_of_0_2 = "format" not in table and has_nearly_all(table, _ESTIMATES_OF_0_2) and len(later) <= MOST_EDITS
    return is_of_0_2 and any(name not in table for name in SINCE_0_2)
