"""Every rule that differs between regimes, for whom, and how."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from regulators.regime import Regime
from regulators.tiers import numbers_at, size_lines

_ALL_BANKS = "all banks"
_BY_SIZE = "as for their size"
_MULTIPLES = {" trillion": 1e12, " billion": 1e9, " million": 1e6}


class Difference(NamedTuple):
    rule: str  # a key of `Regime`
    banks: str  # such as "all banks", "from $100 billion to $250 billion" or "banks 628, 3510"
    values: tuple[object, ...]  # one for each regime; None where the rule is unset


def rules_that_differ(regimes: Sequence[Regime]) -> list[Difference]:
    """The rules that banks face are compared, so tiers that are only written differently give no row."""
    rules = [rule for rule in Regime.model_fields if rule not in ("preset", "tiers")]
    rows = [row for rule in rules for row in (*_by_size(rule, regimes), *_by_name(rule, regimes))]
    return [row for row in rows if len(set(row.values)) > 1]


def _by_size(rule: str, regimes: Sequence[Regime]) -> Iterator[Difference]:
    def values_at(dollars: float) -> tuple[object, ...]:
        return tuple(getattr(regime.within(numbers_at(regime.tiers, dollars)), rule) for regime in regimes)

    lines = size_lines(tier for regime in regimes for tier in regime.tiers)
    starts = [next(alike) for _, alike in itertools.groupby(lines, values_at)]
    for low, high in itertools.pairwise([*starts, math.inf]):
        yield Difference(rule, _between(low, high), values_at(low))


def _by_name(rule: str, regimes: Sequence[Regime]) -> Iterator[Difference]:
    named = (bank for regime in regimes for tier in regime.tiers if rule in tier.rules for bank in tier.banks)
    alike: dict[tuple[object, ...], list[str]] = {}
    for bank in dict.fromkeys(named):
        alike.setdefault(tuple(_value_for(bank, rule, regime) for regime in regimes), []).append(str(bank))
    for values, banks in alike.items():
        yield Difference(rule, f"{'banks' if len(banks) > 1 else 'bank'} {', '.join(banks)}", values)


def _value_for(bank: int | str, rule: str, regime: Regime) -> object:
    """A regime does not know the size of a bank that it names."""
    values = {getattr(regime.within(numbers_at(regime.tiers, line, bank)), rule) for line in size_lines(regime.tiers)}
    return values.pop() if len(values) == 1 else _BY_SIZE


def _between(low: float, high: float) -> str:
    if high == math.inf:
        return f"from {_dollars(low)}" if low else _ALL_BANKS
    return f"from {_dollars(low)} to {_dollars(high)}" if low else f"below {_dollars(high)}"


def _dollars(amount: float) -> str:
    word = next((word for word, multiple in _MULTIPLES.items() if amount >= multiple), "")
    return f"${amount / _MULTIPLES.get(word, 1):,.10g}{word}"
