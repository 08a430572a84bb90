"""An experiment's estimates, as text and as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scenarios.results.metrics import ENOUGH_IN_TAIL, METRICS, NET_COST
from scenarios.results.page import Table
from scenarios.results.wording import THIN, Measure, number, with_interval

_IN_BASIS_POINTS = {
    *("loss_rate", "loan_spread", "premium_needed", "fair_premium"),
    *("social_cost", "failure_cost", "audit_cost", "lending_cost", *NET_COST),
}
_OF_THE_MARKET = ("loan_spread", *NET_COST)
_DIFFERENCE = {"difference": "value", "difference_low": "low", "difference_high": "high"}


class Summary:
    """Rows of summary.parquet. Those of the loan market are left out where it is absent, or moves nothing."""

    def __init__(self, rows: pd.DataFrame, money: Measure, keep_market: bool = False) -> None:
        of_market = rows["metric"].isin(_OF_THE_MARKET)
        self.has_market = keep_market or bool(rows["value"][of_market].fillna(0).any())
        self.rows = rows if self.has_market else rows[~of_market]
        self.money = money
        self.regimes: list[str] = list(rows["regime"].unique())
        self._cells = self.rows.set_index(["regime", "metric"]).to_dict("index")

    def present(self, metrics: Sequence[str]) -> list[str]:
        return [metric for metric in metrics if (self.regimes[0], metric) in self._cells]

    def label(self, metric: str) -> str:
        """Today's, also for an older folder."""
        stored = str(self._cells[self.regimes[0], metric]["label"]).replace("The same /", "Fund needed /")
        return METRICS[metric].label if metric in METRICS else stored

    def measure(self, metric: str) -> Measure:
        unit = self._cells[self.regimes[0], metric]["unit"]
        return "bp" if metric in _IN_BASIS_POINTS else self.money if unit == "amount" else unit

    def estimate(self, regime: str, metric: str, change: bool = False) -> dict[str, float]:
        """The level or, with `change`, the difference from the first regime."""
        cell = self._cells[regime, metric]
        columns = _DIFFERENCE if change else {name: name for name in _DIFFERENCE.values()}
        return {name: cell[column] for column, name in columns.items()} | {"thin_tail": cell["thin_tail"]}

    def value(self, regime: str, metric: str, change: bool = False) -> float:
        return self.estimate(regime, metric, change)["value"]

    def text(self, regime: str, metric: str) -> str:
        return number(self.value(regime, metric), self.measure(metric))

    def direction(self, regime: str, metric: str) -> int:
        """The sign of its difference from the first regime, or 0 if luck could explain that."""
        change = self.estimate(regime, metric, change=True)
        return int(change["low"] > 0) - int(change["high"] < 0)

    def lowest(self, metric: str) -> str:
        """The first of those that read the same as the lowest."""
        least = min(self.regimes, key=lambda regime: np.nan_to_num(self.value(regime, metric), nan=np.inf))
        return next(regime for regime in self.regimes if self.text(regime, metric) == self.text(least, metric))

    def by_metric(self, metrics: Sequence[str], title: str = "", change: bool = False, intervals: bool = True) -> Table:
        """A row for each metric and a column for each regime."""
        regimes = self.regimes[change:]
        gap = None if not intervals else "\n" if len(regimes) > 1 else " "
        rows = [
            [self.label(metric), *(self._cell(regime, metric, change, gap) for regime in regimes)]
            for metric in self.present(metrics)
        ]
        return Table(["", *regimes], rows, title)

    def by_regime(self, metrics: Sequence[str], title: str = "", change: bool = False, intervals: bool = True) -> Table:
        """A row for each regime and a column for each of a few metrics."""
        metrics, gap = self.present(metrics), "\n" if intervals else None
        rows = [
            [regime, *(self._cell(regime, metric, change, gap) for metric in metrics)]
            for regime in self.regimes[change:]
        ]
        return Table(["", *map(self.label, metrics)], rows, title)

    def small_print(self, metrics: Sequence[str]) -> list[str]:
        """What a table of these metrics needs said."""
        text = ["In brackets: 95% intervals. A basis point (bp) is a hundredth of a percentage point (pp)."]
        if "amount" in map(self.measure, self.present(metrics)):
            text[0] += " Amounts are in the unit of the banks' assets; for a bank file, the key `unit` names it."
        if self.rows["thin_tail"][self.rows["metric"].isin(metrics)].any():
            text.append(
                f"{THIN} Fewer than {ENOUGH_IN_TAIL} replications lie in this tail, so the figure is rough and its "
                "interval too narrow. Use more replications, or set extra_shocks."
            )
        return text

    def _cell(self, regime: str, metric: str, change: bool, gap: str | None) -> str:
        estimate = self.estimate(regime, metric, change)
        if gap is None:
            return number(estimate["value"], self.measure(metric), change)
        # A difference gets at most two more decimals than its level.
        least_size = change * np.nan_to_num(abs(self.value(regime, metric))) / 100
        return with_interval(estimate, self.measure(metric), change, gap, least_size)
