"""Every scenario key, for `bankabm list`, `bankabm init` and the docs. All of it comes from the declarations."""

import json
from collections.abc import Iterable
from typing import Any

from pydantic_core import PydanticUndefined

from abm.kinds import KINDS
from abm.settings import Boom, Contagion, Failure, Importance, Market, RegimeChange, Run, Shock, Stress
from policies.economy import Depth, EconomyLaw
from policies.parameters import Key, Parameters
from policies.rules import Limit
from regulators import Regime
from regulators.migrations import FORMAT
from regulators.tiers import Tier
from scenarios.banks.group import Banks
from scenarios.results.page import Table
from scenarios.spec.scenario import Scenario

TABLES: dict[str, type[Parameters]] = {
    "top level": Scenario,
    "[regime]": Regime,
    "[[regime.limits]]": Limit,
    "[[regime.tiers]]": Tier,
    "[market]": Market,
    "[economy]": EconomyLaw,
    "[[banks]]": Banks,
    "[contagion]": Contagion,
    "[stress]": Stress,
    "[[stress.shocks]]": Shock,
    "[[stress.runs]]": Run,
    "[[stress.failures]]": Failure,
    "[[stress.booms]]": Boom,
    "[[economy.depths]]": Depth,
    "[[regime_changes]]": RegimeChange,
    "[importance]": Importance,
}
_OPENING = f"""\
# A bankabm scenario. Run it with:  bankabm run THIS_FILE
# Every key has a default, shown here. Take the # away from one to change it.
format = {FORMAT}
"""
_NOT_BY_HAND = ("agent", "peers", "fitted_to", "version", "origin")
_CHOSEN: dict[str, dict[str, Any]] = {
    "top level": {"years": 30, "replications": 200},
    "[regime]": {"preset": "basel3"},
    "[[banks]]": {"count": 2000},
}


def key_table(keys: Iterable[Key], title: str = "") -> Table:
    rows = [
        [key.name, _toml(key.default), key.unit, key.allowed, key.meaning[:1].upper() + key.meaning[1:]] for key in keys
    ]
    return Table(["key", "default", "unit", "allowed", "meaning"], rows, title, numeric=False)


def template() -> str:
    """A scenario that runs as it is, with every other key in a comment."""
    lines = [_OPENING]
    for title, table in TABLES.items():
        chosen, keys = _CHOSEN.get(title, {}), [key for key in table.describe() if key.name not in _NOT_BY_HAND]
        if table is Banks:
            keys += [key for key in KINDS["commercial"].own_keys() if key.name not in EconomyLaw.model_fields]
        if title != "top level":
            lines.append(f"\n{'# ' if title.startswith('[[') and not chosen else ''}{title}")
        for key in keys:
            setting = f"{key.name} = {_toml(chosen.get(key.name, key.default)) or '...'}"
            switch, unit = "" if key.name in chosen else "# ", f" ({key.unit})" if key.unit else ""
            lines.append(f"{switch + setting:<36} # {key.meaning}{unit}")
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    return "" if value is None or value is PydanticUndefined else json.dumps(value)
