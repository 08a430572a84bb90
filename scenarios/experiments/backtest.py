"""A scenario's predicted failures against those that happened."""

from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from policies.errors import InputError, prefixed
from policies.numerics.gaussian import Floats
from scenarios.banks.sources import source_of
from scenarios.banks.traits import traits_of
from scenarios.data.banks import BankFile
from scenarios.data.failures import failures_among
from scenarios.data.frames import Source, as_path
from scenarios.experiments.running.batches import Arm
from scenarios.experiments.running.conduct import Findings, conduct
from scenarios.experiments.running.inputs import file_digest
from scenarios.experiments.running.options import Options, shows_options
from scenarios.experiments.running.study import Study
from scenarios.results.metrics import summarise
from scenarios.results.opening import Results
from scenarios.spec.files import ScenarioLike, load_scenario
from scenarios.spec.scenario import Scenario

_COLUMNS = ["replication", "bank_id", "time", "assets", "insurer_loss", "weight"]


@shows_options
def backtest(
    banks: Source | None, failures: Source, scenario: ScenarioLike = "crisis-2008", **options: Unpack[Options]
) -> Results:
    """Run the scenario on a bank file (or, with None, on its own), and score it against a list of failures.

    The window opens at the bank file's date and lasts the scenario's years.

    Args:
        banks: A bank file or DataFrame, with ids and a date.
        failures: The FDIC's list of failures, or a table with id and date. It is read only to score.
        scenario: A `Scenario`, a file or a bundled name.
    """
    scenario, failures = load_scenario(scenario), as_path(failures)
    scenario = scenario if banks is None else scenario.with_banks(banks)
    if len(scenario.banks) > 1 or scenario.banks[0].file is None:
        raise InputError("a backtest needs one group of banks, from a file: give --banks FILE")
    if scenario.market.loans is None:
        scenario = scenario.set(loans="fixed")
    source = source_of(scenario.banks[0])
    actual, notes = actual_failures(source, failures, scenario.years)

    def body(study: Study, scenario: Scenario) -> Findings:
        frames = study.run([Arm(scenario.name, scenario)])
        study.folder.publish_tables()
        simulated = Results(study.folder.path, unfinished=True).table("failures", _COLUMNS)
        tables, facts = score(actual, simulated, frames[0]["weight"].to_numpy(), scenario.years)
        assert source.date
        ends = [pd.Timestamp(source.date) + pd.DateOffset(years=year + 1) for year in tables["years"].index]
        tables["years"].insert(0, "year", [end.year for end in ends])
        tables["years"].insert(1, "ending", [str(end.date()) for end in ends])
        return Findings(summarise(frames), tables, facts)

    return conduct("backtest", scenario, {"failures": file_digest(failures)}, body, notes=notes, **options)


