"""Single banks: those at risk in a run, and the answers of `rate` and `backtest`."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from scenarios.data.text import counted
from scenarios.results import charts
from scenarios.results.answers.sections import by_size, results
from scenarios.results.limits import LIMITS, caveats
from scenarios.results.page import Page, Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import chance, number

MOST_NAMED = 10
_BANDS = {"below 0.01%": 0, "0.01% to 0.1%": 1e-4, "0.1% to 1%": 1e-3, "1% to 10%": 0.01, "10% or more": 0.1}
_NAMED_IN_BRIEF = 5


def capital_ratio(ratio: float, book_equity: object = False) -> str:
    return f"{ratio:.1%}" + "\nbook equity" * bool(book_equity)


def _named(record: Record, banks: pd.DataFrame, cells: Mapping[str, pd.Series], title: str) -> Table:
    """`banks` and each of `cells` are indexed by id. Many banks share a name, so the id is shown too."""

    def row(bank: int, facts: pd.Series) -> list[str]:
        name, details = facts["name"], f"no. {bank}"
        if isinstance(owner := facts.get("holding_company"), str) and owner:
            details += f", of {owner}"
        name = f"{name}\n{details}" if isinstance(name, str) and name else f"Bank {details}"
        capital = capital_ratio(facts["capital"], facts.get("book_equity"))
        return [name, record.amount(facts["assets"]), capital, *(column[bank] for column in cells.values())]

    rows = [row(bank, facts) for bank, facts in banks.iterrows()]
    return Table(["Bank", "Assets", "Opening capital", *cells], rows, title)


def banks_at_risk(record: Record, fate: pd.Series | None = None) -> list[Section]:
    """Only banks from a file have names. `fate` says, by id, what became of each in fact."""
    if not (record.from_file and record.has("bank_summary")):
        return []
    banks = record.table("bank_summary")
    first = banks[banks["regime"] == banks["regime"].iloc[0]].set_index("bank_id")

    def ranked(column: str, heading: str, title: str, text: Callable[[float], str], lowest: bool = False) -> Table:
        figures = banks.pivot(index="bank_id", columns="regime", values=column)[list(record.points)]
        worst = -figures.min(axis=1) if lowest else figures.max(axis=1).loc[lambda most: most > 0]
        order = pd.DataFrame({"worst": worst, "assets": first["assets"]}).dropna()
        ids = order.nlargest(MOST_NAMED, ["worst", "assets"]).index
        cells = {
            heading if figures.shape[1] == 1 else regime: figures[regime][ids].map(text) for regime in figures.columns
        }
        if figures.shape[1] == 1 and column != "failure_probability":
            cells["Chance of failing"] = first["failure_probability"][ids].map(chance)
        return _named(record, first.loc[ids], cells | ({} if fate is None else {"In fact": fate[ids]}), title)

    tables = [
        ranked("failure_probability", "Chance of failing", "Most likely to fail during the run", chance),
        ranked("expected_loss", "Expected cost", "Largest expected cost to the fund", record.amount),
    ]
    if record.path:
        title = "Lowest capital along the path, as a share of assets"
        tables.insert(0, ranked("lowest_capital", "Lowest capital", title, capital_ratio, lowest=True))
    if "below_minimum" in banks and banks["below_minimum"].any():
        title = "Most likely to fall below their minimum capital"
        tables.insert(0, ranked("below_minimum", "Chance of breach", title, chance))
    note = (
        f"These are means over {counted(record.replications, 'replication')}, so small chances, and the order of banks "
        "that lie close together, are rough."
    )
    if record.path and (banks["lowest_capital"] < 0).any():
        note += " A run can leave a bank with few assets, and so with a ratio far below zero."
    if not (tables := [table for table in tables if table.rows]):
        return [Section("Banks at risk", ["None of the opening banks failed in any replication."])]
    return [Section("Banks at risk", [LIMITS["named"]], tables, small_print=[note])]


def rate(record: Record) -> Page:
    summary, ratings = record.summary, record.table("ratings").set_index("bank_id")
    (name,) = summary.regimes
    one, five = (number(summary.value(name, metric), "count") for metric in ("failures_1y", "failures_5y"))
    at_risk = int((ratings["failure_5y"] >= 0.1).sum())
    state = record.facts.get("state", "crisis" if record.facts["crisis"] else "calm")
    lead = [
        f"Starting in {'calm' if state == 'calm' else f'a {state}'}, the model expects {one} failures within "
        f"a year and {five} within five, among {counted(len(ratings), 'bank')}.",
        f"The five-year chance is 10% or more for {f'{at_risk:,}' if at_risk else 'none'} of them, and the fair "
        f"premium averages {summary.text(name, 'fair_premium')} of liabilities a year. The highest is "
        f"{number(ratings['fair_premium'].max(), 'bp')}.",
    ]
    ratings["cost"] = ratings["fair_premium"] * ratings["assets"] * (1 - ratings["capital"]).clip(lower=0)
    band = pd.cut(ratings["failure_5y"], [*_BANDS.values(), np.inf], right=False, labels=list(_BANDS))
    bands = ratings.assign(banks=1).groupby(band, observed=False).sum(numeric_only=True)[::-1]
    columns = {
        "Chance within five years": bands.index,
        "Banks": [f"{count:,}" for count in bands["banks"]],
        "Assets": map(record.amount, bands["assets"]),
        "Expected failures": [number(count, "count") for count in bands["failure_5y"]],
        "Fair premiums a year": map(record.amount, bands["cost"]),
    }
    by_band = Table.by_column(columns)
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
        sections.append(Section("Banks at risk", [LIMITS["named"]], tables))
        brief = _banks(record, riskiest[:_NAMED_IN_BRIEF], "Most likely to fail").only([0, 1, 2, 4, 5])
    doubts = caveats(record, "named", "estimates", "judged", "banks")
    figure = {"ratings": lambda: charts.rated(ratings)}
    return Page("Ratings", lead, sections, figure, doubts, [brief])


def _banks(record: Record, banks: pd.DataFrame, title: str) -> Table:
    cells = {
        "Fails within a year": banks["failure_1y"].map(chance),
        "Within five years": banks["failure_5y"].map(chance),
        "Fair premium": banks["fair_premium"].map(lambda rate: number(rate, "bp") if rate >= 1e-6 else "<0.01 bp"),
        "Expected cost a year": banks["cost"].map(record.amount),
    }
    return _named(record, banks, cells, title)


def backtest(record: Record) -> Page:
    facts, years, scores = record.facts, record.table("years"), record.table("scores").set_index("bank_id")
    lead = [
        f"Over {counted(record.manifest['years'], 'year')} the model expects "
        f"{number(facts['failures']['value'], 'count')} failures, against {facts['actual_failures']:,} in fact."
    ]
    if facts.get("actual_fund_loss") is not None:
        model, actual = (record.amount(facts[name]) for name in ("fund_loss", "actual_fund_loss"))
        lead[0] += f" The fund loses {model}, against {actual}."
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
    score = _score(record)
    sections = [
        Section("Score", tables=[score], small_print=["In brackets: the middle 90% of replications."]),
        *([_by_decile(record.table("deciles"))] if record.has("deciles") else []),
        *banks_at_risk(record, scores["failed"].map({True: "failed", False: "survived"})),
        results(record),
        *by_size(record.summary, []),
    ]
    figure = {"backtest": lambda: charts.backtested(years, scores)}
    return Page("Backtest", lead, sections, figure, doubts, [score])


def _in_sample(record: Record, ids: pd.Index) -> list[str]:
    """Version 0.1, which wrote no deciles, had its fitted figures in the scenario."""
    if record.has("deciles") and "estimates" not in record.scenario["banks"][0]:
        return []
    even = int((ids % 2 == 0).sum())
    return [
        "The bundled figures were fitted to the failures of 2008-13 among US banks with even certificate numbers, so "
        f"for those banks and years a score is in sample. Of these {counted(len(ids), 'bank')}, "
        f"{'all' if even == len(ids) else f'{even:,}' if even else 'none'} have even numbers."
    ]


def _score(record: Record) -> Table:
    facts = record.facts
    mean, low, high = facts["failures"].values()
    rows = [["Failures", f"{facts['actual_failures']:,}", f"{number(mean, 'count')} ({low:,.0f} to {high:,.0f})"]]
    if "fund_loss" in facts:
        rows.append(["The fund's whole loss", *(record.amount(facts[n]) for n in ("actual_fund_loss", "fund_loss"))])
    shares = (number(facts[name], "share") for name in ("actual_cost_share", "cost_share"))
    rows.append(["Mean cost of a failure / the bank's assets", *shares])
    for name, title in (("auc", "Ranking of the banks that failed (AUC)"), ("capital_auc", "Ranking by capital alone")):
        rows.append([title, "", "n/a" if facts[name] is None else f"{facts[name]:.3f}"])
    return Table(["", "Actual", "Model"], rows)


def _by_decile(deciles: pd.DataFrame) -> Section:
    rows = [[str(row.decile), f"{row.banks:,}", f"{row.actual:,}", f"{row.model:,.1f}"] for row in deciles.itertuples()]
    table = Table(["Decile", "Banks", "Actual failures", "Predicted failures"], rows[::-1])
    return Section("By decile of predicted risk, the riskiest first", tables=[table])
