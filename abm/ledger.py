"""Each replication's accounts: this step's totals over its banks, and what the founding banks have come to.

A row is always summed the same way, so threads cannot change it.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from abm import columns
from abm.columns import CRITICAL, TROUBLED_YEARS
from abm.preparation.population import SIZE_CLASSES, Population
from policies.commercial.economics import fails_test, risk_weighted
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from policies.numerics.records import Record, Records
from regulators.books import Books, Holdings
from regulators.insurer import Columns
from regulators.resolution import claims_of
from regulators.terms import Flags, Places, Profiles, Standing, places_of
from regulators.view import Supervised

_ANY_ORDER = {"reassoc", "nsz"}  # lets the compiler use vector registers
_OPEN = np.uint8(Standing.OPEN)
_TYPES = {"count": np.int64, "flag": np.bool_}
TOTALS = np.dtype(
    [
        (name, _TYPES.get(column.unit, float))
        for name, column in columns.SYSTEM.items()
        if name not in columns.WHEN | columns.WEIGHT
    ],
    align=True,
)
_OF_FAILURES = {"closed_capital": "capital", "failed_assets": "assets"} | {name: name for name in columns.RESOLUTION}
BY_SIZE = ("banks", "assets", "capital", "loans")


class Counted(Supervised, Protocol):
    population: Population
    has_discounts: bool
    run_on: Flags


class Ledger:
    def __init__(self, system: Counted) -> None:
        runs, banks = system.books.capital.shape
        self.discount = np.ones(banks)  # the owners', from the start to the end of this step
        self.founders_cash = np.zeros(runs)  # their discounted payouts so far
        self.lowest_capital = np.full((runs, banks), np.inf)  # of each founding bank, over its assets
        self.opening_capital = system.books.capital[0] / np.maximum(system.books.assets[0], 1e-300)
        self.opening_loans = system.books.size[0] * system.books.loans[0]
        self.below_minimum = np.zeros((runs, banks), np.bool_)  # a founding bank has been, in a stress test
        self.by_size: dict[int, Floats] = {}  # at each year's end, by step: [replication, class of size, BY_SIZE]
        self.since_trouble = np.full((runs, banks), np.inf, np.float32)  # in steps, for each place
        self._loan_losses = np.zeros(runs)  # so far
        self._opening_size = system.books.size[0].copy()
        self.open_step()
        self.count_stocks(system)
        self.opening = self.totals

    def open_step(self) -> None:
        self.totals = np.zeros(self.founders_cash.size, TOTALS)
        self.totals["price"], self.totals["default_rate"] = 1.0, np.nan

    def count_flows(self, system: Counted) -> None:
        """Once banks have decided, and before any is resolved."""
        self.discount *= system.profiles.terms["discount"][system.profiles.policy]
        _count_flows(system.books, self.discount, self.totals, self.founders_cash)
        window = round(TROUBLED_YEARS / system.dt)
        _count_weakness(system.books, self._opening_size, window, self.lowest_capital, self.since_trouble, self.totals)
        so_far = self.totals["loan_losses"].copy()
        self.totals["loan_losses"], self._loan_losses = so_far - self._loan_losses, so_far

    def count_by_size(self, system: Counted) -> None:
        self.by_size[system.step] = totals = np.zeros((self.totals.size, len(SIZE_CLASSES) + 1, len(BY_SIZE)))
        classes = system.population.size_class
        _count_by_size(system.books, classes, np.flatnonzero(np.diff(classes, prepend=-1, append=-1)), totals)

    def count_failures(self, system: Counted, closed: Places, record: Columns) -> None:
        amounts = tuple(record[name] for name in _OF_FAILURES.values())
        _add_up(closed[0], amounts, tuple(self.totals[name] for name in _OF_FAILURES))
        _count_failures(
            system.books, closed, record["owner_payout"], self.discount, system.dt, self.totals, self.founders_cash
        )

    def count_stocks(self, system: Counted) -> None:
        """At the step's end."""
        books, holdings, profiles, totals = system.books, system.holdings, system.profiles, self.totals
        _count_stocks(books, profiles, totals)
        if system.has_discounts:
            totals["securities_loss"] = (holdings.securities * holdings.securities_discount).sum(axis=1)
        if system.run_on.any():
            _count_runs(books, holdings, profiles, places_of(system.run_on), totals)


