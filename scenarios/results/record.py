"""A folder of results as a report reads it. Folders of earlier releases lack some tables, columns and facts."""

import functools
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from policies.errors import InputError, Routine
from regulators.regime import is_rule
from scenarios.data.units import THOUSAND_DOLLARS, Unit
from scenarios.results.folder import read_manifest, read_table
from scenarios.results.metrics import METRICS, OF_THE_MARKET, PAGE_LABELS, PAGE_MEASURES
from scenarios.results.page import Table
from scenarios.results.wording import Measure, number, setting, with_interval

_DIFFERENCE = {"difference": "value", "difference_low": "low", "difference_high": "high"}


class Summary:
    """Rows of summary.parquet, without those of a loan market that is absent or moves nothing.

    The market's figures are stored as changes from the banks' usual rules. With `from_first` they become changes from
    the first arm, like every other difference on the page.
    """

    def __init__(self, rows: pd.DataFrame, money: Measure, from_first: bool, keep_market: bool = False) -> None:
        rows, of_market = rows.copy(), rows["metric"].isin(OF_THE_MARKET)
        if from_first:
            rows.loc[of_market, list(_DIFFERENCE.values())] = rows.loc[of_market, list(_DIFFERENCE)].to_numpy()
            rows.loc[of_market & (rows["regime"] == rows["regime"].iloc[0]), list(_DIFFERENCE.values())] = 0.0
        self.has_market = keep_market or bool(rows["value"][of_market].fillna(0).any())
        self.rows = rows if self.has_market else rows[~of_market]
        self.money = money
        self.regimes: list[str] = list(rows["regime"].unique())
        self._cells = self.rows.set_index(["regime", "metric"]).to_dict("index")

    def present(self, metrics: Sequence[str]) -> list[str]:
        return [metric for metric in metrics if (self.regimes[0], metric) in self._cells]

    def not_zero(self, metrics: Sequence[str]) -> list[str]:
        return [m for m in self.present(metrics) if any(np.nan_to_num([self.value(r, m) for r in self.regimes]))]

    def label(self, metric: str) -> str:
        """Today's, also for an older folder."""
        stored = METRICS[metric].label if metric in METRICS else self._cells[self.regimes[0], metric]["label"]
        return PAGE_LABELS.get(metric, stored)

    def measure(self, metric: str) -> Measure:
        unit = self._cells[self.regimes[0], metric]["unit"]
        return PAGE_MEASURES.get(metric, self.money if unit == "amount" else unit)

    def estimate(self, regime: str, metric: str, change: bool = False) -> dict[str, float]:
        """The level or, with `change`, the difference from the first regime."""
        cell = self._cells[regime, metric]
        columns = _DIFFERENCE if change else {name: name for name in _DIFFERENCE.values()}
        return {name: cell[column] for column, name in columns.items()} | {"thin_tail": cell["thin_tail"]}

    def value(self, regime: str, metric: str, change: bool = False) -> float:
        return self.estimate(regime, metric, change)["value"]

    def text(self, regime: str, metric: str, change: bool = False) -> str:
        return number(self.value(regime, metric, change), self.measure(metric), change)

    def direction(self, regime: str, metric: str) -> int:
        """The sign of its difference from the first regime, or 0 if luck could explain that."""
        change = self.estimate(regime, metric, change=True)
        return int(change["low"] > 0) - int(change["high"] < 0)

    def by_regime(self, metrics: Sequence[str], title: str = "", change: bool = False, intervals: bool = True) -> Table:
        """A row for each regime and a column for each metric."""
        metrics, cell = self.present(metrics), self.cell if intervals else self.text
        rows = [[arm, *(cell(arm, metric, change) for metric in metrics)] for arm in self.regimes[change:]]
        return Table(["", *map(self.label, metrics)], rows, title)

    def by_metric(self, metrics: Sequence[str], title: str = "", change: bool = False, intervals: bool = True) -> Table:
        """The same, turned on its side."""
        table = self.by_regime(metrics, title, change, intervals)
        head, *rows = zip(table.head, *table.rows, strict=True)
        return Table(head, rows, title)

    def cell(self, regime: str, metric: str, change: bool = False) -> str:
        """With its interval on a second line."""
        # A difference gets at most two more decimals than its level.
        least_size = change * np.nan_to_num(abs(self.value(regime, metric))) / 100
        return with_interval(self.estimate(regime, metric, change), self.measure(metric), change, "\n", least_size)


