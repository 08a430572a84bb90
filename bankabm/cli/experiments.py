"""The commands that write a folder of results."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import scenarios
from bankabm.cli.options import ScenarioName, Shared, listed, pairs, scenario_from, values
from policies.errors import InputError
from scenarios.results.progress import Progress
from scenarios.results.terminal import say, show_page, show_path


def _experiment(ask: Callable[..., "scenarios.Results"]) -> Callable[..., None]:
    """A command that takes the flags of `Shared` after its own, and shows the results."""
    _, *own = inspect.signature(ask).parameters.values()
    shared = inspect.signature(Shared).parameters

    @functools.wraps(ask, assigned=("__name__", "__doc__"))
    def command(**given: Any) -> None:
        flags = Shared(**{name: given.pop(name) for name in shared})
        _show(ask(flags, **given))

    command.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    return command


@_experiment
def run(shared: Shared, scenario: ScenarioName = None) -> "scenarios.Results":
    """Run a scenario, and write its tables and a summary."""
    return scenarios.run(shared.scenario(scenario), **shared.options)


@_experiment
def compare(
    shared: Shared,
    scenario: ScenarioName = None,
    regimes: Annotated[
        list[str] | None, Option("--regime", metavar="NAME|FILE", help="A preset or a regime file; give two or more.")
    ] = None,
    frozen: Annotated[bool, Option("--frozen", help="Banks keep their policies of the first regime.")] = False,
    sensitivity: Annotated[
        bool,
        Option(
            "--sensitivity",
            help="Also move each uncertain parameter to the ends of its range, on a coarser model; slow.",
        ),
    ] = False,
) -> "scenarios.Results":
    """Compare regimes on the same draws, with banks re-optimising.

    A rule given with --set applies to every regime.
    """
    from regulators.regime import is_rule

    changes = values(shared.settings)
    common = {name.removeprefix("regime."): value for name, value in changes.items() if is_rule(name)}
    if "preset" in common:
        raise InputError("--set preset would make the regimes alike: name presets with --regime")
    base = scenario_from(scenario, shared.banks, None).set(**{k: v for k, v in changes.items() if not is_rule(k)})
    return scenarios.compare(
        base, regimes or [], frozen=frozen, common=common, sensitivity=sensitivity, **shared.options
    )


@_experiment
def sweep(
    shared: Shared,
    scenario: ScenarioName = None,
    vary: Annotated[
        list[str] | None, Option("--vary", metavar="NAME=VALUES", help="Any key, with a,b,c or LOW:HIGH:COUNT.")
    ] = None,
) -> "scenarios.Results":
    """Run a grid over any keys; draw responses and the frontier."""
    grid = {name: listed(name, text) for name, text in pairs(vary, "--vary").items()}
    return scenarios.sweep(shared.scenario(scenario), grid, **shared.options)


@_experiment
def optimise(
    shared: Shared,
    scenario: ScenarioName = None,
    vary: Annotated[
        list[str] | None,
        Option("--vary", metavar="RULE=RANGE", help="A rule, with LOW:HIGH to search or a,b,c to try."),
    ] = None,
    weights: Annotated[
        list[str] | None,
        Option("--weight", metavar="NAME=VALUE", help="Such as lending=0.02; see `bankabm list weights`."),
    ] = None,
) -> "scenarios.Results":
    """Find the rules with the lowest social cost, and confirm them."""
    rules = {name: listed(name, text, to_search=True) for name, text in pairs(vary, "--vary").items()}
    return scenarios.optimise(shared.scenario(scenario), rules, values(weights, "--weight"), **shared.options)


@_experiment
def fund(
    shared: Shared,
    scenario: ScenarioName = None,
    confidence: Annotated[float, Option(help="The chance of staying solvent.")] = 0.99,
    horizon: Annotated[
        float | None, Option(help="Years; by default the scenario's, if it gives them, or else 10.")
    ] = None,
) -> "scenarios.Results":
    """Find the fund size and premium that keep the insurer solvent."""
    return scenarios.size_fund(shared.scenario(scenario), confidence=confidence, horizon=horizon, **shared.options)


@_experiment
def backtest(
    shared: Shared,
    failures: Annotated[
        Path, Option("--failures", metavar="FILE", help="The FDIC's list, or a table with id and date.")
    ],
    scenario: Annotated[str, Argument(metavar="[SCENARIO]", help="A TOML file or a bundled name.")] = "crisis-2008",
) -> "scenarios.Results":
    """Score a scenario against the failures that happened."""
    return scenarios.backtest(None, failures, shared.scenario(scenario), **shared.options)


@_experiment
def rate(
    shared: Shared,
    scenario: ScenarioName = None,
    crisis: Annotated[bool, Option("--crisis", help="Start in a crisis, and not in calm.")] = False,
    state: Annotated[
        str | None, Option("--state", metavar="NAME", help="Start in this state of the economy, such as boom.")
    ] = None,
) -> "scenarios.Results":
    """Give each bank's chance of failing, and its fair premium."""
    return scenarios.rate(shared.scenario(scenario), crisis=crisis, state=state, **shared.options)


def report(folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]) -> None:
    """Rebuild a folder's report from its tables."""
    with Progress(True, "Writing the report"):
        scenarios.report(folder)
    _show(scenarios.Results(folder))


def _show(results: "scenarios.Results") -> None:
    from scenarios.results.record import Record
    from scenarios.results.report import page_of

    show_page(page_of(Record(results.folder)))
    say("")
    show_path("Tables", results.folder)
    show_path("Report", results.report)
