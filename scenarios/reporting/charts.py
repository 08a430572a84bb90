"""The figures of runs and experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from policies.curves import Panel
from scenarios.reporting.figures import COLOURS, PERCENT, draw, fix_layout, grid, label, literal
from scenarios.results import Results

_ROWS_FOR_PATHS = 200_000
_MOST_LABELS = 20


def overview(results: Results) -> Figure:
    """Paths over time: each regime's mean, and for a single regime the middle 90% of replications."""
    arms, outcomes = [arm["label"] for arm in results.manifest["arms"]], results.replications
    steps = results.manifest["steps"]
    columns = [
        "regime",
        "replication",
        "time",
        "weight",
        "default_rate",
        "assets",
        "capital",
        "loans",
        "reserve_ratio",
        "problem_banks",
        "banks",
    ]
    system = results.table("system", columns, first_replications=max(_ROWS_FOR_PATHS // steps, 20))
    by_arm = {arm: system[system["regime"] == arm] for arm in arms}
    opening = outcomes["opening_assets"].iloc[0]

    def paths(title: str, unit: str, measure: Any) -> Panel:
        lines, bands = {}, {}
        for arm, rows in by_arm.items():
            values, weights = measure(rows).to_numpy().reshape(-1, steps), rows["weight"].to_numpy()[::steps]
            lines[arm] = np.average(values, axis=0, weights=weights)
            if len(arms) == 1:
                bands[arm] = tuple(np.quantile(values, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf"))
        return Panel(
            title=title,
            x_label="year",
            y_label=unit,
            x=system["time"].to_numpy()[:steps],
            lines=lines,
            bands=bands,
            y_percent=True,
        )

    losses = np.linspace(0, max(outcomes["insurer_loss"].max(), 1e-9 * opening), 200)
    exceeding = {}
    for arm, rows in outcomes.sort_values("insurer_loss").groupby("regime"):
        beyond = np.append(rows["weight"].to_numpy()[::-1].cumsum()[::-1], np.nan) / len(rows)
        exceeding[arm] = beyond[np.searchsorted(rows["insurer_loss"], losses)]
    panels = [
        paths("Default rate", "failures per bank and year", lambda s: s["default_rate"]),
        paths("Problem banks", "share of banks", lambda s: s["problem_banks"] / s["banks"]),
        paths("Insurance fund", "net balance / insured deposits", lambda s: s["reserve_ratio"]),
        paths("Capital", "capital / assets", lambda s: s["capital"] / s["assets"]),
        paths("Lending", "loans / opening assets", lambda s: s["loans"] / opening),
        Panel(
            title="The insurer's total loss",
            x_label="loss / opening assets",
            y_label="chance of at least this",
            x=losses / opening,
            lines={arm: exceeding[arm] for arm in arms},
            x_percent=True,
            y_percent=True,
            y_log=True,
        ),
    ]
    return fix_layout(draw(panels, "Means over replications" + (", with the middle 90%" if len(arms) == 1 else "")))


def intervals(summary: pd.DataFrame, metrics: Sequence[str]) -> Figure:
    """Each regime's estimate and interval, a panel for each metric."""
    figure, axes = grid(len(metrics))
    for metric, one in zip(metrics, axes, strict=True):
        rows = summary[summary["metric"] == metric]
        for place, row in enumerate(rows.itertuples()):
            colour = COLOURS[place % len(COLOURS)]
            one.plot([row.low, row.high], [place, place], color=colour, linewidth=2)
            one.plot(row.value, place, "o", color=colour)
        one.set_yticks(range(len(rows)), [literal(name, 22) for name in rows["regime"]])
        one.set_ylim(len(rows) - 0.5, -0.5)
        one.locator_params(axis="x", nbins=5)
        if rows["unit"].iloc[0] != "amount":
            one.xaxis.set_major_formatter(PERCENT)
        label(one, rows["label"].iloc[0], "", "")
    return figure


def responses(summary: pd.DataFrame, points: Mapping[str, Mapping[str, Any]], metrics: Sequence[str]) -> Figure:
    """Each metric against each key, with a line for each value of the next key and any others at their first."""
    keys = pd.DataFrame(points.values(), index=list(points)).map(
        lambda value: value if type(value) in (int, float) else str(value)
    )
    table, panels = summary.set_index(["metric", "regime"]), []
    for place, key in enumerate(keys):
        other = keys.columns[(place + 1) % keys.shape[1]]
        held = keys.drop(columns=[key, other])
        shown = keys[(held == held.iloc[0]).all(axis=1)]
        numeric = pd.api.types.is_numeric_dtype(shown[key])
        shown = shown.sort_values(key, kind="stable") if numeric else shown.astype({key: str})
        groups = (
            {"": shown}
            if other == key
            else {f"{other}={value}": rows for value, rows in shown.groupby(other, sort=False)}
        )
        groups = dict(list(groups.items())[:: -(-len(groups) // len(COLOURS))])
        x = next(iter(groups.values()))[key].tolist()
        for metric in metrics:
            found = {name: table.loc[metric].loc[rows.index] for name, rows in groups.items()}
            first = next(iter(found.values())).iloc[0]
            panel = Panel(
                title=first["label"],
                x_label=key,
                y_label="",
                x=x if numeric else [literal(name, 14) for name in x],
                lines={name: rows["value"] for name, rows in found.items()},
                bands={name: (rows["low"], rows["high"]) for name, rows in found.items()},
                y_percent=first["unit"] != "amount",
                dots=True,
            )
            panels.append(panel)
    return draw(panels, "Responses, with 95% intervals", columns=len(metrics))


def frontier(summary: pd.DataFrame) -> Figure:
    """Safety against lending. The line joins the points that no other beats on both."""
    values = summary.pivot(index="regime", columns="metric", values="value").sort_values("lending", ascending=False)
    best = {}
    for metric in ("default_rate", "loss_rate"):
        ranked = values.sort_values(["lending", metric], ascending=[False, True])
        best[metric] = ranked[ranked[metric] <= ranked[metric].cummin()]
    named = values if len(values) <= _MOST_LABELS else values[values.index.isin(pd.concat(best.values()).index)]
    named = named.iloc[:: -(-len(named) // _MOST_LABELS) or 1]
    named = named.assign(number=[str(place) for place in range(1, len(named) + 1)])

    figure, (*axes, key) = grid(3, "The frontier of safety against lending")
    figure.set_size_inches(13.2, 4.6)
    for (metric, line), one in zip(best.items(), axes, strict=True):
        one.plot(values["lending"], values[metric], "o", color="#999999", markersize=4)
        one.plot(line["lending"], line[metric], "o-", color=COLOURS[0])
        # Points that nearly coincide share a label.
        spots = named[["lending", metric]]
        cells = (25 * (spots - spots.min()) / (spots.max() - spots.min()).replace(0, 1)).round()
        for _, together in named.groupby([cells["lending"], cells[metric]]):
            point = tuple(together[["lending", metric]].mean())
            one.annotate(", ".join(together["number"]), point, xytext=(5, -9), textcoords="offset points", fontsize=8)
        one.margins(0.1)
        one.locator_params(axis="x", nbins=5)
        one.xaxis.set_major_formatter(PERCENT)
        one.yaxis.set_major_formatter(PERCENT)
        label(one, summary.loc[summary["metric"] == metric, "label"].iloc[0], "lending / opening assets", "")
    key.axis("off")
    lines = (literal(f"{number}: {name}", 65) for name, number in named["number"].items())
    key.text(0, 1, "\n".join(lines), va="top", fontsize=8, linespacing=1.4, transform=key.transAxes)
    return figure


def searched(summary: pd.DataFrame, points: Mapping[str, Mapping[str, Any]], best: Mapping[str, Any]) -> Figure:
    """The social cost at every point tried, against each rule."""
    cost = summary[summary["metric"] == "social_cost"].set_index("regime")["value"]
    figure, axes = grid(len(best), "Social cost at each point tried")
    for key, one in zip(best, axes, strict=True):
        numeric = all(type(points[name][key]) in (int, float) for name in cost.index[1:])
        x = {name: points[name][key] if numeric else literal(str(points[name][key])) for name in cost.index[1:]}
        winner = next(name for name in x if points[name] == best)
        one.plot(list(x.values()), cost.iloc[1:], "o", color=COLOURS[0], markersize=4, label="tried")
        one.plot([x[winner]], [cost[winner]], "*", color=COLOURS[1], markersize=14, label="best")
        one.axhline(cost.iloc[0], color="#777777", linestyle="--", linewidth=1, label=cost.index[0])
        one.yaxis.set_major_formatter(PERCENT)
        if numeric:
            one.locator_params(axis="x", nbins=5)
        one.legend(fontsize=8)
        label(one, "", key, "cost / assets, yearly")
    return figure


def solvency(outcomes: pd.DataFrame, confidence: float) -> Figure:
    """The chance of running dry against the opening fund, at each premium tried."""
    needed = outcomes["fund_needed"] / outcomes["opening_insured_deposits"].clip(lower=1e-100)
    ratios = np.linspace(0, max(needed.max(), 1e-6), 200)
    lines = {
        arm: [(rows["weight"] * (needed[rows.index] > ratio)).mean() or np.nan for ratio in ratios]
        for arm, rows in outcomes.groupby("regime", sort=False)
    }
    panel = Panel(
        title="Chance that the fund runs dry",
        x_label="opening fund / insured deposits",
        y_label="",
        x=ratios,
        lines=lines | {"allowed": np.full(ratios.size, 1 - confidence)},
        x_percent=True,
        y_percent=True,
        y_log=True,
    )
    return draw([panel])


def backtested(years: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    share = np.linspace(0, 1, 101)

    def caught(score: pd.Series) -> Any:
        # Tied banks are taken together, so that the order of the file cannot help.
        counts = scores["failed"].groupby(-score).agg(["size", "sum"]).cumsum()
        return np.interp(
            share, np.r_[0, counts["size"]] / len(scores), np.r_[0, counts["sum"]] / counts["sum"].iloc[-1]
        )

    tenths = scores.groupby(np.ceil(10 * scores["predicted"].rank(pct=True)))[["failed", "predicted"]].mean()
    panels = [
        Panel(
            title="Failures by year, with the middle 90% of runs",
            x_label="",
            y_label="banks",
            x=years["year"].astype(str).tolist(),
            lines={"model": years["model"], "actual": years["actual"]},
            bands={"model": (years["low"], years["high"])},
            dots=True,
        ),
        Panel(
            title="Failures among the banks ranked riskiest",
            x_label="share of banks",
            y_label="share of actual failures",
            x=share,
            lines={
                "by the model": caught(scores["predicted"]),
                "by capital alone": caught(-scores["capital"]),
                "by chance": share,
            },
            x_percent=True,
            y_percent=True,
        ),
        Panel(
            title="Share that failed",
            x_label="tenth of banks, by predicted risk",
            y_label="",
            x=tenths.index,
            lines={"model": tenths["predicted"], "actual": tenths["failed"]},
            y_percent=True,
            dots=True,
        ),
    ]
    return draw(panels)
