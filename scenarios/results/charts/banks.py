"""Single banks: how their risks are spread, and how well those were foretold."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from policies.curves import Panel
from scenarios.results.figures import COLOURS, PERCENT, draw, grid, label

_LEAST_DRAWN, _MOST_CAPITAL = 1e-6, 0.25


def backtested(years: pd.DataFrame, scores: pd.DataFrame, deciles: pd.DataFrame | None) -> Figure:
    share = np.linspace(0, 1, 101)

    def caught(score: pd.Series) -> np.ndarray:
        # Tied banks are taken together, so that the order of the file cannot help.
        counts = scores["failed"].groupby(-score).agg(["size", "sum"]).cumsum()
        return np.interp(
            share, np.r_[0, counts["size"]] / len(scores), np.r_[0, counts["sum"]] / counts["sum"].iloc[-1]
        )

    by_year = Panel(
        title="Failures by year, with the middle 90% of replications",
        x_label="",
        y_label="banks",
        x=years["year"].astype(str).tolist(),
        lines={"model": years["model"], "actual": years["actual"]},
        bands={"model": (years["low"], years["high"])},
        dots=True,
    )
    ranking = Panel(
        title="Failures among the banks ranked riskiest",
        x_label="share of banks",
        y_label="share of actual failures",
        x=share,
        lines={"model": caught(scores["predicted"]), "capital alone": caught(-scores["capital"]), "chance": share},
        x_percent=True,
        y_percent=True,
    )
    if deciles is None:
        return draw([by_year, ranking])
    by_decile = Panel(
        title="Failures by decile of predicted risk",
        x_label="decile; 10 is the riskiest",
        y_label="banks",
        x=deciles["decile"].astype(str).tolist(),
        lines={name: deciles[name] for name in ("model", "actual")},
        dots=True,
    )
    return draw([by_year, by_decile, ranking])


def rated(ratings: pd.DataFrame, bands: pd.Series) -> Figure:
    """`bands` counts the banks in each band of risk."""
    figure, (spread, by_capital) = grid(2, "Each bank's chance of failing within five years")
    figure.set_size_inches(10, 3.8)
    spread.bar_label(spread.barh(bands.index, bands, color=COLOURS[0]), [f"{n:,}" for n in bands], padding=3, size=9)
    spread.margins(x=0.15)
    label(spread, "Banks in each band of risk", "banks", "")
    capital, chances = ratings["capital"].clip(upper=_MOST_CAPITAL), ratings["failure_5y"].clip(lower=_LEAST_DRAWN)
    crowded = len(ratings) > 200
    by_capital.plot(
        capital, chances, ".", color=COLOURS[0], markersize=3 if crowded else 8, alpha=0.4 if crowded else 1
    )
    by_capital.set_yscale("log")
    by_capital.set_ylim(_LEAST_DRAWN / 2, 1.5)
    by_capital.minorticks_off()
    by_capital.xaxis.set_major_formatter(PERCENT)
    by_capital.yaxis.set_major_formatter(PERCENT)
    label(by_capital, "Against capital; outliers lie at the edges", "capital, as a share of assets", "")
    return figure
