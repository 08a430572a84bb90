"""The banking system over time."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from policies.curves import Panel
from scenarios.results.figures import draw, fix_layout
from scenarios.results.record import Record
from scenarios.results.wording import Measure, Scale

_ROWS_FOR_PATHS = 200_000
Series = Callable[[pd.DataFrame], pd.Series]


class Paths:
    """Columns of the system's table, for as many replications as a mean needs."""

    def __init__(self, record: Record, columns: list[str]) -> None:
        self._steps = record.manifest["steps"]
        first = max(_ROWS_FOR_PATHS // self._steps, 20)
        self.system = record.table("system", ["regime", "time", "weight", *columns], first)
        self.time = self.system["time"].to_numpy()[: self._steps]
        self._arms = {arm: self.system[self.system["regime"] == arm] for arm in record.points}

    @property
    def title(self) -> str:
        return "Means over replications" + (", with the middle 90% shaded" if len(self._arms) == 1 else "")

    def mean(self, arm: str, series: Series) -> np.ndarray:
        """A ratio is averaged over the replications that still have banks."""
        values, weights = self._by_replication(arm, series)
        return np.ma.filled(np.ma.average(np.ma.masked_invalid(values), axis=0, weights=weights), np.nan)

    def panel(self, title: str, y_label: str, series: Series, measure: Measure = "share", clock: int = 1) -> Panel:
        """Time is in years or, with a `clock` of 4, in quarters."""
        lines = {arm: self.mean(arm, series) for arm in self._arms}
        scale = Scale.of(measure, np.abs(np.nan_to_num(list(lines.values()))).max())
        factor, bands = 1 if measure == "share" else scale.factor, {}
        if len(lines) == 1:
            values, weights = self._by_replication(arm := next(iter(lines)), series)
            low, high = np.quantile(values, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf")
            bands[arm] = factor * low, factor * high
        return Panel(
            title=title,
            x_label="year" if clock == 1 else "quarter",
            y_label=y_label or scale.name,
            x=clock * self.time,
            lines={arm: factor * line for arm, line in lines.items()},
            bands=bands,
            y_percent=measure == "share",
        )

    def _by_replication(self, arm: str, series: Series) -> tuple[np.ndarray, np.ndarray]:
        rows = self._arms[arm]
        return series(rows).to_numpy(float).reshape(-1, self._steps), rows["weight"].to_numpy()[:: self._steps]


def overview(record: Record) -> Figure:
    paths = Paths(record, ["default_rate", "assets", "capital", "loans", "reserve_ratio", "problem_banks", "banks"])
    opening = record.opening("assets")
    panels = [
        paths.panel("Default rate", "share of banks, yearly", lambda s: s["default_rate"]),
        paths.panel("Problem banks", "share of banks", lambda s: s["problem_banks"] / s["banks"]),
        paths.panel("Insurance fund", "share of insured deposits", lambda s: s["reserve_ratio"]),
        paths.panel("Capital", "share of assets", lambda s: s["capital"] / s["assets"]),
        paths.panel("Lending", "share of opening assets", lambda s: s["loans"] / opening),
        _total_loss(record),
    ]
    return fix_layout(draw(panels, paths.title))


def _total_loss(record: Record) -> Panel:
    outcomes = record.outcomes
    losses = np.linspace(0, outcomes["insurer_loss"].max() or 1e-3 * record.opening("assets"), 200)
    scale, exceeding = Scale.of(record.money, losses[-1] / 3), {}
    for arm, rows in outcomes.sort_values("insurer_loss").groupby("regime"):
        beyond = np.append(rows["weight"].to_numpy()[::-1].cumsum()[::-1], np.nan) / len(rows)
        exceeding[arm] = beyond[np.searchsorted(rows["insurer_loss"], losses)]
    return Panel(
        title="The fund's total loss" if outcomes["insurer_loss"].any() else "The fund lost nothing",
        x_label=scale.name or "loss",
        y_label="chance of at least this",
        x=scale.factor * losses,
        lines={arm: exceeding[arm] for arm in record.points},
        y_percent=True,
        y_log=True,
    )
