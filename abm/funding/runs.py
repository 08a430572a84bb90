"""Runs that banks do not foresee: scripted ones, panics after a failure, and runs on fragile banks.

The money leaves the books. A bank pays with cash, then with securities, and then sells loans. It is *fragile* if
losing all of its unprotected deposits would close it. In a step it expects this many runs:

    unprotected share * (fragile_run_rate * dt * depth + panic * share of assets that just failed * (1 + depth))

`depth` is the square of the capital that it would then lack, counted in hundredths of its assets, and zero unless it is
fragile. A fragile bank loses every unprotected deposit, and any other only an ordinary amount.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.draws import Keys, exponential, list_flagged, purpose, uniform
from abm.funding.yields import maturing
from abm.kinds.cohort import Members, block_end
from abm.kinds.commercial.cohort import CommercialCohort
from abm.kinds.commercial.tables import Tables, bank_of
from abm.kinds.scratch import Scratch, own_scratch
from abm.preparation.script import ALL_UNINSURED
from abm.system import System
from policies.economy import CALM
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, inlined
from policies.numerics.records import Records
from regulators.books import FIRST_CHANNEL, Books, Holdings
from regulators.resolution import BAIL_OUT
from regulators.terms import Flags, Profiles, Standing

_PANIC, _PANIC_SIZE = purpose("panic"), purpose("panic size")
_RUN_DAMAGE, _PANIC_DAMAGE = Standing.RUN - FIRST_CHANNEL, Standing.PANIC - FIRST_CHANNEL
_NONE, _MARKET, _PAR = range(3)
_NO_RUN = -1.0
_POINT, _SURELY = 0.01, 1e-9
_LEAST_LEFT = 0.01  # of its assets; a bank that would have to sell more is closed first


class Threat(NamedTuple):
    scripted: Floats  # [bank]
    panic: Floats  # [replication]: runs to expect at a wholly unprotected bank
    exposed: Flags  # [bank]: its uninsured depositors fear a loss
    discounts: bool  # there are unrealised losses
    central_bank: int
    dt: float
    streams: Keys


class State(NamedTuple):
    """The parts of the system that runs read or change."""

    books: Books
    holdings: Holdings
    run_on: Flags
    profiles: Profiles
    other_assets: Floats
    fragile_run_rate: Floats
    totals: Records


class Sales(NamedTuple):
    """How a bank meets a withdrawal. All are amounts."""

    paid: float
    borrowed: float
    pledged: float
    securities: float  # sold, at cost
    loans: float  # sold, at cost
    from_loans: float  # the cash that those raise
    loss: float  # of capital


def meet_runs(system: System) -> None:
    settings, sheets, regime = system.settings, system.population.sheets, system.regime
    if system.has_discounts:  # only then does a bank borrow in a run
        _service_central_bank(system)
    feared = (settings.contagion.panic or sheets.fragile_run_rate.any()) and not regime.promises_all
    feared = feared and not settings.stress.static  # a run would make the bank sell loans
    if not (feared or system.step in system.script.withdrawals):
        return
    threat = Threat(
        scripted=system.script.withdrawals.get(system.step, np.zeros(len(system.population))),
        panic=settings.contagion.panic * system.failed_share,
        exposed=(system.profiles.method != BAIL_OUT) & bool(feared),
        discounts=system.has_discounts,
        central_bank=("none", "market", "par").index(regime.central_bank),
        dt=system.dt,
        streams=system.now.stream,
    )
    other_assets, run_rate, totals = sheets.other_assets, sheets.fragile_run_rate, system.ledger.totals
    state = State(system.books, system.holdings, system.run_on, system.profiles, other_assets, run_rate, totals)
    for cohort in system.phase.cohorts:
        if isinstance(cohort, CommercialCohort):
            _meet(
                cohort.columns.start, cohort.columns.stop, system.members, own_scratch(), state, cohort.tables, threat
            )


def _service_central_bank(system: System) -> None:
    """Its loans cost a penalty, and are repaid as their collateral matures. Deposits take their place."""
    holdings = system.holdings
    if not system.run_on.any() or not holdings.borrowed.any():
        return
    system.lose(system.dt * system.regime.penalty_rate * holdings.borrowed / system.books.size)
    share = maturing(system.population.sheets.securities_duration, system.dt)
    holdings.fled[:] -= share * holdings.borrowed
    holdings.borrowed[:] *= 1 - share
    holdings.pledged[:] *= 1 - share


@inlined
def raise_cash(
    books: Books,
    holdings: Holdings,
    r: int,
    i: int,
    other_assets: float,
    haircut: float,
    central_bank: int,
    wanted: float,
) -> Sales:
    size, discount, loan_discount = books.size[r, i], holdings.securities_discount[r, i], holdings.loan_discount[r, i]
    loans = size * books.loans[r, i]
    liquid = max(size - loans - other_assets + holdings.marked[r, i], 0.0)
    held = min(holdings.securities[r, i], liquid)
    free = max(held - holdings.pledged[r, i], 0.0)
    lacking = max(wanted - (liquid - held), 0.0)

    # Borrowing against securities spares it their loss. Without a loss it simply sells them.
    borrows = central_bank != _NONE and discount > 0.0
    price = 1.0 if borrows and central_bank == _PAR else 1 - discount
    used = min(lacking / price, free)
    lacking -= used * price
    loss = 0.0 if borrows or not used else used * (discount - holdings.marked[r, i] / holdings.securities[r, i])

    loan_price = (1 - loan_discount) / (1 + haircut)
    sold = min(lacking / loan_price, max(min(loans, loans + other_assets - _LEAST_LEFT * size), 0.0))
    paid, loss = wanted - lacking + sold * loan_price, loss + sold * (1 - loan_price)
    return Sales(paid, used * price * borrows, used * borrows, used * (not borrows), sold, sold * loan_price, loss)


@hot
def _meet(
    start: int, stop: int, members: Members, scratch: Scratch, state: State, tables: Tables, threat: Threat
) -> None:
    """A quick first pass overstates each bank's chance of a run, and leaves out those that its draw still spares."""
    books, profiles = state.books, state.profiles
    for r in range(threat.streams.size):
        last = start
        while last < stop:
            first, last = last, block_end(members, last, stop)
            block = slice(first, last)
            flags, keys = scratch.flags[: last - first], members.key[block]
            bank = bank_of(tables, members.peer[first], CALM)
            closure = profiles.terms[profiles.policy[first]].closure
            exposed = threat.exposed[block]
            scripted = threat.scripted[block]
            deposits = profiles.deposit_share[block]
            insured = profiles.insured_share[block]
            other, run_rate = state.other_assets[block], state.fragile_run_rate[block]
            capital, earnings, loans = books.capital[r, block], books.earnings[r, block], books.loans[r, block]
            run_on, unsure = state.run_on[r, block], threat.discounts or threat.panic[r] > 0.0
            for i in range(flags.size):
                # The point covers any rebate on its premium.
                unprotected = (deposits[i] - insured[i]) * (1 - capital[i] + earnings[i] + _POINT)
                from_loans = max(unprotected - max(1 - loans[i] - other[i], 0.0), 0.0)
                unpaid = max(from_loans - max(loans[i] - _LEAST_LEFT, 0.0) / (1 + bank.haircut), 0.0)
                lacking = max(closure + bank.haircut * from_loans + unpaid - capital[i] + _SURELY, 0.0)
                at_most = (deposits[i] - insured[i]) * run_rate[i] * threat.dt * (lacking / _POINT) ** 2
                may_run = 1 - uniform(threat.streams[r] + keys[i] + _PANIC) < at_most
                flags[i] = (exposed[i] & (may_run | unsure | run_on[i])) | (scripted[i] != 0.0)
            for i in scratch.indices[: list_flagged(flags, scratch.indices)]:
                if books.standing[r, first + i] == Standing.OPEN:
                    paid = _meet_one(r, first + i, members, state, threat, closure, bank.haircut, bank.run_size)
                    if paid != _NO_RUN:
                        run_on[i] = True
                        state.totals[r].withdrawn += paid


