"""The answers of `run` and `compare`."""

import dataclasses

from scenarios.results import charts, history
from scenarios.results.answers import sections
from scenarios.results.answers.banks import banks_at_risk
from scenarios.results.answers.stress import Stress
from scenarios.results.answers.verdicts import changes, net_cost, ranking
from scenarios.results.limits import caveats
from scenarios.results.page import Figures, Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import counted, key_name, listed, number

_BRIEF = ("default_rate", "insurer_loss", "fund_dry", "systemic_rate", "capital", "lending", "loan_spread", "net_cost")
_MOST_DESCRIBED = 2  # regimes, in the lead
_SUBJECTS = {
    "default_rate": "the default rate",
    "insurer_loss": "the fund's loss",
    "systemic_rate": "systemic crises",
    "loan_spread": "loan rates",
    "lending": "lending",
    "net_cost": "the net cost",
}


def run(record: Record) -> Page:
    summary, over_time = record.summary, _over_time(record)
    lead, brief, body = _outcome(record), [summary.by_metric(_BRIEF)], _body(record)
    if record.path:
        stress = Stress(record)
        lead, brief, body = [*stress.conclusion(), *lead], stress.brief(), [*stress.sections(), *body]
        over_time = {"stress": stress.figure, **over_time}
    elif summary.has_market:
        lead.append(_cost(record))
    main, *others = over_time.items()
    body += [Section("Over time", figures=dict(others))] if others else []
    topics = ("named", "luck", "estimates") if record.path else ("luck", "estimates", "judged", "economy")
    return Page(record.name, lead, body, dict([main]), caveats(record, *topics), brief)


def compare(record: Record) -> Page:
    summary = record.summary
    first, *others = summary.regimes
    lead, body, warnings = ranking(record, "under"), _body(record), []
    if len(others) > _MOST_DESCRIBED:
        others = [min(others, key=lambda arm: summary.value(arm, "net_cost" if summary.has_market else "default_rate"))]
    lead += [f"From {first} to {regime}, {changes(summary, regime)}." for regime in others]
    doubts = caveats(record, "luck", "judged", "economy", "market", "fixed_rates")
    if record.request["frozen"]:
        warnings.append(f"Banks do not re-optimise here: they keep their policies of {first}, as far as they may.")
    if record.has("sensitivity"):
        doubts.insert(0, _signs(record))
        body.append(_sensitivity(record))
    over_time = _over_time(record)
    if record.path:
        stress = Stress(record)
        body, over_time = [*body, *stress.sections()], {"stress": stress.figure, **over_time}
    body.append(Section("Over time", figures=over_time))
    costs = ("loan_spread", "lending", "net_cost") if summary.has_market else ("capital", "lending", "bank_value")
    figure = {"comparison": lambda: charts.intervals(summary, ("default_rate", "insurer_loss", "fund_dry", *costs))}
    brief = [summary.by_metric(_BRIEF, intervals=False)]
    brief += [dataclasses.replace(one.tables[0], title=one.title) for one in sections.beside_the_record(record)]
    return Page(f"Regimes compared: {record.name}", lead, body, figure, doubts, brief, warnings=warnings)


def _body(record: Record) -> list[Section]:
    return [
        *sections.differing_rules(record),
        *sections.beside_the_record(record),
        sections.results(record),
        *net_cost(record, record.summary),
        *sections.by_size(record.summary, record.summary.regimes),
        *banks_at_risk(record),
        *sections.causes_and_bearers(record),
    ]


def _over_time(record: Record) -> Figures:
    figures = {"overview": lambda: charts.overview(record)}
    if "crises" in record.outcomes and record.outcomes["crises"].any() and record.scenario["stress"]["random_shocks"]:
        figures["history"] = lambda: charts.one_history(record)
    return figures


