"""A solved commercial bank."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from policies.commercial.choices import WALK_AWAY
from policies.commercial.grid import Integers
from policies.commercial.problem import CommercialProblem
from policies.curves import Panel
from policies.numerics.gaussian import Floats

_STATES = {"calm": 0, "crisis": 1}
_FIGURES = (
    "default_rate",
    "loss_rate",
    "calm_default_rate",
    "crisis_default_rate",
    "problem_share",
    "mean_capital",
    "mean_loans",
    "mean_risky",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class CommercialPolicy:
    """The bank's choices in every state, their value to its owners, and their long-run outcome.

    Long-run figures assume that a closed bank is replaced whenever an owner finds that worthwhile.
    Where none ever does (`operates` is false), they assume that it is replaced all the same.
    """

    problem: CommercialProblem
    first_cell: int
    capital: Floats  # [cell]
    loans: Floats  # [portfolio]
    risky: Floats  # [portfolio]
    first_problem: int
    portfolio: NDArray[np.int16]  # [crisis, status, audited, cell after deciding]
    target: NDArray[np.int16]  # [crisis, status, audited, market open, cell]
    value: Floats  # [crisis, status, cell], before the audit
    worth: Floats  # [crisis, status, audited, cell], after deciding
    barrier_cells: Integers  # [crisis]
    enters: NDArray[np.bool_]  # [crisis]
    distribution: Floats  # [cell]
    default_rate: float
    loss_rate: float
    calm_default_rate: float  # NaN for a state that the economy never visits
    crisis_default_rate: float
    problem_share: float
    mean_capital: float
    mean_loans: float
    mean_risky: float

    @property
    def barrier(self) -> float:
        """The capital that a sound bank pays down to in calm."""
        return float(self.capital[self.barrier_cells[0]])

    @property
    def crisis_barrier(self) -> float:
        return float(self.capital[self.barrier_cells[1]])

    @property
    def barrier_portfolio(self) -> tuple[float, float]:
        """Loans, and their risky share, at the barrier in calm."""
        chosen = self.portfolio[0, 0, 1, self.barrier_cells[0]]
        return float(self.loans[chosen]), float(self.risky[chosen])

    @property
    def franchise(self) -> float:
        """What opening a bank at the barrier in calm is worth, beyond the capital put in."""
        return float(self.worth[0, 0, 1, self.barrier_cells[0]]) - self.barrier

    def results(self) -> dict[str, float | bool | None]:
        loans, risky = self.barrier_portfolio
        return {
            "barrier": round(self.barrier, 10),
            "crisis_barrier": round(self.crisis_barrier, 10),
            "barrier_loans": round(loans, 10),
            "barrier_risky": round(risky, 10),
            "value_at_10": float(np.interp(0.10, self.capital, self.value[0, 0])),
            "franchise": self.franchise,
            "operates": bool(self.enters.any()),
        } | {name: None if math.isnan(getattr(self, name)) else getattr(self, name) for name in _FIGURES}

    def panels(self) -> list[Panel]:
        """The policy of a sound bank that has not just been audited, and so can hide a shortfall."""
        shown = (self.capital > -0.06) & (self.capital < max(self.barrier, self.crisis_barrier) + 0.05)
        held = self.portfolio[:, min(1, self.first_problem - 1), 0]
        target = self.target[:, min(1, self.first_problem - 1), 0, 1]
        after = np.where(target == WALK_AWAY, np.nan, self.capital[target])

        def panel(title: str, y_label: str, lines: Floats) -> Panel:
            named = {"all": lines} if lines.ndim == 1 else {name: lines[row] for name, row in _STATES.items()}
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
            panel("Owners' value before the audit", "value / assets", self.value[:, 0]),
            panel("Capital after deciding, market open", "capital / assets", after),
            panel("Long-run distribution of capital", "share of banks below", np.cumsum(self.distribution)),
            panel("Loans", "loans / assets", self.loans[held]),
            panel("Reserves", "reserves / assets", 1 - self.loans[held]),
            panel("Risk", "risky loans / loans", self.risky[held]),
        ]
