"""The command that gets data."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import scenarios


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
    from scenarios.results.terminal import say

    path = scenarios.download(what, out, year_ends=year_ends, api=api, timeout=timeout, progress=True)
    say(f"Wrote {path}. Use it with {'--failures' if what.strip().lower() == 'failures' else '--banks'} {path}")
