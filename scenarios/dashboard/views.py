"""The dashboard's figures of a running model."""

import numpy as np
from matplotlib.figure import Figure

from abm import BankingModel
from policies.curves import Panel
from regulators.terms import Standing
from scenarios.reporting.figures import PERCENT, draw, grid, label

_CATEGORY_COLOURS = {
    "well capitalised": "#0072b2",
    "adequately": "#56b4e9",
    "under-": "#e69f00",
    "significantly under-": "#d55e00",
    "critically under-": "#000000",
}


def history(model: BankingModel) -> Figure:
    (steps,) = model.recorder.history()
    years = model.dt * np.arange(steps.size + 1)
    opening = model.insurer.opening_fund[0] / max(model.recorder.opening["insured_deposits"][0], 1e-100)
    failures = {"failures": np.r_[0, steps["failures"]], "problem banks": np.r_[0, steps["problem_banks"]]}
    panels = [
        Panel(
            title=f"Failures: {steps['failures'].sum():,} so far",
            x_label="year",
            y_label="banks",
            x=years,
            lines=failures,
        ),
        Panel(
            title="The fund",
            x_label="year",
            y_label="share of insured deposits",
            x=years,
            lines={"": np.r_[opening, steps["reserve_ratio"]]},
            y_percent=True,
        ),
    ]
    figure = draw(panels)
    for axes in figure.axes:
        axes.set_xlim(0, max(years[-1], 5))
        in_crisis = np.r_[False, steps["crisis"]]
        for step in np.flatnonzero(in_crisis):
            axes.axvspan(years[step - 1], years[step], color="#eeeeee", linewidth=0, zorder=0)
    return figure


def capital_spread(model: BankingModel) -> Figure:
    books = model.books
    is_open = books.standing == Standing.OPEN
    ratios = books.capital[is_open] / books.assets[is_open]
    category = (ratios[:, None] < np.array(model.regime.category_floors())).sum(axis=1)
    figure, (spread, counts) = grid(2)
    edges = np.linspace(-0.05, max(0.2, 1.2 * np.quantile(ratios, 0.95) if ratios.size else 0), 51)
    parts = [np.clip(ratios[category == number], edges[0], edges[-1]) for number in range(len(_CATEGORY_COLOURS))]
    spread.hist(parts, edges.tolist(), stacked=True, color=list(_CATEGORY_COLOURS.values()))
    spread.xaxis.set_major_formatter(PERCENT)
    label(spread, "Capital", "true capital / assets", "banks")
    bars = counts.barh(list(_CATEGORY_COLOURS), [part.size for part in parts], color=list(_CATEGORY_COLOURS.values()))
    counts.bar_label(bars, fontsize=8, padding=2)
    counts.invert_yaxis()
    counts.margins(x=0.15)
    label(counts, "Corrective-action categories", "banks", "")
    return figure


def policy(model: BankingModel) -> Figure:
    """The policy that most banks of the first group follow."""
    cohort = model.cohorts[0]
    commonest = np.bincount(model.population.peer[cohort.columns]).argmax()
    panels = cohort.solved[commonest].policy.panels()
    return draw(
        panels[1:4:2] if len(panels) > 3 else panels[:2], f"Policy of a {cohort.name} bank, as solved for these rules"
    )
