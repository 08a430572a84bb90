"""Which arm is best, what it costs society, and which judgements that rests on."""

import math
from typing import NamedTuple

from scenarios.results.metrics import METRICS, NET_COST, WEIGHED, as_rows, break_even
from scenarios.results.page import Section, Table
from scenarios.results.record import Record, Summary
from scenarios.results.wording import listed, number

_PARTS = ("borrowers_cost", "fund_cost", "creditors_cost", "audits_cost", "spillover_cost", "systemic_cost")
_FAR_FETCHED = 100  # times a judged weight; a headline does not tell of a turn beyond that
_GDP_PER_ASSETS = 0.30 / 0.36  # in the United States of 2007


class _Weight(NamedTuple):
    """A judged price in the net cost. A page gives it as a multiple of `whole`."""

    subject: str
    whole: str
    factor: float = 1.0

    def text(self, value: float) -> str:
        multiple = float(f"{self.factor * value:.2g}")
        if 0 < multiple < 0.01:
            return f"{1e4 * multiple:g} bp of {self.whole}"
        return f"{100 * multiple:g}% of {self.whole}" if multiple <= 1 else f"{multiple:,.10g} times {self.whole}"


_WEIGHTS = {
    "crisis_cost": _Weight("a systemic crisis", "a year's GDP", _GDP_PER_ASSETS),
    "audit_cost": _Weight("an audit", "the bank's assets"),
    "loss_spillover": _Weight("a failure", "the hole in the bank's books"),
    "spillover": _Weight("a failure", "the bank's assets"),
}
_TOLD = {
    "default_rate": "the default rate {} per 10,000 banks a year",
    "insurer_loss": "the fund's mean loss {}",
    "failure_cost_share": "the fund's cost of a failure {} of the bank's assets",
    "open_holes": "the hole in insolvent banks that are left open {}",
    "systemic_rate": "the number of systemic crises {} a century",
}
# Fewer failures can hide dearer ones, so neither of these is ever left out.
_ALWAYS_TOLD = ("default_rate", "insurer_loss")


def changes(summary: Summary, regime: str) -> str:
    """Such as "the default rate falls from 50 to 30 per 10,000 banks a year and loan rates rise by 12 bp"."""
    first, parts = summary.regimes[0], []
    for metric in summary.not_zero(list(_TOLD)):
        ends = f"from {summary.text(first, metric)} to {summary.text(regime, metric)}"
        if sign := summary.direction(regime, metric):
            parts.append(_TOLD[metric].format(f"{'rises' if sign > 0 else 'falls'} {ends}"))
        elif metric in _ALWAYS_TOLD:
            parts.append(_TOLD[metric].format(f"goes {ends}") + " (which may be luck)")
    if summary.has_market and abs(spread := summary.value(regime, "loan_spread", change=True)) >= 0.5e-6:
        parts.append(f"loan rates {'rise' if spread > 0 else 'fall'} by {number(abs(spread), 'bp')}")
    if growth := lending_growth(summary, regime):
        parts.append(f"lending {'rises' if growth > 0 else 'falls'} by {abs(growth):.1%}")
    return listed(parts) or "no bank fails under either"


def lending_growth(summary: Summary, regime: str) -> float:
    """From the first regime; zero if it is too small to tell, or luck could explain it."""
    before = summary.value(summary.regimes[0], "lending")
    growth = summary.value(regime, "lending") / before - 1 if before and summary.direction(regime, "lending") else 0.0
    return growth if abs(growth) >= 1e-3 else 0.0


def ranking(record: Record, preposition: str) -> list[str]:
    """An arm is named as the best only if it beats every other by more than luck, on the same draws."""
    summary = record.summary
    metric = "net_cost" if summary.has_market and record.compares_rules else "default_rate"
    rows = {str(arm): as_rows(frame) for arm, frame in record.outcomes.groupby("regime")}
    best, *others = sorted(summary.regimes, key=lambda arm: summary.value(arm, metric))
    gaps = {arm: (METRICS | NET_COST)[metric].difference(rows[arm], rows[best]) for arm in others}
    tied = [arm for arm in summary.regimes if arm == best or not gaps[arm].low > 0]
    if len(tied) > 1:
        among = listed(tied) if len(tied) == 2 else f"{best} and {len(tied) - 1} others"
        what = "costs society least" if metric == "net_cost" else "has the fewest failures"
        verdict = f"No choice clearly {what}: luck could explain the difference between {among}."
    elif metric == "net_cost":
        saving = f"{number(gaps[others[0]].value, 'bp')} of banks' assets a year less than {preposition} {others[0]}"
        verdict = f"The net cost to society is lowest {preposition} {best}: {saving}."
    else:
        verdict = f"Banks fail least often {preposition} {best}."
    return [verdict, judgements(record, summary, best)] if metric == "net_cost" else [verdict]