@kernel(inline="always")
def _below_floors(
    terms: Record, assets: float, capital: float, loans: float, risky_share: float
) -> tuple[bool, bool, bool, bool]:
    """Whether a bank is below each of the first four corrective-action categories, by either test."""
    prime, risky = loans * (1 - risky_share), loans * risky_share
    return (
        (assets > 0.0) & fails_test(terms, terms.well * assets, terms.well_ratio, capital, prime, risky),
        (assets > 0.0) & fails_test(terms, terms.adequate * assets, terms.adequate_ratio, capital, prime, risky),
        (assets > 0.0) & fails_test(terms, terms.under * assets, terms.under_ratio, capital, prime, risky),
        capital < terms.critical * assets,
    )


@kernel
def category(terms: Record, assets: float, capital: float, loans: float, risky_share: float) -> int:
    """A bank's place among the corrective-action categories."""
    well, adequate, under, critical = _below_floors(terms, assets, capital, loans, risky_share)
    return max(int(well), 2 * adequate, 3 * under, 4 * critical)


@kernel
def categories(books: Books, profiles: Profiles, places: Places) -> NDArray[np.int64]:
    found = np.empty(places[0].size, np.int64)
    for row in range(found.size):
        r, i = places[0][row], places[1][row]
        terms = profiles.terms[profiles.policy[i]]
        found[row] = category(terms, books.assets[r, i], books.capital[r, i], books.loans[r, i], books.risky[r, i])
    return found


@kernel
def deposits_of(books: Books, holdings: Holdings, profiles: Profiles, places: Places) -> Floats:
    found = np.empty(places[0].size)
    for row in range(found.size):
        found[row] = claims_of(books, holdings, profiles, places[0][row], places[1][row]).deposits
    return found


@kernel(fastmath=_ANY_ORDER, _nrt=False)
def _count_by_size(books: Books, size_class: NDArray[np.int64], bounds: NDArray[np.int64], totals: Floats) -> None:
    """Between one of `bounds` and the next, banks are of one class."""
    for r in range(len(totals)):
        for stretch in range(bounds.size - 1):
            banks = assets = capital = loans = 0.0
            for i in range(np.uint64(bounds[stretch]), np.uint64(bounds[stretch + 1])):
                banks += books.standing[r, i] == _OPEN
                assets += books.size[r, i] * books.assets[r, i]
                capital += books.size[r, i] * books.capital[r, i]
                loans += books.size[r, i] * books.loans[r, i]
            for place, total in enumerate((banks, assets, capital, loans)):
                totals[r, size_class[bounds[stretch]], place] += total


@kernel(fastmath=_ANY_ORDER, _nrt=False)
def _count_flows(books: Books, discount: Floats, totals: Records, founders_cash: Floats) -> None:
    """Of every bank that was open when the step began."""
    for r in range(totals.size):
        size, standing, earnings, premium = books.size[r], books.standing[r], books.earnings[r], books.premium[r]
        payout, issue_cost, loan_losses = books.payout[r], books.issue_cost[r], books.loan_losses[r]
        audits, generation = books.audits[r], books.generation[r]
        banks = audited = 0
        earned = premiums = dividends = issued = cash = lost = 0.0
        for i in range(size.size):
            present = standing[i] != Standing.VACANT
            weight = size[i] * present
            banks += present
            audited += audits[i] * present
            earned += weight * earnings[i]
            premiums += weight * premium[i]
            lost += loan_losses[i]
            dividends += weight * max(payout[i], 0.0)
            issued += weight * max(-payout[i], 0.0)
            cash += weight * discount[i] * (generation[i] == 0) * (payout[i] - issue_cost[i])
        row = totals[r]
        row.loan_losses = lost  # so far
        row.banks, row.audits, row.earnings, row.premiums = banks, audited, earned, premiums
        row.dividends, row.equity_issued = dividends, issued
        founders_cash[r] += cash


@kernel(fastmath=_ANY_ORDER, _nrt=False)
def _count_weakness(
    books: Books,
    opening_size: Floats,
    window: int,
    lowest_capital: Floats,
    since_trouble: NDArray[np.float32],
    totals: Records,
) -> None:
    """A weak bank is troubled for as long as a closed one. Otherwise closing no bank would seem to prevent crises."""
    for r in range(totals.size):
        size, assets, capital, payout = books.size[r], books.assets[r], books.capital[r], books.payout[r]
        standing, generation = books.standing[r], books.generation[r]
        lowest, since, troubled = lowest_capital[r], since_trouble[r], 0.0
        for i in range(size.size):
            present, before_issue = standing[i] != Standing.VACANT, capital[i] + min(payout[i], 0.0)
            # A run can leave next to no assets, so a shortfall is set against the opening size.
            ratio = before_issue * (size[i] if before_issue < 0.0 else opening_size[i]) / (opening_size[i] * assets[i])
            lowest[i] = ratio if (ratio < lowest[i]) & present & (generation[i] == 0) else lowest[i]
            since[i] = 0 if present & ((standing[i] != _OPEN) | (capital[i] < CRITICAL)) else since[i] + np.float32(1)
            troubled += opening_size[i] * (since[i] < window)
        totals[r].troubled_assets = troubled


