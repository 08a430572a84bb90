"""Each replication's totals over its banks. A row is always summed the same way, so threads cannot change it."""

from typing import Any

import numpy as np

from abm.books import Books
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from regulators.terms import Standing

_ANY_ORDER = {"reassoc", "nsz"}  # lets the compiler use vector registers


@kernel(fastmath=_ANY_ORDER)
def tally_flows(books: Books, size: Floats, discounted_size: Floats, totals: Any, founders_cash: Floats) -> None:
    """Of every bank that was open when the step began."""
    for r in range(totals.size):
        standing, earnings, premium, payout = (books.standing[r], books.earnings[r], books.premium[r], books.payout[r])
        issue_cost, audits, generation = books.issue_cost[r], books.audits[r], books.generation[r]
        banks = audited = 0
        earned = premiums = dividends = issued = cash = 0.0
        for i in range(size.size):
            present = standing[i] != Standing.VACANT
            weight = size[i] * present
            banks += present
            audited += audits[i] * present
            earned += weight * earnings[i]
            premiums += weight * premium[i]
            dividends += weight * max(payout[i], 0.0)
            issued += weight * max(-payout[i], 0.0)
            cash += discounted_size[i] * (present & (generation[i] == 0)) * (payout[i] - issue_cost[i])
        row = totals[r]
        row.banks, row.audits, row.earnings, row.premiums = banks, audited, earned, premiums
        row.dividends, row.equity_issued = dividends, issued
        founders_cash[r] += cash


@kernel(fastmath=_ANY_ORDER)
def tally_stocks(books: Books, size: Floats, insured_size: Floats, junior: Floats, floors: Any, totals: Any) -> None:
    """At the step's end. A vacant place has empty books, so it adds nothing."""
    well, adequate, under, critical = floors
    for r in range(totals.size):
        assets, capital, loans, risky = books.assets[r], books.capital[r], books.loans[r], books.risky[r]
        standing, problem = books.standing[r], books.problem[r]
        all_assets = all_capital = all_loans = risky_loans = insured = 0.0
        for i in range(size.size):
            all_assets += size[i] * assets[i]
            all_capital += size[i] * capital[i]
            all_loans += size[i] * loans[i]
            risky_loans += size[i] * loans[i] * risky[i]
            insured += insured_size[i] * max(assets[i] - capital[i] - junior[i], 0.0)
        banks = problems = below_well = below_adequate = below_under = below_critical = 0
        for i in range(size.size):
            banks += standing[i] == Standing.OPEN
            problems += problem[i]
            below_well += capital[i] < well * assets[i]
            below_adequate += capital[i] < adequate * assets[i]
            below_under += capital[i] < under * assets[i]
            below_critical += capital[i] < critical * assets[i]
        row = totals[r]
        row.assets, row.capital, row.loans, row.risky_loans = all_assets, all_capital, all_loans, risky_loans
        row.insured_deposits, row.problem_banks = insured, problems
        row.well_capitalised = banks - below_well
        row.adequately_capitalised = below_well - below_adequate
        row.undercapitalised = below_adequate - below_under
        row.significantly_undercapitalised = below_under - below_critical
        row.critically_undercapitalised = below_critical


@kernel
def closed_places(standing: Any) -> tuple[Any, Any]:
    """Replication and column of the banks closed in this step."""
    flat = standing.ravel()
    found = [j for j in range(flat.size) if flat[j] != Standing.OPEN and flat[j] < Standing.ASSUMED]
    places = np.array(found, np.int64)
    return places // standing.shape[1], places % standing.shape[1]
