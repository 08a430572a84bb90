"""The banks that a run starts with."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mesa
import numpy as np
from numpy.typing import NDArray

from abm.draws import Keys
from abm.kinds.cohort import Cohort
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.parameters import Values
from regulators.tiers import Tier

_MOST_NAMED = 3
PRIME_CLASSES = ("home", "property", "multifamily", "business", "card", "consumer", "other")
SIZE_CLASSES = {"community": 0.0, "midsize": 1e9, "regional": 1e10, "large": 1e11}  # the dollars at which each begins
_SKEW, _WORST_LUCK = 1.25, 2.6  # legacy losses of 2007 were about lognormal, and at most 6% of assets a year


@dataclass(frozen=True, kw_only=True)
class Group:
    """Neighbouring banks of one kind. The banks of a peer group share their parameters, and so one policy."""

    kind: type[Cohort]
    columns: slice
    peers: tuple[Values, ...]
    agent: type[mesa.Agent] | None = None


class Sheets(NamedTuple):
    """What each bank brings with it, beside its size. NaN leaves a figure to the bank's policy."""

    capital: Floats  # share of assets
    loans: Floats  # share of assets
    risky_share: Floats  # of loans
    dollars: Floats  # its assets; NaN if the unit is unknown

    insured_share: Floats  # of its liabilities, as are the next three
    deposit_share: Floats
    outranked_share: Floats  # foreign deposits and unsecured debt
    secured_share: Floats
    cost_scale: Floats  # on resolution_cost, for its size
    flight: Floats
    domestic_share: Floats  # of its liabilities: the deposits that a limit could cover
    file_limit: Floats  # dollars: the limit behind insured_share
    limit_power: Floats  # uninsured deposits go as the limit to minus this power

    # Its loan losses over those of its peer group, which the policy expects.
    calm_scale: Floats  # on prime loans
    crisis_scale: Floats
    risky_scale: Floats  # on risky loans, in a crisis
    doubt: Floats  # its file leaves its crisis losses uncertain, with this standard deviation of their logarithm

    other_assets: Floats  # share of assets that is neither loans nor liquid
    securities: Floats  # share of its liquid assets
    securities_discount: Floats  # their unrealised loss at the start, as a share of them
    securities_duration: Floats  # years
    loan_duration: Floats
    fragile_run_rate: Floats

    legacy_loss: Floats  # what old problems cost in a year of crisis, at first, as a share of assets
    usual_loss: Floats  # the part of that which a crisis's default probabilities already hold
    calm_share: Floats  # the part of legacy_loss that is felt in calm
    persistence: Floats  # the part of it that is left a year later

    # On the eve of a crisis, banks turn out to have legacy losses that earlier books did not show.
    onset_loss: Floats  # their mean beyond usual_loss, for a bank with no risky loans
    onset_slope: Floats  # and its rise with risky loans
    onset_spread: Floats  # their standard deviation
    legacy_shown: Floats  # the part of them that its opening books show

    def onset_losses(self, risky: Floats, luck: Floats, years: Floats | float) -> Floats:
        """Yearly, at first, in a crisis of depth 1 that begins `years` in. `luck` is standard normal."""
        skewed = np.expm1(_SKEW * np.minimum(luck, _WORST_LUCK) - _SKEW**2 / 2) / np.sqrt(np.expm1(_SKEW**2))
        unknown = 1 - self.legacy_shown * self.persistence ** np.floor(years)
        return unknown * (self.onset_loss + self.onset_slope * risky + self.onset_spread * skewed)

    def legacy_losses(self, start: float, dt: float) -> tuple[Floats, Floats, Floats]:
        """For a step `start` years in: in calm, in a crisis of depth 1, and the usual part of the second."""
        left = dt * self.persistence ** (start + dt / 2)
        return left * self.calm_share * self.legacy_loss, left * self.legacy_loss, left * self.usual_loss

    def of(self, banks: slice | NDArray[np.intp]) -> "Sheets":
        return Sheets._make(figures[banks] for figures in self)

    def insured_under(self, limit: float | None) -> Floats:
        """Insured deposits over liabilities, with another limit. Large accounts follow a Pareto law."""
        if limit is None:
            return self.insured_share
        domestic = np.maximum(self.domestic_share, self.insured_share)
        uninsured = (domestic - self.insured_share) * (self.file_limit / limit) ** self.limit_power
        return np.where(limit == self.file_limit, self.insured_share, np.maximum(domestic - uninsured, 0.0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Population:
    """One entry for each bank, in order of group, of peer group, and of the tier that its size puts it in."""

    groups: tuple[Group, ...]
    group: NDArray[np.int32]
    peer: NDArray[np.int32]  # within its group
    bank_id: NDArray[np.int64]
    name: NDArray[np.object_]
    code: NDArray[np.object_]  # an id that is text, or ""
    key: Keys  # of its random draws
    size: Floats
    sheets: Sheets
    mix: Floats  # [bank, one of PRIME_CLASSES]: shares of its prime loans
    holding_company: NDArray[np.object_]  # or ""
    book_equity: NDArray[np.bool_]  # its file gives no Tier 1 capital, so book equity stands in

    def __len__(self) -> int:
        return self.size.size

    @functools.cached_property
    def peer_group(self) -> NDArray[np.int64]:
        """Each bank's, counted through all groups."""
        return np.cumsum([0, *(len(group.peers) for group in self.groups)])[self.group] + self.peer

    @functools.cached_property
    def size_class(self) -> NDArray[np.int64]:
        """Its place in SIZE_CLASSES, or one beyond them if its size in dollars is unknown."""
        known = np.searchsorted(list(SIZE_CLASSES.values()), self.sheets.dollars, side="right") - 1
        return np.where(np.isnan(self.sheets.dollars), len(SIZE_CLASSES), known)

    def find(self, banks: Sequence[int | str]) -> NDArray[np.int64]:
        """The columns of banks given by id or by name."""
        return np.array([self._column(str(bank), isinstance(bank, str)) for bank in banks], np.int64)

    def in_tiers(self, tiers: Sequence[Tier]) -> NDArray[np.bool_]:
        """[tier, bank]. That goes by a bank's opening assets, and lasts for the whole run."""
        reached, dollars = np.ones((len(tiers), len(self)), np.bool_), self.sheets.dollars
        for flags, tier in zip(reached, tiers, strict=True):
            if tier.goes_by_size:
                flags &= (dollars >= (tier.from_dollars or 0.0)) & (dollars < (tier.below_dollars or np.inf))
            elif tier.banks:
                flags &= np.isin(np.arange(len(self)), self.find(tier.banks))
        return reached

    def describe(self, columns: NDArray[np.int64]) -> str:
        """The banks in some columns, as a note would name them."""
        if not 0 < columns.size <= _MOST_NAMED:
            return f"{columns.size:,} banks" if columns.size else "no bank"
        return ", ".join(f"bank {self.bank_id[i]}" + (f" ({self.name[i]})" if self.name[i] else "") for i in columns)

    def _column(self, bank: str, as_text: bool) -> int:
        found = np.flatnonzero((self.name == bank) | (self.code == bank)) if as_text and bank else np.empty(0, int)
        if not found.size and bank.isdecimal():
            found = np.flatnonzero(self.bank_id == int(bank))
        elif not found.size and bank:
            found = np.flatnonzero([name.casefold() == bank.casefold() for name in self.name])
        if found.size > 1:
            ids = ", ".join(map(str, self.bank_id[found[:5]]))
            raise InputError(f"{found.size} banks are named {bank!r}: give the id of one, such as {ids}")
        if not found.size:
            like = [name for name in self.name if bank and bank.casefold() in name.casefold()]
            hint = f"did you mean {like[0]!r}?" if like else f"the scenario's first bank has the id {self.bank_id[0]}"
            raise InputError(f"no bank has the id or name {repr(bank) if as_text else bank}: {hint}")
        return int(found[0])
