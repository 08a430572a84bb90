"""The answer of `run`."""

from scenarios.results.answers.costs import net_cost
from scenarios.results.answers.failures import banks_at_risk, causes_and_bearers
from scenarios.results.answers.stress import Stress
from scenarios.results.charts.paths import overview
from scenarios.results.limits import caveats
from scenarios.results.metrics import METRICS
from scenarios.results.page import Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import counted, number

EVERY = (*METRICS, "net_cost")
BRIEF = ("default_rate", "insurer_loss", "fund_dry", "capital", "lending", "loan_spread", "net_cost")


def answer(record: Record) -> Page:
    summary, figure = record.summary, {"overview": lambda: overview(record)}
    lead, brief = [_outcome(record)], [summary.by_metric(BRIEF)]
    sections = [results(record), *net_cost(record, summary), *banks_at_risk(record), *causes_and_bearers(record)]
    if record.path:
        stress = Stress(record)
        lead, brief = [stress.conclusion(), *lead], stress.tables()
        sections = [stress.section(), *sections, Section("Over time", figures=figure)]
        figure = {"stress": stress.figure}
    elif summary.has_market:
        lead.append(_cost(record))
    return Page(record.name, lead, sections, figure, caveats(record, "luck", "spillover"), brief)


def results(record: Record, title: str = "Results", more: tuple[Table, ...] = ()) -> Section:
    summary = record.summary
    notes = summary.small_print(EVERY) + measured_from(record)
    return Section(title, tables=[summary.by_metric(EVERY), *more], small_print=notes)


def measured_from(record: Record) -> list[str]:
    if not record.summary.has_market:
        return []
    usual = record.facts["market"]["usual_regime"]
    return [f"The change in loan rates and the net cost are measured from {usual}, the regime of the fit."]


def _outcome(record: Record) -> str:
    summary, outcomes = record.summary, record.outcomes
    (arm,), years = summary.regimes, counted(outcomes["years"].iloc[0], "year")
    if not (failures := (outcomes["failures"] * outcomes["weight"]).mean()):
        return f"No bank failed in {years}, in any replication."
    dry = "did not run dry in any replication"
    if summary.value(arm, "fund_dry"):
        dry = f"runs dry with a chance of {summary.text(arm, 'fund_dry')}"
    return (
        f"Over {years}, {number(failures, 'count')} banks fail on average, or {summary.text(arm, 'default_rate')} a "
        f"year. The fund loses {summary.text(arm, 'insurer_loss')} on average, and {dry}."
    )


def _cost(record: Record) -> str:
    (arm,) = record.summary.regimes
    spread, cost = (record.summary.value(arm, metric) for metric in ("loan_spread", "net_cost"))
    return (
        f"Beside {record.facts['market']['usual_regime']}, these rules {'lower' if spread < 0 else 'raise'} loan rates "
        f"by {number(abs(spread), 'bp')}, and {'save' if cost < 0 else 'cost'} society {record.yearly_cost(cost)}."
    )
