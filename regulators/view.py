"""All that the regulator and the insurer see of a banking system."""

from typing import Protocol

from policies.numerics.gaussian import Floats
from regulators.books import Books, Holdings
from regulators.regime import Regime
from regulators.terms import Profiles


class Supervised(Protocol):
    regime: Regime
    books: Books
    holdings: Holdings
    profiles: Profiles
    step: int
    dt: float

    @property
    def insured_by_limit(self) -> float:
        """What insurance_limit adds to the opening insured deposits."""

    def uniform(self, name: str) -> Floats:
        """This step's keyed draw for a named purpose, one for each entry of the books."""


class Host(Protocol):
    """The Mesa model that they are agents of."""

    @property
    def system(self) -> Supervised: ...
