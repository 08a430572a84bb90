"""Estimates and 95% intervals from replications. Banks within one are not independent, so they are never the sample.

Means and ratios get Student's t intervals, by the delta method. Percentiles and expected shortfall get bootstrap
intervals. Regimes meet the same luck, so a difference is taken replication by replication.
Where replications are stratified, a mean's error comes from the gaps between those of neighbouring rank.
"""

import math
import operator
from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from abm.economy import BLOCK, CANDIDATES
from abm.kinds.commercial.breaches import RULES
from abm.preparation.population import SIZE_CLASSES
from policies.numerics.gaussian import Floats

_RESAMPLES = 400
ENOUGH_IN_TAIL = 10
_FEWEST_STRATIFIED = 30  # with fewer, neighbours differ too much to tell anything
_LEAST_CHANGE = 1e-8  # as a yearly share of assets; less is a rounding of the same outcome
Rows = Mapping[str, Floats]


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


class Mean(NamedTuple):
    """E[top], or E[top] / E[bottom]."""

    label: str
    unit: str
    top: Callable[[Rows], Floats]
    bottom: Callable[[Rows], Floats] | None = None

    def linearised(self, rows: Rows) -> tuple[float, Floats]:
        """The estimate, and each replication's influence on it."""
        top = rows["weight"] * self.top(rows)
        bottom = rows["weight"] * self.bottom(rows) if self.bottom else np.ones_like(top)
        if bottom.mean() == 0:
            return math.nan, np.full_like(top, np.nan)
        value = top.mean() / bottom.mean()
        return float(value), (top - value * bottom) / bottom.mean()

    def error(self, rows: Rows) -> float:
        return _standard_error(self.linearised(rows)[1], rows)[0]

    def estimate(self, rows: Rows) -> Estimate:
        value, influence = self.linearised(rows)
        if self.unit == "chance" and (rows["weight"] == 1).all():
            return _wilson(value, influence.size)
        found = _student(value, influence, rows)
        return found._replace(low=0.0) if found.low < 0 <= np.min(self.top(rows)) else found

    def difference(self, rows: Rows, base: Rows) -> Estimate:
        (value, influence), (base_value, base_influence) = self.linearised(rows), self.linearised(base)
        if self.unit == "chance" and np.array_equal(self.top(rows), self.top(base)):
            unseen = _wilson(0.0, influence.size).high  # no replication told them apart, yet another might
            return Estimate(value - base_value, value - base_value - unseen, value - base_value + unseen)
        return _student(value - base_value, influence - base_influence, rows)

    def is_thin(self, rows: Rows) -> bool:
        return False


class Tail(NamedTuple):
    """A percentile of a column, or the mean beyond it."""

    label: str
    unit: str
    column: str
    level: float
    mean_beyond: bool = False

    def resampled(self, rows: Rows) -> tuple[float, Floats]:
        """The estimate and its bootstrap copies. The resamples are the same for every regime, which pairs them."""
        order = np.argsort(-rows[self.column], kind="stable")
        values, weights = rows[self.column][order], rows["weight"][order] / order.size
        random = np.random.default_rng(0)
        counts = (
            np.bincount(random.integers(order.size, size=order.size), minlength=order.size) for _ in range(_RESAMPLES)
        )
        return self._of(values, weights), np.array([self._of(values, weights * count[order]) for count in counts])

    def estimate(self, rows: Rows) -> Estimate:
        return _percentiles(*self.resampled(rows), rows["weight"].size)

    def difference(self, rows: Rows, base: Rows) -> Estimate:
        (value, copies), (base_value, base_copies) = self.resampled(rows), self.resampled(base)
        return _percentiles(value - base_value, copies - base_copies, rows["weight"].size)

    def is_thin(self, rows: Rows) -> bool:
        """Whether too few replications lie in the tail for the interval to be trusted."""
        falling = np.argsort(-rows[self.column], kind="stable")
        return self._place(rows["weight"][falling] / falling.size) < ENOUGH_IN_TAIL

    def _place(self, weights: Floats) -> int:
        place = np.searchsorted(weights.cumsum(), (1 - self.level) * (1 + 1e-9), side="right")
        return min(int(place), weights.size - 1)

    def _of(self, falling: Floats, weights: Floats) -> float:
        place = self._place(weights)
        beyond = (weights[:place] * (falling[:place] - falling[place])).sum() / (1 - self.level)
        return float(falling[place] + self.mean_beyond * beyond)


