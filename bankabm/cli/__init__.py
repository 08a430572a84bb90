"""The `bankabm` command. Commands import the model only when they run, so that help is quick."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from bankabm.cli import experiments, models, orientation
from policies.errors import ConvergenceError, InputError
from scenarios.results.terminal import show_error

app = typer.Typer(
    help="Simulate a banking system in which every bank re-optimises when the rules change.",
    epilog="Example: bankabm compare --regime basel1 --regime basel3",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_EXAMPLES: dict[Callable[..., None], str] = {
    experiments.run: "run --banks banks.csv --set preset=basel3 --set years=10",
    experiments.compare: "compare --regime basel3 --regime high-equity --regime my-rules.toml",
    experiments.sweep: "sweep --vary risk_based=0.08:0.16:5 --vary audit_rate=1,4",
    experiments.optimise: "optimise --vary risk_based=0.06:0.2 --weight lending=0.02",
    experiments.fund: "fund --confidence 0.99 --horizon 10",
    experiments.backtest: "backtest --banks banks-2007.csv --failures failures.csv",
    experiments.rate: "rate --banks banks.csv --crisis",
    models.estimate: "estimate --banks panel.csv --failures failures.csv",
    experiments.report: "report outputs/my-run",
    models.download: "download 2025Q4 --out banks.csv",
    models.calibrate: "calibrate --banks banks.csv --out fitted.toml",
    models.solve: "solve commercial --set risk_based=0.13 --plot policy.png",
    models.verify: "verify liquidity",
    models.replicate: "replicate capital",
    orientation.list_: "list regime",
    orientation.init: "init my-question.toml",
    orientation.app: "app severe-recession",
}
for command, example in _EXAMPLES.items():
    app.command(command.__name__.rstrip("_"), epilog=f"\b\nExample: bankabm {example}")(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"bankabm {metadata.version('bankabm')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Bad input exits with 2; a solver that does not converge, or a failing disk, with 1."""
    # Importing the libraries makes a great many lasting objects, which the collector would scan over and over.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # NumPy would ask for huge pages for each regime's policies, and a virtual machine can be slow to supply those.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack the letters of a name
    try:
        app()
    except (InputError, ConvergenceError, OSError) as error:
        show_error(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
