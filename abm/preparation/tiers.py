"""Which of a regime's tiers each bank is in. That goes by its opening assets, and lasts for the whole run."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from abm.preparation.population import Population
from policies.errors import Routine
from regulators.regime import Regime
from regulators.terms import Flags


def rules_by_bank(regime: Regime, population: Population) -> tuple[list[Regime], NDArray[np.int64]]:
    """The sets of rules that banks live under, and each bank's place among them."""
    reached, place = _reached(regime, population), np.zeros(len(population), np.int64)
    for flags in reached:
        place = np.unique(2 * place + flags, return_inverse=True)[1]
    members = np.unique(place, return_index=True)[1]
    return [regime.within(np.flatnonzero(reached[:, bank]).tolist()) for bank in members], place


def tier_notes(regime: Regime, population: Population) -> Iterator[str]:
    unknown = np.isnan(population.sheets.dollars)
    if any(tier.goes_by_size for tier in regime.tiers) and unknown.any():
        yield (
            f"No tier by size reaches {'these banks' if unknown.all() else f'{unknown.sum():,} of the banks'}, because "
            'their assets in dollars are unknown. Give their unit, as in unit = "million dollars".'
        )
    for number, (tier, reached) in enumerate(zip(regime.tiers, _reached(regime, population), strict=True)):
        if not reached.any() and not (unknown.all() and tier.goes_by_size):
            note = f"No bank is in the regime's tier {number}, counted from 0."
            yield Routine(note) if tier.origin else note  # a preset has tiers for all sizes, and few files do


def _reached(regime: Regime, population: Population) -> Flags:
    """[tier, bank]"""
    reached, dollars = np.ones((len(regime.tiers), len(population)), np.bool_), population.sheets.dollars
    for flags, tier in zip(reached, regime.tiers, strict=True):
        if tier.goes_by_size:
            flags &= (dollars >= (tier.from_dollars or 0.0)) & (dollars < (tier.below_dollars or math.inf))
        elif tier.banks:
            flags &= np.isin(np.arange(len(population)), population.find(tier.banks))
    return reached
