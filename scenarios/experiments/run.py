"""One scenario, and regimes side by side."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from policies.errors import InputError
from scenarios.estimates import summarise
from scenarios.files import RegimeLike, ScenarioLike, load_regime, load_scenario
from scenarios.results import Results
from scenarios.running.batches import Arm
from scenarios.running.folder import slug
from scenarios.running.study import Findings, Options, Study, conduct
from scenarios.scenario import Scenario

_MOST_REGIMES = 50


def run(scenario: ScenarioLike = None, **options: Unpack[Options]) -> Results:
    """Run every replication of a scenario: a `Scenario`, a file, a bundled name, or by default the built-in one."""

    def body(study: Study, scenario: Scenario) -> Findings:
        return Findings(summarise(study.run([Arm(scenario.name, scenario)])))

    return conduct("run", load_scenario(scenario), {}, body, **options)


def compare(
    scenario: ScenarioLike,
    regimes: Sequence[RegimeLike] | Mapping[str, RegimeLike],
    *,
    frozen: bool = False,
    common: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Results:
    """Run each regime on the same draws, with banks re-optimising. Differences are from the first.

    A regime is a preset's name, a file, a `Regime` or its keys; give a mapping to choose the names. Each takes the
    place of the scenario's own, and `common` holds regime keys to set in all. With `frozen`, banks keep the
    policies that they have under the first regime, as far as the others allow.
    """
    scenario = load_scenario(scenario)
    sources = (
        list(regimes.values()) if isinstance(regimes, Mapping) else [regimes] if isinstance(regimes, str) else regimes
    )
    if not 2 <= len(sources) <= _MOST_REGIMES:
        raise InputError(f"a comparison needs from 2 to {_MOST_REGIMES} regimes, and got {len(sources)}")
    named: dict[str, Any] = {}
    for place, source in enumerate(sources):
        name, regime = load_regime(source)
        name = str(list(regimes)[place]) if isinstance(regimes, Mapping) else name
        if not name.strip():
            raise InputError("a regime's name is empty")
        if name in named:
            raise InputError(f"two regimes are named {name!r}: give each once, under a name of its own")
        named[name] = regime.replace(**common or {})
        scenario.replace(regime=named[name]).validate_in_full()
    resolved = {name: regime.model_dump(exclude_none=True) for name, regime in named.items()}

    def body(study: Study, scenario: Scenario) -> Findings:
        scenarios = [scenario.replace(regime=regime) for regime in named.values()]
        habit = scenarios[0] if frozen else None
        arms = [
            Arm(name, one, frozen_from=None if one is habit else habit)
            for name, one in zip(named, scenarios, strict=True)
        ]
        files = {
            f"regimes/{number}/{slug(name)}.toml": keys for number, (name, keys) in enumerate(resolved.items(), start=1)
        }
        return Findings(summarise(study.run(arms)), files=files)

    replaced = [key for key in scenario.regime.given() if key not in ("preset", *(common or {}))]
    notes = [f"Each regime replaces the scenario's own, which set {', '.join(replaced)}."] if replaced else []
    rules = {name: keys | {"preset": None} for name, keys in resolved.items()}
    notes += [f"{a} and {b} have the same rules." for a, b in itertools.combinations(rules, 2) if rules[a] == rules[b]]
    first = scenario.replace(regime=next(iter(named.values())))
    return conduct("compare", first, {"regimes": resolved, "frozen": frozen}, body, notes=notes, **options)
