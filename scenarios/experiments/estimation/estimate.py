"""The estimation of the system-wide parameters, from a panel of banks and a list of failures."""

import datetime as dt
import hashlib
import logging
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from policies.errors import InputError
from policies.numerics.sources import source_digest
from regulators.migrations import stamped
from scenarios.banks import parameters
from scenarios.banks.group import Banks
from scenarios.banks.parameters import Entry, LoanHistory
from scenarios.data.banks import BankFile, read_panel
from scenarios.data.failures import failures_among
from scenarios.data.frames import Source, as_path
from scenarios.data.paths import read_drivers
from scenarios.experiments.backtest import auc
from scenarios.experiments.estimation import industry, measuring
from scenarios.experiments.estimation.search import ESTIMATED, Local, Trials, search, with_ranges
from scenarios.experiments.estimation.windows import CALM_STARTS, CRISIS_START, Window, boom_window, windows_of
from scenarios.experiments.running.inputs import file_digest
from scenarios.experiments.running.workers import workers
from scenarios.results.folder import new_folder
from scenarios.results.progress import Progress
from scenarios.spec.files import refuse_existing, write_new

if TYPE_CHECKING:
    from distributed import Client

_NEEDED = {
    "construction_loans": "LNRECONS",
    "loans": "LNLSGR",
    "problem_loans": "NCLNLS",
    "loan_reserves": "LNATRES",
    "return_on_assets": "NETINC",
}
_FEWEST_FAILURES = 20
_SCORING = 4  # times the replications: a ranking needs more of them than a total does
_BOOM_DEMANDS = (1.0, 2.5, 4.0, 6.0, 10.0)  # the growth of loans is interpolated between these
_OPENING = """\
# The system-wide parameters of fitted banks, each with its range and its source, and then each class of loans.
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


def estimate(
    banks: Source,
    failures: Source,
    *,
    profile: str | Path | None = None,
    history: str | Path | None = None,
    quarters: str | Path | None = None,
    folds: int = 5,
    keys: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    dask: "str | Client | None" = None,
    threads: int | None = None,
    progress: bool = False,
) -> Estimation:
    """Fit the system-wide parameters to the failures of 2008-13 and of calm years, and write them with their ranges.

    Args:
        banks: A panel with the year ends of 2007 to 2011, and that of 2001 or 2014 with the year after it.
        failures: The FDIC's list of failures, or a table with id, date and cost.
        profile: The FDIC's Quarterly Banking Profile, for charge-offs. By default, the rates that we found in it.
        history: With it, the Federal Reserve's table of past unemployment and prices, for the equations of losses.
        quarters: Banks' CERT, REPDTE, ASSET, RBCT1J and NETINC in each quarter, for earnings by level of capital.
            By default, the earnings that we found.
        folds: Score the estimates on this many held-out parts of the banks. 0 skips that.
        keys: Keys of `[[banks]]`, such as `columns` and `unit`, or `estimates` to start from. A parameter that
            you give stays as you gave it.
        out: A new .toml file, or a folder for it. By default, a new folder under outputs/.
        resume: Finish an estimation that was stopped, with the same `out`.
        dask: A Dask scheduler's address, or a `distributed.Client`.
        threads: By default, every core.
        progress: Show what is being done.
    """
    if folds == 1 or not 0 <= folds <= 20:
        raise InputError(f"folds = {folds} is not allowed: it must be 0, or from 2 to 20")
    if resume and out is None:
        raise InputError("--resume needs --out, the file of the estimation to finish")
    if history is not None and profile is None:
        raise InputError("history goes with profile: the equations of losses need both")
    file = None if out is None else Path(out) if Path(out).suffix == ".toml" else Path(out) / "estimates.toml"
    if file:
        refuse_existing(file)
    if clashing := sorted((keys or {}).keys() & {"file", "date"}):
        raise InputError(f"{clashing[0]} cannot be set here, because the estimation sets it")
    fixed = {name: value for name, value in (keys or {}).items() if name in parameters.entries()}
    keys = {name: value for name, value in (keys or {}).items() if name not in fixed}
    spec, panel_file, failures = Banks(file=banks, **keys), as_path(banks), as_path(failures)
    options = {name: getattr(spec, name) for name in ("decimal", "encoding", "columns", "unit")}
    panel = _checked(panel_file, read_panel(panel_file, **options))
    windows = windows_of(panel_file, panel, failures, keys)
    if (count := int(windows[0].banks["failed"].sum())) < _FEWEST_FAILURES or not windows[0].banks["costed"].any():
        raise InputError(
            f"{count} of the panel's banks failed in 2008-13. The estimation needs {_FEWEST_FAILURES}, "
            "and a column with their cost"
        )
    histories, entries = (
        measuring.typical_sizes(panel[CRISIS_START], parameters.histories(spec.estimates)),
        parameters.entries(spec.estimates),
    )
    if profile is not None:
        drivers = None if history is None else read_drivers(history)
        histories |= industry.loan_histories(histories, industry.charge_off_rates(Path(profile)), drivers)
    earnings = industry.EARNINGS_BY_CAPITAL if quarters is None else industry.earnings_by_capital(Path(quarters))
    listed = failures_among(panel[CRISIS_START], failures).table
    entries |= measuring.measure(panel, listed, histories, entries, fixed)
    checked = parameters.values(fixed)  # type: ignore[arg-type]
    entries |= {name: Entry(checked[name], checked[name], checked[name], "judged", "Given") for name in fixed}
    if not (names := [name for name in ESTIMATED if name not in fixed]):
        raise InputError("every parameter that could be estimated is given: leave one out")

    file = file or new_folder("estimate") / "estimates.toml"
    work = _work_folder(file, [file_digest(panel_file), file_digest(failures), repr(keys)], resume)
    try:
        with workers(threads, dask) as pool, Progress(progress) as shown:
            trials = Trials(windows, _as_table(entries, histories, whole=False), names, earnings, pool.map, work)
            if "boom_demand" not in fixed and (boom := boom_window(windows)):
                entries["boom_demand"] = _boom_demand(trials, boom, shown.say)
                trials.known = _as_table(entries, histories, whole=False)
            best = search(trials, {name: entry.value for name, entry in entries.items()}, shown.say)
            shown.say("Scoring the estimates")
            outcomes = {
                "actual": [window.banks for window in windows],
                "in sample": trials.run(best.point, effort=_SCORING),
            }
            outcomes |= {"held out": _held_out(trials, best, folds, shown.say)} if folds else {}
    except (KeyboardInterrupt, OSError):
        logging.getLogger("bankabm").warning("Stopped. To finish, repeat the command with: --out %s --resume", file)
        raise
    entries |= with_ranges(trials, best)
    write_new(file, _OPENING + tomli_w.dumps(stamped(_as_table(entries, histories, whole=True))))
    shutil.rmtree(work.parent, ignore_errors=True)
    table = pd.DataFrame(entries.values(), index=pd.Index(entries, name="parameter"))
    scores = pd.DataFrame({name: _scores(windows, banks) for name, banks in outcomes.items()})
    return Estimation(file, table, trials.table(best.model)[["data", "model"]].rename_axis(None), scores)


def _as_table(entries: Mapping[str, Entry], histories: Mapping[str, LoanHistory], whole: bool) -> dict[str, object]:
    table: dict[str, object] = {name: entry._asdict() if whole else entry.value for name, entry in entries.items()}
    return table | {f"{name}_loans": history.model_dump() for name, history in histories.items()}


def _work_folder(file: Path, inputs: list[str], resume: bool) -> Path:
    """Where trials wait until the estimation is done. Its name holds all that they depend on."""
    parent = file.with_name(f".{file.name}.work")
    folder = parent / hashlib.sha256(repr([*inputs, source_digest(__name__)]).encode()).hexdigest()[:16]
    if any(parent.glob("*/*.parquet")) and not resume:
        raise InputError(f"an estimation into {file} was stopped: add --resume to finish it, or choose another name")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {file.parent}: {error.strerror}") from None
    return folder


def _checked(path: Path, panel: dict[dt.date, BankFile]) -> dict[dt.date, BankFile]:
    years = [CRISIS_START.year, *industry.CRISIS_YEARS]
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


def _boom_demand(trials: Trials, boom: Window, say: Callable[[str], None]) -> Entry:
    """The one at which the mean bank's risky loans grow as they did from 2001 to 2007.

    The range runs from the growth of the industry's total to that of the mean bank, and as far again beyond.
    """
    before, after = (banks["loans"] * banks["risky_share"] for banks in (boom.banks, trials.windows[0].banks))
    of_mean = after.mean() / before.mean()
    of_total = np.average(after, weights=trials.windows[0].banks["assets"]) / np.average(
        before, weights=boom.banks["assets"]
    )
    growth: list[float] = []
    for demand in _BOOM_DEMANDS:
        say(f"Trying a boom_demand of {demand:g}")
        banks = trials.run_window(boom, {"boom_demand": demand})
        growth.append(banks["closing_risky"].sum() / banks["survived"].sum() / before.mean())
        if growth[-1] > of_mean + abs(of_mean - of_total):
            break
    wanted = of_mean + abs(of_mean - of_total) * np.array([0, -1, 1])
    value, low, high = np.interp(wanted, np.maximum.accumulate(growth), _BOOM_DEMANDS[: len(growth)]).round(1).tolist()
    return Entry(
        value,
        low,
        high,
        "estimated",
        f"Panel: the mean bank's construction loans grew {of_mean:.1f} times from 2001 to 2007",
    )


def _held_out(trials: Trials, best: Local, folds: int, say: Callable[[str], None]) -> list[pd.DataFrame]:
    """Each bank's outcomes under parameters fitted to the other folds: one more step, on their moments alone."""
    ids = pd.concat(best.model).index.unique().sort_values()
    fold, parts = np.random.default_rng(0).permutation(ids.size) % folds, []
    for number in range(folds):
        say(f"Fold {number + 1} of {folds}")
        unseen = ids[fold == number]
        parts.append(
            [
                banks[banks.index.isin(unseen)]
                for banks in trials.run(best.point + best.step(trials, unseen), held_at=best.point, effort=_SCORING)
            ]
        )
    return [
        pd.concat(pieces).reindex(window.banks.index) for window, *pieces in zip(trials.windows, *parts, strict=True)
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
