"""The method of simulated moments, by Gauss-Newton steps on the logarithms of parameters and moments.

Every trial refits the peer groups and meets the same draws. Ranges are two standard errors, widened where the
moments are missed by more than their own errors.
"""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from abm.threads import Mapper
from policies.errors import ConvergenceError, InputError
from policies.numerics.gaussian import Floats
from regulators.migrations import stamped
from scenarios.banks import parameters
from scenarios.banks.group import Banks
from scenarios.banks.parameters import Entry
from scenarios.data.banks import BankFile, read_panel
from scenarios.data.frames import Source, as_path
from scenarios.experiments.backtest import auc
from scenarios.experiments.estimation import measuring
from scenarios.experiments.estimation.moments import CALM_STARTS, CRISIS_START, Window, moments, simulated, windows_of
from scenarios.experiments.running.workers import workers
from scenarios.results.folder import new_folder
from scenarios.results.progress import Progress
from scenarios.spec.files import refuse_existing, write_new

if TYPE_CHECKING:
    from distributed import Client

# Each estimated parameter, with the bounds of the search.
ESTIMATED = {
    "prime_crisis_pd": (0.002, 0.15),
    "risky_crisis_pd": (0.01, 0.4),
    "prime_correlation": (0.02, 0.6),
    "risky_correlation": (0.05, 0.8),
    "problem_loan_loss": (0.02, 3.0),
    "calm_share": (0.02, 1.0),
    "resolution_cost": (0.05, 0.6),
    "resolution_slope": (0.005, 0.2),
}
_LOWEST, _HIGHEST = np.log(list(ESTIMATED.values())).T
_NEEDED = {
    "construction_loans": "LNRECONS",
    "loans": "LNLSGR",
    "problem_loans": "NCLNLS",
    "loan_reserves": "LNATRES",
    "return_on_assets": "NETINC",
}
_FEWEST_FAILURES = 20
_NUDGE, _LONGEST_STEP, _MOST_ROUNDS, _SMALL_GAIN = 0.15, 0.7, 8, 0.5
_SCORING = 6  # times the replications: a ranking needs more of them than a total does
_OPENING = """\
# The system-wide parameters of fitted banks, each with its range and its source.
# To use them, give this file's name as `estimates` under [[banks]].

"""


class Estimation(NamedTuple):
    """What `estimate` found.

    Attributes:
        file: The estimates, for the key `estimates` of `[[banks]]`.
        parameters: Every parameter's value and range, and how it was found.
        moments: Each moment in the data and in the model.
        scores: The backtest's figures: in fact, in sample, and on banks held out from the estimation.
    """

    file: Path
    parameters: pd.DataFrame
    moments: pd.DataFrame
    scores: pd.DataFrame


class _Problem(NamedTuple):
    windows: list[Window]
    known: Mapping[str, float]
    crisis_charge_offs: Mapping[str, float]
    mapper: Mapper

    def values(self, point: Floats) -> dict[str, float]:
        return {
            **self.known,
            **{name: float(f"{value:.3g}") for name, value in zip(ESTIMATED, np.exp(point), strict=True)},
        }

    def run(self, point: Floats, effort: int = 1) -> list[pd.DataFrame]:
        return [simulated(window, self.values(point), self.mapper, effort) for window in self.windows]

    def table(self, point: Floats, model: list[pd.DataFrame], left_out: pd.Index | None = None) -> pd.DataFrame:
        def kept(windows: list[pd.DataFrame]) -> list[pd.DataFrame]:
            return [banks.drop(index=[] if left_out is None else left_out, errors="ignore") for banks in windows]

        values = self.values(point)
        charged = {
            name: values[f"{name}_crisis_pd"] * (values[f"{name}_lgd"] + values[f"{name}_margin"])
            for name in self.crisis_charge_offs
        }
        data = moments(kept([window.banks for window in self.windows]), self.crisis_charge_offs)
        return data.rename(columns={"value": "data"}).assign(model=moments(kept(model), charged)["value"]).dropna()

    def misses(self, point: Floats, model: list[pd.DataFrame], left_out: pd.Index | None = None) -> Floats:
        """In standard errors."""
        table = self.table(point, model, left_out)
        return (np.log(table["model"] / table["data"]) / table["error"]).to_numpy()


