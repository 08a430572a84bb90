"""The commands that get data, and that solve, fit and check the models."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import scenarios
from bankabm.cli.options import BankFile, Dask, Out, OutFile, Resume, ScenarioName, Threads, scenario_from, values
from bankabm.cli.options import Settings as ScenarioSettings
from policies.errors import Routine
from scenarios.results.progress import Progress
from scenarios.results.terminal import say, show_notes, show_path, show_table

Kinds = Annotated[list[str] | None, Argument(metavar="[KIND]...", help="By default, all.", show_default=False)]


def download(
    what: Annotated[
        str, Argument(metavar="DATE", help="A quarter such as 2025Q4, a range such as 2007Q4:2013Q4, or failures.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A new .csv or .parquet file; by default, named after DATE.")
    ] = None,
    year_ends: Annotated[bool, Option("--year-ends", help="Take only the fourth quarters of a range.")] = False,
    api: Annotated[str | None, Option(metavar="URL", help="The API's address; by default, the FDIC's.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long to wait for a silent server.")] = 60.0,
) -> None:
    """Fetch US banks' accounts, or failures, from the FDIC."""
    path = scenarios.download(what, out, year_ends=year_ends, api=api, timeout=timeout, progress=True)
    say(f"Wrote {path}. Use it with {'--failures' if what.strip().lower() == 'failures' else '--banks'} {path}")


def solve(
    kind: Annotated[str, Argument(metavar="KIND", help="One of the kinds that `bankabm list` shows.")],
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Change a parameter, or fineness; see `bankabm list KIND`."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one flat JSON object.")] = False,
    plot: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw the policy, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Solve one bank's problem, and print its policy's key figures."""
    from abm.kinds import kind_named
    from abm.settings import Settings
    from policies.commercial.grid import Grid
    from policies.commercial.problem import CommercialProblem

    cohort, keys = kind_named(kind), values(settings)
    fineness = Settings(fineness=keys.pop("fineness", 1)).fineness if kind == "commercial" else 1
    problem = cohort.standalone_problem(keys)
    if plot:
        from scenarios.results import figures

        figures.check_format(plot)
    with Progress(True, "Solving"):
        grid = {"grid": Grid.usual(problem, fineness)} if isinstance(problem, CommercialProblem) else {}
        policy = cohort.solver.solve(problem, **grid)
    if plot:
        figures.save(figures.draw(policy.panels(), f"The {kind} bank's policy"), plot)
    if as_json:
        print(json.dumps(policy.results(), allow_nan=False))
        return
    for name, value in policy.results().items():
        say(f"{name:<32}{f'{value:.6g}' if isinstance(value, float) else json.dumps(value)}")
    if plot:
        show_path("Figure", plot)


def calibrate(
    scenario: ScenarioName = None,
    banks: BankFile = None,
    settings: ScenarioSettings = None,
    out: OutFile = None,
    every_group: Annotated[bool, Option("--groups", help="Also show each peer group, and every note.")] = False,
) -> None:
    """Fit peer groups to the banks, show the fit, and save a scenario."""
    from scenarios.data.text import counted
    from scenarios.results.folder import new_folder
    from scenarios.results.page import Table
    from scenarios.spec.files import refuse_existing

    base = scenario_from(scenario, banks, settings)
    path = out if out is None or out.suffix == ".toml" else out / "calibrated.toml"
    if path:
        refuse_existing(path)
    with Progress(True, "Fitting peer groups (cached for next time)"):
        fit = scenarios.calibrate(base)
    path = path or new_folder(f"calibrate-{base.name}") / "calibrated.toml"
    scenarios.save_scenario(fit.scenario, path)
    groups, ratios = fit.groups, {"capital": "Capital / assets", "loans": "Loans / assets", "risky": "Risky / loans"}
    weights = groups["share_of_assets"]
    means = [
        [title, *(f"{(groups[column] * weights).sum():.1%}" for column in (ratio, f"model_{ratio}"))]
        for ratio, title in ratios.items()
    ]
    means.append(["Share price / book", "", f"{(groups['price_to_book'] * weights).sum():.2f}"])
    title = f"{counted(len(groups), 'peer group')}, weighted by assets"
    show_table(Table(["", "in the data", "their policies choose"], means, title))
    quartiles = [
        [ratios[ratio], *(" / ".join(f"{value:.1%}" for value in rows[side]) for side in ("data", "model"))]
        for ratio, rows in fit.quartiles.groupby("ratio", sort=False)
    ]
    show_table(Table(["", "in the data", "after five calm years"], quartiles, "Quartiles of banks"))
    if every_group:
        held = ["banks", "capital", "model_capital", "loans", "model_loans", "risky", "model_risky", "price_to_book"]
        moved = sorted(fit.scenario.banks[0].peers[0].keys() - {"ids"})
        show_table(Table.of(groups[held].round(3).reset_index(names="group"), "What each holds, and what it chooses"))
        show_table(Table.of(groups[moved].reset_index(names="group"), "The parameters that the fit moved"))
    else:
        say("", "Add --groups to see each peer group.")
    show_notes(note for note in fit.notes if every_group or not isinstance(note, Routine))
    show_path("Scenario", path)


def estimate(
    banks: Annotated[
        Path, Option("--banks", metavar="PANEL", help="Banks at many year ends, from `bankabm download`.")
    ],
    failures: Annotated[
        Path, Option("--failures", metavar="FILE", help="The FDIC's list, or a table with id, date and cost.")
    ],
    profile: Annotated[
        Path | None,
        Option("--profile", metavar="FILE", help="The Quarterly Banking Profile; by default, our rates from it."),
    ] = None,
    history: Annotated[
        Path | None, Option("--history", metavar="FILE", help="The Federal Reserve's history of the economy.")
    ] = None,
    quarters: Annotated[
        Path | None,
        Option("--quarters", metavar="FILE", help="Banks' capital and income by quarter; by default, our figures."),
    ] = None,
    folds: Annotated[int, Option(help="Parts of the banks to hold out and score; 0 for none.")] = 5,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A key of [[banks]], such as unit.")
    ] = None,
    out: OutFile = None,
    resume: Resume = False,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Estimate the system-wide parameters from a panel and its failures."""
    from scenarios.results.page import Table

    found = scenarios.estimate(
        banks,
        failures,
        profile=profile,
        folds=folds,
        keys=values(settings),
        out=out,
        dask=dask,
        threads=threads,
        progress=True,
        history=history,
        quarters=quarters,
        resume=resume,
    )
    estimated = found.parameters.query("how == 'estimated'")[["value", "low", "high"]]
    show_table(Table.of(estimated.reset_index(), "The estimates; the file has every other parameter, with its source"))
    show_table(Table.of(found.moments.reset_index(names=""), "Moments"))
    show_table(Table.of(found.scores.reset_index(names=""), "Scores"))
    say("")
    show_path("Estimates", found.file)
    show_path("Use them with", f"--set estimates={found.file}")


