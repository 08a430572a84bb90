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
        columns = []
        for bank in banks:
            found = np.flatnonzero(self.name == bank) if isinstance(bank, str) and bank else np.empty(0, int)
            if not len(found):
                found = np.flatnonzero(self.bank_id == (int(bank) if str(bank).isdecimal() else -1))
            if len(found) != 1:
                problem = f"{len(found)} banks are named" if len(found) else "no bank has the id or name"
                raise InputError(
                    f"{problem} {bank!r}: give the id of one bank in the scenario, such as {self.bank_id[0]}"
                )
            columns.append(found[0])
        return np.array(columns, np.int64)
