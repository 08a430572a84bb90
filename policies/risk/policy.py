"""A portfolio policy with the franchise value, default risk and distribution of assets that it brings."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from policies.curves import Panel
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.risk import discrete
from policies.risk.problem import RiskProblem
from policies.risk.rules import Table, risky_shares, supervision


@dataclass(frozen=True, kw_only=True)
class RiskPolicy:
    """Amounts are over the face value of deposits. A cycle runs from one audit to the next or to closure."""

    problem: RiskProblem
    grid: Floats  # with `shares`, the table that `risky_share` reads
    shares: Floats
    owed: Floats  # at each revision and, last, at the audit
    initial_risky: float
    default_probability: float  # pi, a cycle
    expected_loss: float  # the insurer's, a cycle, undiscounted
    cycle_length: float  # in years
    pvdil: float  # present value of the insurer's losses, before premiums
    franchise: float  # F, after premiums
    operates: bool  # false if F < 0: the owners would wind the bank up at its next audit

    @property
    def table(self) -> Table:
        """The risky share at each revision and level of assets."""
        return Table(self.grid, self.shares)

    def risky_at(self, revision: int, assets: ArrayLike) -> Floats:
        """The share of its assets that the bank puts at risk.

        Args:
            revision: From 0, as the year starts, to `revisions` - 1.
            assets: One or more levels of true assets, over the face value of deposits.
        """
        p = self.problem
        if not 0 <= revision < p.revisions:
            raise InputError(f"revision = {revision} is not allowed: it must be from 0 to {p.revisions - 1}")
        levels = np.array(assets, dtype=float, ndmin=1)
        return risky_shares(self.table, revision, levels, supervision(p, self.owed[revision]))

    def asset_distribution(self, revision: int, assets: ArrayLike) -> Floats:
        """The chance of reaching a revision with less than each level of assets.

        Args:
            revision: From 1 to `revisions`, which is the audit.
            assets: One or more levels of true assets, over the face value of deposits.
        """
        p, levels = self.problem, np.array(assets, dtype=float, ndmin=1)
        if not 1 <= revision <= p.revisions:
            raise InputError(f"revision = {revision} is not allowed: it must be from 1 to {p.revisions}")
        if p.returns is not None:
            reached, mass = next(islice(discrete.tree(p, self.table), revision - 1, None))
            order = np.argsort(reached)
            return np.append(0.0, np.cumsum(mass[order]))[np.searchsorted(reached[order], levels)]
        accrued, closures = p.accrual(), p.closure_levels()
        reach = 6 * p.volatility + p.volatility**2 / 2 + abs(p.spread())
        # Cells are fine where the bank starts and, finer still, around solvency, where it gathers.
        near = np.outer([-1, 1], reach * np.linspace(0, 1, 250) ** 3).ravel()
        cells = np.exp(np.union1d(near, math.log1p(p.capital) + np.linspace(-reach, reach, 500)))
        held, mass = (1 + p.capital) * np.array([1 - 1e-12, 1 + 1e-12]), np.ones(1)
        for j in range(1, revision):
            edges = np.union1d(cells * accrued[j], closures[j])
            edges = edges[(edges >= closures[j]) & (edges > 0)]
            held, mass = edges, np.diff(self._distribution_after_step(j - 1, held, mass, edges))
        return self._distribution_after_step(revision - 1, held, mass, levels)

    def _distribution_after_step(self, revision: int, edges: Floats, mass: Floats, levels: Floats) -> Floats:
        """The distribution function one lognormal step on from the masses between `edges`."""
        p, assets, widths = self.problem, (edges[1:] + edges[:-1]) / 2, np.diff(np.log(edges)) + 1e-15
        held = self.risky_at(revision, assets)
        deviation = held * p.volatility / math.sqrt(p.revisions)
        mean = np.log(assets) + (math.log1p(p.rate) + held * p.spread()) / p.revisions - deviation**2 / 2
        gaps = np.log(np.maximum(levels, 1e-300))[:, None] - mean
        # A cell that takes next to no risk keeps its mass spread evenly, not heaped at its middle.
        even, least = np.clip(gaps / widths + 0.5, 0, 1), widths / 4
        return np.where(deviation < least, even, ndtr(gaps / np.maximum(deviation, least))) @ mass

    def results(self) -> dict[str, float | int | bool | str | None]:
        """The figures that `bankabm solve` prints, by name."""
        return {
            "default_probability": self.default_probability,
            "pvdil": self.pvdil,
            "franchise": self.franchise,
            "initial_risky": self.initial_risky,
            "equity": self.problem.capital + self.franchise,
            "expected_loss": self.expected_loss,
            "cycle_length": self.cycle_length,
            "operates": bool(self.operates),
        }

    def panels(self) -> list[Panel]:
        """The risky share and the distribution of assets, at a few revisions."""
        p, count = self.problem, self.problem.revisions
        spread = 3 * p.volatility
        if p.returns is not None:
            spread = min(1.1 * math.sqrt(count) * np.abs(np.log1p(p.discrete_law()[0])).max(), 3.0) + 0.01
        assets = np.linspace(math.exp(-spread), (1 + p.capital) * (1 + p.rate) * math.exp(spread), 400)
        closures = p.closure_levels()
        dates = sorted({count // 2, 2 * count // 3, count - 1} - {0}) or [0]
        return [
            Panel(
                title="The risky share",
                x_label="assets over deposits",
                y_label="share in the risky asset",
                x=assets,
                lines={
                    f"revision {j}": np.where(assets < closures[j], np.nan, self.risky_at(j, assets)) for j in dates
                },
                y_percent=True,
            ),
            Panel(
                title="The distribution of assets",
                x_label="assets over deposits",
                y_label="chance of getting there with less",
                x=assets,
                lines={
                    "audit" if j == count else f"revision {j}": self.asset_distribution(j, assets)
                    for j in sorted({count // 2, count} - {0})
                },
                marks={"owed": 1 + p.rate},
                y_percent=True,
            ),
        ]
