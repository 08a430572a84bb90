"""The banks that a run starts with."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.bank import Bank
from abm.draws import Keys
from abm.kinds.cohort import Cohort
from policies.errors import InputError
from policies.numerics.gaussian import Floats

_MOST_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class Group:
    """Neighbouring banks of one kind. The banks of a peer group share their parameters, and so one policy."""

    kind: type[Cohort]
    columns: slice
    peers: tuple[Mapping[str, Any], ...]
    agent: type[Bank] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Population:
    """One entry for each bank, in order of group and then of peer group."""

    groups: tuple[Group, ...]
    group: NDArray[np.int32]
    peer: NDArray[np.int32]  # within its group
    bank_id: NDArray[np.int64]
    name: NDArray[np.object_]
    code: NDArray[np.object_]  # an id that is text, or ""
    key: Keys  # of its random draws
    size: Floats
    capital: Floats  # share of assets; NaN for a bank that starts where its policy would put it
    insured_share: Floats  # of its liabilities

    def __len__(self) -> int:
        return self.size.size

    @functools.cached_property
    def bounds(self) -> NDArray[np.int64]:
        """Policy p is followed by the banks from column bounds[p] up to bounds[p + 1]."""
        changes = np.flatnonzero((np.diff(self.group) != 0) | (np.diff(self.peer) != 0)) + 1
        return np.r_[0, changes, len(self)]

    def find(self, banks: Sequence[int | str]) -> NDArray[np.int64]:
        """The columns of banks given by id or by name."""
        return np.array([self._column(str(bank), isinstance(bank, str)) for bank in banks], np.int64)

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
