"""The state of all banks: one array for each field, indexed [replication, bank]."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from regulators.terms import Flags, Standing

FIRST_CHANNEL = Standing.RUN.value
CHANNELS = Standing.FIRE_SALE - Standing.RUN + 1


class Books(NamedTuple):
    """Amounts are shares of each bank's size. Liabilities are assets less capital.

    In every step, capital changes by earnings - premium - payout - contagion losses.
    """

    size: Floats  # an amount: its opening assets, less what runs have taken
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
    problem: Flags
    since_audit: NDArray[np.int16]  # steps
    audits: NDArray[np.int32]  # in this step
    generation: NDArray[np.int32]  # banks that held this place before
    loan_losses: Floats  # an amount: all that defaults have cost the banks in this place so far

    # Written only when the event occurs, and cleared by whoever reads them.
    after_failure: Floats  # the part of this step that followed the bank's failure
    run_sales: Floats  # cash raised by selling loans
    damage: Floats  # [replication, bank, channel]: losses to runs and contagion that it has not yet made good

    @classmethod
    def empty(cls, replications: int, size: Floats) -> "Books":
        shape = (replications, size.size)
        types = {"problem": np.bool_, "since_audit": np.int16, "audits": np.int32, "generation": np.int32}
        return cls._make(np.zeros(shape, types.get(name, float)) for name in cls._fields)._replace(
            size=np.tile(size, (replications, 1)),
            standing=np.full(shape, Standing.VACANT, np.uint8),
            damage=np.zeros((*shape, CHANNELS)),
        )


class Holdings(NamedTuple):
    """What yields and runs have done to commercial banks. These are amounts, but for the two discounts."""

    securities: Floats  # at cost
    securities_discount: Floats  # their unrealised loss, as a share of that
    loan_discount: Floats
    marked: Floats  # the unrealised loss that mark_to_market has already taken out of capital
    fled: Floats  # funding that runs have taken
    borrowed: Floats  # from the central bank
    pledged: Floats  # securities that back that loan, at cost

    @classmethod
    def empty(cls, replications: int, banks: int) -> "Holdings":
        return cls._make(np.zeros((replications, banks)) for _ in cls._fields)


@kernel(inline="always")
def unrealised_loss(books: Books, holdings: Holdings, r: int, i: int) -> float:
    """The losses that a bank's capital does not yet show, as an amount."""
    on_securities = holdings.securities[r, i] * holdings.securities_discount[r, i] - holdings.marked[r, i]
    return on_securities + books.size[r, i] * books.loans[r, i] * holdings.loan_discount[r, i]
