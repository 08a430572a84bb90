"""The state of all banks: one array for each field, indexed [replication, bank]."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.numerics.gaussian import Floats
from regulators.terms import Standing

FIRST_CHANNEL = Standing.RUN.value
CHANNELS = Standing.FIRE_SALE - Standing.RUN + 1


class Books(NamedTuple):
    """Amounts are shares of each bank's size, which is its opening assets. Liabilities are assets less capital.

    In every step, capital changes by earnings - premium - payout - contagion losses.
    """

    assets: Floats
    capital: Floats
    loans: Floats  # whatever is not a loan is a reserve
    risky: Floats  # share of loans
    shown: Floats  # the capital that the regulator sees; infinite when there is nothing to see

    earnings: Floats
    premium: Floats
    payout: Floats  # negative for an issue
    issue_cost: Floats  # borne by the owners on top of the issue

    standing: NDArray[np.uint8]
    problem: NDArray[np.bool_]
    since_audit: NDArray[np.int16]  # steps
    audits: NDArray[np.int32]  # in this step
    generation: NDArray[np.int32]  # banks that held this place before

    # Written only when the event occurs, and cleared by whoever reads them.
    unlived: Floats  # the part of this step that followed the bank's failure
    run_sales: Floats
    damage: Floats  # [replication, bank, channel]: losses to runs and contagion that it has not yet made good

    @classmethod
    def empty(cls, replications: int, banks: int) -> "Books":
        shape = (replications, banks)
        types = {"problem": np.bool_, "since_audit": np.int16, "audits": np.int32, "generation": np.int32}
        arrays: dict[str, Any] = {name: np.zeros(shape, types.get(name, float)) for name in cls._fields}
        arrays["standing"] = np.full(shape, Standing.VACANT, np.uint8)
        arrays["damage"] = np.zeros((*shape, CHANNELS))
        return cls(**arrays)


def records(rows: Sequence[Any]) -> Any:
    """Named tuples of scalars as one record array, which a kernel indexes by policy."""
    fields = list(type(rows[0]).__annotations__.items())
    return np.array([tuple(row) for row in rows], np.dtype(fields, align=True))