class _Local(NamedTuple):
    """The model at a point, and a nudge away from it in each parameter."""

    point: Floats
    model: list[pd.DataFrame]
    nudged: list[tuple[Floats, list[pd.DataFrame]]]

    def slopes(self, problem: _Problem, left_out: pd.Index | None = None) -> Floats:
        here = problem.misses(self.point, self.model, left_out)
        return np.transpose(
            [(problem.misses(*there, left_out) - here) / (there[0] - self.point).sum() for there in self.nudged]
        )

    def step(self, problem: _Problem, left_out: pd.Index | None = None, reach: float = _LONGEST_STEP) -> Floats:
        from scipy.optimize import lsq_linear

        bounds = np.maximum(_LOWEST - self.point, -reach), np.minimum(_HIGHEST - self.point, reach)
        return lsq_linear(self.slopes(problem, left_out), -problem.misses(self.point, self.model, left_out), bounds).x


def estimate(
    banks: Source,
    failures: Source,
    *,
    profile: str | Path | None = None,
    folds: int = 5,
    keys: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    dask: "str | Client | None" = None,
    threads: int | None = None,
    progress: bool = False,
) -> Estimation:
    """Fit the system-wide parameters to the failures of 2008-13 and of calm years, and write them with their ranges.

    Args:
        banks: A panel with the year ends of 2007 to 2011, and that of 2001 or 2014 with the year after it.
        failures: The FDIC's list of failures, or a table with id, date and cost.
        profile: The FDIC's Quarterly Banking Profile, for charge-offs. By default, the rates that we found in it.
        folds: Score the estimates on this many held-out parts of the banks. 0 skips that.
        keys: Keys of `[[banks]]`, such as `columns` and `unit`, or `estimates` to start from.
        out: A new .toml file, or a folder for it. By default, a new folder under outputs/.
        dask: A Dask scheduler's address, or a `distributed.Client`.
        threads: By default, every core.
        progress: Show what is being done.
    """
    if folds == 1 or not 0 <= folds <= 20:
        raise InputError(f"folds = {folds} is not allowed: it must be 0, or from 2 to 20")
    file = None if out is None else Path(out) if Path(out).suffix == ".toml" else Path(out) / "estimates.toml"
    if file:
        refuse_existing(file)
    if clashing := sorted((keys or {}).keys() & {*ESTIMATED, "file", "date"}):
        raise InputError(f"{clashing[0]} cannot be set here, because the estimation sets it")
    spec = Banks(file=banks, **keys or {})
    panel_file = as_path(banks)
    panel = _checked(
        panel_file,
        read_panel(panel_file, **{name: getattr(spec, name) for name in ("decimal", "encoding", "columns", "unit")}),
    )
    windows = windows_of(panel_file, panel, as_path(failures), keys or {})
    if (count := int(windows[0].banks["failed"].sum())) < _FEWEST_FAILURES or not windows[0].banks["costed"].any():
        raise InputError(
            f"{count} of the panel's banks failed in 2008-13. The estimation needs {_FEWEST_FAILURES}, "
            "and a column with their cost"
        )
    rates = measuring.CHARGE_OFFS if profile is None else measuring.charge_offs(Path(profile))
    entries = parameters.entries(spec.estimates)
    entries |= measuring.measure(panel, rates, entries)

    with workers(threads, dask) as pool, Progress(progress) as shown:
        problem = _Problem(
            windows, {name: entry.value for name, entry in entries.items()}, rates["crisis"].to_dict(), pool.map
        )
        best = _search(
            problem, np.clip(np.log([max(entries[name].value, 1e-9) for name in ESTIMATED]), _LOWEST, _HIGHEST), shown
        )
        shown.say("Scoring the estimates")
        scores = {
            "actual": _scores(windows, [window.banks for window in windows]),
            "in sample": _scores(windows, problem.run(best.point, _SCORING)),
        }
        if folds:
            scores["held out"] = _scores(windows, _held_out(problem, best, folds, shown))
    entries |= _with_ranges(problem, best)
    file = file or new_folder("estimate") / "estimates.toml"
    write_new(file, _OPENING + tomli_w.dumps(stamped({name: entry._asdict() for name, entry in entries.items()})))
    table = pd.DataFrame(entries.values(), index=pd.Index(entries, name="parameter"))
    return Estimation(file, table, problem.table(best.point, best.model)[["data", "model"]], pd.DataFrame(scores))


