"""What a stress test imposes, step by step: runs and failures of named banks, loss rates and yields."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.preparation.population import Population
from abm.settings import Settings
from policies.numerics.gaussian import Floats

ALL_UNINSURED = -1.0  # as a withdrawal


class Path(NamedTuple):
    """A row for each period, which ends at `time`. Classes of loans are PRIME_CLASSES and then risky loans."""

    time: Floats
    losses: Floats  # [period, class]: yearly rates, or NaN where losses are the model's own
    rate: Floats | None  # the change in yields since the start
    mix: Floats  # [bank, prime class]: shares of its prime loans
    calm: Floats  # [class]
    size_effect: Floats  # [bank, class]: the multiple of the losses beyond `calm` that a bank of its size takes


class ScriptedFailure(NamedTuple):
    step: int
    banks: NDArray[np.int64]
    loss: float


class Script:
    def __init__(self, settings: Settings, population: Population, path: Path | None = None) -> None:
        self.notes: list[str] = []
        self.withdrawals: dict[int, Floats] = {}  # by step: a share of each bank's assets, or ALL_UNINSURED
        uninsured = 1 - population.sheets.insured_under(settings.regime.insured_up_to)
        for run in settings.stress.runs:
            struck = uninsured > (np.inf if run.uninsured_above is None else run.uninsured_above)
            struck[population.find(run.banks)] = True
            self.notes.append(f"The run at year {run.at:g} strikes {population.describe(np.flatnonzero(struck))}.")
            earlier = self.withdrawals.setdefault(settings.step_at(run.at), np.zeros(len(population)))
            larger = struck & (earlier != ALL_UNINSURED)
            earlier[larger] = ALL_UNINSURED if run.withdrawn is None else np.maximum(earlier[larger], run.withdrawn)

        self.failures: list[ScriptedFailure] = []
        for failure in settings.stress.failures:
            largest = np.argmax(population.size, keepdims=True)
            banks = largest if failure.banks == "largest" else population.find(failure.banks)
            self.failures.append(ScriptedFailure(settings.step_at(failure.at), banks, failure.loss))
            self.notes.append(f"The failure at year {failure.at:g} strikes {population.describe(banks)}.")

        self._path, self._dt = path, settings.dt
        self._dates, self.yields = np.zeros((2, 1))  # the change in yields since the start
        if path and path.rate is not None:
            self._dates, self.yields = np.r_[0.0, path.time], np.r_[0.0, path.rate]
        if path and path.time[-1] < settings.years - settings.dt / 2:
            self.notes.append(
                f"The stress path ends at year {path.time[-1]:g}. "
                "After that, yields stay and losses are the model's own."
            )

    def gives_losses(self, step: int) -> tuple[bool, bool]:
        """Whether the path sets this step's losses on prime loans, and on risky ones."""
        path = self._path
        if path is None or not 0 <= (step - 1) * self._dt < path.time[-1] - 1e-9:
            return False, False
        return not np.isnan(path.losses[0, 0]), not np.isnan(path.losses[0, -1])

    def loss_rates(self, step: int) -> Floats:
        """[bank, class]: the step's mean yearly losses, over all of the bank's prime loans or over its risky ones."""
        path, start = self._path, (step - 1) * self._dt
        assert path
        overlap = np.diff(np.clip(np.r_[0.0, path.time], start, start + self._dt))
        rates = np.nan_to_num(overlap @ path.losses / self._dt)
        rates = rates + (path.size_effect - 1) * np.maximum(rates - path.calm, 0.0)
        return rates * np.c_[path.mix, np.ones(len(path.mix))]

    def losses_by_class(self, prime: Floats, risky: Floats, steps: int) -> tuple[Floats, Floats]:
        """[class]: what the banks hold, given as amounts, and what the path would cost them if they kept it."""
        assert self._path
        held = np.c_[np.repeat(prime[:, None], self._path.mix.shape[1], axis=1), risky]
        lost = sum(self._dt * (held * self.loss_rates(step)).sum(axis=0) for step in range(1, steps + 1))
        return np.r_[prime @ self._path.mix, risky.sum()], np.where(np.isnan(self._path.losses[0]), np.nan, lost)

    def yield_change(self, step: int) -> float:
        before, after = np.interp([(step - 1) * self._dt, step * self._dt], self._dates, self.yields)
        return float(after - before)
