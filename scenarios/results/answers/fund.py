"""The answer of `fund`."""

from collections.abc import Mapping

from scenarios.results.charts.arms import solvency
from scenarios.results.limits import caveats
from scenarios.results.page import Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import THIN, counted, number, with_interval

_METRICS = ("fund_needed", "ratio_needed", "premium_needed", "fund_dry", "default_rate", "loan_spread")


def answer(record: Record) -> Page:
    facts, confidence, summary = record.facts, record.request["confidence"], record.summary
    need = "no opening balance"
    if facts["fund"]["value"]:
        ratio = number(facts["ratio"]["value"], "share")
        need = f"{record.amount(facts['fund']['value'])} at the start, or {ratio} of insured deposits"
    lead = [
        f"To stay solvent for {counted(record.manifest['years'], 'year')} with {100 * confidence:g}% confidence at the "
        f"present premiums, the fund needs {need}."
    ]
    if not _is_fair(record):
        lead.append(_premium(record))
    doubts = caveats(record, "luck", "size")
    if facts["fund"].get("thin_tail"):
        doubts.insert(0, f"Few replications lie in the tail, so these figures are rough ({THIN}). Use more of them.")
    ways, notes = _ways(record), ["Premiums are yearly rates on liabilities.", *summary.small_print(_METRICS)]
    if not (facts["break_even"] or _is_fair(record)):
        notes.insert(0, "The search found no premium at which the fund breaks even on average.")
    sections = [
        Section("Ways to stay solvent", tables=[ways], small_print=notes),
        Section("Each premium tried", tables=[summary.by_regime(_METRICS)]),
    ]
    figure = {"solvency": lambda: solvency(record.outcomes, confidence)}
    return Page(f"The fund: {record.name}", lead, sections, figure, doubts, [ways])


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

    def fund(found: Mapping[str, Mapping[str, float]]) -> list[str]:
        return [with_interval(found["fund"], record.money, gap="\n"), with_interval(found["ratio"], "share", gap="\n")]

    premium = "fair" if _is_fair(record) else number(record.scenario["regime"]["premium"], "bp")
    rows = [["Keep the premium", premium, *fund(facts)]]
    if even := facts["break_even"]:
        rows.append(["Break even on average", with_interval(even["premium"], "bp", gap="\n"), *fund(even)])
    if facts["premium"]:
        ratio = number(present / (record.opening("insured_deposits") or float("nan")), "share")
        rows.append(["Keep the fund", with_interval(facts["premium"], "bp", gap="\n"), record.amount(present), ratio])
    return Table(["", "Premium", "Opening fund", "As a share of insured deposits"], rows)
