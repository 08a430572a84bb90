"""The answer of `rate`."""

import numpy as np
import pandas as pd

from scenarios.results.answers.failures import MOST_NAMED, named
from scenarios.results.charts.banks import rated
from scenarios.results.limits import NOT_RATINGS, caveats
from scenarios.results.page import Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import chance, counted, number

_BANDS = {"below 0.01%": 0, "0.01% to 0.1%": 1e-4, "0.1% to 1%": 1e-3, "1% to 10%": 0.01, "10% or more": 0.1}
_NAMED_IN_BRIEF = 5


def answer(record: Record) -> Page:
    summary, ratings = record.summary, record.table("ratings").set_index("bank_id")
    (name,) = summary.regimes
    one, five = (number(summary.value(name, metric), "count") for metric in ("failures_1y", "failures_5y"))
    at_risk = int((ratings["failure_5y"] >= 0.1).sum())
    lead = [
        f"Starting {'in a crisis' if record.facts['crisis'] else 'in calm'}, the model expects {one} failures within "
        f"a year and {five} within five, among {counted(len(ratings), 'bank')}.",
        f"The five-year chance is 10% or more for {f'{at_risk:,}' if at_risk else 'none'} of them, and the fair "
        f"premium averages {summary.text(name, 'fair_premium')} of liabilities a year.",
    ]
    ratings["cost"] = ratings["fair_premium"] * ratings["assets"] * (1 - ratings["capital"]).clip(lower=0)
    band = pd.cut(ratings["failure_5y"], [*_BANDS.values(), np.inf], right=False, labels=list(_BANDS))
    bands = ratings.groupby(band, observed=False).agg(
        banks=("assets", "size"), assets=("assets", "sum"), failures=("failure_5y", "sum"), cost=("cost", "sum")
    )
    rows = [
        [row.Index, f"{row.banks:,}", record.amount(row.assets), number(row.failures, "count"), record.amount(row.cost)]
        for row in bands[::-1].itertuples()
    ]
    by_band = Table(["Chance within five years", "Banks", "Assets", "Expected failures", "Fair premiums a year"], rows)
    note = (
        "A fair premium is the yearly rate on a bank's liabilities that pays for the fund's expected loss on it over "
        "five years. A basis point (bp) is a hundredth of a percentage point. Every bank is in ratings.parquet."
    )
    sections, brief = [Section("By band of risk", tables=[by_band], small_print=[note])], by_band
    if record.from_file:
        riskiest = ratings.nlargest(2 * MOST_NAMED, ["failure_5y", "failure_1y"])
        tables = [
            _banks(record, riskiest, "Most likely to fail"),
            _banks(record, ratings.nlargest(MOST_NAMED, "cost"), "Largest expected cost to the fund"),
            _banks(record, ratings.nlargest(MOST_NAMED, "assets"), "The largest banks"),
        ]
        sections.append(Section("Banks at risk", [NOT_RATINGS], tables if len(ratings) > len(riskiest) else tables[:1]))
        rows = [[bank.partition("\n")[0], *cells] for bank, *cells in tables[0].rows[:_NAMED_IN_BRIEF]]
        brief = Table(tables[0].head, rows, tables[0].title).only([0, 1, 3, 4, 5])
    doubts = [*caveats(record, "named", "estimated"), "The chances leave out contagion and any change in yields."]
    figure = {"ratings": lambda: rated(ratings, bands["banks"])}
    return Page(f"Ratings: {record.name}", lead, sections, figure, doubts, [brief])


def _banks(record: Record, banks: pd.DataFrame, title: str) -> Table:
    cells = {
        "Fails within a year": banks["failure_1y"].map(chance),
        "Within five years": banks["failure_5y"].map(chance),
        "Fair premium": banks["fair_premium"].map(lambda rate: number(rate, "bp") if rate >= 1e-6 else "<0.01 bp"),
    }
    return named(record, banks, cells, title)
