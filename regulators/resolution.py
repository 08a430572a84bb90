"""Who bears the hole in a closed bank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.numerics.gaussian import Floats
from regulators.regime import Regime

METHODS = ("payout", "purchase", "bail_in", "bail_out")
PAYOUT, PURCHASE, BAIL_IN, BAIL_OUT = range(4)


class Claims(NamedTuple):
    """What banks owe, by rank and protection."""

    junior: Floats
    interbank: Floats
    insured: Floats
    uninsured: Floats

    @classmethod
    def of(cls, liabilities: Floats, junior: Floats, interbank: Floats, insured_share: Floats) -> "Claims":
        senior = np.maximum(liabilities - junior, 0.0)
        others = np.maximum(senior - interbank, 0.0)
        insured = np.minimum(insured_share * senior, others)
        return cls(junior, interbank, insured, others - insured)


class Losses(NamedTuple):
    """These add up to the hole."""

    insurer_loss: Floats
    creditor_loss: Floats
    interbank_loss: Floats
    taxpayer_loss: Floats


def method_for(size: Floats, assumed: NDArray[np.bool_], regime: Regime) -> NDArray[np.int8]:
    bailed_out = size >= (np.inf if regime.bailout_size is None else regime.bailout_size)
    return np.where(bailed_out, BAIL_OUT, np.where(assumed, PURCHASE, METHODS.index(regime.resolution))).astype(np.int8)


def share_hole(
    hole: Floats, passed_to_banks: Floats, claims: Claims, method: NDArray[np.int8], regime: Regime
) -> Losses:
    """Junior debt loses first. Clearing has settled the other banks' part, and the rest falls as follows.

    A payout spreads it evenly, and the fund makes up for the covered part. A purchaser assumes every deposit,
    so the fund pays it all. A bail-in takes all of the uninsured claims before the fund pays anything.
    """
    taxpayer = np.where(method == BAIL_OUT, hole, 0.0)
    junior = np.minimum(hole - taxpayer, claims.junior)
    rest = np.maximum(hole - taxpayer - junior - passed_to_banks, 0.0)
    if regime.covers_all:
        uninsured = np.zeros_like(rest)
    elif regime.resolution == "bail_in":
        uninsured = np.minimum(rest, claims.uninsured)
    else:
        deposits = claims.insured + claims.uninsured
        uninsured = rest * np.divide(claims.uninsured, deposits, out=np.zeros_like(rest), where=deposits > 0)
    return Losses(rest - uninsured, junior + uninsured, passed_to_banks, taxpayer)
