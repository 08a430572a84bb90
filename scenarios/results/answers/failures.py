"""Which banks failed, why, and who paid."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from regulators.terms import CAUSES, CONTAGION_CAUSES
from scenarios.results.limits import NOT_RATINGS
from scenarios.results.page import Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import chance, counted, listed, number

_BEARERS = {
    "insurer_loss": "the fund",
    "creditor_loss": "uninsured creditors",
    "interbank_loss": "other banks",
    "central_bank_loss": "the central bank",
    "taxpayer_loss": "the taxpayer",
}
_CAUSES = {
    "audit": "an audit found too little capital",
    "exposed": "the shortfall was too large to hide",
    "walk_away": "the owners gave up",
    "scripted": "the scenario closed it",
    "run": "a run",
    "panic": "a panic",
    "interbank": "losses on other banks",
    "fire_sale": "fire sales",
}
MOST_NAMED = 10
_SIZE_RANKS = (10, 100, 1000)


def causes_and_bearers(record: Record) -> list[Section]:
    """None if no bank failed."""
    outcomes = record.outcomes
    columns = outcomes.columns.intersection([*(f"failures_{cause}" for cause in CAUSES), *_BEARERS])
    weighted = outcomes[[*columns, "failures", "hole", "owner_loss"]].mul(outcomes["weight"], axis=0)
    means = weighted.groupby(outcomes["regime"], sort=False).mean()
    if not means["failures"].any():
        return []

    def shares(total: str, parts: Mapping[str, str]) -> list[list[str]]:
        return [
            [name, *(number(share, "share") for share in means[column] / means[total])]
            for column, name in parts.items()
            if column in means and means[column].any()
        ]

    causes = {f"failures_{cause}": f"Cause: {_CAUSES[cause]}" for cause in CAUSES}
    if (contagion := means[[f"failures_{cause}" for cause in CONTAGION_CAUSES]].sum(axis=1)).any():
        means["first_round"] = means["failures"] - contagion
    rows = [
        ["Failures", *(number(count, "count") for count in means["failures"])],
        *shares("failures", causes | {"first_round": "All that contagion did not cause"}),
        ["Capital that their owners lost", *map(record.amount, means["owner_loss"])],
        ["The hole that was left", *map(record.amount, means["hole"])],
        *shares("hole", {column: f"Borne by {name}" for column, name in _BEARERS.items()}),
    ]
    table = Table(["", *means.index], rows, "Means over replications, for the whole run")
    note = "The hole is what a closed bank's assets lack to pay its creditors, after the cost of closing it."
    return [Section("Why banks failed, and who paid", tables=[table], small_print=[note])]


def banks_at_risk(record: Record, fate: pd.Series | None = None) -> list[Section]:
    """By name if they come from a file, and else by size. `fate` says, by id, what became of each in fact."""
    if not record.has("bank_summary"):
        return []
    banks = record.table("bank_summary")
    first = banks[banks["regime"] == banks["regime"].iloc[0]].set_index("bank_id")
    if not record.from_file:
        return [_by_size(record, banks, first["assets"]) if record.made_up else _counted(banks)]

    def ranked(column: str, heading: str, title: str, text: Callable[[float], str], lowest: bool = False) -> Table:
        figures = banks.pivot(index="bank_id", columns="regime", values=column)[list(record.points)]
        worst = -figures.min(axis=1) if lowest else figures.max(axis=1).loc[lambda most: most > 0]
        order = pd.DataFrame({"worst": worst, "thin": -first["lowest_capital"]}).dropna()
        ids = order.nlargest(MOST_NAMED, ["worst", "thin"]).index
        cells = {
            heading if figures.shape[1] == 1 else regime: figures[regime][ids].map(text) for regime in figures.columns
        }
        if figures.shape[1] == 1 and column != "failure_probability":
            cells["Chance of failing"] = first["failure_probability"][ids].map(chance)
        return named(record, first.loc[ids], cells | ({} if fate is None else {"In fact": fate[ids]}), title)

    tables = [
        ranked("failure_probability", "Chance of failing", "Most likely to fail during the run", chance),
        ranked("expected_loss", "Expected cost", "Largest expected cost to the fund", record.amount),
    ]
    if record.path:
        title = "Lowest capital along the path, as a share of assets"
        tables.insert(0, ranked("lowest_capital", "Lowest capital", title, lambda low: f"{low:.1%}", lowest=True))
    runs = len(record.outcomes) // len(record.points)
    note = (
        f"These are means over {counted(runs, 'replication')}, so small chances, and the order of banks that lie "
        "close together, are rough."
    )
    if record.path and (banks["lowest_capital"] < 0).any():
        note += " A run can leave a bank with few assets, and so with a ratio far below zero."
    if not (tables := [table for table in tables if table.rows]):
        return [Section("Banks at risk", ["None of the opening banks failed in any replication."])]
    return [Section("Banks at risk", [NOT_RATINGS], tables, small_print=[note])]


def named(record: Record, banks: pd.DataFrame, cells: Mapping[str, pd.Series], title: str) -> Table:
    """`banks` and each of `cells` are indexed by id. Many banks share a name, so the id is shown too."""
    rows = [
        [
            f"{name}\nno. {bank}" if isinstance(name, str) and name else f"Bank no. {bank}",
            record.amount(assets),
            f"{capital:.1%}",
            *(column[bank] for column in cells.values()),
        ]
        for bank, name, assets, capital in banks[["name", "assets", "capital"]].itertuples()
    ]
    return Table(["Bank", "Assets", "Opening capital", *cells], rows, title)


def _counted(banks: pd.DataFrame) -> Section:
    chances = banks.groupby("regime", sort=False)["failure_probability"].mean().map(chance)
    each = listed([f"{text} under {regime}" for regime, text in chances.items()] if len(chances) > 1 else [*chances])
    text = f"Counted banks have no names. On average, the chance that an opening bank fails during the run is {each}."
    return Section("Banks at risk", [text])


def _by_size(record: Record, banks: pd.DataFrame, assets: pd.Series) -> Section:
    size_class = pd.Series(np.searchsorted(_SIZE_RANKS, assets.rank(ascending=False, method="first")), assets.index)
    sizes = assets.groupby(size_class).agg(["size", "min"])
    names = [
        f"The {'next ' * bool(place)}{count:,}{' largest' * (not place)}\nfrom {record.amount(least)}"
        for place, (count, least) in enumerate(sizes.itertuples(index=False))
    ]
    grouped = banks.groupby([banks["bank_id"].map(size_class), "regime"])

    def table(figures: pd.Series, text: Callable[[float], str], title: str) -> Table:
        cells = figures.unstack()[list(record.points)].map(text)
        return Table(["", *cells], [[name, *row] for name, row in zip(names, cells.to_numpy(), strict=True)], title)

    tables = [
        table(grouped["failure_probability"].mean(), chance, "A bank's chance of failing during the run"),
        table(grouped["expected_loss"].sum(), record.amount, "Their expected cost to the fund"),
    ]
    if record.path:
        tables.insert(0, table(grouped["lowest_capital"].mean(), "{:.1%}".format, "A bank's lowest capital"))
    text = "Made-up banks have no names, so they are shown by size, without their successors. A bank file gets names."
    return Section("Banks at risk", [text], tables)
