"""The commands that solve, fit and check the models."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import scenarios
from scenarios.cli.options import BankFile, Out, ScenarioName, scenario_from, values
from scenarios.cli.options import Settings as ScenarioSettings

Kinds = Annotated[list[str] | None, Argument(metavar="[KIND]...", help="By default, all.", show_default=False)]


def solve(
    kind: Annotated[str, Argument(metavar="KIND", help="One of the kinds that `bankabm list` shows.")],
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Change a parameter; `bankabm list KIND` shows them."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one flat JSON object.")] = False,
    plot: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw the policy, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Solve one bank's problem, and print its policy's key figures."""
    from abm.kinds import kind_named
    from scenarios.reporting.terminal import say

    cohort = kind_named(kind)
    problem = cohort.standalone_problem(values(settings))
    if plot:
        from scenarios.reporting import figures

        figures.check_format(plot)
    policy = cohort.solver.solve(problem)
    if plot:
        figures.save(figures.draw(policy.panels(), f"The {kind} bank's policy"), plot)
    if as_json:
        print(json.dumps(policy.results(), allow_nan=False))
        return
    for name, value in policy.results().items():
        say(f"{name:<32}{f'{value:.6g}' if isinstance(value, float) else json.dumps(value)}")
    if plot:
        say(f"Figure: {plot}")


def calibrate(
    scenario: ScenarioName = None,
    banks: BankFile = None,
    settings: ScenarioSettings = None,
    out: Annotated[
        Path | None,
        Option("--out", metavar="FILE", help="A new .toml file, or a folder for it; by default, under outputs/."),
    ] = None,
) -> None:
    """Fit peer groups to the banks, show the fit, and save a scenario."""
    from scenarios.files import refuse_existing
    from scenarios.reporting.page import Table
    from scenarios.reporting.terminal import say, show_notes, show_table
    from scenarios.running.folder import new_folder

    base = scenario_from(scenario, banks, settings)
    path = out if out is None or out.suffix == ".toml" else out / "calibrated.toml"
    if path:
        refuse_existing(path)
    fit = scenarios.calibrate(base)
    path = path or new_folder(f"calibrate-{base.name}") / "calibrated.toml"
    scenarios.save_scenario(fit.scenario, path)
    show_notes(fit.notes)
    shown = [
        "banks",
        "capital",
        "model_capital",
        "loans",
        "model_loans",
        "risky",
        "model_risky",
        "cost_of_equity",
        "loan_slope",
    ]
    show_table(
        Table.of(
            fit.groups.filter(shown).round(3).reset_index(names="group"),
            "Each group's medians, and its policy's choice",
        )
    )
    show_table(Table.of(fit.quartiles.round(3), "Quartiles in the data, and in the model after five calm years"))
    say(f"Scenario: {path}")


def verify(kinds: Kinds = None, settings: ScenarioSettings = None) -> None:
    """Simulate each kind of bank, and compare with its solver."""
    from scenarios.reporting.page import Table
    from scenarios.reporting.terminal import say, show_table

    table = scenarios.verify(kinds or (), **values(settings))
    show_table(Table.of(table.assign(agrees=table["agrees"].map({True: "yes", False: "NO"}))))
    say(
        f"{table['agrees'].sum()} of {len(table)} agree within three standard errors plus 2%.",
        "Losses are yearly, and amounts are per unit of opening assets.",
    )
    raise Exit(0 if table["agrees"].all() else 1)


def replicate(kinds: Kinds = None, out: Out = None) -> None:
    """Recompute the five papers' tables and figures."""
    from scenarios.reporting.page import Table
    from scenarios.reporting.terminal import say, show_table

    table, folder = scenarios.replicate(kinds or (), out)
    shown = table.drop(columns="evidence").assign(reproduces=table["reproduces"].map({True: "yes", False: "NO"}))
    show_table(Table.of(shown, numeric=False))
    for model, claims in table.groupby("model", sort=False):
        say(f"{model}: {claims['reproduces'].sum()} of {len(claims)} reproduce")
    say(
        "",
        f"The table, with the evidence for each NO: {folder / 'replication.csv'}",
        f"Report: {folder / 'report.html'}",
    )