def actual_failures(
    source: BankFile, path: Path, years: float, may_be_none: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each bank: whether it failed within the window, when, and its cost over its assets."""
    listed = failures_among(source, path)
    if source.date is None:
        raise InputError("the bank file has no date, so the window is unknown: add one, as in --set date=2007-12-31")
    dates, start = listed.table["date"], pd.Timestamp(source.date)
    # Whole months, so that a year of the run is a calendar year whatever the leap days.
    months = 12 * (dates.dt.year - start.year) + dates.dt.month - start.month
    months += (dates.dt.day > start.day) & (not start.is_month_end)
    inside = (
        listed.table.assign(time=months / 12).query("0 < time <= @years").sort_values("date").drop_duplicates("bank_id")
    )
    banks = source.table.set_index("bank_id")
    found = inside.set_index("bank_id").reindex(banks.index)
    if found["time"].isna().all() and not may_be_none:
        raise InputError(
            f"{path}: none of these banks failed within {years:g} years of {source.date}, so there is nothing to score"
        )
    actual = pd.DataFrame(
        {
            "name": banks["name"],
            "capital": traits_of(source)["capital"].to_numpy(),
            "failed": found["time"].notna(),
            "time": found["time"],
            "cost": found["cost"],
            "cost_share": found["cost"] / found["assets"].where(found["assets"] > 0, banks["assets"]),
        }
    )
    doubts = _doubts(actual, dates.max(), start + pd.Timedelta(days=365.25 * years))
    return actual, [prefixed(f"{path.name}: ", note) for note in (*listed.notes, *doubts)]


def _doubts(actual: pd.DataFrame, last: pd.Timestamp, end: pd.Timestamp) -> Iterator[str]:
    """Signs that the list does not go with the bank file."""
    if (end - last).days > 365:
        yield f"The list ends on {last.date()}, so no bank counts as failing from then until {end.year}."
    costs = actual["cost_share"].dropna()
    if len(costs) and not 0.005 < costs.mean() < 1:
        yield f"The mean cost is {costs.mean():.2%} of assets: check that both are in one unit."


def score(
    actual: pd.DataFrame, simulated: pd.DataFrame, weights: Floats, years: float
) -> tuple[dict[str, pd.DataFrame], dict[str, object]]:
    """Tables by bank and by year, and the headline figures. Only the banks in `actual` count."""
    simulated = simulated[simulated["bank_id"].isin(actual.index)]
    weight = simulated["weight"] / weights.size
    banks = actual.assign(predicted=weight.groupby(simulated["bank_id"]).sum().reindex(actual.index, fill_value=0.0))

    def year_of(time: pd.Series) -> NDArray[np.int64]:
        return np.ceil(time.to_numpy() - 1e-9).astype(int) - 1

    counts = np.zeros((weights.size, int(np.ceil(years))))
    np.add.at(counts, (simulated["replication"], year_of(simulated["time"])), 1)
    counts = np.c_[counts, counts.sum(axis=1)]
    mean = (counts * weights[:, None]).mean(axis=0)
    low, high = np.quantile(counts, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf")
    by_year = {"actual": np.bincount(year_of(actual["time"].dropna()), minlength=mean.size - 1)}
    facts = {
        "actual_failures": int(actual["failed"].sum()),
        "failures": {"value": mean[-1], "low": low[-1], "high": high[-1]},
        "actual_cost_share": _or_none(actual["cost_share"].mean()),
        "cost_share": _or_none(
            (weight * simulated["insurer_loss"] / simulated["assets"]).sum() / (weight.sum() or np.nan)
        ),
        "actual_fund_loss": _or_none(actual["cost"].sum(min_count=1)),
        "fund_loss": float((weight * simulated["insurer_loss"]).sum()),
        "auc": _or_none(auc(banks["predicted"], banks["failed"])),
        "capital_auc": _or_none(auc(-banks["capital"], banks["failed"])),
    }
    years_table = pd.DataFrame(by_year | {"model": mean[:-1], "low": low[:-1], "high": high[:-1]})
    return {"scores": banks.reset_index(), "years": years_table, "deciles": _by_decile(banks)}, facts


def _by_decile(banks: pd.DataFrame) -> pd.DataFrame:
    """Decile 10 is the riskiest. Among banks of equal risk, those with less capital rank higher."""
    ranked = banks.sort_values(["predicted", "capital"], ascending=[True, False])
    grouped = ranked.groupby(1 + 10 * np.arange(len(ranked)) // len(ranked))
    return grouped.agg(banks=("failed", "size"), actual=("failed", "sum"), model=("predicted", "sum")).reset_index(
        names="decile"
    )


def auc(scores: pd.Series, failed: pd.Series) -> float:
    """The chance that a bank which failed outranks one which did not; ties count half."""
    failures, survivors = int(failed.sum()), int((~failed).sum())
    if not failures or not survivors:
        return np.nan
    return float((scores.rank()[failed].mean() - (failures + 1) / 2) / survivors)


def _or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
