"""The commands for finding one's way."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bankabm.cli.options import BankFile, ScenarioName, Settings, scenario_from, values
from policies.errors import InputError
from scenarios.results.terminal import say, show_table, show_toml


def list_(
    topic: Annotated[
        str | None,
        Argument(
            metavar="[TOPIC]",
            help="keys; a table such as regime; a kind; weights; or a preset or scenario to print.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Show the kinds of bank, presets, scenarios and keys."""
    from abm.kinds import KINDS
    from bankabm.cli.keys import TABLES, key_table
    from policies.parameters import unknown
    from regulators.regime import PRESETS
    from scenarios.experiments.optimise import CostWeights
    from scenarios.results.page import Table
    from scenarios.spec.files import BUNDLED, describe_file

    texts = {name: file.read_text(encoding="utf-8") for name, file in (PRESETS | BUNDLED).items()}
    tables = {title.strip("[]"): [key_table(table.describe(), title)] for title, table in TABLES.items()}
    tables["keys"] = [table for (table,) in tables.values()] + [
        key_table(KINDS["commercial"].own_keys(), "[[banks]] of kind commercial")
    ]
    tables |= {name: [key_table(kind.Problem.describe(), kind.summary)] for name, kind in KINDS.items()}
    tables["weights"] = [key_table(CostWeights.describe(), (CostWeights.__doc__ or "").partition("\n")[0])]
    if topic in (None, "kinds", "presets", "scenarios"):
        show_table(Table(["kind", ""], [[name, kind.summary] for name, kind in KINDS.items()], numeric=False))
        for what, names in (("preset", PRESETS), ("scenario", BUNDLED)):
            show_table(Table([what, ""], [[name, describe_file(texts[name])] for name in names], numeric=False))
        say("", "`bankabm list NAME` shows any of these in full, and `bankabm list keys` every scenario key.")
    elif topic in texts:
        show_toml(texts[topic])
    elif topic in tables:
        for table in tables[topic]:
            show_table(table)
    else:
        raise InputError(unknown("topic", topic, [*tables, *texts]))


def init(
    file: Annotated[Path, Argument(metavar="[FILE]", help="It must not exist yet.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario to edit."""
    from bankabm.cli.keys import template
    from scenarios.spec.files import write_new

    write_new(file, template())
    say(f"Wrote {file}. Edit it, then: bankabm run {file}")


def app(
    scenario: ScenarioName = None,
    banks: BankFile = None,
    settings: Settings = None,
    port: Annotated[int, Option(min=1, max=65535, help="On localhost.")] = 8765,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
) -> None:
    """Open the live dashboard (needs the extra `app`)."""
    from bankabm.dashboard import serve

    # Identical banks need one solve when a slider moves, where the built-in population needs dozens.
    quick = ["count=2000", "like=community", "years=100"] if scenario is None and banks is None else []
    serve(scenario_from(scenario, banks, quick).set(**values(settings)), port, browser)
