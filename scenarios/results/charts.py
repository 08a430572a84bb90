"""The figures of runs and experiments. None has a panel for a figure that is zero everywhere."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from policies.curves import Panel
from scenarios.results.figures import COLOURS, GREY, PERCENT, add_legend, draw, grid, label, literal, readable
from scenarios.results.record import Record, Summary
from scenarios.results.wording import Measure, Scale, key_measure, key_name, key_value, setting

Points = Mapping[str, Mapping[str, object]]  # each arm's keys
_MOST_LABELS, _MOST_BARS = 20, 8
_LEAST_DRAWN, _MOST_CAPITAL = 1e-6, 0.25
_ROWS_FOR_PATHS = 200_000
_HARSH = 0.9  # the share of replications that are milder than the one which is shown alone


class Line(NamedTuple):
    """A figure of the system that moves over time."""

    title: str
    y_label: str
    series: Callable[[pd.DataFrame], pd.Series]
    measure: Measure = "share"


class Paths:
    """The system's table, for as many replications as a mean needs. With a `clock` of 4, time is in quarters."""

    def __init__(self, record: Record, clock: int = 1) -> None:
        self._steps, self._arms, self._clock = record.manifest["steps"], list(record.points), clock
        self.system = record.table("system", first_replications=max(_ROWS_FOR_PATHS // self._steps, 20))
        if "depth" not in self.system:  # an earlier release had one kind of crisis, and no booms
            self.system = self.system.assign(boom=False, depth=self.system["crisis"].astype(float))
        self.time = clock * self.system["time"].to_numpy()[: self._steps]

    def mean(self, arm: str, line: Line) -> np.ndarray:
        """A ratio is averaged over the replications that still have banks."""
        values, weights = self._by_replication(arm, line)
        return np.ma.filled(np.ma.average(np.ma.masked_invalid(values), axis=0, weights=weights), np.nan)

    def panels(self, lines: Collection[Line]) -> list[Panel]:
        return [self._panel(line) for line in lines if line.series(self.system).fillna(0).any()]

    def states(self) -> pd.DataFrame:
        """The booms and crises that all of the replications share."""
        shared = self.system.groupby("time")[["boom", "depth"]].min()
        return shared.assign(start=self.time - self.time[0], end=self.time)

    def draw(self, panels: Sequence[Panel]) -> Figure:
        title = "Means over replications" + ", with a band for the middle 90%" * (len(self._arms) == 1)
        return draw(panels, title, states=self.states())

    def _panel(self, line: Line) -> Panel:
        means = {arm: self.mean(arm, line) for arm in self._arms}
        scale = Scale.of(line.measure, np.abs(np.nan_to_num(list(means.values()))).max())
        factor, bands = 1 if line.measure == "share" else scale.factor, {}
        if len(means) == 1:
            values, weights = self._by_replication(self._arms[0], line)
            low, high = np.quantile(values, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf")
            bands[self._arms[0]] = factor * low, factor * high
        return Panel(
            title=line.title,
            x_label="year" if self._clock == 1 else "quarter",
            y_label=line.y_label or scale.name,
            x=self.time,
            lines={arm: factor * mean for arm, mean in means.items()},
            bands=bands,
            y_percent=line.measure == "share",
        )

    def _by_replication(self, arm: str, line: Line) -> tuple[np.ndarray, np.ndarray]:
        rows = self.system[self.system["regime"] == arm]
        return line.series(rows).to_numpy(float).reshape(-1, self._steps), rows["weight"].to_numpy()[:: self._steps]


CAPITAL = Line("Capital / assets", "share of assets", lambda s: s["capital"] / s["assets"])
_DEFAULTS = Line("Default rate", "per 10,000 banks a year", lambda s: s["default_rate"], "per 10,000")
_FUND = Line("Insurance fund", "share of insured deposits", lambda s: s["reserve_ratio"])


def overview(record: Record) -> Figure:
    paths, opening = Paths(record), record.opening("assets")
    problem_banks = Line("Problem banks", "share of banks", lambda s: s["problem_banks"] / s["banks"])
    lending = Line("Lending", "share of opening assets", lambda s: s["loans"] / opening)
    panels = paths.panels([_DEFAULTS, problem_banks, _FUND, CAPITAL, lending])
    if (losses := record.outcomes["insurer_loss"]).any():
        scale = Scale.of(record.money, losses.max() / 3)
        panels.append(_exceedance(record.outcomes, scale.factor * losses, "The fund loses more than", scale.name))
    return paths.draw(panels)


def one_history(record: Record) -> Figure:
    """Means hide the cycle, since each replication has its booms and crises at other times."""
    paths = Paths(record)
    losses = paths.system.groupby("replication")["insurer_loss"].sum().sort_values(kind="stable")
    paths.system = paths.system[paths.system["replication"] == losses.index[int(_HARSH * len(losses))]]
    risky = Line("Risky loans", "share of assets", lambda s: s["risky_loans"] / s["assets"])
    title = "One harsh replication: the fund loses more in about one in ten"
    return draw(paths.panels([risky, CAPITAL, _DEFAULTS, _FUND]), title, states=paths.states())


def _exceedance(outcomes: pd.DataFrame, amounts: pd.Series, title: str, x_label: str) -> Panel:
    """For each arm, the chance that an amount is above each level."""
    levels = np.linspace(0, amounts.max() or 0.01, 200)
    lines = {
        str(arm): [(rows["weight"] * (amounts[rows.index] > level)).mean() or np.nan for level in levels]
        for arm, rows in outcomes.groupby("regime", sort=False)
    }
    return Panel(title=title, x_label=x_label, y_label="chance", x=levels, lines=lines, y_percent=True, y_log=True)


def solvency(outcomes: pd.DataFrame, confidence: float) -> Figure:
    """The chance of running dry against the opening fund, at each premium tried."""
    needed = 100 * outcomes["fund_needed"] / outcomes["opening_insured_deposits"].clip(lower=1e-100)
    panel = _exceedance(outcomes, needed, "Chance that the fund runs dry", "opening fund, per cent of insured deposits")
    allowed = {"the most allowed": np.full(np.size(panel.x), 1 - confidence)}
    return draw([dataclasses.replace(panel, lines={**panel.lines, **allowed})])


def intervals(summary: Summary, metrics: Sequence[str]) -> Figure:
    """Each regime's estimate and interval, a panel for each metric."""
    metrics, names = summary.not_zero(metrics), readable(summary.regimes, 18)
    figure, axes = grid(len(metrics), "Each regime, with 95% intervals")
    row_height = 0.3 + 0.16 * max(name.count("\n") for name in names)
    figure.set_figheight(0.4 + (1 if len(metrics) <= 3 else 2) * (1.3 + row_height * len(names)))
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
    metrics = [metric for metric in metrics if moves["difference"][moves["metric"] == metric].any()] or metrics[:1]
    names = dict(zip(summary.regimes, readable(summary.regimes, 26), strict=True))
    cells = [(regime, metric) for regime in moves["regime"].unique() for metric in metrics]
    title = "Differences from the first regime, with each parameter at the ends of its range"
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
        one.set_title(f"{names[regime]}:\n{literal(summary.label(metric), 26)}", fontsize=10.5, loc="left")
    add_legend(figure, handles)
    return figure


def _against(summary: Summary, points: Points, metric: str, key: str, lines: Mapping[str, Sequence[str]]) -> Panel:
    """A metric against a key. Each line joins some arms, one for each value of the key."""
    rows, scale = _scaled(summary, metric)
    values = [points[arm][key] for arm in next(iter(lines.values()))]
    if all(type(value) in (int, float) for value in values):
        of_key, order = Scale.of(key_measure(key), 1), np.argsort(np.array(values))
        x, x_label = of_key.factor * np.array(values), ", ".join(filter(None, (key_name(key), of_key.name)))
    else:
        order = np.arange(len(values))
        x, x_label = np.array(readable((key_value(key, value) for value in values), 14)), key_name(key)
    curves = {name: rows.loc[list(arms)].iloc[order] for name, arms in lines.items()}
    return Panel(
        title=summary.label(metric),
        x_label=x_label,
        y_label=scale.name,
        x=x[order],
        lines={name: curve["value"] for name, curve in curves.items()},
        bands={name: (curve["low"], curve["high"]) for name, curve in curves.items()},
        dots=True,
    )


def responses(summary: Summary, points: Points, metrics: Sequence[str]) -> Figure:
    """Each metric against each key, with a line for each value of the next key and any others at their first."""
    keys, panels = pd.DataFrame(points.values(), index=list(points)).map(str), []
    for place, key in enumerate(keys):
        other = keys.columns[(place + 1) % keys.shape[1]]
        held = keys.drop(columns=[key, other])
        groups = keys[(held == held.iloc[0]).all(axis=1)].groupby(other if other != key else lambda _: 0, sort=False)
        lines = [(setting({other: points[rows.index[0]][other]}), rows.index) for _, rows in groups]
        few = dict(lines[:: math.ceil(len(lines) / len(COLOURS))])
        panels += [_against(summary, points, metric, key, few) for metric in summary.not_zero(metrics)]
    return draw(panels, "Responses, with 95% intervals")


def cost_curves(summary: Summary, points: Points, objective: str, ruled_out: Collection[str]) -> Figure:
    """The cost against each rule. Where several were searched, the others are at their best for each value."""
    costs = _scaled(summary, objective)[0]["value"]
    present, *tried = costs.index.drop(list(ruled_out))
    panels = []
    for key in points[present]:
        cheapest = costs[tried].groupby(lambda arm, key=key: str(points[arm][key]), sort=False).idxmin()
        panels.append(_against(summary, points, objective, key, {"points tried": list(cheapest)}))
    figure = draw(panels, "The cost at the points tried, with 95% intervals")
    levels = [axes.axhline(costs[present], color=GREY, linestyle="--", linewidth=1) for axes in figure.axes]
    add_legend(figure, {present: levels[0]})
    return figure


def frontier(summary: Summary) -> Figure:
    """Safety against lending. The line joins the points that no other beats on both."""
    values = summary.rows.pivot(index="regime", columns="metric", values="value").loc[summary.regimes]
    best = {}
    for metric in summary.not_zero(("default_rate", "loss_rate")):
        ranked = values.sort_values(["lending", metric], ascending=[False, True])
        best[metric] = ranked[ranked[metric] <= ranked[metric].cummin()]
    named = values if len(values) <= _MOST_LABELS else values[values.index.isin(pd.concat(best.values()).index)]
    named = named.iloc[:: -(-len(named) // _MOST_LABELS) or 1]
    named = named.assign(number=[str(place) for place in range(1, len(named) + 1)])

    figure, (*axes, key) = grid(
        len(best) + 1, "Safety against lending: the line joins the points that no other beats on both"
    )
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
    names = dict(zip(values.index, readable(values.index, 52), strict=True))
    lines = (f"{number}: {names[name]}" for name, number in named["number"].items())
    key.text(0, 1, "\n".join(lines), va="top", fontsize=9, linespacing=1.4, transform=key.transAxes)
    return figure


def _scaled(summary: Summary, metric: str) -> tuple[pd.DataFrame, Scale]:
    """Each regime's estimate and interval, as an axis shows them."""
    rows = summary.rows[summary.rows["metric"] == metric].set_index("regime")[["value", "low", "high"]]
    scale = Scale.of(summary.measure(metric), rows["value"].abs().max())
    return scale.factor * rows, scale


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
