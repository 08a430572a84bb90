"""The method of simulated moments, by Gauss-Newton steps on the logarithms of parameters.

Every trial meets the same draws. Each step is tried on banks that are fitted and solved anew. The slopes that suggest
it come from banks that keep their policies, which is many times quicker.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.threads import Mapper
from policies.errors import ConvergenceError
from policies.numerics.gaussian import Floats
from policies.parameters import Values
from scenarios.banks.parameters import Entry
from scenarios.experiments.estimation.moments import moments
from scenarios.experiments.estimation.windows import Fitted, Window, fitted, holding_policies, simulated
from scenarios.results.folder import write_whole

# Each parameter, with the bounds of the search.
ESTIMATED = {
    "prime_crisis_pd": (0.002, 0.15),
    "risky_crisis_pd": (0.01, 0.4),
    "household_slope": (0.01, 1.0),
    "commercial_slope": (0.01, 1.0),
    "brokered_effect": (0.05, 10.0),
    "prime_correlation": (0.02, 0.6),
    "risky_correlation": (0.02, 0.8),
    "hidden_risk": (0.05, 2.0),
    "luck_slope": (0.01, 0.6),
    "problem_loan_loss": (0.02, 3.0),
    "calm_share": (0.02, 1.0),
    "decay_rate": (0.02, 2.0),
    "crisis_decay": (0.5, 5.0),
    "mishap_rate": (0.0001, 0.02),
    "resolution_cost": (0.05, 0.6),
    "resolution_slope": (0.005, 0.2),
}
_FELT_IN_CALM = (
    "prime_correlation",
    "luck_slope",
    "hidden_risk",
    "problem_loan_loss",
    "calm_share",
    "decay_rate",
    "mishap_rate",
)
_NUDGE, _MOST_ROUNDS, _SMALL_GAIN = 0.15, 10, 2.0
_REACH = (0.5, 0.25, 0.125)  # of the steps that are tried in turn
_FOR_SLOPES = 1 / 3  # times the replications
Outcomes = list[pd.DataFrame]  # for each window


@dataclass
class Trials:
    """Runs the model at points of the search. Each trial is saved in `folder`, so that a search can be resumed."""

    windows: list[Window]
    known: Values  # every estimate, as a fit stores them
    names: list[str]  # of those that are searched for
    earnings: pd.DataFrame
    mapper: Mapper
    folder: Path
    _fitted: dict[str, tuple[Values, Fitted]] = field(default_factory=dict)  # the latest of each window

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        lowest, highest = np.log([ESTIMATED[name] for name in self.names]).T
        return lowest, highest

    def values(self, point: Floats) -> dict[str, float]:
        return {name: float(f"{value:.3g}") for name, value in zip(self.names, np.exp(point), strict=True)}

    def run(self, point: Floats, held_at: Floats | None = None, effort: float = 1) -> Outcomes:
        held = None if held_at is None else self.values(held_at)
        return [self.run_window(window, self.values(point), held, effort) for window in self.windows]

    def nudged(self, point: Floats, name: str, nudge: float) -> Outcomes:
        """With one parameter moved, and the policies of `point`. A calm window is not moved if it cannot tell."""
        here = self.values(point)
        there = self.values(point + nudge * (np.array(self.names) == name))
        return [
            self.run_window(
                window, there if window is self.windows[0] or name in _FELT_IN_CALM else here, here, _FOR_SLOPES
            )
            for window in self.windows
        ]

    def run_window(
        self, window: Window, changes: Values, held_at: Values | None = None, effort: float = 1
    ) -> pd.DataFrame:
        """The window's banks, with the model's outcomes in place of the true ones."""
        estimates, solved_at = {**self.known, **changes}, {**self.known, **(held_at or changes)}
        key = json.dumps([window.name, estimates, solved_at, effort])
        file = self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.parquet"
        if not file.exists():
            if window.name not in self._fitted or self._fitted[window.name][0] != solved_at:
                self._fitted[window.name] = solved_at, fitted(window, solved_at, self.mapper)
            near = self._fitted[window.name][1]
            setup = holding_policies(near, estimates) if held_at else near.setup
            write_whole(file, simulated(setup, round(effort * window.scenario.replications), self.mapper).to_parquet())
        outcomes = pd.read_parquet(file)
        return window.banks.drop(columns=outcomes.columns, errors="ignore").join(outcomes)

    def table(self, model: Outcomes, left_out: pd.Index | None = None) -> pd.DataFrame:
        def kept(windows: Outcomes) -> Outcomes:
            return [banks.drop(index=[] if left_out is None else left_out, errors="ignore") for banks in windows]

        data = moments(kept([window.banks for window in self.windows]), self.earnings).dropna()
        return data.rename(columns={"value": "data"}).assign(model=moments(kept(model))["value"])

    def misses(self, model: Outcomes, left_out: pd.Index | None = None) -> Floats:
        """In standard errors. A moment that the model has no bank for is no miss."""
        table = self.table(model, left_out)
        ratio = (table["model"] / table["data"]).where(table["in_logs"], 1.0)
        gap = np.log(ratio).where(table["in_logs"], table["model"] - table["data"])
        return (gap / table["error"]).fillna(0).to_numpy()


class Local(NamedTuple):
    """The model at a point, and a nudge away from it in each parameter."""

    point: Floats
    model: Outcomes
    unnudged: Outcomes  # on as few replications as the next
    nudged: list[tuple[float, Outcomes]]

    def slopes(self, trials: Trials, left_out: pd.Index | None = None) -> Floats:
        here = trials.misses(self.unnudged, left_out)
        return np.transpose([(trials.misses(there, left_out) - here) / nudge for nudge, there in self.nudged])

    def step(self, trials: Trials, left_out: pd.Index | None = None) -> Floats:
        return _step(trials, self.point, self.slopes(trials, left_out), trials.misses(self.model, left_out), _REACH[0])


def _step(trials: Trials, point: Floats, slopes: Floats, misses: Floats, reach: float) -> Floats:
    """A step of `reach` in any parameter counts as one more miss, which keeps the ill-known ones from leaping."""
    from scipy.optimize import lsq_linear

    lowest, highest = trials.bounds
    bounds = np.maximum(lowest - point, -reach), np.minimum(highest - point, reach)
    return lsq_linear(np.vstack([slopes, np.eye(point.size) / reach]), -np.r_[misses, np.zeros(point.size)], bounds).x


def search(trials: Trials, start: Mapping[str, float], say: Callable[[str], None]) -> Local:
    point = np.clip(np.log([max(start[name], 1e-9) for name in trials.names]), *trials.bounds)
    for number in range(1, _MOST_ROUNDS + 1):
        model, nudged = trials.run(point), []
        misses = trials.misses(model)
        for place, name in enumerate(trials.names):
            say(f"Round {number}, distance {misses @ misses:.1f}: trying {name}")
            nudge = _NUDGE if point[place] + _NUDGE <= trials.bounds[1][place] else -_NUDGE
            nudged.append((nudge, trials.nudged(point, name, nudge)))
        here = Local(point, model, trials.nudged(point, name, 0.0), nudged)
        slopes = here.slopes(trials)
        for reach in _REACH:
            step = _step(trials, point, slopes, misses, reach)
            there = trials.misses(trials.run(point + step))
            if there @ there < misses @ misses - _SMALL_GAIN:
                break
            # Broyden's update: a step that fails shows how the slopes were wrong.
            slopes += np.outer(there - misses - slopes @ step, step) / max(float(step @ step), 1e-12)
        else:
            return here
        point = point + step
    raise ConvergenceError(f"the estimates were still moving after {_MOST_ROUNDS} rounds")


def with_ranges(trials: Trials, best: Local) -> dict[str, Entry]:
    """How far each can move alone: two standard errors, widened where moments are missed by more than their own."""
    misses, slopes = trials.misses(best.model), best.slopes(trials)
    misfit = max(np.square(misses).sum() / max(misses.size - best.point.size, 1), 1.0)
    reach = 2 * np.sqrt(misfit / np.maximum(np.square(slopes).sum(axis=0), 1e-6))
    values, low, high = (trials.values(np.clip(best.point + sign * reach, *trials.bounds)) for sign in (0, -1, 1))
    return {
        name: Entry(
            value,
            low[name],
            high[name],
            "estimated",
            "Simulated moments" + ", at a bound of the search" * (value in ESTIMATED[name]),
        )
        for name, value in values.items()
    }
