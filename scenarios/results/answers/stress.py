"""The system along a stress path."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scenarios.results.charts.paths import Paths, Series
from scenarios.results.figures import draw
from scenarios.results.page import Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import Measure, number

_COLUMNS = [
    *("replication", "assets", "capital", "tier2", "risk_weighted_assets"),
    *("securities_loss", "withdrawn", "central_bank_loans", "failures"),
]
_MOST_YEARS_BY_QUARTER = 10


class _Line(NamedTuple):
    title: str
    y_label: str
    series: Series
    measure: Measure = "share"


class Stress:
    """Amounts that stay at zero throughout are left out."""

    def __init__(self, record: Record) -> None:
        self._record, self._paths = record, Paths(record, _COLUMNS)
        quarterly = record.scenario["steps_per_year"] % 4 == 0 and record.manifest["years"] <= _MOST_YEARS_BY_QUARTER
        self._clock, self._period = (4, "quarter") if quarterly else (1, "year")
        lines = {
            "capital": _Line("Capital / assets", "share of assets", lambda s: s["capital"] / s["assets"]),
            "risk_weighted_assets": _Line(
                "Total risk-based ratio",
                "share of risk-weighted assets",
                lambda s: (s["capital"] + s["tier2"]) / s["risk_weighted_assets"],
            ),
            "securities_loss": _Line("Unrealised losses", "", lambda s: s["securities_loss"], record.money),
            "withdrawn": _Line("Withdrawn so far", "", _so_far("withdrawn"), record.money),
            "central_bank_loans": _Line("Central bank's loans", "", lambda s: s["central_bank_loans"], record.money),
            "failures": _Line("Failures so far", "banks", _so_far("failures"), "count"),
        }
        self._lines = {
            name: line for name, line in lines.items() if name == "capital" or self._paths.system[name].any()
        }

    def conclusion(self) -> str:
        (arm,), record = self._record.points, self._record
        means = self._means(arm)
        opening, capital = record.opening("capital") / record.opening("assets"), means["capital"].dropna()
        if capital.empty:
            return f"No bank is left after the first {self._period}."
        text = f"Along the path, capital never falls below its opening {opening:.1%} of assets"
        if capital.min() < opening:
            text = (
                f"Along the path, capital falls from {opening:.1%} of assets to a low of {capital.min():.1%} "
                f"in {self._period} {capital.idxmin()}"
            )
        if "securities_loss" in means and (losses := means["securities_loss"]).max() > 0:
            text += (
                f", while unrealised losses on securities reach {record.amount(losses.max())} "
                f"in {self._period} {losses.idxmax()}"
            )
        return f"{text}."

    def tables(self) -> list[Table]:
        def table(arm: str) -> Table:
            means = self._means(arm)
            largest = means.abs().max()
            rows = [
                [str(period), *(number(row[n], line.measure, size=largest[n]) for n, line in self._lines.items())]
                for period, row in means.iterrows()
            ]
            head = [self._period.title(), *(line.title for line in self._lines.values())]
            return Table(head, rows, f"Under {arm}" if len(self._record.points) > 1 else "")

        return [table(arm) for arm in self._record.points]

    def section(self) -> Section:
        note = (
            "Means over replications, for the banks that are still open. The total risk-based ratio is capital and "
            "Tier 2 over risk-weighted assets. Unrealised losses are on securities; capital shows them only under "
            "mark_to_market."
        )
        return Section(f"By {self._period}", tables=self.tables(), small_print=[note])

    def figure(self) -> Figure:
        figure = draw([self._paths.panel(*line, self._clock) for line in self._lines.values()], self._paths.title)
        for axes in figure.axes:
            axes.locator_params(axis="x", integer=True)
        return figure

    def _means(self, arm: str) -> pd.DataFrame:
        """At the end of each period."""
        means = pd.DataFrame({name: self._paths.mean(arm, line.series) for name, line in self._lines.items()})
        means.index = np.ceil(self._clock * self._paths.time - 1e-9).astype(int)
        return means[~means.index.duplicated(keep="last")]


def _so_far(column: str) -> Series:
    return lambda system: system[column].groupby(system["replication"]).cumsum()
