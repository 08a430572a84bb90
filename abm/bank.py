"""The bank agent, and the roster of them."""

from typing import Protocol

import mesa
import numpy as np

from abm.columns import GENERATION
from abm.kinds.cohort import Cohort
from abm.kinds.commercial.cohort import CommercialCohort
from abm.kinds.commercial.custom import Decision, book_decision, can_issue, optimal_decision
from abm.kinds.commercial.tables import Tables
from abm.ledger import category
from abm.system import System
from policies.errors import InputError
from regulators.books import Books
from regulators.terms import CATEGORIES, Places, Standing


class Home(Protocol):
    """The Mesa model that a bank is an agent of."""

    system: System
    running: bool


class Bank(mesa.Agent):
    """A live view of one bank's entries in the model's books. Amounts are in the units of the bank file.

    A closed bank leaves the model and keeps its last books. Subclass it and override `decide`, or `step`, for a
    commercial bank with a mind of its own, and give the class as the `agent` key of `Banks`.

    Example:
        >>> class Hoarder(Bank):
        ...     def decide(self):
        ...         return super().decide()._replace(capital=self.capital_ratio)  # it neither pays out nor issues
        >>> model = BankingModel(Scenario(banks=[{"count": 10, "agent": Hoarder}]))
        >>> model.step()
        >>> print(model.tables()["system"]["dividends"].sum().round(9))
        0.0
    """

    def __init__(self, model: Home, place: tuple[int, int]) -> None:
        self.place = place
        self._system = model.system
        self._books: Books = model.system.books
        self._entry = place
        super().__init__(model)

    def step(self) -> None:
        """Called once a step, after the audit and just before `decide`. By default it does nothing."""

    def decide(self) -> Decision:
        """Called once a step, after the audit. The rules trim whatever they forbid. By default, the optimal policy."""
        return optimal_decision(self._system.scene, self._tables, self.place)

    def take_turn(self) -> None:
        """The model calls this for each bank of a group with an `agent` class."""
        self.step()
        if not self._system.settings.stress.static:
            book_decision(self._system.scene, self._tables, self.place, self.decide(), type(self).__name__)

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
        """The file's id. A successor's is its predecessor's plus 10,000,000,000."""
        generation = int(self._books.generation[self._entry])
        return int(self._system.population.bank_id[self.place[1]]) + GENERATION * generation

    @property
    def name(self) -> str:
        """The file's name for it."""
        return str(self._system.population.name[self.place[1]])

    @property
    def kind(self) -> str:
        """One of the kinds that `bankabm list` shows."""
        return str(self._cohort.name)

    @property
    def policy(self) -> object:
        """Its solved policy under the regime in force."""
        return self._cohort.solved[self._system.members.peer[self.place[1]]].policy

    @property
    def is_open(self) -> bool:
        """False once it has failed."""
        return bool(self._books.standing[self._entry] == Standing.OPEN)

    @property
    def size(self) -> float:
        """The amount of which the model's books hold shares."""
        return float(self._books.size[self._entry])

    @property
    def assets(self) -> float:
        """Its total assets."""
        return self.size * float(self._books.assets[self._entry])

    @property
    def capital(self) -> float:
        """Its true book capital, which may be less than it shows."""
        return self.size * float(self._books.capital[self._entry])

    @property
    def loans(self) -> float:
        """Assets other than liquid reserves."""
        return self.size * float(self._books.loans[self._entry])

    @property
    def liabilities(self) -> float:
        """Assets less capital."""
        return self.assets - self.capital

    @property
    def reserves(self) -> float:
        """Assets less loans."""
        return self.assets - self.loans

    @property
    def capital_ratio(self) -> float:
        """Capital over assets."""
        return float(self._books.capital[self._entry] / self._books.assets[self._entry])

    @property
    def risky_share(self) -> float:
        """The share of its loans in the risky class."""
        return float(self._books.risky[self._entry])

    @property
    def category(self) -> str:
        """Its prompt-corrective-action category, by its true capital."""
        books, profiles = self._books, self._system.profiles
        held = (field[self._entry] for field in (books.assets, books.capital, books.loans, books.risky))
        return CATEGORIES[category(profiles.terms[profiles.policy[self.place[1]]], *held)]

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
        """Whether the economy is in crisis."""
        return bool(self._system.now.crisis[self.place[0]])

    @property
    def boom(self) -> bool:
        """Whether it is in a boom."""
        return bool(self._system.now.boom[self.place[0]])

    @property
    def depth(self) -> float:
        """The depth of the crisis, or 0 outside one."""
        return float(self._system.now.depth[self.place[0]])

    @property
    def market_open(self) -> bool:
        """Whether it can issue equity in this step. For use in `decide`."""
        return can_issue(self._system.scene, self._tables, self.place)

    @property
    def _cohort(self) -> Cohort:
        return self._system.phase.cohorts[self._system.population.group[self.place[1]]]

    @property
    def _tables(self) -> Tables:
        population, cohort = self._system.population, self._cohort
        if population.groups[population.group[self.place[1]]].agent is None or not isinstance(cohort, CommercialCohort):
            raise InputError("this bank decides in a kernel; give its group an `agent` class to decide in Python")
        return cohort.tables

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.bank_id}: {self.kind}, capital {self.capital_ratio:.2%}>"


class Roster:
    """A model's banks, made only once somebody looks: a run needs nothing but the arrays."""

    def __init__(self, model: Home) -> None:
        self._model = model
        self._banks: dict[tuple[int, int], Bank] = {}  # by place
        self._has_agent = np.zeros(model.system.books.standing.shape, np.bool_)
        self._wanted = self._complete = False

    def fill(self) -> None:
        """Make an agent for every open bank that has none."""
        if self._complete:
            return
        self._wanted = self._complete = True
        population = self._model.system.population
        newcomers = (self._model.system.books.standing == Standing.OPEN) & ~self._has_agent
        self._has_agent |= newcomers
        for r, i in np.argwhere(newcomers).tolist():
            self._banks[r, i] = (population.groups[population.group[i]].agent or Bank)(self._model, (r, i))

    def open_in(self, columns: slice) -> list[Bank]:
        self.fill()
        return [bank for (_, i), bank in self._banks.items() if columns.start <= i < columns.stop and bank.is_open]

    def retire(self, closed: Places) -> None:
        if self._wanted:
            for place in zip(*closed, strict=True):
                if place in self._banks:
                    self._banks.pop(place).close()
            self._has_agent[closed] = False

    def expect_newcomers(self) -> None:
        self._complete = False
        if self._wanted:
            self.fill()  # so that an AgentSet which the user already holds stays whole
