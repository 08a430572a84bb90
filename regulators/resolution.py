"""Who bears the hole in a closed bank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.numerics.gaussian import Floats
from regulators.books import Books, Holdings
from regulators.regime import Regime
from regulators.terms import Flags, Places, Profiles

METHODS = ("payout", "purchase", "bail_in", "bail_out")
PAYOUT, PURCHASE, BAIL_IN, BAIL_OUT = range(4)


class Claims(NamedTuple):
    """What banks owe, by rank and protection. Secured creditors lose nothing, and are left out."""

    junior: Floats
    insured: Floats
    uninsured: Floats
    deposits: Floats  # insured or not, wherever they rank

    @classmethod
    def of(cls, books: Books, holdings: Holdings, profiles: Profiles, places: Places) -> "Claims":
        """Runs take uninsured deposits first, then other debt, and insured deposits last."""
        banks, size, fled = places[1], books.size[places], holdings.fled[places]
        bonds, interbank = size * profiles.terms["junior_debt"][profiles.policy[banks]], profiles.interbank_debt[banks]
        senior = np.maximum(
            size * (books.assets[places] - books.capital[places]) - bonds - holdings.borrowed[places], 0
        )
        before_runs = senior + fled
        insured = np.minimum(profiles.insured_share[banks] * before_runs, np.maximum(senior - interbank, 0.0))
        deposits = np.minimum(np.maximum(profiles.deposit_share[banks] * before_runs - fled, insured), senior)
        others = np.maximum(senior - interbank, 0.0) - insured
        secured = np.minimum(profiles.secured_share[banks] * before_runs, others)
        outranked = np.clip(profiles.outranked_share[banks] * before_runs - interbank, 0.0, others - secured)
        return cls(bonds + outranked, insured, others - secured - outranked, deposits)

    def after_flight(self, flight: Floats) -> "Claims":
        """Those who left, or took collateral, lose nothing."""
        return self._replace(junior=(1 - flight) * self.junior, uninsured=(1 - flight) * self.uninsured)


class Losses(NamedTuple):
    """These add up to the hole."""

    insurer_loss: Floats
    creditor_loss: Floats
    interbank_loss: Floats
    taxpayer_loss: Floats
    central_bank_loss: Floats


def method_for(size: Floats, assumed: Flags, regime: Regime) -> NDArray[np.int8]:
    bailed_out = size >= (np.inf if regime.bailout_size is None else regime.bailout_size)
    return np.where(bailed_out, BAIL_OUT, np.where(assumed, PURCHASE, METHODS.index(regime.resolution))).astype(np.int8)


def share_hole(
    hole: Floats, passed_to_banks: Floats, uncovered: Floats, claims: Claims, method: NDArray[np.int8], regime: Regime
) -> Losses:
    """Clearing has settled the other banks' part, and the central bank loses what its collateral leaves `uncovered`.

    Junior claims lose next. A payout spreads the rest evenly, and the fund makes up for the covered part. A purchaser
    assumes every deposit, so the fund pays it all. A bail-in takes all uninsured claims before the fund pays anything.
    """
    taxpayer = np.where(method == BAIL_OUT, hole, 0.0)
    rest = np.maximum(hole - taxpayer - passed_to_banks, 0.0)
    central_bank = np.minimum(rest, uncovered)
    junior = np.minimum(rest - central_bank, claims.junior)
    rest = np.maximum(rest - central_bank - junior, 0.0)
    if regime.covers_all:
        uninsured = np.zeros_like(rest)
    elif regime.resolution == "bail_in":
        uninsured = np.minimum(rest, claims.uninsured)
    else:
        deposits = claims.insured + claims.uninsured
        uninsured = rest * np.divide(claims.uninsured, deposits, out=np.zeros_like(rest), where=deposits > 0)
    return Losses(rest - uninsured, junior + uninsured, passed_to_banks, taxpayer, central_bank)


def insurer_share(
    hole: Floats, insured: Floats, outranked: Floats, secured: Floats, flight: Floats, regime: Regime
) -> Floats:
    """The fund's part of a hole, without contagion or runs. All are shares of the bank's liabilities."""
    none, method = np.zeros_like(hole), np.full(hole.shape, METHODS.index(regime.resolution), np.int8)
    claims = Claims(outranked, insured, np.maximum(1 - insured - outranked - secured, 0.0), none).after_flight(flight)
    return share_hole(hole, none, none, claims, method, regime).insurer_loss
