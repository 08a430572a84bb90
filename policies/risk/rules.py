"""What a bank shows, may hold and does hold at a revision. The solver and simulations share these kernels.

True `assets` (A) are over the face value of deposits. Revisions count from 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from policies.risk.problem import RiskProblem


class Supervision(NamedTuple):
    """What the rules count as `owed` at one revision, then k, L and lambda as in `RiskProblem`."""

    owed: float
    capital: float
    concealment: float
    var_charge: float


class Table(NamedTuple):
    """A policy: row j gives the risky share at revision j, at rising levels of assets over deposits."""

    grid: Floats
    shares: Floats


class Cycle(NamedTuple):
    """Expectations over one year under a policy, per unit of deposits."""

    default_probability: float
    put: float  # present value of the shortfall at closure, equation (16)
    rent: float  # present value of the assets' returns above the safe rate
    expected_loss: float  # the shortfall, undiscounted
    length: float  # years until the audit or an earlier closure


def supervision(problem: RiskProblem, owed: float = 1.0) -> Supervision:
    """The rules at a revision at which this much is `owed`; by default, as the year starts."""
    return Supervision(owed, problem.capital, problem.concealment, problem.var_charge)


def stack(rows: Sequence[tuple[Floats, Floats]]) -> Table:
    """A table from `rows`, each revision's (assets, shares). Short rows repeat their last entry."""
    width = max(assets.size for assets, _ in rows)
    grid, shares = ([np.pad(row, (0, width - row.size), "edge") for row in part] for part in zip(*rows, strict=True))
    return Table(np.array(grid), np.array(shares))


@kernel
def shown_assets(assets: float, owed: float, capital: float, concealment: float) -> float:
    """The assets claimed between audits (Figure 6): a true (1 - L) * owed just passes as solvent."""
    return assets + concealment / (capital + concealment) * max((1 + capital) * owed - assets, 0.0)


@kernel
def risky_cap(assets: float, rules: Supervision) -> float:
    """The largest risky share that the VaR rule allows, equation (19)."""
    owed, capital, concealment, var_charge = rules
    if var_charge == 0:
        return 1.0
    shown = shown_assets(assets, owed, capital, concealment)
    return min((shown - owed) / (shown * var_charge), 1.0) if shown > owed else 0.0


@kernel
def risky_share(table: Table, revision: int, assets: float, rules: Supervision) -> float:
    """The risky share w in a policy's `Table`, cut to the VaR rule's cap."""
    levels, held = table.grid[revision], table.shares[revision]
    above = np.searchsorted(levels, assets, side="right")
    if above == 0 or above == levels.size:
        wanted = held[max(above - 1, 0)]
    else:
        # The amount held is interpolated, since that is what the VaR rule makes linear in assets.
        part = (assets - levels[above - 1]) / (levels[above] - levels[above - 1])
        wanted = held[above - 1] + part * levels[above] / assets * (held[above] - held[above - 1])
    return min(max(wanted, 0.0), risky_cap(assets, rules))


@kernel
def risky_shares(table: Table, revision: int, assets: Floats, rules: Supervision) -> Floats:
    """`risky_share` at many levels of `assets`."""
    return np.array([risky_share(table, revision, level, rules) for level in assets])
