"""The answers of the experiments that set whole systems side by side: run, compare, sweep, optimise and fund."""

from collections.abc import Mapping

from scenarios.data.text import counted
from scenarios.results import charts
from scenarios.results.answers import sections
from scenarios.results.answers.banks import banks_at_risk
from scenarios.results.answers.stress import Stress
from scenarios.results.answers.verdicts import changes, judgements, lending_growth, net_cost, ranking
from scenarios.results.limits import caveats
from scenarios.results.page import Figures, Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import THIN, first_few, key_name, listed, number, setting, with_interval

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
_OUTCOMES = ("default_rate", "loss_rate", "capital", "lending", "loan_spread")
_OF_SOCIAL_COST = ("failure_cost", "audit_cost", "lending_cost")
_OF_THE_FUND = ("fund_needed", "ratio_needed", "premium_needed", "fund_dry", "default_rate", "loan_spread")
_ON_RULES = ("luck", "judged", "audits", "economy", "market", "fixed_rates")


def run(record: Record) -> Page:
    lead = [_outcome(record), *_rescues(record)]
    if record.path:
        stress, doubts = Stress(record), caveats(record, "luck", "estimates", "named")
        return Page(
            "Stress test", [*stress.conclusion(), *lead], _body(record), _over_time(record), doubts, stress.brief()
        )
    doubts = caveats(record, "luck", "estimates", "judged", "economy")
    return Page("Simulation", lead, _body(record), _over_time(record), doubts, [record.summary.by_metric(_BRIEF)])


def compare(record: Record) -> Page:
    summary = record.summary
    first, *others = summary.regimes
    if len(others) > _MOST_DESCRIBED:
        others = [min(others, key=lambda arm: summary.value(arm, "net_cost" if summary.has_market else "default_rate"))]
    lead = [*ranking(record, "under"), *(f"From {first} to {arm}, {changes(summary, arm)}." for arm in others)]
    if record.request["frozen"]:
        lead.append(f"Banks do not re-optimise here: they keep their policies of {first}, as far as they may.")
    body = [*sections.differing_rules(record), *_body(record), Section("Over time", figures=_over_time(record))]
    if record.has("sensitivity"):
        lead.append(_signs(record))
        body.insert(1, _sensitivity(record))
    costs = ("loan_spread", "lending", "net_cost") if summary.has_market else ("capital", "lending", "bank_value")
    figure = {"comparison": lambda: charts.intervals(summary, ("default_rate", "insurer_loss", "fund_dry", *costs))}
    brief = [summary.by_metric(_BRIEF, intervals=False)]
    return Page("Regimes compared", [*lead, *_rescues(record)], body, figure, caveats(record, *_ON_RULES), brief)


def _rescues(record: Record) -> list[str]:
    """A count of failures misleads without the rescues that held it down."""
    return [
        f"Under {arm}, banks with assets of {record.amount(means['rescued_assets'])} are rescued, with "
        f"{record.amount(means['public_capital'])} of public capital."
        for arm, means in record.means().iterrows()
        if means.get("public_capital")
    ]


def _body(record: Record) -> list[Section]:
    has_cycles = record.scenario["stress"]["random_shocks"] and record.means().filter(["crises"]).any(axis=None)
    return [
        *(Stress(record).sections() if record.path else []),
        sections.results(record),
        *net_cost(record, record.summary),
        *sections.by_size(record.summary, record.summary.regimes),
        *banks_at_risk(record),
        *sections.causes_and_bearers(record),
        *([Section("The cycle", figures={"history": lambda: charts.one_history(record)})] if has_cycles else []),
    ]


def _over_time(record: Record) -> Figures:
    return {"stress": Stress(record).figure} if record.path else {"overview": lambda: charts.overview(record)}


def _outcome(record: Record) -> str:
    summary, means = record.summary, record.means().iloc[0]
    (arm,), years = summary.regimes, counted(record.outcomes["years"].iloc[0], "year")
    dry = "did not run dry in any replication"
    if summary.value(arm, "fund_dry"):
        dry = f"runs dry with a chance of {summary.text(arm, 'fund_dry')}"
    text = f"No bank failed in {years}, in any replication."
    if means["failures"]:
        text = (
            f"Over {years}, {number(means['failures'], 'count')} banks fail on average, or "
            f"{summary.text(arm, 'default_rate')} per 10,000 a year. "
            f"The fund loses {summary.text(arm, 'insurer_loss')} on average, and {dry}."
        )
    if means.get("open_holes"):
        text += f" Insolvent banks that are still open leave holes of {record.amount(means['open_holes'])} more."
    return text


