"""What commercial banks are worth to their owners, read from the solved values."""

import numpy as np
from numpy.typing import NDArray

from abm.economy import States
from abm.kinds.commercial.tables import Tables, bank_of, layout_of
from abm.kinds.commercial.wishes import between, book_below, cell_of, centre_of, four_books, position_of, status_of
from policies.commercial.motion import AUDITED
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot
from regulators.books import Books


@hot
def fill_values(
    books: Books, states: States, tables: Tables, policy: int, banks: NDArray[np.intp], decided: Floats, value: Floats
) -> None:
    """With slow books, the `decided` value is that of the book before this step's move. It stands in for the next."""
    layout = layout_of(tables, policy)
    for r, state in enumerate(states):
        bank = bank_of(tables, policy, state)
        for i in banks:
            capital, risky, waited = books.capital[r, i], books.loans[r, i] * books.risky[r, i], books.since_audit[r, i]
            status, cell = status_of(layout, books.problem[r, i], waited), cell_of(layout, capital)
            by_book = decided[state, status, :, AUDITED * (waited == 0), cell]
            at = position_of(layout, bank, books.loans[r, i] - risky, risky)
            a, b, c, d = four_books(layout, book_below(layout, at))
            beyond_cell = max(capital - centre_of(layout, cell), -layout.cell)
            value[r, i] = between(at, by_book[a], by_book[b], by_book[c], by_book[d]) + beyond_cell