def judgements(record: Record, summary: Summary, best: str) -> str:
    """For each judged weight, the nearest values at which another arm would cost less than `best`."""
    told = []
    for key, assumed in _weights(record, summary).items():
        weight, crossings = _WEIGHTS[key], {arm: _crossing(summary, key, assumed, arm, best) for arm in summary.regimes}
        turns = {}
        for value, arm in sorted((value, arm) for arm, value in crossings.items() if value is not None):
            if -assumed < value <= 0:  # the weight makes up over half of the gap, but cannot close it
                turns["below"] = f"without that, {best} would lose most of its lead over {arm}"
            elif 0 < value < assumed:
                turns["below"] = f"below {weight.text(value)}, {arm} looks cheapest"
            elif assumed <= value < (_FAR_FETCHED * assumed or math.inf):
                turns.setdefault("above", f"above {weight.text(value)}, {arm} looks cheapest")
        if turns:
            judged = f"{weight.subject.capitalize()} is judged to cost the economy {weight.text(assumed)}"
            told.append("; ".join([judged, *turns.values()]) + ".")
    unmoved = f"No judged cost changes the ranking, from zero to {_FAR_FETCHED} times its value."
    told.insert(0, "The ranking rests on judgement." if told else unmoved)
    if record.facts["market"].get("crisis_cost") and not summary.not_zero(["systemic_rate"]):
        told.append("No replication had a systemic crisis, so preventing one earns no credit here.")
    return " ".join(told)


def net_cost(record: Record, summary: Summary) -> list[Section]:
    """Of each arm, beside the page's baseline. None without a loan market."""
    if not summary.has_market:
        return []
    arms = summary.regimes[record.compares_rules :]
    rows = [
        [summary.label(part).removesuffix(" / assets, yearly"), *(summary.cell(arm, part) for arm in arms)]
        for part in summary.present([*_PARTS, "net_cost"])
    ]
    if record.money != "amount":
        amounts = (summary.value(arm, "net_cost") * record.opening("assets") for arm in arms)
        rows.append(["Net cost a year, in money", *map(record.amount, amounts)])
    costs = Table(["", *arms], rows, f"Yearly costs beside {record.baseline}, in basis points of assets")
    weights = _weights(record, summary).items()
    head = [
        f"If {_WEIGHTS[key].subject} costs the economy\n(judged: {_WEIGHTS[key].text(assumed)})"
        for key, assumed in weights
    ]
    rows = [[arm, *(_pays(summary, arm, *weight) for weight in weights)] for arm in arms]
    pays = Table(["", *head], rows, f"When it costs less than {record.baseline}", numeric=False)
    text = (
        "In the long run, loan rates move until banking pays its owners what it did. So the cost of a rule "
        "falls on borrowers, the fund, creditors, taxpayers and the wider economy. A negative cost is a gain."
    )
    note = (
        "One judgement moves at a time. A hole is what a failed bank lacks to pay its creditors, and those of "
        "banks left open with under 2% of capital count too. "
        "Shares of GDP take banks' assets to be 1.2 times a year's GDP."
    )
    return [Section("What it costs society", [text], [costs, pays] if weights else [costs], small_print=[note])]


def _weights(record: Record, summary: Summary) -> dict[str, float]:
    """The values of those that bear on a cost. Harm is counted by a bank's assets only where the scenario asks."""
    market = record.facts["market"]
    return {
        key: market[key] for key in _WEIGHTS if summary.not_zero([WEIGHED[key]]) and (key != "spillover" or market[key])
    }


def _crossing(summary: Summary, key: str, assumed: float, arm: str, other: str | None = None) -> float | None:
    """The weight at which two arms cost the same. Without `other`, the arm is set against the baseline."""
    metrics = ("net_cost", WEIGHED[key])
    return break_even(
        key, assumed, {m: summary.value(arm, m) - (summary.value(other, m) if other else 0) for m in metrics}
    )


def _pays(summary: Summary, arm: str, key: str, assumed: float) -> str:
    crossing, change = _crossing(summary, key, assumed, arm), summary.estimate(arm, WEIGHED[key])
    if crossing is None:
        return "unknown\nthese replications do not differ in that"
    if crossing <= 0:
        return "at any value" if summary.value(arm, "net_cost") < 0 else "at no value"
    rough = "\nrough: luck could explain the difference" * (not (change["low"] > 0 or change["high"] < 0))
    return f"{'more' if change['value'] < 0 else 'less'} than {_WEIGHTS[key].text(crossing)}{rough}"