def _outcome(record: Record) -> list[str]:
    summary, outcomes = record.summary, record.outcomes
    (arm,), years = summary.regimes, counted(outcomes["years"].iloc[0], "year")
    means = outcomes.select_dtypes("number").mul(outcomes["weight"], axis=0).mean()
    dry = "did not run dry in any replication"
    if summary.value(arm, "fund_dry"):
        dry = f"runs dry with a chance of {summary.text(arm, 'fund_dry')}"
    lead = [f"No bank failed in {years}, in any replication."]
    if means["failures"]:
        lead = [
            f"Over {years}, {number(means['failures'], 'count')} banks fail on average, or "
            f"{summary.text(arm, 'default_rate')} per 10,000 a year. "
            f"The fund loses {summary.text(arm, 'insurer_loss')} on average, and {dry}."
        ]
    if means.get("open_holes"):
        lead[0] += f" Insolvent banks that are still open leave holes of {record.amount(means['open_holes'])} more."
    if means.get("public_capital"):
        rescued, capital = record.amount(means["rescued_assets"]), record.amount(means["public_capital"])
        lead.append(f"Banks with assets of {rescued} are rescued, with {capital} of public capital.")
    if sections.beside_the_record(record):
        lead.append(
            f"In {history.YEARS}, {number(history.DEFAULT_RATE, 'per 10,000')} US banks in 10,000 failed a year, and "
            f"the FDIC lost {number(history.LOSS_RATE, 'bp')} of assets a year. "
            f"Here the fund loses {summary.text(arm, 'loss_rate')}."
        )
    return lead


def _cost(record: Record) -> str:
    (arm,) = record.summary.regimes
    spread, cost = (record.summary.value(arm, metric) for metric in ("loan_spread", "net_cost"))
    return (
        f"Beside {record.baseline}, these rules {'lower' if spread < 0 else 'raise'} loan rates "
        f"by {number(abs(spread), 'bp')}, and {'save' if cost < 0 else 'cost'} society {record.yearly_cost(cost)}."
    )


def _signs(record: Record) -> str:
    """Which differences keep their sign."""

    def of(regime: str) -> str:
        ranges = record.facts["sensitivity"][regime]
        moved = [name for name in _SUBJECTS if name in ranges and (ranges[name]["low"] or ranges[name]["high"])]
        kept, lost = ([_SUBJECTS[n] for n in moved if ranges[n]["keeps_sign"] == keeps] for keeps in (True, False))
        if not kept:
            return f"no difference of {regime} keeps its sign"
        but = f", but not for {listed(lost)}" if lost else ""
        return f"the effect of {regime} keeps its sign for {listed(kept)}{but}"

    effects = "; ".join(map(of, record.facts["sensitivity"]))
    return f"With each uncertain parameter at either end of its range, most of them on a coarser model, {effects}."


def _sensitivity(record: Record) -> Section:
    summary, moves = record.summary, record.table("sensitivity")

    def row(regime: str, metric: str) -> list[str]:
        found = record.facts["sensitivity"][regime][metric]
        figures = (summary.value(regime, metric, change=True), found["low"], found["high"])
        moved = found["low"] != found["high"]
        return [
            summary.label(metric),
            *(number(figure, summary.measure(metric), signed=True) for figure in figures),
            "yes" if found["keeps_sign"] else "no" if moved else "",
            key_name(found["most_sensitive_to"]) if moved else "",
        ]

    head = ["", "At the estimates", "Lowest", "Highest", "Keeps its sign", "Moved most by"]
    tables = [
        Table(head, [row(regime, m) for m in summary.present(list(ranges))], f"From {summary.regimes[0]} to {regime}")
        for regime, ranges in record.facts["sensitivity"].items()
    ]
    text = (
        f"Each of {counted(moves['parameter'].nunique(), 'parameter')} was moved in turn to the ends of its range. "
        "The effect of a weight in the net cost is exact. Any other was tried on a coarser model, with fewer peer "
        "groups and replications, and what it changed there was added to the full result. So these ranges are rough, "
        "and several parameters moving together could shift a difference further."
    )
    drawn = ("default_rate", *(("loan_spread", "net_cost") if summary.has_market else ("insurer_loss", "lending")))
    return Section("How sure is this?", [text], tables, {"sensitivity": lambda: charts.tornado(summary, moves, drawn)})
