"""The answers of `sweep`, `optimise` and `fund`, which each try many points."""

from collections.abc import Mapping

from scenarios.results import charts, history
from scenarios.results.answers import sections
from scenarios.results.answers.verdicts import changes, judgements, net_cost, ranking
from scenarios.results.limits import caveats
from scenarios.results.page import Page, Section, Table
from scenarios.results.record import OF_THE_MARKET, Record
from scenarios.results.wording import THIN, counted, key_name, key_value, listed, number, setting, with_interval

_OUTCOMES = ("default_rate", "loss_rate", "capital", "lending", "loan_spread")
_OF_SOCIAL_COST = ("failure_cost", "audit_cost", "lending_cost")
_OF_THE_FUND = ("fund_needed", "ratio_needed", "premium_needed", "fund_dry", "default_rate", "loan_spread")
_ON_RULES = ("luck", "judged", "economy", "market", "fixed_rates")


def sweep(record: Record) -> Page:
    summary = record.summary
    first, last = summary.regimes[0], summary.regimes[-1]
    metrics = summary.present([*_OUTCOMES, "net_cost" if summary.has_market else "fund_dry"])
    tables = [summary.by_regime(metrics)]
    lead = [f"At {first}, the only point, {summary.text(first, 'default_rate')} banks in 10,000 fail a year."]
    if first != last:
        way = f"From {first} to {last}"
        if len(grid := record.request["grid"]) == 1:
            ((key, values),) = grid.items()
            way = f"As {key_name(key)} goes from {key_value(key, values[0])} to {key_value(key, values[-1])}"
        lead = [f"{way}, {changes(summary, last)}.", *ranking(record, "at")]
        levels = [metric for metric in metrics if metric not in OF_THE_MARKET]
        tables.append(summary.by_regime(levels, f"Differences from {first}, on the same draws", change=True))
    body = [
        Section("Results", tables=tables, small_print=sections.small_print(record, metrics)),
        *sections.beside_the_record(record),
        *(net_cost(record, summary) if record.compares_rules else []),
        *sections.by_size(summary, [last]),
    ]
    if summary.not_zero(["default_rate"]):
        body.append(Section("The frontier", figures={"frontier": lambda: charts.frontier(summary)}))
    figure = {"responses": lambda: charts.responses(summary, record.points, metrics)}
    brief = summary.by_regime([metric for metric in metrics if metric != "capital"], intervals=False)
    return Page(f"Sweep: {record.name}", lead, body, figure, caveats(record, *_ON_RULES), [brief])


def optimise(record: Record) -> Page:
    facts, search, fresh = record.facts, record.summary, record.stage("confirmation")
    objective = facts.get("objective", "social_cost")
    best, ruled_out = setting(facts["best"]), [record.names[label] for label in facts.get("ruled_out", ())]
    cost = "net cost to society" if objective == "net_cost" else "social cost"
    if not facts["confirmed"]:
        lead = [f"No point tried has a clearly lower {cost} than the present rules. The search ended at {best}."]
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
            "The search", [f"The rules with {best} are in best.toml."], [search.by_regime((objective, *_OUTCOMES))]
        ),
    ]
    figure = {"search": lambda: charts.cost_curves(search, record.points, objective, ruled_out)}
    brief = [fresh.by_regime((objective, "default_rate", "lending", "loan_spread"), intervals=False)]
    doubts, warnings = caveats(record, *_ON_RULES), _about_the_search(record, ruled_out)
    return Page(f"Best rules: {record.name}", lead, body, figure, doubts, brief, warnings=warnings)


def _about_the_search(record: Record, ruled_out: list[str]) -> list[str]:
    facts, warnings = record.facts, []
    if facts["at_edge"]:
        ranges = listed([key_name(key) for key in facts["at_edge"]])
        warnings.append(
            f"The point found lies at the edge of the range of {ranges}: a wider range may hold a better point."
        )
    if facts["overtaken"]:
        warnings.append("A runner-up does significantly better on the fresh draws: use more replications.")
    if ruled_out:
        shown = "; ".join(ruled_out[:3]) + f" and {len(ruled_out) - 3} more" * (len(ruled_out) > 3)
        warnings.append(f"Ruled out, since more banks would find no owner than under the present rules: {shown}.")
    return warnings


