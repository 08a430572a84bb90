"""Which rules commercial banks break. Losses can put a bank in breach, and so can loans that are slow to run off."""

from abm.economy import Now
from abm.kinds.cohort import Members, block_end
from abm.kinds.commercial.tables import Tables, bank_of
from abm.kinds.scratch import Scratch
from policies.commercial.economics import Primitives, capital_charge, capital_for_limits, liquidity_lacking
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot
from regulators.books import Books
from regulators.terms import Flags, Standing

RULES = {
    "leverage": "the leverage rule",
    "risk_based": "the risk-based minimum, without its conservation buffer",
    "liquidity": "the rules on reserves and liquidity coverage",
    "limits": "the limits on loans",
}
LEVERAGE, RISK_BASED, LIQUIDITY, LIMITS = range(len(RULES))
_ROUNDING = 1e-7


@hot
def find_breaches(
    start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, tables: Tables, broken: Flags
) -> None:
    for r in range(now.state.size):
        last = start
        while last < stop:
            first, last = last, block_end(members, last, stop)
            bank, limits = bank_of(tables, members.peer[first], now.state[r]), tables.limits[members.peer[first]]
            _note_breaches(books, r, first, last, bank, limits, broken)


@hot
def _note_breaches(
    books: Books, r: int, first: int, last: int, bank: Primitives, limits: Floats, broken: Flags
) -> None:
    for i in range(first, last):
        if books.standing[r, i] != Standing.VACANT:
            capital, risky = books.capital[r, i] + _ROUNDING, books.loans[r, i] * books.risky[r, i]
            prime, ratio = books.loans[r, i] - risky, bank.risk_based - bank.conservation_buffer
            broken[LEVERAGE, r, i] = bank.leverage > 0.0 and capital < bank.leverage
            broken[RISK_BASED, r, i] = ratio > 0.0 and capital < capital_charge(bank, ratio, prime, risky)
            broken[LIQUIDITY, r, i] = (
                bank.liquidity > 0.0 and liquidity_lacking(bank, capital, prime + risky) > _ROUNDING
            )
            broken[LIMITS, r, i] = max(capital, 0.0) < capital_for_limits(limits, prime, risky)
