"""The stretches of history that the estimator replays, with what became of each bank in fact and in the model."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm import BankingModel, Stage, System
from abm.kinds.cohort import Solved
from abm.preparation.setup import Setup
from abm.preparation.solving import Request
from abm.threads import Mapper
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.parameters import Values
from regulators.resolution import BAIL_OUT
from regulators.terms import Standing
from scenarios.banks.calibration import with_new_risks
from scenarios.banks.traits import traits_of
from scenarios.data.banks import BankFile
from scenarios.experiments.backtest import actual_failures
from scenarios.experiments.estimation.industry import BANDS
from scenarios.experiments.estimation.measuring import LARGE_LOSS
from scenarios.spec.files import load_scenario
from scenarios.spec.scenario import Scenario

CRISIS_START = dt.date(2007, 12, 31)
CALM_STARTS = (dt.date(2001, 12, 31), dt.date(2014, 12, 31))
BOOM_START, BOOM_YEARS = CALM_STARTS[0], 6
CALM_YEARS = 5
_CRISIS_RUNS, _CALM_RUNS, _BOOM_RUNS, _BATCH = 300, 100, 4, 25
_EARLY, _PROVIDING, _SINKING = 2, 3, 4  # years: of early failures, of provisions, and of earnings by capital
_MOST_PROVISIONS = 0.3  # of assets; more comes of a merger
BY_BAND = [f"{figure}_{band}" for figure in ("earned", "quarters") for band in range(len(BANDS) - 1)]


class Window(NamedTuple):
    name: str
    scenario: Scenario
    banks: pd.DataFrame  # by id: traits, and what in fact became of each


class Fitted(NamedTuple):
    """A window's banks, fitted and solved under some estimates."""

    scenario: Scenario
    setup: Setup


def windows_of(file: Path, panel: Mapping[dt.date, BankFile], failures: Path, keys: Values) -> list[Window]:
    """The crisis, and then the calm ones."""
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
        if start in panel:
            actual, _ = actual_failures(panel[start], failures, scenario.years, may_be_none=scenario is calm)
            banks = traits_of(panel[start]).set_index(actual.index).assign(**_in_fact(panel, start, actual))
            windows.append(Window(str(start), scenario.with_banks(file).set(**keys, date=str(start)), banks))
    if not any(window.banks["failed"].any() for window in windows[1:]):
        raise InputError(
            f"{failures}: none of the panel's banks failed in the {CALM_YEARS} calm years after "
            + " or ".join(map(str, CALM_STARTS))
        )
    return windows


def boom_window(windows: list[Window]) -> Window | None:
    """The banks of 2001, through a boom that lasts until the crisis."""
    for window in windows:
        if window.name == str(BOOM_START):
            stress = {"random_shocks": False, "booms": [{"years": BOOM_YEARS}]}
            scenario = window.scenario.replace(years=BOOM_YEARS, replications=_BOOM_RUNS, stress=stress)
            return window._replace(name="boom", scenario=scenario)
    return None


def _in_fact(panel: Mapping[dt.date, BankFile], start: dt.date, actual: pd.DataFrame) -> dict[str, pd.Series]:
    def later(column: str, years: Iterable[int]) -> pd.DataFrame:
        """[bank, year]"""
        dates = [start.replace(year=start.year + year) for year in years]
        tables = {
            date: panel[date].table.set_index("bank_id").reindex(columns=[column]) for date in dates if date in panel
        }
        return pd.DataFrame({date: table[column] for date, table in tables.items()}).reindex(actual.index)

    earnings = later("return_on_assets", range(1, CALM_YEARS + 1))
    provided = later("provisions", range(1, _PROVIDING + 1)).sum(axis=1, min_count=_PROVIDING)
    provided = (
        (provided / later("assets", range(_PROVIDING + 1)).mean(axis=1))
        .clip(0, _MOST_PROVISIONS)
        .mask(actual["failed"])
    )
    return {
        "failed": actual["failed"].astype(float),
        "failed_early": (actual["time"] <= _EARLY).astype(float),
        "cost_share": actual["cost_share"].fillna(0),
        "costed": actual["cost_share"].notna().astype(float),
        "cost": actual["cost"].fillna(0),
        "years": earnings.notna().sum(axis=1),
        "loss_years": (earnings < 0).sum(axis=1),
        "large_losses": (earnings < -LARGE_LOSS).any(axis=1).astype(float),
        "survived": provided.notna().astype(float),
        "provided": provided.fillna(0),
        "provided_squared": provided.fillna(0) ** 2,
    }


