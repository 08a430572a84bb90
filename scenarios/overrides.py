"""Finds the table that a key belongs to, so that users can set it by its own name."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from policies.errors import InputError
from policies.parameters import unknown
from scenarios.banks.spec import Banks

if TYPE_CHECKING:
    from scenarios.scenario import Scenario

TABLES = ("regime", "economy", "contagion", "stress", "importance")


def route(scenario: "Scenario", changes: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's given keys with `changes` applied. A key of banks goes to every group that has it."""
    top: dict[str, Any] = {}
    tables: dict[str, dict[str, Any]] = {}
    groups: list[dict[str, Any]] = [{} for _ in scenario.banks]
    # A new kind decides which other keys its group has.
    for name, value in sorted(changes.items(), key=lambda change: change[0].rpartition(".")[2] != "kind"):
        table, _, key = name.partition(".")
        if not key:
            table, key = home_of(scenario, name), name
        if not table:
            top[key] = value
        elif table in TABLES:
            tables.setdefault(table, {})[key] = value
        elif table == "banks":
            for number in _groups_with(scenario, key, groups):
                groups[number][key.rpartition(".")[2]] = value
        else:
            raise InputError(unknown("table", table, (*TABLES, "banks")))
    values = scenario.given() | {table: getattr(scenario, table).replace(**keys) for table, keys in tables.items()}
    if any(groups):
        values["banks"] = [banks.replace(**keys) for banks, keys in zip(scenario.banks, groups, strict=True)]
    return values | top


def home_of(scenario: "Scenario", key: str) -> str:
    """The table of an undotted key, or "" for the top level. Rules come before a bank's key of the same name."""
    if key in type(scenario).model_fields:
        return ""
    return next((table for table in TABLES if key in type(getattr(scenario, table)).model_fields), "banks")


def _groups_with(scenario: "Scenario", path: str, pending: list[dict[str, Any]]) -> list[int]:
    number, _, key = path.rpartition(".")
    if number:
        if not number.isdecimal() or int(number) >= len(scenario.banks):
            raise InputError(f"there is no banks.{number}: the groups are numbered from 0 to {len(scenario.banks) - 1}")
        return [int(number)]
    common = [key.name for key in Banks.describe()]
    if key in common:
        return list(range(len(scenario.banks)))
    kinds = [Banks(kind=new.get("kind", banks.kind)).cohort for banks, new in zip(scenario.banks, pending, strict=True)]
    own = [[key.name for key in kind.own_keys()] for kind in kinds]
    found = [number for number, keys in enumerate(own) if key in keys]
    if not found:
        tables = [scenario, *(getattr(scenario, table) for table in TABLES)]
        valid = [key.name for table in tables for key in table.describe()] + common + [k for keys in own for k in keys]
        raise InputError(unknown("key", key, dict.fromkeys(valid)))
    if len({kinds[number] for number in found}) > 1:
        paths = " or ".join(f"banks.{number}.{key} ({kinds[number].name})" for number in found)
        raise InputError(f"{key} is ambiguous here: write {paths}")
    return found
