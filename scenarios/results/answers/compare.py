"""The answer of `compare`."""

import dataclasses

from scenarios.results.answers import sensitivity
from scenarios.results.answers.changes import changes
from scenarios.results.answers.costs import net_cost
from scenarios.results.answers.failures import banks_at_risk, causes_and_bearers
from scenarios.results.answers.run import BRIEF, EVERY, results
from scenarios.results.answers.stress import Stress
from scenarios.results.charts.arms import intervals
from scenarios.results.charts.paths import overview
from scenarios.results.limits import caveats
from scenarios.results.page import Page, Section
from scenarios.results.record import Record


def answer(record: Record) -> Page:
    summary = record.summary
    first, *others = summary.regimes
    metric = "net_cost" if summary.has_market else "default_rate"
    rival = min(others, key=lambda regime: summary.value(regime, metric))
    # Where the first regime wins, what a reader wants to know is what more safety would cost.
    shown = (
        rival if summary.direction(rival, metric) < 0 else min(others, key=lambda o: summary.value(o, "default_rate"))
    )
    detail = f"From {first} to {shown}, {changes(summary, shown)}"
    if shown != rival and summary.direction(shown, "net_cost") > 0:
        detail += f", at a net cost of {record.yearly_cost(summary.value(shown, 'net_cost', change=True))}"
    lead = [_verdict(record, metric, rival), f"{detail}."]

    doubts = caveats(record, "luck", "spillover", "market")
    if record.has("sensitivity"):
        doubts.insert(0, sensitivity.signs(record))
    if record.request["frozen"]:
        doubts.insert(0, f"Banks do not re-optimise here: they keep their policies of {first}, as far as they may.")

    differences = summary.by_metric(EVERY, f"Differences from {first}, on the same draws", change=True)
    sections = [results(record, more=(differences,)), *net_cost(record, summary)]
    if record.has("sensitivity"):
        sections.append(sensitivity.section(record))
    if record.path:
        stress = Stress(record)
        sections.append(dataclasses.replace(stress.section(), figures={"stress": stress.figure}))
    sections += [
        *banks_at_risk(record),
        *causes_and_bearers(record),
        Section("Over time", figures={"overview": lambda: overview(record)}),
    ]
    costs = ("loan_spread", "lending", "net_cost") if summary.has_market else ("capital", "lending", "bank_value")
    figure = {"comparison": lambda: intervals(summary, ("default_rate", "insurer_loss", "fund_dry", *costs))}
    brief = [summary.by_metric(BRIEF, intervals=False)]
    return Page(f"Regimes compared: {record.name}", lead, sections, figure, doubts, brief)


def _verdict(record: Record, metric: str, rival: str) -> str:
    """`rival` is the best of the others."""
    summary = record.summary
    first, *others = summary.regimes
    rival_wins = summary.direction(rival, metric) < 0
    if not rival_wins and not all(summary.direction(regime, metric) > 0 for regime in others):
        what = "costs society less" if summary.has_market else "has fewer failures"
        return f"No regime clearly {what} than {first}."
    best, beaten = (rival, first) if rival_wins else (first, rival)
    if not summary.has_market:
        return f"Banks fail least often under {best}."
    saving, safest = record.yearly_cost(summary.value(rival, metric, change=True)), summary.lowest("default_rate")
    safer = summary.value(safest, "default_rate") < summary.value(best, "default_rate")
    but = f", though banks fail least often under {safest}" if safer else ""
    return f"The net cost to society is lowest under {best}, at {saving} less than under {beaten}{but}."
