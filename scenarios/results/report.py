"""The report of a run or an experiment: its answer, then its limits and its settings."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from scenarios.results.answers import backtest, compare, fund, optimise, rate, run, sweep
from scenarios.results.limits import limits
from scenarios.results.page import Page, Section, brief_html, write_csv, write_page
from scenarios.results.record import Record
from scenarios.results.settings import settings, size_of
from scenarios.results.stored import read_table

_ANSWERS: dict[str, Callable[[Record], Page]] = {
    "run": run.answer,
    "compare": compare.answer,
    "sweep": sweep.answer,
    "optimise": optimise.answer,
    "fund": fund.answer,
    "backtest": backtest.answer,
    "rate": rate.answer,
}


def report(folder: str | Path) -> Path:
    """Rebuild report.html, summary.csv and the figures from a folder's tables. Nothing is simulated again.

    Args:
        folder: The folder of a finished run or experiment, from this version or an earlier one.

    Returns:
        The path of report.html, a page that needs no other file.
    """
    return write_report(Record(folder))


def write_report(record: Record) -> Path:
    page = page_of(record)
    write_csv(read_table(record.folder, "summary", None, None), record.folder / "summary.csv")
    sections = [
        *page.sections,
        Section("Limits", points=[limit for limit in limits(record).values() if limit not in page.caveats]),
        *([Section("Notes", points=record.notes)] if record.notes else []),
        settings(record),
    ]
    return write_page(dataclasses.replace(page, sections=sections), record.folder)


def page_of(record: Record) -> Page:
    return dataclasses.replace(_ANSWERS[record.manifest["experiment"]](record), subtitle=size_of(record))


def main_figure(folder: Path) -> Figure:
    (draw,) = page_of(Record(folder)).figure.values()
    return draw()


def notebook_view(folder: Path) -> str:
    return brief_html(page_of(Record(folder)), folder)