def _signs(record: Record) -> str:
    unsure = {
        regime: [
            _SUBJECTS[name] for name, span in ranges.items() if name in _SUBJECTS and span["low"] < 0 < span["high"]
        ]
        for regime, ranges in record.facts["sensitivity"].items()
    }
    found = "; ".join(f"{regime} may raise or lower {listed(names)}" for regime, names in unsure.items() if names)
    return (
        "With each uncertain parameter at either end of its range, most of them on a coarser model, "
        f"{found or 'no main difference changes its sign'}."
    )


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
        "groups and replications, and what it changed there was added to the full result. So these ranges are rough: "
        "one systemic crisis more or less can move a net cost by several basis points, in either direction. "
        "Several parameters moving together could shift a difference further."
    )
    drawn = ("default_rate", *(("loan_spread", "net_cost") if summary.has_market else ("insurer_loss", "lending")))
    return Section("How sure is this?", [text], tables, {"sensitivity": lambda: charts.tornado(summary, moves, drawn)})


def sweep(record: Record) -> Page:
    summary = record.summary
    first, last = summary.regimes[0], summary.regimes[-1]
    metrics = summary.present([*_OUTCOMES, "net_cost" if summary.has_market else "fund_dry"])
    lead = [f"At {first}, the only point, {summary.text(first, 'default_rate')} banks in 10,000 fail a year."]
    if first != last:
        lead = [*ranking(record, "at"), f"From {first} to {last}, {changes(summary, last)}."]
    body = [
        sections.results(record, metrics),
        *(net_cost(record, summary) if record.compares_rules else []),
        *sections.by_size(summary, [last]),
    ]
    if summary.not_zero(["loss_rate"]) and any(lending_growth(summary, arm) for arm in summary.regimes[1:]):
        body.append(Section("The frontier", figures={"frontier": lambda: charts.frontier(summary)}))
    figure = {"responses": lambda: charts.responses(summary, record.points, metrics)}
    brief = summary.by_regime([metric for metric in metrics if metric != "capital"], intervals=False)
    return Page("Sweep", lead, body, figure, caveats(record, *_ON_RULES), [brief])


def optimise(record: Record) -> Page:
    facts, search, fresh = record.facts, record.summary, record.stage("confirmation")
    objective = facts.get("objective", "social_cost")
    best, ruled_out = setting(facts["best"]), [record.names[label] for label in facts.get("ruled_out", ())]
    cost = "net cost to society" if objective == "net_cost" else "social cost"
    if not facts["confirmed"]:
        lead = [f"The search ended at {best}, which does not clearly lower the {cost}."]
    elif facts.get("clear_of_runners_up", not facts["overtaken"]):
        lead = [f"Of the points tried, the {cost} is lowest at {best}."]
    else:
        lead = [f"The {cost} is lower at {best} than under the present rules, but a runner-up may be as good."]
    lead.append(f"On fresh draws it changes the yearly cost by {with_interval(facts['change'], 'bp', True)} of assets.")
    if objective == "social_cost":
        weights = listed([f"{key_name(name)} {weight:g}" for name, weight in record.request["weights"].items()])
        lead.append(f"The answer is only as good as its weights: {weights}.")
    elif facts["confirmed"] and best == min(fresh.regimes, key=lambda arm: fresh.value(arm, objective)):
        lead.append(judgements(record, fresh, best))
    costs = (objective, *(_OUTCOMES if objective == "net_cost" else _OF_SOCIAL_COST))
    notes = sections.small_print(record, costs)
    body = [
        Section("The finalists, on fresh draws", tables=[fresh.by_regime(costs)], small_print=notes),
        *(net_cost(record, fresh) if objective == "net_cost" else []),
        *sections.by_size(fresh, [best]),
        Section(
            "The search", ["The rules that it found are in best.toml."], [search.by_regime((objective, *_OUTCOMES))]
        ),
    ]
    figure = {"search": lambda: charts.cost_curves(search, record.points, objective, ruled_out)}
    brief = [fresh.by_regime((objective, "default_rate", "lending", "loan_spread"), intervals=False)]
    doubts, warnings = caveats(record, *_ON_RULES), _about_the_search(record, ruled_out)
    return Page("Best rules", lead, body, figure, doubts, brief, warnings=warnings)


