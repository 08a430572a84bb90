"""Finds the table that a key belongs to, so that users can set it by its own name."""

from collections.abc import Mapping, Sequence
from typing import Any

from abm.kinds import KINDS
from abm.settings import Failure, Run, Settings, Shock
from policies.errors import InputError
from policies.parameters import Parameters, unknown
from scenarios.banks.group import Banks

_TABLES: dict[str, type[Parameters]] = {
    name: type(field.default) for name, field in Settings.model_fields.items() if isinstance(field.default, Parameters)
}
_EVENTS: dict[str, type[Parameters]] = {"shocks": Shock, "runs": Run, "failures": Failure}


def route(scenario: Settings, banks: Sequence[Banks], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's given keys with `changes` applied. A key of banks, or of events, goes to all that have it."""
    top: dict[str, Any] = {}
    tables: dict[str, dict[str, Any]] = {}
    groups: list[dict[str, Any]] = [{} for _ in banks]
    events: list[tuple[str, str, Any]] = []
    # A new kind decides which other keys its group has.
    for name, value in sorted(changes.items(), key=lambda change: change[0].rpartition(".")[2] != "kind"):
        table, _, key = (name.removeprefix("stress.") if name.count(".") > 1 else name).partition(".")
        if not key:
            table, key = _home_of(type(scenario), name), name
        if not table:
            top[key] = value
        elif table in _TABLES:
            if key in tables.setdefault(table, {}):
                raise InputError(f"{key} and {table}.{key} are the same key: give it once")
            tables[table][key] = value
        elif table in _EVENTS:
            events.append((table, key, value))
        elif table == "banks":
            for number in _groups_with(type(scenario), banks, key, groups):
                groups[number][key.rpartition(".")[2]] = value
        else:
            raise InputError(unknown("table", table, (*_TABLES, "banks", *(f"stress.{name}" for name in _EVENTS))))
    values = scenario.given() | {table: getattr(scenario, table).replace(**keys) for table, keys in tables.items()}
    for table, key, value in events:
        stress = values.get("stress", scenario.stress)
        values["stress"] = stress.replace(**{table: _changed_events(getattr(stress, table), table, key, value)})
    if any(groups):
        values["banks"] = [group.replace(**keys) for group, keys in zip(banks, groups, strict=True)]
    return values | top


def refuse_misplaced(top: type[Parameters], values: Mapping[str, Any]) -> None:
    """Name the right table for a key that stands in the wrong one, as is easily done in a TOML file."""
    if isinstance(values.get("regime"), str):
        raise InputError(f"regime is a table: write preset = {values['regime']!r} under [regime]")
    of_banks = {*Banks.model_fields, *(key.name for kind in KINDS.values() for key in kind.own_keys())}
    groups = values["banks"] if isinstance(values.get("banks"), list) else []
    places = [("", values, top.model_fields), *(("banks", group, of_banks) for group in groups)]
    places += [(name, values.get(name), table.model_fields) for name, table in _TABLES.items()]
    for place, keys, valid in places:
        for key in keys if isinstance(keys, Mapping) else ():
            home = _home_of(top, key)
            if key not in valid and (home != "banks" or key in of_banks):
                raise InputError(f"{key} belongs {_where(home)}, not {_where(place)}")


def _where(table: str) -> str:
    if table in _TABLES:
        return f"under [{table}]"
    return f"under [[{'stress.' * (table in _EVENTS)}{table}]]" if table else "at the top, before any table"


def _home_of(top: type[Parameters], key: str) -> str:
    """The table of an undotted key, or "" for the top level. Rules come before a bank's key of the same name."""
    homes = {"": top} | _TABLES | ({} if key == "at" else _EVENTS)  # every kind of event has a date
    return next((name for name, table in homes.items() if key in table.model_fields), "banks")


def _numbered(path: str, table: str, count: int) -> tuple[Sequence[int], str]:
    """The entries of a list that "2.key" or "key" speaks of, and the key."""
    number, _, key = path.rpartition(".")
    if number and (not number.isdecimal() or int(number) >= count):
        raise InputError(f"there is no {table}.{number}: the scenario has {count}, numbered from 0")
    return [int(number)] if number else range(count), key


def _changed_events(events: Sequence[Parameters], table: str, path: str, value: Any) -> list[Parameters]:
    numbers, key = _numbered(path, f"stress.{table}", len(events))
    if not numbers:
        raise InputError(f"{key} is a key of [[stress.{table}]], and the scenario scripts none")
    return [event.replace(**{key: value}) if number in numbers else event for number, event in enumerate(events)]


def _groups_with(
    top: type[Parameters], groups: Sequence[Banks], path: str, pending: list[dict[str, Any]]
) -> Sequence[int]:
    numbers, key = _numbered(path, "banks", len(groups))
    common = [key.name for key in Banks.describe()]
    if key != path or key in common:
        return numbers
    kinds = [Banks(kind=new.get("kind", banks.kind)).cohort for banks, new in zip(groups, pending, strict=True)]
    own = [[key.name for key in kind.own_keys()] for kind in kinds]
    found = [number for number, keys in enumerate(own) if key in keys]
    if not found:
        tables = [top, *_TABLES.values()]
        valid = [key.name for table in tables for key in table.describe()] + common + [k for keys in own for k in keys]
        raise InputError(unknown("key", key, dict.fromkeys(valid)))
    if len({kinds[number] for number in found}) > 1:
        paths = " or ".join(f"banks.{number}.{key} ({kinds[number].name})" for number in found)
        raise InputError(f"{key} is ambiguous here: write {paths}")
    return found
