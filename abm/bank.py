"""The bank agent."""

from typing import Any, NamedTuple

import mesa

from abm.books import Books
from policies.errors import InputError
from regulators.terms import CATEGORIES, Standing

GENERATION = 10**10  # a successor's id is its predecessor's plus this


class Decision(NamedTuple):
    """What a commercial bank wants to hold. Less capital than it has is a payout, and more is an issue."""

    capital: float  # share of assets
    loans: float  # share of assets
    risky: float  # share of loans
    walk_away: bool = False


class Bank(mesa.Agent):
    """A live view of one bank's entries in the model's books. Amounts are in the units of the bank file.

    A closed bank leaves the model and keeps its last books. Subclass it and override `decide` for a
    commercial bank with a mind of its own.
    """

    def __init__(self, model: Any, place: tuple[int, int]) -> None:
        self.place = place
        self._books: Books = model.books
        self._entry = place
        super().__init__(model)

    def decide(self) -> Decision:
        """Called once a step, after the audit. The rules trim whatever they forbid. By default, the optimal policy."""
        return self._custom_cohort.optimal(self)

    def close(self) -> None:
        r, i = self.place
        self._books, self._entry = (Books._make(field[r : r + 1, i : i + 1].copy() for field in self._books), (0, 0))
        super().remove()

    def remove(self) -> None:
        if self.is_open and self.model.running:
            raise InputError("a bank leaves only by failing: let it walk away, or name it in stress.failures")
        super().remove()

    @property
    def bank_id(self) -> int:
        generation = int(self._books.generation[self._entry])
        return int(self.model.population.bank_id[self.place[1]]) + GENERATION * generation

    @property
    def name(self) -> str:
        return str(self.model.population.name[self.place[1]])

    @property
    def kind(self) -> str:
        return str(self._cohort.name)

    @property
    def policy(self) -> Any:
        """Its solved policy under the regime in force."""
        return self._cohort.solved[self.model.members.peer[self.place[1]]].policy

    @property
    def is_open(self) -> bool:
        return bool(self._books.standing[self._entry] == Standing.OPEN)

    @property
    def size(self) -> float:
        return float(self.model.population.size[self.place[1]])

    @property
    def assets(self) -> float:
        return self.size * float(self._books.assets[self._entry])

    @property
    def capital(self) -> float:
        return self.size * float(self._books.capital[self._entry])

    @property
    def loans(self) -> float:
        return self.size * float(self._books.loans[self._entry])

    @property
    def liabilities(self) -> float:
        return self.assets - self.capital

    @property
    def reserves(self) -> float:
        return self.assets - self.loans

    @property
    def capital_ratio(self) -> float:
        return float(self._books.capital[self._entry] / self._books.assets[self._entry])

    @property
    def risky_share(self) -> float:
        return float(self._books.risky[self._entry])

    @property
    def category(self) -> str:
        """Its prompt-corrective-action category, by its true capital."""
        return CATEGORIES[sum(self.capital_ratio < floor for floor in self.model.regime.category_floors())]

    @property
    def problem(self) -> bool:
        """Whether it is on the problem-bank list."""
        return bool(self._books.problem[self._entry])

    @property
    def audited(self) -> bool:
        """Whether it was audited in this step."""
        return bool(self._books.audits[self._entry])

    @property
    def crisis(self) -> bool:
        return bool(self.model.economy.crisis[self.place[0]])

    @property
    def market_open(self) -> bool:
        """Whether it can issue equity in this step. For use in `decide`."""
        return bool(self._custom_cohort.market_open(self))

    @property
    def _cohort(self) -> Any:
        return self.model.cohorts[self.model.population.group[self.place[1]]]

    @property
    def _custom_cohort(self) -> Any:
        if self.model.population.groups[self.model.population.group[self.place[1]]].agent is None:
            raise InputError("this bank decides in a kernel; give its group an `agent` class to decide in Python")
        return self._cohort

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.bank_id}: {self.kind}, capital {self.capital_ratio:.2%}>"
