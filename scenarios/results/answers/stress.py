"""The system along a stress path."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scenarios.data.text import counted
from scenarios.results.answers.banks import MOST_NAMED, capital_ratio
from scenarios.results.charts import CAPITAL, FAILURES, Line, Paths, so_far
from scenarios.results.page import Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import number

_MOST_YEARS_BY_QUARTER = 10
_CLASSES = {
    "home": "Home mortgages",
    "property": "Commercial property",
    "multifamily": "Multifamily",
    "construction": "Construction",
    "business": "Business loans",
    "card": "Credit cards",
    "consumer": "Other consumer loans",
    "other": "Other loans",
}


class Stress:
    """Amounts that stay at zero throughout are left out."""

    def __init__(self, record: Record) -> None:
        quarterly = record.scenario["steps_per_year"] % 4 == 0 and record.manifest["years"] <= _MOST_YEARS_BY_QUARTER
        clock, self._period = (4, "quarter") if quarterly else (1, "year")
        self._record, self._paths = record, Paths(record, clock)
        self._length = counted(clock * record.manifest["years"], self._period)
        self._banks = record.table("bank_summary") if record.has("bank_summary") else pd.DataFrame()
        lines = {
            "capital": CAPITAL,
            "risk_weighted_assets": Line(
                "Total risk-based ratio",
                "share of risk-weighted assets",
                lambda s: (s["capital"] + s["tier2"]) / s["risk_weighted_assets"],
            ),
            "loan_losses": Line("Loan losses so far", "", so_far("loan_losses"), record.money),
            "securities_loss": Line("Unrealised losses, less gains", "", lambda s: s["securities_loss"], record.money),
            "withdrawn": Line("Withdrawn so far", "", so_far("withdrawn"), record.money),
            "central_bank_loans": Line("Central bank's loans", "", lambda s: s["central_bank_loans"], record.money),
            "failures": FAILURES,
        }
        system = self._paths.system
        self._lines = {n: line for n, line in lines.items() if line is CAPITAL or (n in system and system[n].any())}

    def conclusion(self) -> list[str]:
        (arm,), record = self._record.points, self._record
        means = self._means(arm)
        opening, capital = record.opening("capital") / record.opening("assets"), means["capital"].dropna()
        if capital.empty:
            return [f"No bank is left after the first {self._period}."]
        text = f"The system's capital never falls below its opening {opening:.2%} of assets"
        if capital.min() < opening:
            text = (
                f"The system's capital falls from {opening:.2%} of assets to a low of {capital.min():.2%} "
                f"in {self._period} {capital.idxmin()}"
            )
        if "securities_loss" in means and (losses := means["securities_loss"]).max() > 0:
            text += (
                f", while unrealised losses on securities reach {record.amount(losses.max())} "
                f"in {self._period} {losses.idxmax()}"
            )
        lead = [f"{text}."]
        if self._by_class():
            lost, loans = self._banks["loan_losses"].sum(), self._banks["loans"].sum()
            lead.insert(
                0, f"Over {self._length}, loan losses are {record.amount(lost)}, or {lost / loans:.1%} of loans."
            )
        if "below_minimum" in self._banks:
            below = self._banks["below_minimum"]
            share = number((below * self._banks["assets"]).sum() / self._banks["assets"].sum(), "share")
            lead.append(
                f"On average {number(below.sum(), 'count')} banks, with {share} of assets, fall below their minimum."
                if below.any()
                else "No bank falls below its minimum capital."
            )
        return lead

    def brief(self) -> list[Table]:
        return self._by_class() or self._by_period()

    def sections(self) -> list[Section]:
        on_periods = (
            "Means over replications, for the banks that are still open. The total risk-based ratio is capital and "
            "Tier 2 over risk-weighted assets. Unrealised losses are on securities, and capital shows them only "
            "where the rules mark them to market."
        )
        on_groups = "Only the banks of the file are added up, and not the rest of their group."
        found = [
            Section("Losses by class of loan", tables=self._by_class()),
            Section(f"By {self._period}", tables=self._by_period(), small_print=[on_periods]),
            Section("By holding company", tables=self._by_holding_company(), small_print=[on_groups]),
        ]
        return [section for section in found if section.tables]

    def figure(self) -> Figure:
        figure = self._paths.draw(self._paths.panels(self._lines.values()))
        for axes in figure.axes:
            axes.locator_params(axis="x", integer=True)
        return figure

    def _by_class(self) -> list[Table]:
        """The path and the opening loans are the same under every regime."""
        losses = self._record.manifest["arms"][0].get("class_losses", {})
        classes = {name: losses[key] for key, name in _CLASSES.items() if losses.get(key, {}).get("loans")}
        if not classes:
            return []
        classes["All of these"] = pd.DataFrame(classes).sum(axis=1)
        rows = [
            [name, *map(self._record.amount, (one["loans"], one["losses"])), f"{one['losses'] / one['loans']:.1%}"]
            for name, one in classes.items()
        ]
        return [Table(["", "Loans", "Losses", f"Loss rate over {self._length}"], rows, "If all opening loans are held")]

    def _by_period(self) -> list[Table]:
        tables = []
        for arm in self._record.points:
            means = self._means(arm)
            columns = {
                line.title: [number(mean, line.measure, size=means[name].abs().max()) for mean in means[name]]
                for name, line in self._lines.items()
            }
            tables.append(Table.by_column({self._period.title(): map(str, means.index), **columns}, self._under(arm)))
        return tables

    def _by_holding_company(self) -> list[Table]:
        """The largest."""
        if "holding_company" not in self._banks:
            return []
        owned, tables = self._banks[self._banks["holding_company"].fillna("") != ""], []
        for arm, banks in owned.groupby("regime", sort=False):
            capital = {name: banks[name] * banks["assets"] for name in ("capital", "lowest_capital")}
            sums = banks.assign(banks=1, **capital).groupby("holding_company").sum(numeric_only=True)
            sums = sums.nlargest(3 * MOST_NAMED, "assets")
            columns = {
                "": sums.index,
                "Banks": [f"{count:,}" for count in sums["banks"]],
                "Assets": map(self._record.amount, sums["assets"]),
                "Loan losses / loans": [number(rate, "share") for rate in sums["loan_losses"] / sums["loans"]],
                "Opening capital": map(capital_ratio, sums["capital"] / sums["assets"], sums["book_equity"]),
                "Lowest capital": map(capital_ratio, sums["lowest_capital"] / sums["assets"]),
                "Below their minimum": [number(count, "count") for count in sums["below_minimum"]],
            }
            tables.append(Table.by_column(columns, self._under(str(arm))))
        return tables

    def _under(self, arm: str) -> str:
        return f"Under {arm}" if len(self._record.points) > 1 else ""

    def _means(self, arm: str) -> pd.DataFrame:
        """At the end of each period."""
        means = pd.DataFrame({name: self._paths.mean(arm, line) for name, line in self._lines.items()})
        means.index = np.ceil(self._paths.time - 1e-9).astype(int)
        return means[~means.index.duplicated(keep="last")]
