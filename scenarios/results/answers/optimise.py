"""The answer of `optimise`."""

from scenarios.results.answers.costs import net_cost
from scenarios.results.charts.arms import searched
from scenarios.results.limits import caveats
from scenarios.results.page import Page, Section
from scenarios.results.record import Record
from scenarios.results.wording import key_name, listed, setting, with_interval

_OUTCOMES = ("default_rate", "loss_rate", "capital", "lending", "loan_spread")
_PARTS = ("failure_cost", "audit_cost", "lending_cost")


def answer(record: Record) -> Page:
    facts, search, fresh = record.facts, record.summary, record.stage("confirmation")
    objective = facts.get("objective", "social_cost")
    best, ruled_out = setting(facts["best"]), [record.names[label] for label in facts.get("ruled_out", ())]
    cost = "net cost to society" if objective == "net_cost" else "social cost"
    change = with_interval(facts["change"], "bp", signed=True)
    lead = [
        f"The lowest {cost} found is at {best}."
        if facts["beats_present"]
        else f"No point tried has a lower {cost} than the present rules; the nearest is {best}.",
        f"On fresh draws it changes the yearly cost by {change} of assets, "
        f"so a gain over the present rules is {'confirmed' if facts['confirmed'] else 'not confirmed'}.",
    ]
    costs = (objective, *(_OUTCOMES if objective == "net_cost" else _PARTS))
    sections = [
        Section("The finalists, on fresh draws", tables=[fresh.by_regime(costs)], small_print=fresh.small_print(costs)),
        *(net_cost(record, fresh) if objective == "net_cost" else []),
        Section("The search", ["The best rules are in best.toml."], [search.by_regime((objective, *_OUTCOMES))]),
    ]
    figure = {"search": lambda: searched(search, record.points, objective, best, ruled_out)}
    brief = [fresh.by_regime((objective, "default_rate", "lending", "loan_spread"), intervals=False)]
    return Page(f"Best rules: {record.name}", lead, sections, figure, _doubts(record, objective, ruled_out), brief)


def _doubts(record: Record, objective: str, ruled_out: list[str]) -> list[str]:
    facts, doubts = record.facts, []
    if facts["at_edge"]:
        ranges = listed([key_name(key) for key in facts["at_edge"]])
        doubts.append(f"It lies at the edge of the range of {ranges}: a wider range may hold a better point.")
    if facts["overtaken"]:
        doubts.append("A runner-up does significantly better on the fresh draws: use more replications.")
    if ruled_out:
        shown = "; ".join(ruled_out[:3]) + f" and {len(ruled_out) - 3} more" * (len(ruled_out) > 3)
        doubts.append(f"Ruled out, since more banks would find no owner than under the present rules: {shown}.")
    if objective == "net_cost":
        return doubts + caveats(record, "spillover", "luck", "market")
    weights = listed([f"{key_name(name)} {weight:g}" for name, weight in record.request["weights"].items()])
    return [*doubts, f"The answer is only as good as its weights: {weights}.", *caveats(record, "luck", "market")]