@hot
def _add_up(runs: NDArray[np.intp], amounts: tuple[Floats, ...], totals: tuple[Floats, ...]) -> None:
    for column, total in enumerate(totals):
        for row, amount in enumerate(amounts[column]):
            total[runs[row]] += amount


@hot
def _count_failures(
    books: Books, closed: Places, payout: Floats, discount: Floats, dt: float, totals: Records, founders_cash: Floats
) -> None:
    for row in totals:
        row.bank_years = row.banks
    for number in range(payout.size):
        r, i = closed[0][number], closed[1][number]
        totals[r].failures += 1
        totals[r].bank_years -= books.after_failure[r, i]
        books.after_failure[r, i] = 0.0
        founders_cash[r] += discount[i] * payout[number] * (books.generation[r, i] == 0)
    for row in totals:
        row.bank_years *= dt
        if row.banks:  # where all fail the moment that the step begins, they count as having had all of it
            row.default_rate = row.failures / (row.bank_years if row.bank_years > 0 else dt * row.banks)


@kernel(fastmath=_ANY_ORDER, _nrt=False)
def _count_stocks(books: Books, profiles: Profiles, totals: Records) -> None:
    """A vacant place has empty books, so it adds nothing."""
    for r in range(totals.size):
        row = totals[r]
        for policy in range(profiles.terms.size):
            terms, peers = profiles.terms[policy], slice(profiles.bounds[policy], profiles.bounds[policy + 1])
            size, assets, capital = books.size[r, peers], books.assets[r, peers], books.capital[r, peers]
            loans = books.loans[r, peers]
            risky = books.risky[r, peers]
            standing = books.standing[r, peers]
            problem = books.problem[r, peers]
            insured_share = profiles.insured_share[peers]
            deposit_share = profiles.deposit_share[peers]
            bonds = terms.junior_debt
            all_assets = all_capital = all_loans = risky_loans = insured = deposits = other_debt = 0.0
            banks = problems = below_well = below_adequate = below_under = below_critical = 0
            for i in range(size.size):
                all_assets += size[i] * assets[i]
                all_capital += size[i] * capital[i]
                all_loans += size[i] * loans[i]
                risky_loans += size[i] * loans[i] * risky[i]
                owed = size[i] * max(assets[i] - capital[i] - bonds, 0.0)
                insured += insured_share[i] * owed
                deposits += deposit_share[i] * owed
                other_debt += (1 - deposit_share[i]) * owed + size[i] * min(bonds, assets[i])
                well, adequate, under, critical = _below_floors(terms, assets[i], capital[i], loans[i], risky[i])
                banks += standing[i] == _OPEN
                problems += problem[i]
                below_well += well
                below_adequate += adequate
                below_under += under
                below_critical += critical
            row.assets += all_assets
            row.capital += all_capital
            row.loans += all_loans
            row.risky_loans += risky_loans
            row.insured_deposits += insured
            row.deposits += deposits
            row.other_debt += other_debt
            row.tier2 += terms.tier2 * all_assets
            if all_assets > 0.0:
                row.risk_weighted_assets += all_assets * risk_weighted(
                    terms, (all_loans - risky_loans) / all_assets, risky_loans / all_assets
                )

            row.problem_banks += problems
            row.well_capitalised += banks - below_well
            row.adequately_capitalised += below_well - below_adequate
            row.undercapitalised += below_adequate - below_under
            row.significantly_undercapitalised += below_under - below_critical
            row.critically_undercapitalised += below_critical


@hot
def _count_runs(books: Books, holdings: Holdings, profiles: Profiles, run_on: Places, totals: Records) -> None:
    """A bank that has met a run no longer owes in its usual proportions."""
    for number in range(run_on[0].size):
        r, i = run_on[0][number], run_on[1][number]
        row, claims, borrowed = totals[r], claims_of(books, holdings, profiles, r, i), holdings.borrowed[r, i]
        owed = books.size[r, i] * max(books.assets[r, i] - books.capital[r, i], 0.0)
        deposits = profiles.deposit_share[i] * owed
        row.insured_deposits += claims.insured - profiles.insured_share[i] * owed
        row.deposits += claims.deposits - deposits
        row.other_debt += max(owed - borrowed - claims.deposits, 0.0) - (owed - deposits)
        row.central_bank_loans += borrowed
