"""The commands that write a folder of results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import scenarios
from bankabm.cli.options import (
    BankFile,
    Dask,
    Out,
    Resume,
    ScenarioName,
    Settings,
    Threads,
    listed,
    pairs,
    scenario_from,
    values,
)
from policies.errors import InputError

if TYPE_CHECKING:
    from scenarios.experiments.running.options import Options


def run(
    scenario: ScenarioName = None,
    banks: BankFile = None,
    settings: Settings = None,
    out: Out = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Run a scenario, and write its tables and a summary."""
    base = scenario_from(scenario, banks, settings)
    _show(scenarios.run(base, **_how(out, resume, dask, threads)))


def compare(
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
    banks: BankFile = None,
    settings: Settings = None,
    out: Out = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Compare regimes on the same draws, with banks re-optimising.

    A rule given with --set applies to every regime.
    """
    from regulators.regime import is_rule

    changes = values(settings)
    common = {name.removeprefix("regime."): value for name, value in changes.items() if is_rule(name)}
    if "preset" in common:
        raise InputError("--set preset would make the regimes alike: name presets with --regime")
    base = scenario_from(scenario, banks, None).set(**{k: v for k, v in changes.items() if not is_rule(k)})
    how = _how(out, resume, dask, threads)
    _show(scenarios.compare(base, regimes or [], frozen=frozen, common=common, sensitivity=sensitivity, **how))


def sweep(
    scenario: ScenarioName = None,
    vary: Annotated[
        list[str] | None, Option("--vary", metavar="NAME=VALUES", help="Any key, with a,b,c or LOW:HIGH:COUNT.")
    ] = None,
    banks: BankFile = None,
    settings: Settings = None,
    out: Out = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Run a grid over any keys; draw responses and the frontier."""
    grid = {name: listed(name, text) for name, text in pairs(vary, "--vary").items()}
    _show(scenarios.sweep(scenario_from(scenario, banks, settings), grid, **_how(out, resume, dask, threads)))


def optimise(
    scenario: ScenarioName = None,
    vary: Annotated[
        list[str] | None,
        Option("--vary", metavar="RULE=RANGE", help="A rule, with LOW:HIGH to search or a,b,c to try."),
    ] = None,
    weights: Annotated[
        list[str] | None,
        Option("--weight", metavar="NAME=VALUE", help="Such as lending=0.02; see `bankabm list weights`."),
    ] = None,
    banks: BankFile = None,
    settings: Settings = None,
    out: Out = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Find the rules with the lowest social cost, and confirm them."""
    rules = {
        name: scenarios.Between(*listed(name, f"{text}:2")) if text.count(":") == 1 else listed(name, text)
        for name, text in pairs(vary, "--vary").items()
    }
    base = scenario_from(scenario, banks, settings)
    _show(scenarios.optimise(base, rules, values(weights, "--weight"), **_how(out, resume, dask, threads)))


def fund(
    scenario: ScenarioName = None,
    confidence: Annotated[float, Option(help="The chance of staying solvent.")] = 0.99,
    horizon: Annotated[
        float | None, Option(help="Years; by default the scenario's, if it gives them, or else 10.")
    ] = None,
    banks: BankFile = None,
    settings: Settings = None,
    out: Out = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Find the fund size and premium that keep the insurer solvent."""
    base = scenario_from(scenario, banks, settings)
    _show(scenarios.size_fund(base, confidence=confidence, horizon=horizon, **_how(out, resume, dask, threads)))


def backtest(
    failures: Annotated[
        Path, Option("--failures", metavar="FILE", help="The FDIC's list, or a table with id and date.")
    ],
    scenario: Annotated[str, Argument(metavar="[SCENARIO]", help="A TOML file or a bundled name.")] = "crisis-2008",
    banks: BankFile = None,
    settings: Settings = None,
    out: Out = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Score a scenario against the failures that happened."""
    _show(
        scenarios.backtest(None, failures, scenario_from(scenario, banks, settings), **_how(out, resume, dask, threads))
    )


def rate(
    scenario: ScenarioName = None,
    crisis: Annotated[bool, Option("--crisis", help="Start in a crisis, and not in calm.")] = False,
    state: Annotated[
        str | None, Option("--state", metavar="NAME", help="Start in this state of the economy, such as boom.")
    ] = None,
    banks: BankFile = None,
    settings: Settings = None,
    out: Out = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Give each bank's chance of failing, and its fair premium."""
    base = scenario_from(scenario, banks, settings)
    _show(scenarios.rate(base, crisis=crisis, state=state, **_how(out, resume, dask, threads)))


def report(folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]) -> None:
    """Rebuild a folder's report from its tables."""
    from scenarios.results.progress import Progress

    with Progress(True, "Writing the report"):
        scenarios.report(folder)
    _show(scenarios.Results(folder))


def _how(out: Path | None, resume: bool, dask: str | None, threads: int | None) -> "Options":
    return {"out": out, "resume": resume, "dask": dask, "threads": threads, "progress": True}


def _show(results: "scenarios.Results") -> None:
    from scenarios.results.record import Record
    from scenarios.results.report import page_of
    from scenarios.results.terminal import say, show_page, show_path

    show_page(page_of(Record(results.folder)))
    say("")
    show_path("Tables", results.folder)
    show_path("Report", results.report)
