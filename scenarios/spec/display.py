"""A scenario in brief: only what differs from the defaults."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from policies.parameters import Parameters
from regulators import Regime
from scenarios.banks.group import Banks

_MOST_VALUES = 5


@dataclass(frozen=True)
class _Many:
    """Stands for what is too long to show."""

    count: int
    what: str

    def __repr__(self) -> str:
        return f"<{self.count} {self.what}>"


def differences(table: Parameters) -> dict[str, object]:
    """Its keys that are not at their defaults, as plain tables and lists. A regime's defaults are its preset's."""
    usual = {name: field.default for name, field in type(table).model_fields.items()}
    keys = {name: value for name, value in table if value != usual[name]}
    if isinstance(table, Regime):
        keys = table.beside_preset() | ({"preset": table.preset} if table.preset else {})
    found = {name: _plain(keys[name]) for name in usual if name in keys}
    if isinstance(table, Banks):
        found.pop("own", None)
        found |= table.own
        if table.peers:
            found["peers"] = _Many(len(table.peers), "fitted peer group" + "s" * (len(table.peers) > 1))
        if isinstance(table.estimates, dict) and len(table.estimates) > _MOST_VALUES:
            found["estimates"] = _Many(len(table.estimates), "values")
    return found


def as_html(table: Parameters) -> str:
    """A row for each key, by the dotted path that `Scenario.set` takes."""
    rows = "".join(
        f'<tr><th style="text-align: left">{html.escape(path)}</th>'
        f'<td style="text-align: left">{html.escape(str(value))}</td></tr>'
        for name, found in differences(table).items()
        for path, value in _paths(name, found)
    )
    caption = "keys not shown have their defaults" if rows else "every key has its default"
    return f"<p><b>{type(table).__name__}</b>: {caption}</p><table>{rows}</table>"


def _plain(value: object) -> object:
    if isinstance(value, Parameters):
        return differences(value)
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _paths(path: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items() or [("", "the defaults")]:
            yield from _paths(f"{path}.{key}".removesuffix("."), item)
    else:
        yield path, value
