"""What every kind of bank provides: its problem under a regime, and kernels that move all of its banks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.books import Books, records
from abm.draws import Keys
from abm.kinds.cache import cached_policy
from abm.threads import in_parallel
from policies.commercial.problem import EconomyLaw
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from policies.parameters import Key, Parameters
from regulators.premiums import fair_premium
from regulators.regime import Regime
from regulators.terms import Standing, Terms

if TYPE_CHECKING:
    from abm.model import BankingModel

_BLOCK = 512
_WORTH_SPLITTING = 100_000  # banks times replications


class Context(NamedTuple):
    """What a bank takes as given."""

    regime: Regime
    economy: EconomyLaw
    steps_per_year: int
    insured_share: float

    @property
    def covered(self) -> float:
        """The share of a hole that the fund pays."""
        return 1.0 if self.regime.covers_all else self.insured_share


class Solved(NamedTuple):
    policy: Any
    premium: float
    context: Context


class Members(NamedTuple):
    """Arrays over all of the model's banks."""

    peer: NDArray[np.int32]  # which of its cohort's policies a bank follows
    key: Keys
    peers_end: NDArray[np.int64]  # the column after the last of its peers, who stand side by side


class Scratch(NamedTuple):
    """Working space for one block of banks on one thread."""

    flags: NDArray[np.uint8]
    indices: NDArray[np.uint32]
    targets: NDArray[np.int32]

    @classmethod
    def new(cls) -> "Scratch":
        return cls(np.empty(_BLOCK, np.uint8), np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.int32))


@hot
def block_end(members: Members, first: int, stop: int) -> int:
    """A block is banks with one policy, few enough for their books to stay in the fastest cache."""
    return min(members.peers_end[first], first + _BLOCK, stop)


class Opening(NamedTuple):
    """A new bank's books."""

    worthwhile: bool
    assets: float
    capital: float
    loans: float
    risky: float = 0.0


class Theory(NamedTuple):
    """What the solver expects of a simulation of banks of size 1."""

    default_rate: float  # per bank and year
    loss_rate: float
    owner_value: float  # of a founding bank, with its opening capital


