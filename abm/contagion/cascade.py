"""Interbank clearing and fire sales, settled together within a step.

Clearing is Eisenberg and Noe's (2001) with resolution costs, as in Rogers and Veraart (2013): a closed bank's
hole falls on its creditors in proportion to their claims. Loans are marked to the price
exp(-price_impact * share of all loans sold). Both losses are public, so they lower shown capital one for one
and can close more banks. Losses only ever grow, so the rounds climb to the fixed point with the fewest failures.
A round visits only the links of closed banks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.contagion.network import Network
from policies.commercial.economics import hole
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from policies.numerics.records import Record
from regulators.books import CHANNELS, FIRST_CHANNEL, Books, Holdings, unrealised_loss
from regulators.resolution import BAIL_IN, BAIL_OUT, PAYOUT
from regulators.terms import Places, Profiles, Restored, Standing

_INTERBANK, _FIRE_SALE = Standing.INTERBANK - FIRST_CHANNEL, Standing.FIRE_SALE - FIRST_CHANNEL
_SETTLED = 1e-14
_NOTHING = 1e-9
MOST_ROUNDS = 100_000


class Settlement(NamedTuple):
    passed: Floats  # [replication, bank]: the amount that a closed bank's lenders lost
    price: Floats  # [replication]
    marked_down: Floats  # [replication]


@kernel
def settle(
    books: Books, holdings: Holdings, banks: Profiles, network: Network, price_impact: float, outcome: Settlement
) -> bool:
    """Run the cascade in every replication; false if one did not settle."""
    count = banks.policy.size
    closed, lost, owed = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for r in range(outcome.price.size):
        failures, all_loans, run_sales = 0, 0.0, 0.0
        for i in range(count):
            lost[i] = owed[i] = outcome.passed[r, i] = 0.0
            if _restored(books, banks.terms[banks.policy[i]], r, i):
                books.damage[r, i] = 0.0
            if Standing.OPEN < books.standing[r, i] < Standing.ASSUMED:
                closed[failures] = i
                failures += 1
            all_loans += books.size[r, i] * books.loans[r, i]
            run_sales += books.size[r, i] * min(books.run_sales[r, i], books.loans[r, i])

        price, rounds, moved = 1.0, 0, True
        while moved:
            rounds, moved, sold = rounds + 1, False, run_sales
            if rounds > MOST_ROUNDS:
                return False
            for b in closed[:failures]:
                if banks.method[b] == PAYOUT:
                    sold += books.size[r, b] * max(books.loans[r, b] - books.run_sales[r, b], 0.0)
                more = _unpaid_share(books, holdings, banks, r, b, lost[b]) - owed[b]
                if more > _SETTLED:
                    owed[b], moved = owed[b] + more, True
                    for link in range(network.start[b], network.start[b + 1]):
                        i, loss = network.lender[link], more * network.amount[link]
                        if books.standing[r, i] != Standing.VACANT:
                            outcome.passed[r, b] += loss
                            failures = _hit(
                                books, banks, r, i, loss / books.size[r, i], _INTERBANK, lost, closed, failures
                            )
            fall = price - math.exp(-price_impact * sold / all_loans) if sold > 0.0 else 0.0
            if fall > _SETTLED:
                price, moved = price - fall, True
                for i in range(count):
                    failures = _hit(books, banks, r, i, fall * books.loans[r, i], _FIRE_SALE, lost, closed, failures)

        outcome.price[r], outcome.marked_down[r] = price, (1 - price) * all_loans
        for i in range(count):
            books.run_sales[r, i] = 0.0
            books.capital[r, i] -= lost[i]
            books.shown[r, i] -= lost[i]
            if not banks.terms[banks.policy[i]].fixed_assets:
                books.assets[r, i] -= lost[i]
        for b in closed[:failures]:
            if books.damage[r, b].any() or holdings.fled[r, b]:
                _assign_cause(books, banks.terms[banks.policy[b]].closure, r, b)
    return True


@hot
def blame_runs(books: Books, banks: Profiles, run_on: Places) -> None:
    """All that is left of `settle` without interbank loans or fire sales."""
    for number in range(run_on[0].size):
        r, i = run_on[0][number], run_on[1][number]
        terms = banks.terms[banks.policy[i]]
        for channel in range(CHANNELS if _restored(books, terms, r, i) else 0):
            books.damage[r, i, channel] = 0.0
        if Standing.OPEN < books.standing[r, i] < Standing.ASSUMED:
            _assign_cause(books, terms.closure, r, i)


@kernel(inline="always")
def _restored(books: Books, terms: Record, r: int, i: int) -> bool:
    if terms.restored_by == Restored.PAYOUT:
        return bool(books.payout[r, i] != 0.0)
    return bool(terms.restored_by == Restored.AUDIT and books.audits[r, i] and books.standing[r, i] == Standing.OPEN)


@kernel(inline="always")
def _unpaid_share(books: Books, holdings: Holdings, banks: Profiles, r: int, b: int, lost: float) -> float:
    """The part of its interbank debt that closed bank b cannot pay."""
    if banks.interbank_debt[b] == 0.0 or banks.method[b] == BAIL_OUT:
        return 0.0
    size, bonds = books.size[r, b], banks.terms[banks.policy[b]].junior_debt
    unrealised = unrealised_loss(books, holdings, r, b) / size
    lacking = hole(books.capital[r, b] - lost - unrealised + bonds, banks.resolution_cost[b])
    sharing = books.assets[r, b] - books.capital[r, b] - bonds
    if banks.preferred:
        sharing *= banks.outranked_share[b]
    elif banks.method[b] == BAIL_IN:
        sharing *= 1 - banks.insured_share[b]
    return min(lacking / max(sharing, banks.interbank_debt[b] / size), 1.0)


@kernel(inline="always")
def _hit(
    books: Books,
    banks: Profiles,
    r: int,
    i: int,
    loss: float,
    channel: int,
    lost: Floats,
    closed: NDArray[np.int64],
    failures: int,
) -> int:
    """Book a loss, add the bank to `closed` if that closes it, and return the length of that list."""
    lost[i] += loss
    books.damage[r, i, channel] += loss
    terms = banks.terms[banks.policy[i]]
    wiped_out = not terms.fixed_assets and books.assets[r, i] - lost[i] < _NOTHING
    if wiped_out:
        books.shown[r, i] = books.capital[r, i]  # even a bank that nobody audits in this step cannot hide that
    if books.standing[r, i] == Standing.OPEN and (wiped_out or books.shown[r, i] - lost[i] < terms.closure):
        books.standing[r, i] = Standing.EXPOSED
        closed[failures] = i
        failures += 1
    return failures


@kernel
def _assign_cause(books: Books, threshold: float, r: int, b: int) -> None:
    """Blame the channel that cost the bank most, if without them all it would have shown enough capital."""
    damage, standing = books.damage[r, b], books.standing[r, b]
    hidden = max(books.shown[r, b] - books.capital[r, b], 0.0) if standing == Standing.EXPOSED else 0.0
    if standing != Standing.SCRIPTED and books.capital[r, b] < threshold <= books.capital[r, b] + hidden + damage.sum():
        books.standing[r, b] = FIRST_CHANNEL + np.argmax(damage)
    for channel in range(CHANNELS):
        damage[channel] = 0.0
