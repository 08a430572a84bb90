"""The runs and failures that a stress test imposes on named banks."""

import numpy as np
from numpy.typing import NDArray

from abm.books import Books
from abm.preparation.population import Population
from abm.settings import Settings
from policies.numerics.gaussian import Floats
from regulators.terms import Standing


class Script:
    def __init__(self, settings: Settings, population: Population) -> None:
        self._none = np.zeros(len(population))
        self._withdrawals: dict[int, Floats] = {}
        self.notes: list[str] = []
        uninsured = 1 - population.insured_share
        for run in settings.stress.runs:
            struck = uninsured > (np.inf if run.uninsured_above is None else run.uninsured_above)
            struck[population.find(run.banks)] = True
            funding = uninsured * (1 - np.nan_to_num(population.capital))
            step = settings.step_at(run.at)
            self.notes.append(f"The run at year {run.at:g} strikes {population.describe(np.flatnonzero(struck))}.")
            withdrawn = struck * (funding if run.withdrawn is None else run.withdrawn)
            self._withdrawals[step] = np.maximum(withdrawn, self._withdrawals.get(step, 0.0))
        self._failures = [
            (
                settings.step_at(failure.at),
                np.argmax(population.size, keepdims=True)
                if failure.banks == "largest"
                else population.find(failure.banks),
                failure.loss,
            )
            for failure in settings.stress.failures
        ]
        for failure, (_, banks, _) in zip(settings.stress.failures, self._failures, strict=True):
            self.notes.append(f"The failure at year {failure.at:g} strikes {population.describe(banks)}.")

    def withdrawals(self, step: int) -> Floats:
        return self._withdrawals.get(step, self._none)

    def fail(self, step: int, books: Books, fixed_assets: NDArray[np.bool_]) -> None:
        for when, banks, loss in self._failures:
            if when == step:
                standing = books.standing[:, banks]
                present = standing != Standing.VACANT
                books.earnings[:, banks] -= loss * present
                books.capital[:, banks] -= loss * present
                books.assets[:, banks] -= loss * (present & ~fixed_assets[banks])
                books.standing[:, banks] = np.where(present, Standing.SCRIPTED, standing)
