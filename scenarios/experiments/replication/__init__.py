"""The published results, recomputed. Each paper's module offers `claims()` and `figures()`."""

import importlib
import pkgutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from policies.errors import InputError
from policies.parameters import unknown
from scenarios.results.figures import draw
from scenarios.results.folder import new_folder
from scenarios.results.page import Page, Section, Table, write_csv, write_page

PAPERS = tuple(module.name for module in pkgutil.iter_modules(__path__) if module.name != "claims")


class Replication(NamedTuple):
    table: pd.DataFrame  # printed value, our value, and whether it reproduces
    folder: Path


def replicate(kinds: Sequence[str] = (), out: str | Path | None = None) -> Replication:
    """Recompute the papers' tables and quoted figures, and redraw their results figures, into a new folder.

    Args:
        kinds: The models to recompute, such as ["capital", "risk"]; by default all five.
        out: A new or empty folder; by default a new one under outputs/.
    """
    for kind in kinds:
        if kind not in PAPERS:
            raise InputError(unknown("published model", kind, PAPERS))
    folder = new_folder("replicate") if out is None else Path(out)
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty, and results are never overwritten: name a new folder")
    folder.mkdir(parents=True, exist_ok=True)

    tables, sections = [], []
    for kind in dict.fromkeys(kinds or PAPERS):
        paper = importlib.import_module(f"{__name__}.{kind}")
        claims = pd.DataFrame(paper.claims())
        tables.append(claims.assign(model=kind)[["model", *claims]])
        figures = {f"{kind}-{one.name}": partial(draw, one.panels, one.title) for one in paper.figures()}
        shown = claims.assign(reproduces=claims["reproduces"].map({True: "yes", False: "NO"}))
        verdict = f"{claims['reproduces'].sum()} of {len(claims)} printed figures and statements reproduce."
        sections.append(Section(kind, [verdict], [Table.of(shown, numeric=False)], figures))
    table = pd.concat(tables, ignore_index=True)
    write_csv(table, folder / "replication.csv")
    lead = "A number reproduces if ours agrees with it to one unit of its last printed digit."
    write_page(Page("The published models, recomputed", [lead], sections), folder)
    return Replication(table, folder)
