"""Estimates as text and tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from scenarios.estimates import ENOUGH_IN_TAIL
from scenarios.reporting.page import Table

_THIN = "†"


def number(value: float | None, unit: str, signed: bool = False, scale: float | None = None) -> str:
    """To three significant digits of `scale`. A signed share is a difference, in percentage points."""
    if value is None or math.isnan(value):
        return "n/a"
    factor, suffix = (1, "") if unit == "amount" else (100, " pp" if signed else "%")
    size = abs(factor * (scale or value))
    decimals = min(2 - math.floor(math.log10(size)), 8) if size else 0
    return f"{round(factor * value, decimals) + 0.0:{'+' if signed else ''},.{max(decimals, 0)}f}{suffix}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def with_interval(estimate: Mapping[str, Any], unit: str, signed: bool = False, gap: str = " ") -> str:
    value, low, high = (
        estimate[name]
        for name in (("difference", "difference_low", "difference_high") if signed else ("value", "low", "high"))
    )
    thin = _THIN * bool(estimate.get("thin_tail"))
    if math.isnan(low):
        return number(value, unit, signed) + thin
    scale = max(abs(value), (high - low) / 2)
    ends = " to ".join(number(end, unit, signed, scale).removesuffix(" pp") for end in (low, high))
    return f"{number(value, unit, signed, scale)}{thin}{gap}({ends})"


def by_metric(summary: pd.DataFrame, title: str = "", signed: bool = False) -> Table:
    """A row for each metric and a column for each regime."""
    summary, regimes = _in_millions(summary), list(summary["regime"].unique())[signed:]
    rows = [
        [
            label,
            *(
                with_interval(row, row["unit"], signed, "\n" if len(regimes) > 1 else " ")
                for row in group.to_dict("records")[signed:]
            ),
        ]
        for label, group in summary.groupby("label", sort=False)
    ]
    return Table(["", *regimes], rows, title)


def by_regime(summary: pd.DataFrame, metrics: Sequence[str], title: str = "", signed: bool = False) -> Table:
    """A row for each regime and a column for each of a few metrics."""
    table = _in_millions(summary).set_index(["regime", "metric"])
    regimes = list(summary["regime"].unique())
    cells = [[table.loc[regime, metric].to_dict() for metric in metrics] for regime in regimes]
    rows = [
        [regime, *(with_interval(cell, cell["unit"], signed, "\n") for cell in row)]
        for regime, row in zip(regimes, cells, strict=True)
    ]
    return Table(["", *(cell["label"] for cell in cells[0])], rows[signed:], title)


def _in_millions(summary: pd.DataFrame) -> pd.DataFrame:
    amounts = summary["unit"] == "amount"
    if not (summary.loc[amounts, "value"].abs() >= 1e7).any():
        return summary
    scaled = summary.copy()
    scaled.loc[amounts, summary.select_dtypes(float).filter(regex="^(value|low|high|difference.*)$").columns] /= 1e6
    scaled.loc[amounts, "label"] += ", millions of units"
    return scaled


def small_print(summary: pd.DataFrame) -> list[str]:
    text = [
        "In brackets: 95% intervals, from replications. Amounts are in the units of the banks' assets. For FDIC files "
        "and the built-in banks a unit is $1,000, so a million units are $1 billion."
    ]
    if summary["thin_tail"].any():
        text.append(
            f"{_THIN} Fewer than {ENOUGH_IN_TAIL} replications lie in this tail, so the figure is rough and its "
            "interval too narrow. Use more replications, or set extra_shocks."
        )
    return text