def ratio(label: str, top: str, *bottom: str) -> Mean:
    """One column over the product of some others, or over 1."""

    def product(rows: Rows) -> Floats:
        return math.prod((rows[name] for name in bottom), start=np.ones_like(rows[top]))

    return Mean(label, "share", operator.itemgetter(top), product)


def _total(label: str, column: str) -> Mean:
    return Mean(label, "amount", operator.itemgetter(column))


def _franchise(rows: Rows) -> Floats:
    return rows["owner_value"] / rows.get("size_factor", 1.0) - rows["opening_capital"]


Metric = Mean | Tail
METRICS: dict[str, Metric] = {
    "default_rate": ratio("Default rate, yearly", "failures", "bank_years"),
    "loss_rate": ratio("Fund's loss / assets, yearly", "insurer_loss", "asset_years"),
    "insurer_loss": _total("Fund's total loss: mean", "insurer_loss"),
    "insurer_loss_pv": _total("Fund's total loss: present value", "insurer_loss_pv"),
    "insurer_loss_p99": Tail("Fund's total loss: 99th percentile", "amount", "insurer_loss", 0.99),
    "insurer_loss_es99": Tail("Fund's total loss: mean of the worst 1%", "amount", "insurer_loss", 0.99, True),
    "insurer_loss_p999": Tail("Fund's total loss: 99.9th percentile", "amount", "insurer_loss", 0.999),
    "fund_dry": Mean("Chance that the fund runs dry", "chance", operator.itemgetter("fund_dry")),
    "capital": ratio("Capital / assets", "capital", "assets"),
    "lending": ratio("Lending / opening assets", "loans", "opening_assets"),
    "bank_value": Mean("Franchise value / opening assets", "share", _franchise, operator.itemgetter("opening_assets")),
    "loan_spread": ratio("Change in loan rates", "loan_spread"),
    "systemic_rate": ratio("Systemic crises, yearly", "systemic_crises", "years"),
    "systemic_chance": ratio("Share of crises that turn systemic", "systemic_crises", "crises"),
    "failure_cost_share": ratio("Fund's loss / failed banks' assets", "insurer_loss", "failed_assets"),
    "open_holes": _total("Holes of insolvent banks still open at the end", "open_holes"),
    "tier1_ratio": ratio("Capital / risk-weighted assets", "capital", "risk_weighted_assets"),
    "loan_loss_rate": ratio("Loan losses / loans, yearly", "loan_losses", "years", "loans"),
}
BREACHES: dict[str, Metric] = {
    f"breach_{rule}": ratio(f"Banks that break {what}, at the end", f"breach_{rule}", "closing_banks")
    for rule, what in RULES.items()
}
_SIZES = ("below $1 billion", "$1 to $10 billion", "$10 to $100 billion", "above $100 billion")
SIZE_LABELS = dict(zip(SIZE_CLASSES, _SIZES, strict=True))


def of_size(size: str) -> dict[str, Metric]:
    """The main metrics for one of SIZE_CLASSES. A summary has them under names such as default_rate_large."""
    return {
        "default_rate": ratio("Default rate, yearly", f"failures_{size}", "years", f"banks_{size}"),
        "insurer_loss": _total("Fund's total loss: mean", f"insurer_loss_{size}"),
        "capital": ratio("Capital / assets", f"capital_{size}", f"assets_{size}"),
        "lending": ratio("Loans / assets", f"loans_{size}", f"assets_{size}"),
        "franchise": ratio("Franchise value / assets", f"franchise_{size}"),
    }


# These need a loan market.
NET_COST: dict[str, Metric] = {
    name: ratio(f"{label} / assets, yearly", name, "years", "opening_assets")
    for name, label in {
        "net_cost": "Net cost to society",
        "borrowers_cost": "Cost to borrowers",
        "fund_cost": "Cost to the fund, net of premiums",
        "creditors_cost": "Cost to creditors and taxpayers",
        "audits_cost": "Cost of audits",
        "spillover_cost": "Spillover from failures",
        "failed_assets_change": "Change in failed banks' assets",
        "systemic_cost": "Cost of systemic crises",
        "systemic_change": "Change in assets that meet a systemic crisis",
        "holes_change": "Change in holes",
    }.items()
}
# Each judged weight, and the metric that it multiplies. That of audits has its weight in it already.
WEIGHED = {
    "spillover": "failed_assets_change",
    "loss_spillover": "holes_change",
    "crisis_cost": "systemic_change",
    "audit_cost": "audits_cost",
}
OF_THE_MARKET = ("loan_spread", *NET_COST)
# The tables keep plain shares. Pages show these metrics in other measures, and under other labels.
PAGE_MEASURES = {
    **dict.fromkeys(("default_rate", *(f"default_rate_{size}" for size in SIZE_CLASSES)), "per 10,000"),
    **dict.fromkeys(("loss_rate", "premium_needed", "fair_premium", *OF_THE_MARKET), "bp"),
    **dict.fromkeys(("social_cost", "failure_cost", "audit_cost", "lending_cost"), "bp"),
    "systemic_rate": "a century",
}
PAGE_LABELS = {
    "default_rate": "Default rate, per 10,000 banks a year",
    "systemic_rate": "Systemic crises a century",
    "spillover_cost": "Harm that failures do to the economy / assets, yearly",
    "ratio_needed": "Fund needed / insured deposits",
}


