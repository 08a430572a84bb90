"""The answer of `backtest`."""

import pandas as pd

from scenarios.results.answers.failures import banks_at_risk
from scenarios.results.answers.run import results
from scenarios.results.charts.banks import backtested
from scenarios.results.limits import caveats
from scenarios.results.page import Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import counted, number


def answer(record: Record) -> Page:
    facts, years, scores = record.facts, record.table("years"), record.table("scores").set_index("bank_id")
    deciles = record.table("deciles") if record.has("deciles") else None
    lead = [
        f"Over {counted(record.manifest['years'], 'year')} the model expects "
        f"{number(facts['failures']['value'], 'count')} failures, against {facts['actual_failures']:,} in fact."
    ]
    if facts.get("actual_fund_loss") is not None:
        model, actual = (record.amount(facts[name]) for name in ("fund_loss", "actual_fund_loss"))
        lead[0] = f"{lead[0].removesuffix('.')}, and a loss to the fund of {model}, against {actual}."
    if facts["auc"] is not None:
        lead.append(
            f"It ranks a bank that failed above one that survived {facts['auc']:.0%} of the time; "
            f"capital alone does so {facts['capital_auc']:.0%} of the time."
        )
    doubts = [
        *_in_sample(record, scores.index),
        "A failure counts only if its bank is in the bank file. Banks that were bought count as survivors.",
        "The ranking comes from each bank's share of replications with a failure, so few replications understate it.",
        *caveats(record, "named"),
    ]
    score = _score(record, years)
    sections = [
        Section("Score", tables=[score], small_print=["In brackets: the middle 90% of replications."]),
        *([] if deciles is None else [_by_decile(deciles)]),
        *banks_at_risk(record, scores["failed"].map({True: "failed", False: "survived"})),
        results(record, "The simulated system"),
    ]
    figure = {"backtest": lambda: backtested(years, scores, deciles)}
    brief = Table(score.head, [row for row in score.rows if not row[0].startswith("In ")])
    return Page(f"Backtest: {record.name}", lead, sections, figure, doubts, [brief])


def _in_sample(record: Record, ids: pd.Index) -> list[str]:
    if not record.has("deciles"):
        source = "The numbers in the crisis-2008 of bankabm 0.1 were fitted to"
    elif "estimates" in record.scenario["banks"][0]:
        source = "The bundled estimates come from"
    else:
        return []
    even = int((ids % 2 == 0).sum())
    return [
        f"{source} the failures of 2008-13 among US banks with even certificate numbers, so for those banks and years "
        f"a score is in sample. Of these {counted(len(ids), 'bank')}, "
        f"{'all' if even == len(ids) else f'{even:,}' if even else 'none'} have even numbers."
    ]


def _score(record: Record, years: pd.DataFrame) -> Table:
    facts = record.facts

    def runs(mean: float, low: float, high: float) -> str:
        return f"{number(mean, 'count')} ({low:,.0f} to {high:,.0f})"

    rows = [["Failures", f"{facts['actual_failures']:,}", runs(*facts["failures"].values())]]
    for year in years.itertuples():
        when = year.year if year.ending.endswith("12-31") else f"the year to {year.ending}"
        rows.append([f"In {when}", f"{year.actual:,}", runs(year.model, year.low, year.high)])
    if "fund_loss" in facts:
        rows.append(["The fund's whole loss", *(record.amount(facts[n]) for n in ("actual_fund_loss", "fund_loss"))])
    shares = (number(facts[name], "share") for name in ("actual_cost_share", "cost_share"))
    rows.append(["Mean cost of a failure / the bank's assets", *shares])
    for name, title in (("auc", "Ranking of the banks that failed (AUC)"), ("capital_auc", "Ranking by capital alone")):
        rows.append([title, "", "n/a" if facts[name] is None else f"{facts[name]:.3f}"])
    return Table(["", "Actual", "Model"], rows)


def _by_decile(deciles: pd.DataFrame) -> Section:
    ends = {deciles["decile"].max(): ", the riskiest", 1: ", the safest"}
    rows = [
        [f"{row.decile}{ends.get(row.decile, '')}", f"{row.banks:,}", f"{row.actual:,}", f"{row.model:,.1f}"]
        for row in deciles[::-1].itertuples()
    ]
    table = Table(["Decile", "Banks", "Actual failures", "Predicted failures"], rows)
    return Section("By decile of predicted risk", tables=[table])