def _checked(path: Path, panel: dict[dt.date, BankFile]) -> dict[dt.date, BankFile]:
    years = [CRISIS_START.year, *measuring.CRISIS_YEARS]
    lacking = [str(year) for year in years if CRISIS_START.replace(year=year) not in panel]
    if not any({start, start.replace(year=start.year + 1)} <= panel.keys() for start in CALM_STARTS):
        lacking.append(" or ".join(f"{start.year} with {start.year + 1}" for start in CALM_STARTS))
    if lacking:
        raise InputError(f"{path}: the panel is too short. It lacks the year ends of {', '.join(lacking)}")
    opening = panel[CRISIS_START]
    if missing := [
        f"{name} ({code})"
        for name, code in _NEEDED.items()
        if name not in opening.table or opening.table[name].isna().all()
    ]:
        raise InputError(
            f"{path}: the panel lacks {', '.join(missing)}. Name a column of another header with `columns`"
        )
    if opening.unit is None:
        raise InputError(
            f'{path}: the cost of a failure goes by size, so give the unit, as in --set unit="thousand dollars"'
        )
    return panel


def _search(problem: _Problem, point: Floats, progress: Progress) -> _Local:
    model = problem.run(point)
    for number in range(1, _MOST_ROUNDS + 1):
        distance, nudged = np.square(problem.misses(point, model)).sum(), []
        for place, name in enumerate(ESTIMATED):
            progress.say(f"Round {number}, distance {distance:.1f}: trying {name}")
            there = point + _NUDGE * (np.arange(point.size) == place) * (
                1 if point[place] + _NUDGE <= _HIGHEST[place] else -1
            )
            nudged.append((there, problem.run(there)))
        here = _Local(point, model, nudged)
        for reach in _LONGEST_STEP / np.array([1, 3, 9]):
            point = here.point + here.step(problem, reach=reach)
            model = problem.run(point)
            if np.square(problem.misses(point, model)).sum() < distance - _SMALL_GAIN:
                break
        else:
            return here
    raise ConvergenceError(f"the estimates were still moving after {_MOST_ROUNDS} rounds")


def _with_ranges(problem: _Problem, best: _Local) -> dict[str, Entry]:
    misses, slopes = problem.misses(best.point, best.model), best.slopes(problem)
    misfit = max(np.square(misses).sum() / max(misses.size - best.point.size, 1), 1.0)
    reach = 2 * np.sqrt(misfit * np.linalg.inv(slopes.T @ slopes + 1e-6 * np.eye(best.point.size)).diagonal())
    low, high = (problem.values(np.clip(best.point + sign * reach, _LOWEST, _HIGHEST)) for sign in (-1, 1))
    values = problem.values(best.point)
    return {
        name: Entry(
            values[name],
            low[name],
            high[name],
            "estimated",
            "Simulated moments" + ", at a bound of the search" * (values[name] in bounds),
        )
        for name, bounds in ESTIMATED.items()
    }


def _held_out(problem: _Problem, best: _Local, folds: int, progress: Progress) -> list[pd.DataFrame]:
    """Each bank's outcomes under parameters fitted to the other folds: one more step, on their moments alone."""
    ids = pd.concat(best.model).index.unique().sort_values()
    fold, parts = np.random.default_rng(0).permutation(ids.size) % folds, []
    for number in range(folds):
        progress.say(f"Fold {number + 1} of {folds}")
        unseen = ids[fold == number]
        parts.append(
            [
                banks[banks.index.isin(unseen)]
                for banks in problem.run(best.point + best.step(problem, unseen), _SCORING)
            ]
        )
    return [
        pd.concat(pieces).reindex(window.banks.index) for window, *pieces in zip(problem.windows, *parts, strict=True)
    ]


def _scores(windows: list[Window], outcomes: list[pd.DataFrame]) -> dict[str, float]:
    crisis, failed = outcomes[0], windows[0].banks["failed"] > 0
    return {
        "AUC for failure in 2008-13": np.nan if crisis is windows[0].banks else auc(crisis["failed"], failed),
        "Failures in 2008-13": crisis["failed"].sum(),
        "Mean cost over assets": crisis["cost_share"].sum() / crisis["costed"].sum(),
        "The fund's loss over all assets": crisis["cost"].sum() / crisis["assets"].sum(),
    } | {
        f"Failures in {window.scenario.years:g} years from {window.scenario.banks[0].date}": banks["failed"].sum()
        for window, banks in zip(windows[1:], outcomes[1:], strict=True)
    }