def fitted(window: Window, estimates: Values, mapper: Mapper) -> Fitted:
    scenario = window.scenario.set(estimates=dict(estimates)).calibrated(mapper)
    return Fitted(scenario, scenario.prepare(mapper=mapper))


def holding_policies(near: Fitted, estimates: Values) -> Setup:
    """Banks meet the risks of these estimates with the policies that they have. That is quick, and shows the slopes."""

    def hold(_: Callable[[Request], Solved], requests: Iterable[Request]) -> list[Any]:
        return [
            Solved(
                dataclasses.replace(old.policy, problem=new.kind.problem(new.own, new.context, old.premium)),
                old.premium,
                new.context,
            )
            for old, new in zip(near.setup.phases[1].solved, requests, strict=True)
        ]

    return near.scenario.replace(banks=[with_new_risks(near.scenario.banks[0], estimates)]).prepare(mapper=hold)  # type: ignore[arg-type]


def simulated(setup: Setup, runs: int, mapper: Mapper) -> pd.DataFrame:
    """By bank: the model's expected outcomes, under the names of the true ones, on fixed draws."""
    batches = [(setup, range(first, min(first + _BATCH, runs))) for first in range(0, runs, _BATCH)]
    return pd.DataFrame(sum(mapper(_outcomes, batches)) / runs).set_index(setup.population.bank_id)


class _Tally:
    """Keeps the yearly figures that banks' own accounts would show."""

    def __init__(self, runs: int, banks: int) -> None:
        self.sums = {name: np.zeros(banks) for name in ("years", "loss_years", *BY_BAND)}
        self.large_loss = np.zeros((runs, banks), np.bool_)
        self._this_year, self.provided = np.zeros((2, runs, banks))

    def before_earning(self, system: System) -> None:
        books = system.books
        self._weak = np.nonzero((books.capital <= BANDS[-1]) & (books.capital > BANDS[0]))
        self._band = np.searchsorted(BANDS, books.capital[self._weak]) - 1

    def after_earning(self, system: System) -> None:
        books, (year, part) = system.books, divmod(system.step, system.settings.steps_per_year)
        earned = books.earnings - books.premium
        self._this_year += earned
        for band in range(len(BANDS) - 1) if system.step * system.dt <= _SINKING else ():
            banks, figures = self._weak[1][self._band == band], earned[self._weak][self._band == band]
            self.sums[f"earned_{band}"] += np.bincount(banks, figures / system.dt, earned.shape[1])
            self.sums[f"quarters_{band}"] += np.bincount(banks, minlength=earned.shape[1])
        if not part:
            reporting = books.standing == Standing.OPEN
            self.sums["years"] += reporting.sum(axis=0)
            self.sums["loss_years"] += (reporting & (self._this_year < 0)).sum(axis=0)
            self.large_loss |= reporting & (self._this_year < -LARGE_LOSS)
            self._this_year[:] = 0.0
            if year == _PROVIDING:
                self.provided = np.minimum(books.loan_losses / system.population.size, _MOST_PROVISIONS)


def _outcomes(batch: tuple[Setup, range]) -> pd.DataFrame:
    setup, runs = batch
    tally = _Tally(len(runs), len(setup.population))
    stages = [
        Stage("weak", tally.before_earning, after="economy"),
        Stage("tally", tally.after_earning, after="contagion"),
    ]
    model = BankingModel(setup, runs, threads=1, stages=stages)
    model.run_model()
    failures, books = model.recorder.failures(), model.books
    counted = failures["founder"] & (failures["resolution"] != BAIL_OUT)

    def by_bank(figure: np.ndarray | float) -> Floats:
        return np.bincount(failures["column"], figure * counted, len(setup.population)).astype(float)

    survived = books.standing == Standing.OPEN
    outcomes = {
        "failed": by_bank(1.0),
        "failed_early": by_bank(failures["step"] * model.dt <= _EARLY),
        "cost_share": by_bank(failures["insurer_loss"] / failures["assets"]),
        "costed": by_bank(1.0),
        "cost": by_bank(failures["insurer_loss"]),
        "large_losses": tally.large_loss.sum(axis=0),
        "survived": survived.sum(axis=0),
        "provided": (survived * tally.provided).sum(axis=0),
        "provided_squared": (survived * tally.provided**2).sum(axis=0),
        "closing_risky": (books.loans * books.risky).sum(axis=0),
    }
    return pd.DataFrame(outcomes | tally.sums)