class Record:
    """Arms have their readable names here: "premium 15 bp" for the stored `premium=0.0015`."""

    def __init__(self, folder: str | Path, unfinished: bool = False) -> None:
        self.folder, self.manifest = Path(folder), read_manifest(Path(folder), unfinished)
        self.experiment, self.facts, self.request = (self.manifest[key] for key in ("experiment", "facts", "request"))
        self.names = {arm["label"]: _readable(arm["label"], arm["keys"]) for arm in self.manifest["arms"]}
        self.points: dict[str, dict[str, object]] = {
            self.names[arm["label"]]: arm["keys"] for arm in self.manifest["arms"]
        }

    @functools.cached_property
    def scenario(self) -> dict[str, Any]:
        try:
            return tomllib.loads((self.folder / "scenario.toml").read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / 'scenario.toml'} is missing or damaged: {error}") from None

    @functools.cached_property
    def summary(self) -> Summary:
        return self.stage("search")

    def stage(self, name: str) -> Summary:
        """Only `optimise` has stages; any other summary is given whole."""
        rows = self.table("summary")
        rows = rows[rows["stage"] == name] if "stage" in rows else rows
        return Summary(rows, self.money, self.compares_rules, keep_market=self.facts.get("objective") == "net_cost")

    @functools.cached_property
    def outcomes(self) -> pd.DataFrame:
        """The table of replications."""
        return self.table("replications")

    @property
    def notes(self) -> list[str]:
        arms = r"(?:(?<=^Under )|(?<=; ))[^;:]+?(?=;|:| and \d+ more:)"
        notes = [re.sub(arms, lambda arm: self.names.get(arm[0], arm[0]), note) for note in self.manifest["notes"]]
        notes = [re.sub(r"`(bankabm [^`]*)`", r"The command \1", note) for note in notes]
        routine = self.manifest.get("routine_notes", ())
        return [Routine(note) if place in routine else note for place, note in enumerate(notes)]

    @property
    def compares_rules(self) -> bool:
        """Whether there are several arms that differ only in their rules. Other economies are no one's to choose."""
        return len(self.names) > 1 and all(map(is_rule, self.request.get("grid", ())))

    @property
    def baseline(self) -> str:
        """What the page measures loan rates and costs from."""
        if self.compares_rules:
            return self.summary.regimes[0]
        return f"the rules that these banks are used to ({self.facts['market']['usual_regime'] or 'the default ones'})"

    @property
    def money(self) -> Measure:
        if self.manifest.get("unit"):
            return Unit(**self.manifest["unit"])
        return THOUSAND_DOLLARS if self.made_up else "amount"

    @property
    def made_up(self) -> bool:
        """Whether the banks are the built-in ones."""
        return not any(banks.keys() & {"file", "count"} for banks in self.scenario["banks"])

    @property
    def from_file(self) -> bool:
        return any("file" in banks for banks in self.scenario["banks"])

    @property
    def rates_respond(self) -> bool:
        """Whether there was a loan market, even one that moved nothing."""
        return "market" in self.facts or self.scenario.get("market", {}).get("loans") == "entry"

    @property
    def path(self) -> str:
        """The name of the stress path's file, if there is one."""
        return Path(self.scenario["stress"].get("path", "")).name

    def has(self, table: str) -> bool:
        return (self.folder / f"{table}.parquet").exists()

    def table(self, name: str, columns: list[str] | None = None, first_replications: int | None = None) -> pd.DataFrame:
        table = read_table(self.folder, name, columns, first_replications)
        if "regime" in table and any(label != name for label, name in self.names.items()):
            table["regime"] = table["regime"].map(self.names)
        return table

    def means(self) -> pd.DataFrame:
        """Over replications, a row for each arm."""
        weighted = self.outcomes.select_dtypes("number").mul(self.outcomes["weight"], axis=0)
        return weighted.groupby(self.outcomes["regime"], sort=False).mean()

    @property
    def replications(self) -> int:
        """Of each arm."""
        return len(self.outcomes) // len(self.names)

    def opening(self, figure: str) -> float:
        """The first arm's opening banks, assets, capital or insured deposits."""
        return float(self.outcomes[f"opening_{figure}"].iloc[0])

    def amount(self, value: float | None) -> str:
        return number(value, self.money)


def _readable(label: str, keys: dict[str, object]) -> str:
    """A finalist of `optimise` has one name in both stages."""
    if not keys:
        return label
    return setting(keys) if "=" in label else label.removesuffix(" (fresh draws)")