def fund(record: Record) -> Page:
    facts, confidence, summary = record.facts, record.request["confidence"], record.summary
    need = "no opening balance, as long as it can count on those premiums"
    if facts["fund"]["value"]:
        ratio = number(facts["ratio"]["value"], "share")
        need = f"{record.amount(facts['fund']['value'])} at the start, or {ratio} of insured deposits"
    lead = [
        f"To stay solvent for {counted(record.manifest['years'], 'year')} with {100 * confidence:g}% confidence at the "
        f"present premiums, the fund needs {need}."
    ]
    if not _is_fair(record):
        lead.append(_premium(record))
    doubts, warnings = caveats(record, "luck", "size", "estimates", "judged"), []
    if record.of_us_banks:
        lead.append(history.FUND)
        doubts.insert(0, history.how_banks_differ(record.opening("capital") / record.opening("assets")))
    if facts["fund"].get("thin_tail"):
        warnings.append(f"Few replications lie in the tail, so these figures are rough ({THIN}). Use more of them.")
    ways, notes = (
        _ways(record),
        ["Premiums are yearly rates on liabilities.", *sections.small_print(record, _OF_THE_FUND)],
    )
    if not (facts["break_even"] or _is_fair(record)):
        notes.insert(0, "The search found no premium at which the fund breaks even on average.")
    body = [
        Section("Ways to stay solvent", tables=[ways], small_print=notes),
        Section("Each premium tried", tables=[summary.by_regime(_OF_THE_FUND)]),
    ]
    figure = {"solvency": lambda: charts.solvency(record.outcomes, confidence)}
    return Page(f"The fund: {record.name}", lead, body, figure, doubts, [ways], warnings=warnings)


def _is_fair(record: Record) -> bool:
    return bool(record.scenario["regime"]["pricing"] == "fair")


def _present_fund(record: Record) -> float:
    regime = record.scenario["regime"]
    return float(regime.get("opening_fund", regime["opening_reserve_ratio"] * record.opening("insured_deposits")))


def _premium(record: Record) -> str:
    opening = f"With the present fund of {record.amount(_present_fund(record))}"
    if found := record.facts["premium"]:
        premium = f"a premium of {number(found['value'], 'bp')} a year" if found["value"] else "no premium"
        return f"{opening}, it needs {premium}."
    tried = {record.names[arm["label"]]: arm["keys"]["premium"] for arm in record.manifest["arms"]}
    if enough := [premium for arm, premium in tried.items() if record.summary.value(arm, "premium_needed") <= 0]:
        return f"{opening}, the lowest premium tried that is enough is {number(min(enough), 'bp')} a year."
    ends = " to ".join(number(end(tried.values()), "bp") for end in (min, max))
    why = record.facts.get("tried", {}).get("stopped")
    return f"{opening}, none of the premiums tried, from {ends}, is enough{f': {why}' if why else ''}."


def _ways(record: Record) -> Table:
    facts, present = record.facts, _present_fund(record)

    def needed(found: Mapping[str, Mapping[str, float]]) -> list[str]:
        return [with_interval(found["fund"], record.money, gap="\n"), with_interval(found["ratio"], "share", gap="\n")]

    premium = "fair" if _is_fair(record) else number(record.scenario["regime"]["premium"], "bp")
    rows = [["Keep the premium", premium, *needed(facts)]]
    if even := facts["break_even"]:
        rows.append(["Break even on average", with_interval(even["premium"], "bp", gap="\n"), *needed(even)])
    if facts["premium"]:
        ratio = number(present / (record.opening("insured_deposits") or float("nan")), "share")
        rows.append(["Keep the fund", with_interval(facts["premium"], "bp", gap="\n"), record.amount(present), ratio])
    return Table(["", "Premium", "Opening fund", "As a share of insured deposits"], rows)
