"""An experiment's arms, side by side."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from policies.curves import Panel
from scenarios.results.figures import COLOURS, GREY, PERCENT, add_legend, draw, grid, label, literal
from scenarios.results.summary import Summary
from scenarios.results.wording import Scale, key_measure, key_name, key_value, setting

Points = Mapping[str, Mapping[str, object]]  # each arm's keys
_MOST_LABELS, _MOST_BARS = 20, 8


def intervals(summary: Summary, metrics: Sequence[str]) -> Figure:
    """Each regime's estimate and interval, a panel for each metric."""
    figure, axes = grid(len(metrics), "Each regime, with 95% intervals")
    names = [literal(name, 18) for name in summary.regimes]
    row_height = 0.3 + 0.16 * max(name.count("\n") for name in names)
    figure.set_figheight(0.4 + 2 * (1.3 + row_height * len(names)))
    for metric, one in zip(metrics, axes, strict=True):
        rows, scale = _scaled(summary, metric)
        for place, row in enumerate(rows.itertuples()):
            colour = COLOURS[place % len(COLOURS)]
            one.plot([row.low, row.high], [place, place], color=colour, linewidth=2)
            one.plot(row.value, place, "o", color=colour)
        one.set_yticks(range(len(rows)), names)
        one.set_ylim(len(rows) - 0.5, -0.5)
        one.locator_params(axis="x", nbins=4)
        label(one, "", scale.name, "")
        one.set_title(literal(summary.label(metric), 32), fontsize=10.5, loc="left")
    return figure


def tornado(summary: Summary, moves: pd.DataFrame, metrics: Sequence[str]) -> Figure:
    """For each regime and metric, the parameters that move its difference from the first regime most."""
    cells = [(regime, metric) for regime in moves["regime"].unique() for metric in metrics]
    title = f"Differences from {summary.regimes[0]}, with each parameter at the ends of its range"
    figure, axes = grid(len(cells), title, len(metrics))
    handles: dict[str, Artist] = {}
    for (regime, metric), one in zip(cells, axes, strict=True):
        rows = moves[(moves["regime"] == regime) & (moves["metric"] == metric)]
        scale = Scale.of(summary.measure(metric), rows["difference"].abs().max(), signed=True)
        central = scale.factor * summary.value(regime, metric, change=True)
        shifts = scale.factor * rows.pivot(index="parameter", columns="end", values="difference") - central
        shifts = shifts.reindex(shifts.abs().max(axis=1).nlargest(_MOST_BARS).index, columns=["low", "high"]).fillna(0)
        places = np.arange(len(shifts))
        for end, colour, offset in (("low", COLOURS[0], -0.18), ("high", COLOURS[1], 0.18)):
            bars = one.barh(places + offset, shifts[end], 0.36, left=central, color=colour)
            handles |= {f"at its {end} end": bar for bar in bars}
        handles["at the estimates"] = one.axvline(central, color=GREY, linewidth=1, linestyle="--")
        handles["no difference"] = one.axvline(0, color="black", linewidth=1)
        one.set_yticks(places, [key_name(name) for name in shifts.index])
        one.invert_yaxis()
        one.use_sticky_edges = False
        one.locator_params(axis="x", nbins=4)
        label(one, "", scale.name, "")
        one.set_title(f"{literal(regime, 26)}:\n{literal(summary.label(metric), 26)}", fontsize=10.5, loc="left")
    add_legend(figure, handles)
    return figure


