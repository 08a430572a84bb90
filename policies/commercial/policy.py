"""A solved commercial bank."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from policies.commercial.bellman import WALK_AWAY, Choices
from policies.commercial.chain import Entry
from policies.commercial.grid import Grid, Integers, Method, Space, lotteries
from policies.commercial.model import Model
from policies.commercial.motion import AUDITED, OPEN, PAYING, SOUND, UNAUDITED
from policies.commercial.problem import CommercialProblem
from policies.commercial.stationary import LongRun, long_run
from policies.curves import Panel
from policies.economy import CALM, CRISIS
from policies.numerics.gaussian import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class CommercialPolicy:
    """The bank's choices in every state, their value to its owners, and their long-run outcome.

    Long-run figures, such as `default_rate`, are worked out when first read. They assume that a closed bank is
    replaced whenever an owner finds that worthwhile. Where none ever does (`operates` is false), they assume that it
    is replaced all the same.
    """

    problem: CommercialProblem
    grid: Grid
    space: Space
    first_problem: int  # statuses from this one on are problem banks
    state_value: Floats  # V, before the audit: [state, status, book, cell]
    choices: Choices
    entry: Entry
    entry_surplus: Floats  # [state]: what opening a bank is worth, beyond the capital put in
    iterations: int  # of the Bellman equation
    error_bound: float  # of the value, on this grid

    @property
    def barrier(self) -> float:
        """The capital that a sound bank pays down to in calm."""
        return self.opening(CALM)[0]

    @property
    def crisis_barrier(self) -> float:
        return self.opening(CRISIS)[0]

    @property
    def barrier_portfolio(self) -> tuple[float, float]:
        """Loans, and their risky share, at the barrier in calm."""
        return self.opening(CALM)[1:]

    @property
    def franchise(self) -> float:
        """What opening a bank at the barrier in calm is worth, beyond the capital put in."""
        return float(self.entry_surplus[CALM])

    @property
    def enters(self) -> NDArray[np.bool_]:
        """[state]: whether an owner would open the bank, and the rules let it."""
        return (self.entry_surplus > 0) & self.entry.lawful

    @property
    def method(self) -> Method:
        return Method.of(self.problem)

    def opening(self, state: int) -> tuple[float, float, float]:
        """A new bank's capital, loans and risky share, in calm (0), in the usual crisis (1) or in a later state."""
        book, cell = self.entry.book[state], self.entry.cell[state]
        move = self.choices.move[state, SOUND, book, PAYING, cell]
        return float(self.capital[cell]), float(self.loans[move]), float(self.risky[move])

    def cell_of(self, capital: Floats) -> Integers:
        return np.clip(capital / self.grid.cell - self.first_cell, 0, self.capital.size - 1).astype(np.int64)

    def books_around(self, prime: Floats, risky: Floats) -> tuple[Integers, Floats]:
        """[loans, corner]: the books that stand for these loans, and their weights."""
        if not self.method.on_books:
            return np.zeros((prime.size, 1), np.int64), np.ones((prime.size, 1))
        return lotteries(np.unique(self.space.prime), np.unique(self.space.risky), prime, risky)

    def portfolios_around(self, prime: Floats, risky: Floats) -> tuple[Integers, Floats]:
        """The same for portfolios. Loans that change freely always stand on one."""
        if self.method.on_books:
            return self.books_around(prime, risky)
        from scipy.spatial import KDTree

        _, nearest = KDTree(np.c_[self.space.prime, self.space.risky]).query(np.c_[prime, risky])
        return nearest[:, None], np.ones((prime.size, 1))

    @functools.cached_property
    def long_run(self) -> LongRun:
        problem, model = self.problem, Model.on(self.problem, self.space)
        visited = np.bincount(model.motion.state_after, problem.step_shares(problem.dt)) > 1e-12
        replaced = self.enters if (self.enters & visited).any() else np.ones_like(visited)
        return long_run(model, model.link(self.choices, self.entry), replaced)

    @property
    def default_rate(self) -> float:
        """The share of banks that fail each year."""
        return self.long_run.default_rate

    @property
    def loss_rate(self) -> float:
        """Their holes, as a share of assets a year."""
        return self.long_run.loss_rate

    @property
    def calm_default_rate(self) -> float:
        return self.long_run.calm_default_rate

    @property
    def crisis_default_rate(self) -> float:
        return self.long_run.crisis_default_rate

    @property
    def problem_share(self) -> float:
        return self.long_run.problem_share

    @property
    def mean_capital(self) -> float:
        return self.long_run.mean_capital

    @property
    def mean_loans(self) -> float:
        return self.long_run.mean_loans

    @property
    def mean_risky(self) -> float:
        """As a share of loans."""
        return self.long_run.mean_risky

    @property
    def distribution(self) -> Floats:
        """[cell]: the long-run share of banks."""
        return self.long_run.distribution

    # The tables without their axis of books. For slow books, they are those of the book that the bank opens with.

    @property
    def first_cell(self) -> int:
        return self.space.first_cell

    @property
    def capital(self) -> Floats:
        """[cell]"""
        return self.space.capital

    @functools.cached_property
    def loans(self) -> Floats:
        """[move]"""
        return self.space.moves.prime + self.space.moves.risky

    @functools.cached_property
    def risky(self) -> Floats:
        """[move], as a share of loans."""
        return np.round(self.space.moves.risky / np.maximum(self.loans, 1e-300), 14)

    @property
    def barrier_cells(self) -> Integers:
        """[state]"""
        return self.entry.cell

    @property
    def value(self) -> Floats:
        """[state, status, cell], before the audit."""
        return self.state_value[:, :, self.entry.book[CALM]]

    @property
    def worth(self) -> Floats:
        """[state, status, audited, cell]: the value after deciding."""
        return self.choices.decided_value[:, :, self.entry.book[CALM], : AUDITED + 1]

    @property
    def portfolio(self) -> NDArray[np.int32]:
        """[state, status, audited, cell after deciding]: the move."""
        return self.choices.move[:, :, self.entry.book[CALM], : AUDITED + 1]

    @property
    def target(self) -> NDArray[np.int16]:
        """[state, status, audited, market open, cell]: the cell after deciding."""
        return self.choices.target[:, :, self.entry.book[CALM]]

    def results(self) -> dict[str, float | bool | None]:
        """The key figures, by name."""
        loans, risky = self.barrier_portfolio
        figures = {name: figure for name, figure in self.long_run._asdict().items() if name != "distribution"}
        return {
            "barrier": round(self.barrier, 10),
            "crisis_barrier": round(self.crisis_barrier, 10),
            "barrier_loans": round(loans, 10),
            "barrier_risky": round(risky, 10),
            "value_at_10": float(
                np.interp(0.10, self.capital, self.value[CALM, SOUND]) + max(0.10 - self.capital[-1], 0)
            ),
            "franchise": self.franchise,
            "operates": bool(self.enters.any()),
        } | {name: None if math.isnan(figure) else figure for name, figure in figures.items()}

    def panels(self) -> list[Panel]:
        """The policy of a sound bank that has not just been audited, and so can hide a shortfall."""
        shown = (self.capital > -0.06) & (self.capital < self.capital[self.entry.cell.max()] + 0.05)
        status, states = min(1, self.first_problem - 1), [state.name for state in self.problem.states]
        held, target = self.portfolio[:, status, UNAUDITED], self.target[:, status, UNAUDITED, OPEN]
        after = np.where(target == WALK_AWAY, np.nan, self.capital[target])

        def panel(title: str, y_label: str, lines: Floats) -> Panel:
            named = {"all": lines} if lines.ndim == 1 else dict(zip(states, lines, strict=True))
            return Panel(
                title=title,
                x_label="capital / assets",
                y_label=y_label,
                x=self.capital[shown],
                lines={name: line[shown] for name, line in named.items()},
                x_percent=True,
                y_percent=True,
                marks={"closure": self.problem.closure_threshold, "barrier": self.barrier},
            )

        return [
            panel("Owners' value before the audit", "value / assets", self.value[:, SOUND]),
            panel("Capital after deciding, market open", "capital / assets", after),
            panel("Long-run distribution of capital", "share of banks below", np.cumsum(self.distribution)),
            panel("Loans", "loans / assets", self.loans[held]),
            panel("Reserves", "reserves / assets", 1 - self.loans[held]),
            panel("Risk", "risky loans / loans", self.risky[held]),
        ]
