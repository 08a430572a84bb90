"""Which of a regime's tiers each bank is in. That goes by its opening assets, and lasts for the whole run."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from abm.preparation.population import Population
from policies.numerics.gaussian import Floats
from regulators.regime import Regime
from regulators.terms import Flags


def lines_of(*regimes: Regime) -> list[float]:
    """The sizes, in dollars, at which rules change."""
    tiers = [tier for regime in regimes for tier in regime.tiers]
    return sorted({line for tier in tiers for line in (tier.from_dollars, tier.below_dollars) if line})


def rules_at(regime: Regime, dollars: float) -> Regime:
    """For a bank of this size that no tier names."""
    reached = _by_size(regime, np.array([dollars]))[:, 0]
    return regime.within([number for number, tier in enumerate(regime.tiers) if reached[number] and not tier.banks])


def rules_by_bank(regime: Regime, population: Population) -> tuple[list[Regime], NDArray[np.int64]]:
    """The sets of rules that banks live under, and each bank's place among them."""
    reached, place = _reached(regime, population), np.zeros(len(population), np.int64)
    for flags in reached:
        place = np.unique(2 * place + flags, return_inverse=True)[1]
    members = np.unique(place, return_index=True)[1]
    return [regime.within(np.flatnonzero(reached[:, bank]).tolist()) for bank in members], place


def tier_notes(regime: Regime, population: Population) -> Iterator[str]:
    unknown = np.isnan(population.sheets.dollars)
    if lines_of(regime) and unknown.any():
        yield (
            f"No tier by size reaches {'these banks' if unknown.all() else f'{unknown.sum():,} of the banks'}, because "
            'their assets in dollars are unknown. For a file, give its unit, as in unit = "million dollars".'
        )
    idle = [
        str(number)
        for number, (tier, reached) in enumerate(zip(regime.tiers, _reached(regime, population), strict=True))
        if not reached.any() and not (unknown.all() and (tier.from_dollars or tier.below_dollars))
    ]
    if idle:
        yield f"No bank is in tier {' or '.join(idle)} of the regime, counted from 0."


def _by_size(regime: Regime, dollars: Floats) -> Flags:
    """[tier, bank]"""
    reached = np.ones((len(regime.tiers), dollars.size), np.bool_)
    for flags, tier in zip(reached, regime.tiers, strict=True):
        if tier.from_dollars or tier.below_dollars:
            flags &= (dollars >= (tier.from_dollars or 0.0)) & (dollars < (tier.below_dollars or math.inf))
    return reached


def _reached(regime: Regime, population: Population) -> Flags:
    reached = _by_size(regime, population.sheets.dollars)
    for flags, tier in zip(reached, regime.tiers, strict=True):
        if tier.banks:
            flags &= np.isin(np.arange(len(population)), population.find(tier.banks))
    return reached
