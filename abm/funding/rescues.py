"""Public capital in a crisis, which banks do not foresee.

The Treasury buys new shares at book value, so a rescue is booked as an issue. Its gain or loss on them is
left out.
"""

import numpy as np

from abm.system import System
from policies.commercial.economics import capital_to_pass
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from regulators.books import Books
from regulators.terms import Flags, Profiles, Standing

_CUSHION = 0.01  # of assets: a rescue leaves this much more than the bank needs to be well capitalised


def rescue(system: System) -> None:
    if system.regime.rescue_dollars is None or system.settings.stress.static:
        return
    commercial = system.profiles.terms["at_discretion"][system.profiles.policy]
    large = commercial & (system.population.sheets.dollars >= system.regime.rescue_dollars)
    system.public_capital = given = _shortfalls(system.books, system.profiles, large, system.now.crisis)
    system.books.capital[:] += given
    system.books.shown[:] += given

    size, totals = system.books.size, system.ledger.totals
    totals["public_capital"] = (size * given).sum(axis=1)
    totals["rescued_assets"] = (size * ((given > 0) & ~system.rescued)).sum(axis=1)
    system.ledger.since_trouble[given > 0] = -1  # this step is yet to be counted
    system.rescued = (system.rescued | (given > 0)) & system.now.crisis[:, None]


@kernel
def _shortfalls(books: Books, profiles: Profiles, large: Flags, crisis: Flags) -> Floats:
    given = np.zeros(books.capital.shape)
    for i in range(large.size):
        terms = profiles.terms[profiles.policy[i]]
        for r in range(crisis.size if large[i] else 0):
            risky = books.loans[r, i] * books.risky[r, i]
            least = capital_to_pass(terms, terms.problem_below, terms.well_risk_based, books.loans[r, i] - risky, risky)
            if crisis[r] and books.standing[r, i] == Standing.OPEN and books.capital[r, i] < least:
                given[r, i] = least + _CUSHION - books.capital[r, i]
    return given
