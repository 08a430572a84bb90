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
_MOST_BARS = 8
_LEAST_DRAWN, _MOST_CAPITAL = 1e-6, 0.25
_ROWS_FOR_PATHS = 200_000
_HARSH = 0.9  # of replications with a crisis, this share are milder than the one that is shown alone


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


def so_far(column: str) -> Callable[[pd.DataFrame], pd.Series]:
    return lambda system: system[column].groupby([system["regime"], system["replication"]]).cumsum()


CAPITAL = Line("Capital / assets", "share of assets", lambda s: s["capital"] / s["assets"])
FAILURES = Line("Failures so far", "banks", so_far("failures"), "count")
_FUND = Line("Insurance fund", "share of insured deposits", lambda s: s["reserve_ratio"])


def overview(record: Record) -> Figure:
    paths, opening = Paths(record), record.opening("assets")
    problem_banks = Line("Problem banks", "share of banks", lambda s: s["problem_banks"] / s["banks"])
    lending = Line("Lending", "share of opening assets", lambda s: s["loans"] / opening)
    panels = paths.panels([FAILURES, problem_banks, _FUND, CAPITAL, lending])
    if (losses := record.outcomes["insurer_loss"]).any():
        scale = Scale.of(record.money, losses.max() / 3)
        panels.append(_exceedance(record.outcomes, scale.factor * losses, "The fund loses more than", scale.name))
    return paths.draw(panels)


def one_history(record: Record) -> Figure:
    """Means hide the cycle, since each replication has its booms and crises at other times."""
    paths = Paths(record)
    struck = paths.system.groupby("replication").filter(lambda steps: steps["crisis"].any())
    ranked = (struck if len(struck) else paths.system).groupby("replication")["insurer_loss"].sum().sort_values().index
    paths.system = paths.system[paths.system["replication"] == ranked[int(_HARSH * len(ranked))]]
    risky = Line("Risky loans", "share of assets", lambda s: s["risky_loans"] / s["assets"])
    title = "One of the harsher replications, with its booms and crises"
    return draw(paths.panels([risky, CAPITAL, FAILURES, _FUND]), title, states=paths.states())


def _exceedance(outcomes: pd.DataFrame, amounts: pd.Series, title: str, x_label: str) -> Panel:
    """For each arm, the chance that an amount is above each level."""
    levels = np.linspace(0, amounts.max() or 0.01, 200)
    lines = {}
    for arm, rows in outcomes.groupby("regime", sort=False):
        weight, own = rows["weight"].to_numpy(), amounts[rows.index].to_numpy()
        lines[str(arm)] = [(weight * (own > level)).mean() or np.nan for level in levels]
    return Panel(title=title, x_label=x_label, y_label="chance", x=levels, lines=lines, y_percent=True, y_log=True)


def solvency(outcomes: pd.DataFrame, confidence: float) -> Figure:
    """The chance of running dry against the opening fund, at each premium tried."""
    needed = 100 * outcomes["fund_needed"] / outcomes["opening_insured_deposits"].clip(lower=1e-100)
    panel = _exceedance(outcomes, needed, "Chance that the fund runs dry", "opening fund, per cent of insured deposits")
    lines = {f"{arm}: never" if np.isnan(line).all() else arm: line for arm, line in panel.lines.items()}
    lines["the most allowed"] = np.full(np.size(panel.x), 1 - confidence)
    return draw([dataclasses.replace(panel, lines=lines)])


def intervals(summary: Summary, metrics: Sequence[str]) -> Figure:
    """Each regime's estimate and interval, a panel for each metric."""
    metrics, names = summary.not_zero(metrics), [literal(name, 18) for name in readable(summary.regimes)]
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
        label(one, summary.label(metric), scale.name, "", width=32)
    return figure


def tornado(summary: Summary, moves: pd.DataFrame, metrics: Sequence[str]) -> Figure:
    """For each regime and metric, the parameters that move its difference from the first regime most."""
    metrics = [metric for metric in metrics if moves["difference"][moves["metric"] == metric].any()] or metrics[:1]
    names = dict(zip(summary.regimes, readable(summary.regimes), strict=True))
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
        label(one, f"{names[regime]}: {summary.label(metric)}", scale.name, "", width=26)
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
        order, names = np.arange(len(values)), readable(key_value(key, value) for value in values)
        x, x_label = np.array([literal(name, 14) for name in names]), key_name(key)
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
    """Safety against lending. A few of the points that no other beats on both are named."""
    lending, losses = (_scaled(summary, metric)[0]["value"].to_numpy() for metric in ("lending", "loss_rate"))
    points = pd.DataFrame({"x": lending, "y": losses}, index=readable(summary.regimes))
    ranked = points.sort_values(["x", "y"], ascending=[False, True])
    best = ranked[ranked["y"] <= ranked["y"].cummin()]
    figure, (axes,) = grid(1, "Safety against lending")
    axes.plot(points["x"], points["y"], "o", color="#999999", markersize=4)
    axes.plot(best["x"], best["y"], color=GREY, linewidth=1)
    named = best.iloc[:: math.ceil(len(best) / len(COLOURS))].itertuples()
    dots = {one.Index: axes.plot(one.x, one.y, "o", color=c)[0] for one, c in zip(named, COLOURS, strict=False)}
    label(axes, "No point beats those on the line", "lending, per cent of assets", "fund's yearly loss, bp of assets")
    add_legend(figure, dots)
    return figure


def _scaled(summary: Summary, metric: str) -> tuple[pd.DataFrame, Scale]:
    """Each regime's estimate and interval, as an axis shows them."""
    rows = summary.rows[summary.rows["metric"] == metric].set_index("regime")[["value", "low", "high"]]
    scale = Scale.of(summary.measure(metric), rows["value"].abs().max())
    return scale.factor * rows, scale


def backtested(years: pd.DataFrame, scores: pd.DataFrame) -> Figure:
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
    return draw([by_year, ranking])


def rated(ratings: pd.DataFrame) -> Figure:
    figure, (axes,) = grid(1, "Each bank's chance of failing within five years")
    capital, chances = ratings["capital"].clip(upper=_MOST_CAPITAL), ratings["failure_5y"].clip(lower=_LEAST_DRAWN)
    axes.plot(capital, chances, ".", color=COLOURS[0], markersize=3 if len(ratings) > 200 else 8, alpha=0.6)
    axes.set_yscale("log")
    axes.set_ylim(min(chances.min(), 0.01) / 2, 1.5)
    axes.xaxis.set_major_formatter(PERCENT)
    axes.yaxis.set_major_formatter(PERCENT)
    label(axes, "", f"capital / assets, with {_MOST_CAPITAL:.0%} for any more", "chance")
    return figure
