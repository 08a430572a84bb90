"""The sections that several answers share."""

from collections.abc import Mapping, Sequence

from regulators import Regime
from regulators.differences import rules_that_differ
from regulators.terms import CAUSES
from scenarios.results.metrics import (
    BREACHES,
    ENOUGH_IN_TAIL,
    METRICS,
    OF_THE_MARKET,
    PAGE_LABELS,
    SIZE_LABELS,
    of_size,
)
from scenarios.results.page import Section, Table
from scenarios.results.record import Record, Summary
from scenarios.results.wording import THIN, key_name, key_value, number

_RESULTS = (*METRICS, "net_cost", *BREACHES)
_EVEN_IF_ZERO = ("default_rate", "insurer_loss", "fund_dry", "net_cost")
_BEARERS = {
    "insurer_loss": "the fund",
    "creditor_loss": "uninsured creditors",
    "interbank_loss": "other banks",
    "central_bank_loss": "the central bank",
    "taxpayer_loss": "the taxpayer",
}
_RESCUES = {"rescued_assets": "Assets of banks that were rescued", "public_capital": "Public capital that they took"}
_CAUSES = {
    "audit": "an audit found too little capital",
    "exposed": "the shortfall was too large to hide",
    "walk_away": "the owners gave up",
    "scripted": "the scenario closed it",
    "run": "a run",
    "panic": "contagion, by a panic",
    "interbank": "contagion, by losses on other banks",
    "fire_sale": "contagion, by fire sales",
}


def results(record: Record, few_metrics: Sequence[str] = ()) -> Section:
    """Each metric has a row. Given a few, each arm has a row instead, so that there can be many."""
    summary = record.summary
    shown = {*_EVEN_IF_ZERO, *summary.not_zero(_RESULTS), *(["systemic_rate"] if summary.has_market else [])}
    metrics = few_metrics or [metric for metric in _RESULTS if metric in shown]
    table = summary.by_regime if few_metrics else summary.by_metric
    tables = [table(metrics)]
    if len(summary.regimes) > 1:
        levels = [metric for metric in summary.not_zero(metrics) if metric not in OF_THE_MARKET]
        tables.append(table(levels, f"Differences from {summary.regimes[0]}, on the same draws", change=True))
    return Section("Results", tables=tables, small_print=small_print(record, metrics))


def small_print(record: Record, metrics: Sequence[str]) -> list[str]:
    summary = record.summary
    notes = ["In brackets: 95% intervals. A basis point (bp) is a hundredth of a percentage point (pp)."]
    if "capital" in metrics:
        notes.append("Capital and lending are means over the run.")
    if record.money == "amount":
        notes.append("Amounts are in the unit of the banks' assets, which the scenario does not name.")
    if summary.rows["thin_tail"][summary.rows["metric"].isin(metrics)].any():
        notes.append(
            f"{THIN} Fewer than {ENOUGH_IN_TAIL} replications lie in this tail, so the figure is rough and its "
            "interval too narrow. Use more replications, or set extra_shocks."
        )
    if summary.has_market:
        notes.append(f"The change in loan rates and the net cost are measured from {record.baseline}.")
    if "systemic_rate" in summary.present(metrics):
        share = record.scenario["market"]["systemic_share"]
        notes.append(
            f"A crisis is systemic once banks with {100 * share:g}% of assets fail, are rescued "
            "or fall below 2% of capital."
        )
    return notes


def by_size(summary: Summary, regimes: Sequence[str]) -> list[Section]:
    """The first regime's figures for each class of size, and the changes from those under `regimes`."""
    first, sizes = summary.regimes[0], [size for size in SIZE_LABELS if summary.present([f"capital_{size}"])]
    if len(sizes) < 2:
        return []

    def table(regime: str, title: str) -> Table:
        rows = [
            [
                PAGE_LABELS.get(name, metric.label),
                *(summary.cell(regime, f"{name}_{size}", regime != first) for size in sizes),
            ]
            for name, metric in of_size(sizes[0]).items()
        ]
        return Table(["Banks with assets", *(SIZE_LABELS[size] for size in sizes)], rows, title)

    changes = [table(regime, f"Change under {regime}") for regime in regimes if regime != first]
    note = (
        "Franchise value is what a bank is worth to its owners beyond its capital: where it falls, they pay for a "
        "rule. Here it is that of a new bank, so unlike the system's figure it leaves out the cost of moving to new "
        "rules. A bank's class goes by its opening assets."
    )
    tables = [table(first, f"Under {first}" if changes else ""), *changes]
    return [Section("By size of bank", tables=tables, small_print=[note])]


def differing_rules(record: Record) -> list[Section]:
    def text(rule: str, value: object) -> str:
        if isinstance(value, tuple):  # limits: the capital that loans need
            return "\n".join(f"{one.prime:g} prime + {one.risky:g} risky + {one.constant:g}" for one in value) or "none"
        if rule in ("bailout_size", "opening_fund") and isinstance(value, int | float):
            return record.amount(value)
        return key_value(rule, value)

    rows = [
        [f"{key_name(rule)}\n{banks}", *(text(rule, value) for value in values)]
        for rule, banks, values in rules_that_differ([Regime(**arm["regime"]) for arm in record.manifest["arms"]])
    ]
    return [Section("Every rule that differs", tables=[Table(["", *record.points], rows)])] if rows else []


def causes_and_bearers(record: Record) -> list[Section]:
    """None if no bank failed or was rescued."""
    means = record.means()
    rescues = {column: name for column, name in _RESCUES.items() if column in means and means[column].any()}
    if not (means["failures"].any() or rescues):
        return []

    def shares(total: str, parts: Mapping[str, str]) -> list[list[str]]:
        return [
            [name, *(number(share, "share") for share in means[column] / means[total])]
            for column, name in parts.items()
            if column in means and means[column].any()
        ]

    causes = {f"failures_{cause}": f"Cause: {_CAUSES[cause]}" for cause in CAUSES}
    rows = [
        ["Failures", *(number(count, "count") for count in means["failures"])],
        *shares("failures", causes),
        ["Capital that their owners lost", *map(record.amount, means["owner_loss"])],
        ["The hole that was left", *map(record.amount, means["hole"])],
        *shares("hole", {column: f"Borne by {name}" for column, name in _BEARERS.items()}),
        *([name, *map(record.amount, means[column])] for column, name in rescues.items()),
    ]
    table = Table(["", *means.index], rows, "Means over replications, for the whole run")
    note = "The hole is what a closed bank's assets lack to pay its creditors, after the cost of closing it."
    return [Section("Why banks failed, and who paid", tables=[table], small_print=[note])]
