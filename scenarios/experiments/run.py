"""One scenario, and regimes side by side."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Unpack

from policies.errors import InputError
from policies.parameters import Values
from regulators import Regime
from regulators.differences import rules_that_differ
from regulators.tiers import split_paths
from scenarios.data.text import naming
from scenarios.experiments.running.batches import Arm, arms_for
from scenarios.experiments.running.conduct import Findings, conduct
from scenarios.experiments.running.options import Options, shows_options
from scenarios.experiments.running.study import Study
from scenarios.experiments.sensitivity import moves_for, vary_parameters
from scenarios.results.folder import slug
from scenarios.results.metrics import summarise
from scenarios.results.opening import Results
from scenarios.spec.files import RegimeLike, ScenarioLike, load_regime, load_scenario
from scenarios.spec.scenario import Scenario, ready_for

_MOST_REGIMES = 50


@shows_options
def run(scenario: ScenarioLike = None, **options: Unpack[Options]) -> Results:
    """Run every replication of a scenario, and write the tables and a report into a new folder.

    Args:
        scenario: A `Scenario`, a file or a bundled name. By default, the built-in one.

    Example:
        >>> results = run(Scenario(years=5, replications=4, banks=[{"count": 100}]), report=False)
        >>> len(results.system)  # a row for each replication and quarter
        80
    """

    def body(study: Study, scenario: Scenario) -> Findings:
        return Findings(summarise(study.run([Arm(scenario.name, scenario)])))

    return conduct("run", load_scenario(scenario), {}, body, **options)


@shows_options
def compare(
    scenario: ScenarioLike,
    regimes: Sequence[RegimeLike] | Mapping[str, RegimeLike],
    *,
    frozen: bool = False,
    common: Values | None = None,
    sensitivity: bool = False,
    **options: Unpack[Options],
) -> Results:
    """Run each regime on the same draws, with banks re-optimising. Differences are from the first.

    Args:
        scenario: A `Scenario`, a file or a bundled name. None is the built-in one.
        regimes: Presets' names, files, `Regime`s or their keys. Give a mapping to choose the names. Each takes the
            place of the scenario's own regime.
        frozen: Banks keep the policies that they have under the first regime, as far as the others allow.
        common: Rules to set in every regime.
        sensitivity: Also move each uncertain parameter to the ends of its range, refit, and compare again.

    Example:
        >>> scenario = Scenario(years=5, replications=4, banks=[{"count": 100}])
        >>> results = compare(scenario, {"8%": {"leverage": 0.08}, "12%": {"leverage": 0.12}}, report=False)
        >>> summary = results.summary.set_index(["regime", "metric"])
        >>> print(summary.loc[("12%", "capital"), "difference"] > 0)
        True
    """
    scenario = load_scenario(scenario)
    sources = (
        list(regimes.values()) if isinstance(regimes, Mapping) else [regimes] if isinstance(regimes, str) else regimes
    )
    if not 2 <= len(sources) <= _MOST_REGIMES:
        raise InputError(f"a comparison needs from 2 to {_MOST_REGIMES} regimes, and got {len(sources)}")
    named: dict[str, Regime] = {}
    common_rules, common_of_tiers = split_paths(common or {})
    for place, source in enumerate(sources):
        name, regime = load_regime(source)
        name = str(list(regimes)[place]) if isinstance(regimes, Mapping) else name
        if not name.strip():
            raise InputError("a regime's name is empty")
        if name in named:
            raise InputError(f"two regimes are named {name!r}: give each once, under a name of its own")
        ruled = scenario.replace(regime=regime.replace(**common_rules)).completed()
        with naming(f"under {name}"):
            ruled = ruled.set(**common_of_tiers)
        ruled.validate_in_full()
        named[name] = ruled.regime
    scenario = ready_for(scenario, [key for regime in named.values() for key in regime.model_dump(exclude_none=True)])
    moves = moves_for(scenario, named) if sensitivity else []
    resolved = {name: regime.model_dump(exclude_none=True) for name, regime in named.items()}

    def body(study: Study, scenario: Scenario) -> Findings:
        files = {
            f"regimes/{number}/{slug(name)}.toml": keys for number, (name, keys) in enumerate(resolved.items(), start=1)
        }
        summary = summarise(study.run(arms_for(scenario, named, frozen)))
        if not sensitivity:
            return Findings(summary, files=files)
        table, ranges = vary_parameters(study, scenario, named, frozen, moves, summary)
        return Findings(summary, {"sensitivity": table}, {"sensitivity": ranges}, files)

    replaced = [key for key in scenario.regime.given() if key not in ("preset", *(common or {}))]
    notes = [f"Each regime replaces the scenario's own, which set {', '.join(replaced)}."] if replaced else []
    alike = [(a, b) for a, b in itertools.combinations(named, 2) if not rules_that_differ([named[a], named[b]])]
    notes += [f"{a} and {b} have the same rules." for a, b in alike]
    first = scenario.replace(regime=next(iter(named.values())))
    request = {"regimes": resolved, "frozen": frozen, "sensitivity": sensitivity}
    return conduct("compare", first, request, body, notes=notes, **options)