@inlined
def _meet_one(
    r: int, i: int, members: Members, state: State, threat: Threat, closure: float, haircut: float, run_size: float
) -> float:
    """What the bank pays out in a run."""
    books, holdings, profiles = state.books, state.holdings, state.profiles
    size, fled, key = books.size[r, i], holdings.fled[r, i], threat.streams[r] + members.key[i]
    other_assets = members.size[i] * state.other_assets[i]
    # Depositors run on what they were owed when the step began.
    owed = size * (1 - books.capital[r, i] + books.earnings[r, i] - books.premium[r, i])
    owed = max(owed - holdings.borrowed[r, i], 0.0)
    insured = profiles.insured_share[i] * (owed + fled)
    wanted = max(owed - insured, 0.0) if threat.scripted[i] == ALL_UNINSURED else min(threat.scripted[i] * size, owed)
    channel = _RUN_DAMAGE

    unprotected = max(profiles.deposit_share[i] * (owed + fled) - fled - insured, 0.0) * threat.exposed[i]
    if unprotected > wanted:
        all_gone = raise_cash(books, holdings, r, i, other_assets, haircut, threat.central_bank, unprotected)
        lacking = closure + (all_gone.loss + unprotected - all_gone.paid) / size - books.capital[r, i]
        depth, share = (max(lacking, 0.0) / _POINT) ** 2, unprotected / owed
        unprompted = share * state.fragile_run_rate[i] * threat.dt * depth
        expected = unprompted + share * threat.panic[r] * (1 + depth)
        # An exponential draw is at least one less the uniform behind it, so few need their logarithm.
        draw = exponential(key + _PANIC) if 1 - uniform(key + _PANIC) < expected else math.inf
        if draw < expected:
            ordinary = min(size * run_size * exponential(key + _PANIC_SIZE), unprotected)
            wanted = max(wanted, unprotected if lacking > 0.0 else ordinary)
            channel = _RUN_DAMAGE if draw < unprompted or threat.scripted[i] else _PANIC_DAMAGE
    if wanted > 0.0:
        sales = raise_cash(books, holdings, r, i, other_assets, haircut, threat.central_bank, wanted)
        # A run brings the truth out, and the bank is judged on the assets that it had before.
        if books.capital[r, i] < closure:
            books.standing[r, i] = Standing.EXPOSED
        elif books.capital[r, i] - sales.loss / size < closure or sales.paid < wanted * (1 - 1e-9):
            books.standing[r, i] = FIRST_CHANNEL + channel
        _book(books, holdings, r, i, sales, channel)
        return sales.paid
    return _NO_RUN