def responses(summary: Summary, points: Points, metrics: Sequence[str]) -> Figure:
    """Each metric against each key, with a line for each value of the next key and any others at their first."""
    keys = pd.DataFrame(points.values(), index=list(points)).map(
        lambda value: value if _is_number(value) else str(value)
    )
    panels = []
    for place, key in enumerate(keys):
        other = keys.columns[(place + 1) % keys.shape[1]]
        held = keys.drop(columns=[key, other])
        shown = keys[(held == held.iloc[0]).all(axis=1)]
        shown = shown.sort_values(key, kind="stable") if pd.api.types.is_numeric_dtype(shown[key]) else shown
        groups = {
            setting({other: points[rows.index[0]][other]}): rows.index
            for _, rows in shown.groupby(other if other != key else lambda _: 0, sort=False)
        }
        groups = dict(list(groups.items())[:: -(-len(groups) // len(COLOURS))])
        x, x_label = _axis(key, [points[name][key] for name in next(iter(groups.values()))])
        for metric in metrics:
            rows, scale = _scaled(summary, metric)
            panel = Panel(
                title=summary.label(metric),
                x_label=x_label,
                y_label=scale.name,
                x=x,
                lines={name: rows["value"][arms] for name, arms in groups.items()},
                bands={name: (rows["low"][arms], rows["high"][arms]) for name, arms in groups.items()},
                dots=True,
            )
            panels.append(panel)
    return draw(panels, "Responses, with 95% intervals", columns=3)


def frontier(summary: Summary) -> Figure:
    """Safety against lending. The line joins the points that no other beats on both."""
    values = summary.rows.pivot(index="regime", columns="metric", values="value").loc[summary.regimes]
    best = {}
    for metric in ("default_rate", "loss_rate"):
        ranked = values.sort_values(["lending", metric], ascending=[False, True])
        best[metric] = ranked[ranked[metric] <= ranked[metric].cummin()]
    named = values if len(values) <= _MOST_LABELS else values[values.index.isin(pd.concat(best.values()).index)]
    named = named.iloc[:: -(-len(named) // _MOST_LABELS) or 1]
    named = named.assign(number=[str(place) for place in range(1, len(named) + 1)])

    figure, (*axes, key) = grid(3, "Safety against lending: the line joins the points that no other beats on both")
    figure.set_size_inches(12, 4.4)
    for (metric, line), one in zip(best.items(), axes, strict=True):
        scale = Scale.of(summary.measure(metric), 1)
        one.plot(values["lending"], scale.factor * values[metric], "o", color="#999999", markersize=4)
        one.plot(line["lending"], scale.factor * line[metric], "o-", color=COLOURS[0])
        # Points that nearly coincide share a label.
        spots = named[["lending", metric]] * [1, scale.factor]
        cells = (15 * (spots - spots.min()) / (spots.max() - spots.min()).replace(0, 1)).round()
        for _, together in named.groupby([cells["lending"], cells[metric]]):
            point, numbers = tuple(spots.loc[together.index].mean()), literal(", ".join(together["number"]), 12)
            one.annotate(numbers, point, xytext=(5, -3), textcoords="offset points", fontsize=9, va="top")
        one.margins(0.15)
        one.locator_params(axis="x", nbins=4)
        one.xaxis.set_major_formatter(PERCENT)
        label(one, summary.label(metric), "lending, as a share of opening assets", scale.name)
    key.axis("off")
    lines = (literal(f"{number}: {name}", 55) for name, number in named["number"].items())
    key.text(0, 1, "\n".join(lines), va="top", fontsize=9, linespacing=1.4, transform=key.transAxes)
    return figure


def searched(summary: Summary, points: Points, objective: str, winner: str, ruled_out: Collection[str]) -> Figure:
    """The cost at every point tried, against each rule."""
    rows, scale = _scaled(summary, objective)
    present, *tried = rows.index
    marks = {
        "tried": ([name for name in tried if name not in ruled_out], "o", COLOURS[0], 5),
        "ruled out": (list(ruled_out), "x", GREY, 7),
        "best": ([winner], "*", COLOURS[1], 14),
    }
    figure, axes = grid(len(points[winner]), summary.label(objective))
    handles: dict[str, Artist] = {}
    for key, one in zip(points[winner], axes, strict=True):
        values, x_label = _axis(key, [points[name][key] for name in tried])
        x = dict(zip(tried, values, strict=True))
        for mark, (names, shape, colour, size) in marks.items():
            if names:
                places = np.array([x[name] for name in names])
                (handles[mark],) = one.plot(places, rows["value"][names], shape, color=colour, markersize=size)
        handles[present] = one.axhline(rows["value"][present], color=GREY, linestyle="--", linewidth=1)
        label(one, "", x_label, scale.name)
    add_legend(figure, handles)
    return figure


def solvency(outcomes: pd.DataFrame, confidence: float) -> Figure:
    """The chance of running dry against the opening fund, at each premium tried."""
    needed = outcomes["fund_needed"] / outcomes["opening_insured_deposits"].clip(lower=1e-100)
    ratios = np.linspace(0, needed.max() or 0.01, 200)
    lines = {
        arm: [(rows["weight"] * (needed[rows.index] > ratio)).mean() or np.nan for ratio in ratios]
        for arm, rows in outcomes.groupby("regime", sort=False)
    }
    panel = Panel(
        title="Chance that the fund runs dry",
        x_label="opening fund, as a share of insured deposits",
        y_label="",
        x=ratios,
        lines=lines | {"the most allowed": np.full(ratios.size, 1 - confidence)},
        x_percent=True,
        y_percent=True,
        y_log=True,
    )
    figure = draw([panel])
    figure.axes[0].minorticks_off()
    return figure


def _scaled(summary: Summary, metric: str) -> tuple[pd.DataFrame, Scale]:
    """Each regime's estimate and interval, as an axis shows them."""
    rows = summary.rows[summary.rows["metric"] == metric].set_index("regime")[["value", "low", "high"]]
    scale = Scale.of(summary.measure(metric), rows["value"].abs().max())
    return scale.factor * rows, scale


def _axis(key: str, values: Sequence[object]) -> tuple[list[float] | list[str], str]:
    """Where a key's values lie, and the axis's name."""
    if not all(map(_is_number, values)):
        return [literal(key_value(key, value), 14) for value in values], key_name(key)
    scale = Scale.of(key_measure(key), 1)
    return list(scale.factor * np.array(values, float)), ", ".join(filter(None, (key_name(key), scale.name)))


def _is_number(value: object) -> bool:
    return type(value) in (int, float)
