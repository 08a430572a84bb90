"""The answer of `sweep`."""

from regulators.regime import is_rule
from scenarios.results.answers.changes import changes
from scenarios.results.answers.costs import BREAK_EVEN, break_even, spillover_note
from scenarios.results.answers.run import measured_from
from scenarios.results.charts.arms import frontier, responses
from scenarios.results.limits import caveats
from scenarios.results.page import Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import key_name, key_value

_FIXED = ("default_rate", "loss_rate", "fund_dry", "capital", "lending")
_MARKET = ("default_rate", "loss_rate", "capital", "lending", "loan_spread", "net_cost")


def answer(record: Record) -> Page:
    summary = record.summary
    metrics = _MARKET if summary.has_market else _FIXED
    notes = summary.small_print(metrics) + measured_from(record)
    sections = [Section("Results", tables=[summary.by_regime(metrics)], small_print=notes)]
    if len(summary.regimes) > 1:
        sections.append(_differences(record, metrics))
    sections.append(Section("The frontier", figures={"frontier": lambda: frontier(summary)}))
    drawn = _MARKET if summary.has_market else ("default_rate", "loss_rate", "lending")
    figure = {"responses": lambda: responses(summary, record.points, drawn)}
    brief = summary.by_regime([metric for metric in metrics if metric != "capital"], intervals=False)
    doubts = caveats(record, "luck", "spillover", "market")
    return Page(f"Sweep: {record.name}", _conclusion(record), sections, figure, doubts, [brief])


def _conclusion(record: Record) -> list[str]:
    summary = record.summary
    first, last = summary.regimes[0], summary.regimes[-1]
    if first == last:
        return [f"At {first}, the only point, the default rate is {summary.text(first, 'default_rate')} a year."]
    rates = {summary.text(point, "default_rate") for point in summary.regimes}
    best = f"Banks fail least often at {summary.lowest('default_rate')}"
    if len(rates) == 1:
        best = "The default rate is the same at every point"
    if summary.has_market and _only_rules(record):
        best += f", and the net cost to society is lowest at {summary.lowest('net_cost')}"
    way = f"From {first} to {last}"
    if len(grid := record.request["grid"]) == 1:
        ((key, values),) = grid.items()
        way = f"As {key_name(key)} goes from {key_value(key, values[0])} to {key_value(key, values[-1])}"
    return [f"{way}, {changes(summary, last)}.", f"{best}."]


def _differences(record: Record, metrics: tuple[str, ...]) -> Section:
    summary = record.summary
    table, notes = summary.by_regime(metrics, change=True), []
    if summary.has_market and _only_rules(record):
        rows = [[*row, break_even(record, summary, row[0])] for row in table.rows]
        table, notes = Table([*table.head, BREAK_EVEN], rows), [spillover_note(record)]
    return Section("Differences from the first point, on the same draws", tables=[table], small_print=notes)


def _only_rules(record: Record) -> bool:
    """Net costs in different economies, or of different banks, are no choice that anyone has."""
    return all(map(is_rule, record.request["grid"]))