class Cohort(ABC):
    """The banks of one kind in a range of columns of the books, with their solved policies.

    A cohort holds no state of a run, so that many models can share it.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    solver: ModuleType  # with `solve` and `keep`
    Problem: ClassVar[type[Parameters]]
    # The problem's keys that the regime sets, each with the rules behind it.
    set_by: ClassVar[Mapping[str, tuple[str, ...]]]
    # The problem's keys that a scenario cannot give for a group of banks.
    reserved: ClassVar[frozenset[str]] = frozenset({"premium", "insured_share"})
    usual_insured_share: ClassVar[float] = 0.75
    owes_only_insured = False
    always_assumed: ClassVar[bool] = False  # whatever the regime's `resolution`
    fits_data: ClassVar[bool] = False  # takes its capital and business from a balance sheet, and can decide in Python
    feels_economy: ClassVar[bool] = False  # shocks, crises, runs and panics
    # The scenario in which `bankabm verify` compares this kind with `theory`.
    verification: ClassVar[Mapping[str, Any]]
    continuous_time: ClassVar[bool] = False

    def __init__(self, solved: Sequence[Solved], columns: slice, earlier: "Cohort | None" = None) -> None:
        """`earlier` is the same banks' cohort under the regime before this one."""
        self.solved, self.columns = tuple(solved), columns
        self.prepare(earlier)
        self.terms = [self.terms_of(one) for one in solved]
        self.openings = records([self.opening(one, crisis) for one in solved for crisis in (False, True)])

    @classmethod
    def own_keys(cls) -> list[Key]:
        return [key for key in cls.Problem.describe() if key.name not in cls.reserved]

    @classmethod
    def steps_needed(cls, own: Mapping[str, Any]) -> int:
        """The number that `steps_per_year` must be a multiple of."""
        return 1

    @classmethod
    def problem(cls, own: Mapping[str, Any], context: Context, premium: float) -> Any:
        return cls.Problem(**cls.rules(own, context, premium) | dict(own))

    @classmethod
    def standalone_problem(cls, keys: Mapping[str, Any]) -> Any:
        """For `bankabm solve`."""
        return cls.Problem(**keys)

    @classmethod
    def optimise(cls, own: Mapping[str, Any], context: Context, frozen: Solved | None = None) -> Solved:
        """The bank's policy and premium. With `frozen`, it keeps that policy as far as it may."""

        def at(premium: float) -> Solved:
            problem = cls.problem(own, context, premium)
            policy = cls.solver.keep(frozen.policy, problem) if frozen else cached_policy(cls.solver, problem)
            return Solved(policy, premium, context)

        if context.regime.pricing == "fair":
            return at(fair_premium(lambda premium: cls.fair_rate(at(premium))))
        return at(context.regime.premium)

    @classmethod
    @abstractmethod
    def rules(cls, own: Mapping[str, Any], context: Context, premium: float) -> dict[str, Any]:
        """The regime, in the words of this kind's problem."""

    @classmethod
    @abstractmethod
    def fair_rate(cls, solved: Solved) -> float:
        """The insurer's expected yearly loss over the base of the premium."""

    @abstractmethod
    def prepare(self, earlier: Any) -> None:
        """Lay the policies out for the kernels."""

    @abstractmethod
    def terms_of(self, solved: Solved) -> Terms: ...

    @abstractmethod
    def opening(self, solved: Solved, crisis: bool) -> Opening: ...

    @abstractmethod
    def earn(self, model: "BankingModel") -> None:
        """Set this step's flows and what the bank shows."""

    def decide(self, model: "BankingModel") -> None:  # noqa: B027
        """Act on the audit's outcome. Kinds that live in continuous time have decided while they earned."""

    @abstractmethod
    def worth(self, model: "BankingModel") -> Floats:
        """[replication, bank of this cohort]: the owners' value from now on."""

    @abstractmethod
    def theory(self, years: float) -> Theory:
        """For the first policy, in the scenario `verification`."""

    def found(self, model: "BankingModel") -> None:
        """Open the first generation."""
        self._open(model, True, np.zeros(len(model.replications)))
        model.books.generation[:, self.columns] = 0

    def reopen(self, model: "BankingModel", entry_capital: Floats) -> None:
        """Put successors in the places of resolved banks, adding their capital to each replication's total."""
        self._open(model, model.settings.entry, entry_capital)

    def _open(self, model: "BankingModel", entry: bool, entry_capital: Floats) -> None:
        _open(
            self.columns.start,
            self.columns.stop,
            model.books,
            model.members.peer,
            model.population.size,
            self.openings,
            model.economy.crisis,
            entry,
            entry_capital,
        )

    def peers(self, model: "BankingModel") -> Iterator[tuple[Any, NDArray[np.intp]]]:
        """Each policy, with the columns of the banks that follow it."""
        peer = model.members.peer[self.columns]
        for number, one in enumerate(self.solved):
            yield one.policy, self.columns.start + np.flatnonzero(peer == number)

    def each(self, model: "BankingModel", by_policy: Sequence[float]) -> Floats:
        """One value for each policy, as one for each bank."""
        return np.asarray(by_policy)[model.members.peer[self.columns]]

    def accrued(self, model: "BankingModel") -> Floats:
        """What one unit of value at the last audit has grown to, at the owners' discount rate."""
        return self.each(model, [terms.discount for terms in self.terms]) ** -model.books.since_audit[:, self.columns]

    def sweep(self, model: "BankingModel", move: Callable[..., None], *arguments: Any) -> None:
        """Call `move(start, stop, books, members, now, scratch, *arguments)` over this cohort's columns."""
        start, stop = self.columns.start, self.columns.stop
        parts = model.threads if (stop - start) * len(model.replications) >= _WORTH_SPLITTING else 1
        width = math.ceil((stop - start) / parts)

        def part(first: int) -> None:
            move(first, min(first + width, stop), model.books, model.members, model.now, Scratch.new(), *arguments)

        in_parallel(part, range(start, stop, width), parts)


@kernel
def _open(
    start: int,
    stop: int,
    books: Books,
    peer: Any,
    size: Floats,
    openings: Any,
    crisis: Any,
    entry: bool,
    entry_capital: Floats,
) -> None:
    for r in range(crisis.size):
        standing = books.standing[r]
        for i in range(start, stop):
            if standing[i] == Standing.OPEN:
                continue
            new = openings[2 * peer[i] + crisis[r]]
            opens = new.worthwhile and (entry or standing[i] == Standing.ASSUMED)
            standing[i] = Standing.OPEN if opens else Standing.VACANT
            books.assets[r, i], books.capital[r, i] = opens * new.assets, opens * new.capital
            books.loans[r, i], books.risky[r, i] = opens * new.loans, opens * new.risky
            books.problem[r, i], books.since_audit[r, i] = False, 0
            books.generation[r, i] += opens
            entry_capital[r] += size[i] * books.capital[r, i]
