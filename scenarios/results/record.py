"""A folder of results as a report reads it. Folders of bankabm 0.1 lack some tables, columns and facts."""

import functools
import re
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from policies.errors import InputError, Routine
from scenarios.data.units import THOUSAND_DOLLARS, Unit
from scenarios.results.stored import open_manifest, read_table
from scenarios.results.summary import Summary
from scenarios.results.wording import Measure, number, setting


class Record:
    """Arms have their readable names here: "premium 15 bp" for the stored `premium=0.0015`."""

    def __init__(self, folder: str | Path, unfinished: bool = False) -> None:
        self.folder = Path(folder)
        self.manifest = open_manifest(self.folder, unfinished)
        self.name, self.facts, self.request = (self.manifest[key] for key in ("name", "facts", "request"))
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
        return Summary(rows, self.money, keep_market=self.facts.get("objective") == "net_cost")

    @functools.cached_property
    def outcomes(self) -> pd.DataFrame:
        """The table of replications."""
        return self.table("replications")

    @property
    def notes(self) -> list[str]:
        def renamed(found: re.Match[str]) -> str:
            return self.names.get(found[0], found[0])

        arms = r"(?:(?<=^Under )|(?<=; ))[^;:]+?(?=;|:| and \d+ more:)"
        routine, notes = (
            self.manifest.get("routine_notes", ()),
            [re.sub(arms, renamed, note) for note in self.manifest["notes"]],
        )
        return [Routine(note) if place in routine else note for place, note in enumerate(notes)]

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

    def opening(self, figure: str) -> float:
        """The first arm's opening banks, assets, capital or insured deposits."""
        return float(self.outcomes[f"opening_{figure}"].iloc[0])

    def amount(self, value: float | None) -> str:
        return number(value, self.money)

    def yearly_cost(self, share_of_assets: float) -> str:
        """Without its sign."""
        if self.money == "amount":
            return f"{number(abs(share_of_assets), 'bp')} of assets a year"
        return f"{self.amount(abs(share_of_assets) * self.opening('assets'))} a year"


def _readable(label: str, keys: dict[str, object]) -> str:
    """A finalist of `optimise` has one name in both stages."""
    if not keys:
        return label
    return setting(keys) if "=" in label else label.removesuffix(" (fresh draws)")
