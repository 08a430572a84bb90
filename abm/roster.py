"""The Bank agents of a model, made only once somebody looks: a run needs nothing but the arrays."""

from typing import Any

import numpy as np

from abm.bank import Bank
from regulators.terms import Standing


class Roster:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._banks: Any = None  # Bank or None, [replication, bank]
        self._complete = False

    def fill(self) -> None:
        """Make an agent for every open bank that has none."""
        if self._complete:
            return
        self._complete = True
        books, population = self._model.books, self._model.population
        if self._banks is None:
            self._banks = np.full(books.standing.shape, None)
        for r, i in np.argwhere(
            np.equal(self._banks, np.array(None)) & (books.standing == Standing.OPEN)
        ).tolist():
            self._banks[r, i] = (population.groups[population.group[i]].agent or Bank)(self._model, (r, i))

    def open_in(self, columns: slice) -> list[Bank]:
        self.fill()
        return [bank for bank in self._banks[:, columns].ravel() if bank is not None and bank.is_open]

    def retire(self, closed: tuple[Any, Any]) -> None:
        if self._banks is not None:
            for bank in filter(None, self._banks[closed]):
                bank.close()
            self._banks[closed] = None

    def expect_newcomers(self) -> None:
        self._complete = False
        if self._banks is not None:
            self.fill()  # so that an AgentSet which the user already holds stays whole