@hot
def _book(books: Books, holdings: Holdings, r: int, i: int, sales: Sales, channel: int) -> None:
    """The bank shrinks by what it has paid and lost, so every share of its size is restated."""
    before = books.size[r, i]
    size = max(before - sales.paid + sales.borrowed - sales.loss, 1e-9 * before)
    scale, loss = before / size, sales.loss / size
    books.size[r, i], books.premium[r, i] = size, scale * books.premium[r, i]
    books.capital[r, i], books.shown[r, i] = scale * books.capital[r, i] - loss, scale * books.shown[r, i] - loss
    books.earnings[r, i] = scale * books.earnings[r, i] - loss
    books.loans[r, i] = min(max(scale * books.loans[r, i] - sales.loans / size, 0.0), 1.0)
    books.run_sales[r, i] = scale * books.run_sales[r, i] + sales.from_loans / size
    for kind in range(books.damage.shape[2]):
        books.damage[r, i, kind] = scale * books.damage[r, i, kind] + loss * (kind == channel)
    if sales.securities:
        holdings.marked[r, i] *= 1 - sales.securities / holdings.securities[r, i]
        holdings.securities[r, i] -= sales.securities
    holdings.fled[r, i] += sales.paid
    holdings.borrowed[r, i] += sales.borrowed
    holdings.pledged[r, i] += sales.pledged
