"""A finished run or experiment, opened from its folder."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from scenarios.results.folder import read_manifest, read_table
from scenarios.results.page import Page, brief_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results:
    """The tables of a run or an experiment, as data frames that are read when first used.

    Every experiment returns one, and `Results("outputs/...")` opens an earlier one. A notebook shows its conclusion
    and its summary.

    Args:
        folder: The folder that the run wrote.
        unfinished: Open it even if the run has not finished.
    """

    def __init__(self, folder: str | Path, *, unfinished: bool = False) -> None:
        self.folder = Path(folder)
        self.manifest = read_manifest(self.folder, unfinished)

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """Estimates with 95% intervals, a row for each regime and metric."""
        return self.table("summary")

    @functools.cached_property
    def replications(self) -> pd.DataFrame:
        """Totals and means, a row for each regime and replication."""
        return self.table("replications")

    @functools.cached_property
    def system(self) -> pd.DataFrame:
        """The banking system and the fund, a row for each regime, replication and step."""
        return self.table("system")

    @functools.cached_property
    def failures(self) -> pd.DataFrame:
        """A row for each failure, with its cause and who bore the loss."""
        return self.table("failures")

    @functools.cached_property
    def banks(self) -> pd.DataFrame:
        """Each bank's books in each step. It needs `record_banks`."""
        return self.table("banks")

    @functools.cached_property
    def bank_summary(self) -> pd.DataFrame:
        """Each opening bank's chance of failing, cost to the fund and lowest capital, under each regime."""
        return self.table("bank_summary")

    @functools.cached_property
    def ratings(self) -> pd.DataFrame:
        """From `rate`: each bank's chance of failing within one and five years, and its fair premium."""
        return self.table("ratings")

    @property
    def facts(self) -> dict[str, Any]:
        """An experiment's answers, such as the best rules or the fund that is needed."""
        return dict(self.manifest["facts"])

    @property
    def notes(self) -> list[str]:
        """What was assumed, left out, or could not reach a kind of bank."""
        return list(self.manifest["notes"])

    @property
    def report(self) -> Path:
        """The path of the report's page."""
        return self.folder / "report.html"

    def table(self, name: str, columns: list[str] | None = None, first_replications: int | None = None) -> pd.DataFrame:
        """Any of the folder's Parquet tables, or part of one.

        Args:
            name: The file's name without `.parquet`, such as "sensitivity".
            columns: The columns to read; by default, all.
            first_replications: Read only this many replications; by default, all.
        """
        return read_table(self.folder, name, columns, first_replications)

    def plot(self) -> "Figure":
        """The report's main figure, as a new matplotlib figure to show, change or save."""
        (draw,) = self._page().figure.values()
        return draw()

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return brief_html(self._page(), self.folder)

    def _page(self) -> Page:
        from scenarios.results.record import Record  # with matplotlib, which the tables do not need
        from scenarios.results.report import page_of

        return page_of(Record(self.folder))
