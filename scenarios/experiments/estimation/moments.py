"""What the model must match: failures in crisis and in calm, their cost, charge-offs, and years with a loss.

Data and model both give one row for each bank and window, so that any subset of banks has its own moments.
"""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm import BankingModel, Stage, System
from abm.preparation.setup import Setup
from abm.threads import Mapper
from policies.errors import InputError
from regulators.terms import Standing
from scenarios.banks.calibration import with_peers
from scenarios.banks.peers import PEER_GROUPS
from scenarios.banks.traits import traits_of
from scenarios.data.banks import BankFile
from scenarios.experiments.backtest import actual_failures
from scenarios.spec.files import load_scenario
from scenarios.spec.scenario import Scenario

CRISIS_START = dt.date(2007, 12, 31)
CALM_STARTS = (dt.date(2001, 12, 31), dt.date(2014, 12, 31))
CALM_YEARS = 5
_CRISIS_RUNS, _CALM_RUNS, _BATCH = 300, 100, 25
_CALM_PEER_GROUPS = 24
_EARLY = 2  # years
# The industry's prime loans are those of its giants, and the panel's banks are mostly small.
_CHARGE_OFF_ERRORS = {"prime": 0.3, "risky": 0.1}
_LOSS_YEAR_ERROR = 0.1
OUTCOMES = ["failed", "failed_early", "cost_share", "costed", "cost", "loss_years", "years"]


class Window(NamedTuple):
    scenario: Scenario
    banks: pd.DataFrame  # by id: traits, and what in fact became of each
    peer_groups: int


def windows_of(
    file: Path, panel: Mapping[dt.date, BankFile], failures: Path, keys: Mapping[str, object]
) -> list[Window]:
    crisis = load_scenario("crisis-2008").set(replications=_CRISIS_RUNS)
    calm = Scenario(
        years=CALM_YEARS,
        replications=_CALM_RUNS,
        entry=False,
        stress={"random_shocks": False},
        market={"loans": "fixed"},
    )
    windows = []
    for start, scenario in ({CRISIS_START: crisis} | dict.fromkeys(CALM_STARTS, calm)).items():
        if (source := panel.get(start)) is None:
            continue
        actual, _ = actual_failures(source, failures, scenario.years, may_be_none=scenario is calm)
        later = [panel.get(start.replace(year=start.year + year)) for year in range(1, CALM_YEARS + 1)]
        earnings = pd.DataFrame(
            [banks.table.set_index("bank_id")["return_on_assets"] for banks in later if banks]
        ).T.reindex(actual.index)
        outcomes = {
            "failed": actual["failed"].astype(float),
            "failed_early": (actual["time"] <= _EARLY).astype(float),
            "cost_share": actual["cost_share"].fillna(0),
            "costed": actual["cost_share"].notna().astype(float),
            "cost": actual["cost"].fillna(0),
            "loss_years": (earnings < 0).sum(axis=1),
            "years": earnings.notna().sum(axis=1),
        }
        banks = traits_of(source).set_index(actual.index).assign(**outcomes)
        groups = PEER_GROUPS if scenario is crisis else _CALM_PEER_GROUPS
        windows.append(Window(scenario.with_banks(file).set(**keys, date=str(start)), banks, groups))
    if not any(window.banks["failed"].any() for window in windows[1:]):
        raise InputError(
            f"{failures}: none of the panel's banks failed in the {CALM_YEARS} calm years after "
            + " or ".join(map(str, CALM_STARTS))
        )
    return windows


def simulated(window: Window, estimates: Mapping[str, float], mapper: Mapper, effort: int = 1) -> pd.DataFrame:
    """The window's banks, with the model's expected outcomes in place of the true ones, on fixed draws."""
    scenario, runs = window.scenario.set(estimates=dict(estimates)), effort * window.scenario.replications
    setup = scenario.replace(banks=[with_peers(scenario.banks[0], scenario, mapper, window.peer_groups)]).prepare(
        mapper=mapper
    )
    totals = sum(
        mapper(_outcomes, [(setup, range(first, min(first + _BATCH, runs))) for first in range(0, runs, _BATCH)])
    )
    outcomes = pd.DataFrame(totals / runs).set_index(setup.population.bank_id)
    return window.banks.drop(columns=OUTCOMES).join(outcomes)