def _about_the_search(record: Record, ruled_out: list[str]) -> list[str]:
    facts, warnings = record.facts, []
    if facts["at_edge"]:
        ranges = listed([key_name(key) for key in facts["at_edge"]])
        warnings.append(f"The point lies at the edge of the range of {ranges}: a wider range may hold a better one.")
    if facts["overtaken"]:
        warnings.append("A runner-up does significantly better on the fresh draws: use more replications.")
    if ruled_out:
        shown = first_few(ruled_out, 3)
        warnings.append(f"Ruled out, since more banks would find no owner than under the present rules: {shown}.")
    return warnings


def fund(record: Record) -> Page:
    facts, confidence, summary = record.facts, record.request["confidence"], record.summary
    fair = record.scenario["regime"]["pricing"] == "fair"
    lead = [
        f"To stay solvent for {counted(record.manifest['years'], 'year')} with {100 * confidence:g}% confidence at the "
        f"present premiums, the fund needs {_needed(record, facts)}."
    ]
    if (even := facts["break_even"]) and even["premium"]["value"] < record.scenario["regime"]["premium"]:
        lead.append(
            "Those premiums bring in more than it loses on average. At the "
            f"{number(even['premium']['value'], 'bp')} that breaks even, it needs {_needed(record, even)}."
        )
    if not fair:
        lead.append(_premium(record))
    doubts, warnings = caveats(record, "luck", "size", "estimates", "judged"), []
    if facts["fund"].get("thin_tail"):
        warnings.append(f"Few replications lie in the tail, so these figures are rough ({THIN}). Use more of them.")
    ways = _ways(record, fair)
    notes = ["Premiums are yearly rates on liabilities.", *sections.small_print(record, _OF_THE_FUND)]
    if not (facts["break_even"] or fair):
        notes.insert(0, "The search found no premium at which the fund breaks even on average.")
    body = [
        Section("Ways to stay solvent", tables=[ways], small_print=notes),
        Section("Each premium tried", tables=[summary.by_regime(_OF_THE_FUND)]),
    ]
    figure = {"solvency": lambda: charts.solvency(record.outcomes, confidence)}
    return Page("The fund", lead, body, figure, doubts, [ways], warnings=warnings)


def _needed(record: Record, found: Mapping[str, Mapping[str, float]]) -> str:
    if not (amount := found["fund"]["value"]):
        return "no opening balance, as long as it can count on those premiums"
    return f"{record.amount(amount)} at the start, or {number(found['ratio']['value'], 'share')} of insured deposits"


def _present_fund(record: Record) -> float:
    regime = record.scenario["regime"]
    return float(regime.get("opening_fund", regime["opening_reserve_ratio"] * record.opening("insured_deposits")))


def _premium(record: Record) -> str:
    opening = f"With the present fund of {record.amount(_present_fund(record))}"
    if found := record.facts["premium"]:
        premium = f"a premium of {number(found['value'], 'bp')} a year" if found["value"] else "no premium"
        return f"{opening}, it needs {premium}."
    tried = [arm["keys"]["premium"] for arm in record.manifest["arms"]]
    ends = " to ".join(number(end(tried), "bp") for end in (min, max))
    why = record.facts.get("tried", {}).get("stopped")
    return f"{opening}, a search from {ends} did not find the premium that it needs{f': {why}' if why else ''}."


def _ways(record: Record, fair: bool) -> Table:
    facts, present = record.facts, _present_fund(record)

    def needed(found: Mapping[str, Mapping[str, float]]) -> list[str]:
        return [with_interval(found["fund"], record.money, gap="\n"), with_interval(found["ratio"], "share", gap="\n")]

    premium = "fair" if fair else number(record.scenario["regime"]["premium"], "bp")
    rows = [["Keep the premium", premium, *needed(facts)]]
    if even := facts["break_even"]:
        rows.append(["Break even on average", with_interval(even["premium"], "bp", gap="\n"), *needed(even)])
    if facts["premium"]:
        ratio = number(present / (record.opening("insured_deposits") or float("nan")), "share")
        rows.append(["Keep the fund", with_interval(facts["premium"], "bp", gap="\n"), record.amount(present), ratio])
    return Table(["", "Premium", "Opening fund", "As a share of insured deposits"], rows)