def break_even(weight: str, assumed: float, gaps: Mapping[str, float]) -> float | None:
    """The value of a weight at which two regimes cost the same, from the gaps between their metrics.

    The one with less of what is weighed is cheaper above that value. None if they have the same.
    """
    weighed = gaps[WEIGHED[weight]]
    if not abs(weighed) > _LEAST_CHANGE:
        return None
    return float(assumed - gaps["net_cost"] / weighed * (assumed if weight == "audit_cost" else 1))


def as_rows(replications: pd.DataFrame) -> Rows:
    return {name: replications[name].to_numpy(float) for name in replications if name != "regime"}


def summarise(
    frames: Sequence[pd.DataFrame], more: Mapping[str, Metric] | None = None, only: Container[str] | None = None
) -> pd.DataFrame:
    """A row for each regime and metric, with its difference from the first regime where there are several."""
    base, metrics, summary = as_rows(frames[0]), dict(more or {}) | METRICS, []
    if any("net_cost" in frame and frame["net_cost"].notna().any() for frame in frames):
        metrics |= NET_COST
    metrics |= BREACHES
    for size, label in SIZE_LABELS.items():
        if base[f"banks_{size}"].any():
            metrics |= {
                f"{name}_{size}": one._replace(label=f"{one.label}, {label}") for name, one in of_size(size).items()
            }
    if METRICS["insurer_loss_p999"].is_thin(base):
        del metrics["insurer_loss_p999"]
    metrics = {name: metric for name, metric in metrics.items() if only is None or name in only}
    for frame in frames:
        rows = as_rows(frame)
        for name, metric in metrics.items():
            row = {"regime": frame["regime"].iloc[0], "metric": name, "label": metric.label, "unit": metric.unit}
            row |= metric.estimate(rows)._asdict()
            if len(frames) > 1:
                change = (math.nan,) * 3 if frame is frames[0] else metric.difference(rows, base)
                row |= dict(zip(("difference", "difference_low", "difference_high"), change, strict=True))
            summary.append(row | {"thin_tail": metric.is_thin(rows)})
    return pd.DataFrame(summary)


def _standard_error(influence: Floats, rows: Rows) -> tuple[float, float]:
    """With its degrees of freedom."""
    count, rank = influence.size, rows.get("path_rank", np.nan)
    if count < 2:
        return math.nan, 1
    variance = influence.var(ddof=1)
    if np.isnan(rank).any() or count < _FEWEST_STRATIFIED:
        return math.sqrt(variance / count), count - 1
    gaps = np.diff(influence[np.argsort(rank, kind="stable")]) ** 2 / 2
    # The pool that the paths were chosen from is a sample too.
    pool = CANDIDATES * BLOCK * math.ceil(count / BLOCK)
    # A few harsh replications may hold most of the variance, and then it is known only roughly (Satterthwaite).
    freedom = gaps.sum() ** 2 / (gaps**2).sum() if gaps.any() else count - 1
    return math.sqrt(gaps.mean() / count + variance / pool), freedom


def _student(value: float, influence: Floats, rows: Rows) -> Estimate:
    error, freedom = _standard_error(influence, rows)
    reach = float(stdtrit(max(freedom, 2 if influence.size > 2 else 1), 0.975)) * error
    return Estimate(value, value - reach, value + reach)


def _wilson(share: float, count: int) -> Estimate:
    pull = float(ndtri(0.975)) ** 2 / count
    centre, reach = share + pull / 2, math.sqrt(pull * (share * (1 - share) + pull / 4))
    low, high = (centre - reach) / (1 + pull), (centre + reach) / (1 + pull)
    return Estimate(share, float(np.clip(low, 0.0, share)), float(np.clip(high, share, 1.0)))


def _percentiles(value: float, copies: Floats, count: int) -> Estimate:
    low, high = np.quantile(copies, [0.025, 0.975]) if count > 1 else (math.nan, math.nan)
    return Estimate(value, min(float(low), value), max(float(high), value))