def verify(kinds: Kinds = None, settings: ScenarioSettings = None) -> None:
    """Simulate each kind of bank, and compare with its solver."""
    from policies.commercial.grid import SLOW_BOOKS
    from scenarios.data.text import counted
    from scenarios.results.page import Table

    with Progress(True, "Simulating each kind"):
        table = scenarios.verify(kinds or (), **values(settings))
    for (kind, like, steps), rows in table.groupby(["kind", "bank", "steps_per_year"], sort=False):
        shown = rows[["measure", "theory", "simulated", "standard_error", "agrees"]].rename(columns={"measure": ""})
        title = f"{kind}{f', like a {like} bank' if like else ''}, at {counted(steps, 'step')} a year"
        show_table(Table.of(shown.assign(agrees=shown["agrees"].map({True: "yes", False: "NO"})), title))
    say(
        "",
        f"{table['agrees'].sum()} of {len(table)} agree within three standard errors plus 2%.",
        "Losses are yearly, and amounts are per unit of opening assets.",
    )
    if (table["bank"] != "").any():
        say(f"For banks that are like real ones, failures and losses may differ by {SLOW_BOOKS.grid_error:.0%}.")
    raise Exit(0 if table["agrees"].all() else 1)


def replicate(kinds: Kinds = None, out: Out = None) -> None:
    """Recompute the five papers' tables and figures."""
    from scenarios.results.page import Table

    with Progress(True, "Recomputing the published results"):
        table, folder = scenarios.replicate(kinds or (), out)
    for model, claims in table.groupby("model", sort=False):
        say("", f"{model}: {claims['reproduces'].sum()} of {len(claims)} reproduce")
        if len(missed := claims.loc[~claims["reproduces"], ["source", "printed", "ours", "quantity"]]):
            show_table(Table.of(missed, "These do not:", numeric=False))
    say("")
    show_path("The whole table, with the evidence", folder / "replication.csv")
    show_path("Report", folder / "report.html")
