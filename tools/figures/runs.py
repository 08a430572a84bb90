"""The data behind the docs' figures, and runs that are made once and then kept under outputs/figures."""

import functools
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

import bankabm
from bankabm import Results, Scenario, load_scenario

KEPT = Path("outputs/figures")
PICTURES = Path("docs/figures")
ROUGH = {"peer_groups": 24}  # for curves, which need a solve of every group at every point
FILES = {
    "panel.parquet": "year ends of 1995 to 2025",
    "quarters.parquet": "CERT, REPDTE, ASSET, RBCT1J and NETINC in every quarter",
    "failures.csv": "the FDIC's list",
    "2021Q4.csv": "every bank, with repricing bands",
    "2025Q4.csv": "every bank",
    "sparse-2007Q4.csv": "banks without construction loans, problem loans or earnings",
    "profile.parquet": "the Quarterly Banking Profile",
    "history.csv": "the Federal Reserve's history of the economy",
    "severely-adverse-2022.csv": "its scenario",
    "severely-adverse-2024.csv": "the same",
}
STUDIES: dict[str, Callable[[], str]] = {}
data = Path()  # the folder of FILES


def study(table: Callable[[], str]) -> Callable[[], str]:
    STUDIES[table.__name__] = table
    return table


def kept(name: str, experiment: Callable[..., Results], *arguments: object, **options: object) -> Results:
    """The folder of an earlier call is used as it is, so remove outputs/figures after any change to the model."""
    try:
        return Results(KEPT / name)
    except bankabm.InputError:
        shutil.rmtree(KEPT / name, ignore_errors=True)
        return experiment(*arguments, out=KEPT / name, **{"report": False} | options)


def banks_of(year: int, scenario: str | None = None, **keys: object) -> Scenario:
    return load_scenario(scenario).with_banks(data / "panel.parquet").set(date=f"{year}Q4", **keys)


@functools.cache
def panel() -> pd.DataFrame:
    """Insured banks, by year and certificate."""
    rows = pd.read_parquet(data / "panel.parquet").query("BKCLASS not in ('NC', 'OI') and ASSET > 0")
    return rows.assign(year=rows["REPDTE"].astype(str).str[:4].astype(int)).set_index(["year", "CERT"]).sort_index()


@functools.cache
def failures() -> pd.DataFrame:
    rows = pd.read_csv(data / "failures.csv").query("RESTYPE == 'FAILURE'")
    return rows.assign(year=pd.to_datetime(rows["FAILDATE"]).dt.year)


def failed(year: int, first: int, last: int) -> pd.Series:
    """Whether each bank of a year's end failed in these years."""
    banks = panel().loc[year].index
    return pd.Series(banks.isin(failures().query("@first <= year <= @last")["CERT"]), banks)


def metric(results: Results, name: str, column: str = "value") -> pd.Series:
    """By regime, in their order."""
    return results.summary[results.summary["metric"] == name].set_index("regime")[column]


def row(label: str, figures: Iterable[float], form: str) -> list[str]:
    return [label, *("" if pd.isna(figure) else format(figure, form) for figure in figures)]


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [head, ["---", *["---:"] * (len(head) - 1)], *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