def _outcomes(batch: tuple[Setup, range]) -> pd.DataFrame:
    setup, runs = batch
    banks, per_year = len(setup.population), setup.settings.steps_per_year
    earned, years, loss_years = np.zeros((len(runs), banks)), np.zeros(banks), np.zeros(banks)

    def count_losses(system: System) -> None:
        earned[:] += system.books.earnings - system.books.premium
        if system.step % per_year == 0:
            reporting = system.books.standing == Standing.OPEN
            years[:] += reporting.sum(axis=0)
            loss_years[:] += (reporting & (earned < 0)).sum(axis=0)
            earned[:] = 0.0

    model = BankingModel(setup, runs, threads=1, stages=[Stage("losses", count_losses, after="contagion")])
    model.run_model()
    failures = model.recorder.tables()["failures"].to_pandas()
    column = pd.Index(setup.population.bank_id).get_indexer(failures["bank_id"])
    paid = failures["resolution"] != "bail_out"

    def by_bank(figure: pd.Series) -> np.ndarray:
        return np.bincount(column[column >= 0], (figure * paid)[column >= 0], banks)

    failed, cost = by_bank(paid), failures["insurer_loss"]
    figures = (
        failed,
        by_bank(failures["time"] <= _EARLY),
        by_bank(cost / failures["assets"]),
        failed,
        by_bank(cost),
        loss_years,
        years,
    )
    return pd.DataFrame(dict(zip(OUTCOMES, figures, strict=True)))


def moments(windows: list[pd.DataFrame], charge_offs: Mapping[str, float]) -> pd.DataFrame:
    """Each moment's `value`, and the `error` of its logarithm if these are the data. The crisis is the first window."""
    crisis, calm = windows[0], pd.concat(windows[1:])
    risky, rows = crisis["loans"] * crisis["risky"], {}

    def count(name: str, failed: pd.Series) -> None:
        rows[name] = (failed.sum() + 0.5, 1 / np.sqrt(failed.sum() + 0.5))  # the half keeps the logarithm finite

    count("Crisis failures: construction loans under 5% of assets", crisis["failed"][risky < 0.05])
    count("Crisis failures: construction loans of 5% to 20%", crisis["failed"][(risky >= 0.05) & (risky < 0.2)])
    count("Crisis failures: construction loans above 20%", crisis["failed"][risky >= 0.2])
    count("Crisis failures: problem loans beyond reserves above 2%", crisis["failed"][crisis["problem_loans"] > 0.02])
    count("Crisis failures: in the first two years", crisis["failed_early"])
    troubled = (calm["problem_loans"] > 0.02) | (calm["earnings"] < 0)
    count("Calm failures: banks with a loss or with those problem loans", calm["failed"][troubled])
    count("Calm failures: other banks", calm["failed"][~troubled])
    for name, low, high in (
        ("below $100 million", 0, 1e8),
        ("in between", 1e8, 1e9),
        ("above $1 billion", 1e9, np.inf),
    ):
        banks = crisis[crisis["dollars"].between(low, high, inclusive="left")]
        if (failures := banks["costed"].sum()) > 0:  # costs spread by about half of their mean
            rows[f"Cost of a failure over assets: {name}"] = (
                max(banks["cost_share"].sum() / failures, 1e-3),
                0.5 / np.sqrt(failures),
            )
    rows["Share of banks with a loss in a calm year"] = (
        (calm["loss_years"].sum() + 0.5) / calm["years"].sum(),
        _LOSS_YEAR_ERROR,
    )
    rows |= {
        f"Charge-offs in the crisis: {name} loans": (rate, _CHARGE_OFF_ERRORS[name])
        for name, rate in charge_offs.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["value", "error"])
