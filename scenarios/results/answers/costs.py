"""The net cost to society, with its parts."""

from scenarios.results.page import Section, Table
from scenarios.results.record import Record
from scenarios.results.summary import Summary
from scenarios.results.wording import number

_PARTS = ("borrowers_cost", "fund_cost", "creditors_cost", "audits_cost", "spillover_cost")
_LEAST_CHANGE = 1e-7  # in failed assets, as a yearly share of all; less is a rounding of the same failures
BREAK_EVEN = "Spillover at which it pays"


def net_cost(record: Record, summary: Summary) -> list[Section]:
    """Of each regime beside the first, or of a lone one beside the regime of the fit. None without a loan market."""
    if not summary.has_market:
        return []
    market, several = record.facts["market"], len(summary.regimes) > 1
    base = summary.regimes[0] if several else f"{market['usual_regime']}, the regime of the fit"
    parts = summary.by_metric((*_PARTS, "net_cost"), change=several)
    regimes = parts.head[1:]
    rows = [[name.removesuffix(" / assets, yearly"), *cells] for name, *cells in parts.rows]
    if record.money != "amount":
        amounts = (summary.value(regime, "net_cost", several) * record.opening("assets") for regime in regimes)
        rows.append(["Net cost a year, in money", *(number(amount, record.money, several) for amount in amounts)])
    rows.append([BREAK_EVEN, *(break_even(record, summary, regime) for regime in regimes)])
    table = Table(parts.head, rows, f"Yearly costs beside {base}, in basis points of assets")
    text = [
        "In the long run, loan rates move until banking pays its owners what it did. So the cost of a rule "
        "falls on borrowers, the fund, creditors, taxpayers and the wider economy. A negative cost is a gain."
    ]
    return [Section("What it costs society", text, [table], small_print=[spillover_note(record)])]


def spillover_note(record: Record) -> str:
    return (
        "The spillover is what a failure costs the wider economy, as a share of the bank's assets; "
        f"{100 * record.facts['market']['spillover']:g}% is assumed. A rule pays if its net cost is below zero."
    )


def break_even(record: Record, summary: Summary, regime: str) -> str:
    # Of two arms with one name, the later is the one on fresh draws.
    found = {record.names[label]: value for label, value in record.facts["break_even_spillover"].items()}
    several = len(summary.regimes) > 1
    failed = summary.estimate(regime, "failed_assets_change", several)
    if (spillover := found.get(regime)) is None or abs(failed["value"]) < _LEAST_CHANGE:
        return "n/a\nfailures do not differ"
    rough = "\nrough: failures barely differ" * (failed["low"] <= 0 <= failed["high"])
    if spillover < 0:
        return ("any" if failed["value"] < 0 else "none") + rough
    return f"{'above' if failed['value'] < 0 else 'below'} {number(spillover, 'share')}{rough}"
