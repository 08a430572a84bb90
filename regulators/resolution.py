"""Who bears the hole in a closed bank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot
from regulators.books import Books, Holdings
from regulators.regime import Regime
from regulators.terms import Flags, Profiles

METHODS = ("payout", "purchase", "bail_in", "bail_out")
PAYOUT, PURCHASE, BAIL_IN, BAIL_OUT = range(4)


class Claims(NamedTuple):
    """What a bank owes, by rank and protection. Secured creditors lose nothing, and are left out."""

    junior: float
    insured: float
    uninsured: float
    deposits: float  # insured or not, wherever they rank


class Losses(NamedTuple):
    """These add up to the hole."""

    insurer_loss: float
    creditor_loss: float
    interbank_loss: float
    taxpayer_loss: float
    central_bank_loss: float


class Cover(NamedTuple):
    """What a regime does with uninsured claims."""

    made_whole: bool
    bailed_in: bool

    @classmethod
    def of(cls, regime: Regime) -> "Cover":
        return cls(regime.covers_all, regime.resolution == "bail_in")


def method_for(size: Floats, assumed: Flags, regime: Regime) -> NDArray[np.int8]:
    bailed_out = size >= (np.inf if regime.bailout_size is None else regime.bailout_size)
    return np.where(bailed_out, BAIL_OUT, np.where(assumed, PURCHASE, METHODS.index(regime.resolution))).astype(np.int8)


@hot
def claims_of(books: Books, holdings: Holdings, profiles: Profiles, r: int, i: int) -> Claims:
    """Runs take uninsured deposits first, then other debt, and insured deposits last."""
    size, fled = books.size[r, i], holdings.fled[r, i]
    bonds, interbank = size * profiles.terms[profiles.policy[i]].junior_debt, profiles.interbank_debt[i]
    senior = max(size * (books.assets[r, i] - books.capital[r, i]) - bonds - holdings.borrowed[r, i], 0.0)
    before_runs = senior + fled
    insured = min(profiles.insured_share[i] * before_runs, max(senior - interbank, 0.0))
    deposits = min(max(profiles.deposit_share[i] * before_runs - fled, insured), senior)
    others = max(senior - interbank, 0.0) - insured
    secured = min(profiles.secured_share[i] * before_runs, others)
    outranked = min(max(profiles.outranked_share[i] * before_runs - interbank, 0.0), others - secured)
    return Claims(bonds + outranked, insured, others - secured - outranked, deposits)


@hot
def share_hole(
    hole: float, passed_to_banks: float, uncovered: float, claims: Claims, flight: float, method: int, cover: Cover
) -> Losses:
    """Clearing has settled the other banks' part, and the central bank loses what its collateral leaves `uncovered`.

    Junior claims lose next. A payout spreads the rest evenly, and the fund makes up for the covered part. A purchaser
    assumes every deposit, so the fund pays it all. A bail-in takes all uninsured claims before the fund pays anything.
    The share `flight` of junior and uninsured claims has left, or taken collateral, and loses nothing.
    """
    taxpayer = hole if method == BAIL_OUT else 0.0
    rest = max(hole - taxpayer - passed_to_banks, 0.0)
    central_bank = min(rest, uncovered)
    junior = min(rest - central_bank, (1 - flight) * claims.junior)
    rest, exposed = max(rest - central_bank - junior, 0.0), (1 - flight) * claims.uninsured
    if cover.made_whole or not exposed > 0.0:
        uninsured = 0.0
    else:
        uninsured = min(rest, exposed) if cover.bailed_in else rest * (exposed / (claims.insured + exposed))
    return Losses(rest - uninsured, junior + uninsured, passed_to_banks, taxpayer, central_bank)


def insurer_share(
    hole: Floats, insured: Floats, outranked: Floats, secured: Floats, flight: Floats, regime: Regime
) -> Floats:
    """The fund's part of each hole, without contagion or runs. All are shares of the bank's liabilities."""
    shares, paid = np.array([hole, insured, outranked, secured, flight]), np.empty(hole.size)
    _fill_insurer_shares(shares, METHODS.index(regime.resolution), Cover.of(regime), paid)
    return paid


@hot
def _fill_insurer_shares(shares: Floats, method: int, cover: Cover, paid: Floats) -> None:
    for i in range(paid.size):
        hole, insured, outranked, secured, flight = shares[:, i]
        claims = Claims(outranked, insured, max(1 - insured - outranked - secured, 0.0), 0.0)
        paid[i] = share_hole(hole, 0.0, 0.0, claims, flight, method, cover).insurer_loss
