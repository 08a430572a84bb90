"""What every kind of bank provides: its problem under a regime, and kernels that move all of its banks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import ClassVar, Generic, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from abm.draws import Keys
from abm.economy import Now, States
from abm.kinds.cache import Policy, cached_policies
from abm.kinds.scratch import BLOCK, own_scratch
from abm.threads import in_parallel
from policies.economy import EconomyLaw
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, source_digest
from policies.numerics.records import Records, records
from policies.parameters import Key, Parameters, Values
from regulators.books import Books
from regulators.premiums import fair_premium
from regulators.regime import Regime
from regulators.terms import Standing, Terms

_STRETCH = 128  # of banks; most hold no vacant place, which is quick to see
_OPEN = np.uint8(Standing.OPEN)
_WORTH_SPLITTING = 100_000  # banks times replications


class Context(NamedTuple):
    """What a bank takes as given."""

    regime: Regime
    economy: EconomyLaw
    steps_per_year: int
    insured_share: float  # of the peer group's liabilities, as are the next two
    outranked_share: float = 0.0
    secured_share: float = 0.0
    cost_scale: float = 1.0  # on resolution_cost, for the size of its banks
    loan_spread: float = 0.0
    fineness: int = 1
    flight: float = 0.0
    run_scale: float = 1.0  # on run_size, for what insurance_limit does to uninsured deposits

    @property
    def covered(self) -> float:
        """The share of a hole that the fund pays."""
        return 1.0 if self.regime.covers_all else self.insured_share


class Solved(NamedTuple, Generic[Policy]):
    policy: Policy
    premium: float
    context: Context
    first_policy: Policy | None = None  # after a change of regime, the one that its banks opened with


class Members(NamedTuple):
    """Arrays over all of the model's banks."""

    peer: NDArray[np.int32]  # which of its cohort's policies a bank follows
    key: Keys
    peers_end: NDArray[np.int64]  # the column after the last of its peers, who stand side by side
    size: Floats  # with which it opens
    calm_scale: Floats  # these three are its loan losses over its peer group's, as in `Sheets`
    crisis_scale: Floats
    risky_scale: Floats


class Scene(NamedTuple):
    """All that a cohort sees of a run."""

    books: Books
    members: Members
    now: Now
    threads: int
    hidden_risk: Floats  # [replication, bank]: a further multiple of its crisis losses, which its file does not show
    scripted_losses: tuple[bool, bool] = (False, False)  # a stress path gives those of prime, and of risky, loans


class Founding(NamedTuple):
    """What the first generation brings with it: shares of assets for each bank, or NaN to leave it to the policy."""

    capital: Floats
    loans: Floats
    risky_share: Floats  # of loans
    audit_phase: Floats  # [replication, bank]: how far it is through a periodic cycle of audits


@hot
def block_end(members: Members, first: int, stop: int) -> int:
    """A block is banks with one policy."""
    return min(members.peers_end[first], first + BLOCK, stop)


class Opening(NamedTuple):
    """A new bank's books."""

    worthwhile: bool
    assets: float
    capital: float
    loans: float
    risky_share: float = 0.0


class Theory(NamedTuple):
    """What the solver expects of a simulation of banks of size 1."""

    default_rate: float  # per bank and year
    loss_rate: float
    owner_value: float  # of a founding bank, with its opening capital


class Cohort(ABC, Generic[Policy]):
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
    verification: ClassVar[Values]
    continuous_time: ClassVar[bool] = False

    def __init__(self, solved: Sequence[Solved[Policy]], columns: slice) -> None:
        self.solved, self.columns = tuple(solved), columns
        self.prepare()
        self.terms = [self.terms_of(one) for one in solved]
        states = range(len(solved[0].context.economy.states))
        openings = [self.opening(one, state) for one in solved for state in states]
        self.openings = records(openings).reshape(len(solved), len(states))

    @classmethod
    def own_keys(cls) -> list[Key]:
        return [key for key in cls.Problem.describe() if key.name not in cls.reserved]

    @classmethod
    def steps_needed(cls, own: Values) -> int:
        """The number that `steps_per_year` must be a multiple of."""
        return 1

    @classmethod
    def problem(cls, own: Values, context: Context, premium: float) -> Parameters:
        return cls.Problem(**{**cls.rules(own, context, premium), **own})

    @classmethod
    def count_states(cls, own: Values, context: Context) -> int:
        """Of its grid, where that can grow too large. A problem that cannot be solved is refused."""
        cls.problem(own, context, context.regime.premium)
        return 0

    @classmethod
    def standalone_problem(cls, keys: Values) -> Parameters:
        """For `bankabm solve`."""
        return cls.Problem(**keys)

    @classmethod
    def optimise(
        cls, own: Values, context: Context, frozen: Policy | None = None, guess: Policy | None = None
    ) -> Solved[Policy]:
        """The bank's policy and premium. With `frozen`, it keeps that policy as far as it may."""

        def at(premium: float) -> Solved[Policy]:
            problem, solve = cls.problem(own, context, premium), cls.solver.solve
            if frozen:
                return Solved(cls.solver.keep(frozen, problem), premium, context)
            key = source_digest(solve.__module__) + problem.model_dump_json()
            (policy,) = cached_policies(key, get_type_hints(solve)["return"], lambda: [solve(problem)])
            return Solved(policy, premium, context)

        if context.regime.pricing == "fair":
            return at(fair_premium(lambda premium: cls.fair_rate(at(premium))))
        return at(context.regime.premium)

    @classmethod
    @abstractmethod
    def rules(cls, own: Values, context: Context, premium: float) -> Values:
        """The regime, in the words of this kind's problem."""

    @classmethod
    @abstractmethod
    def fair_rate(cls, solved: Solved[Policy]) -> float:
        """The insurer's expected yearly loss over the base of the premium."""

    @abstractmethod
    def prepare(self) -> None:
        """Lay the policies out for the kernels."""

    @abstractmethod
    def terms_of(self, solved: Solved[Policy]) -> Terms: ...

    @abstractmethod
    def opening(self, solved: Solved[Policy], state: int) -> Opening: ...

    @abstractmethod
    def earn(self, scene: Scene) -> None:
        """Set this step's flows and what the bank shows."""

    def decide(self, scene: Scene) -> None:
        """Act on the audit's outcome. Kinds that live in continuous time have decided while they earned."""

    @abstractmethod
    def owner_value(self, scene: Scene) -> Floats:
        """[replication, bank of this cohort]: the owners' value from now on."""

    @abstractmethod
    def theory(self, years: float) -> Theory:
        """For the first policy, in the scenario `verification`."""

    @property
    def feels_booms(self) -> bool:
        return False

    def found(self, scene: Scene, founding: Founding) -> None:
        """Open the first generation."""
        Cohort.reopen(self, scene, True, np.zeros(scene.now.crisis.size))
        scene.books.generation[:, self.columns] = 0

    def reopen(self, scene: Scene, entry: bool, entry_capital: Floats) -> None:
        """Put successors in the places of resolved banks, adding their capital to each replication's total."""
        start, stop = self.columns.start, self.columns.stop
        _open(start, stop, scene.books, scene.members, self.openings, scene.now.state, entry, entry_capital)

    def peers(self, scene: Scene) -> Iterator[tuple[Policy, NDArray[np.intp]]]:
        """Each policy, with the columns of the banks that follow it."""
        peer = scene.members.peer[self.columns]
        for number, one in enumerate(self.solved):
            yield one.policy, self.columns.start + np.flatnonzero(peer == number)

    def each(self, scene: Scene, by_policy: Sequence[float]) -> Floats:
        """One value for each policy, as one for each bank."""
        return np.asarray(by_policy)[scene.members.peer[self.columns]]

    def accrued(self, scene: Scene) -> Floats:
        """What one unit of value at the last audit has grown to, at the owners' discount rate."""
        return self.each(scene, [terms.discount for terms in self.terms]) ** -scene.books.since_audit[:, self.columns]

    def sweep(self, scene: Scene, move: Callable[..., None], *arguments: object) -> None:
        """Call `move(start, stop, books, members, now, scratch, *arguments)` over this cohort's columns."""
        start, stop = self.columns.start, self.columns.stop
        parts = scene.threads if (stop - start) * scene.now.crisis.size >= _WORTH_SPLITTING else 1
        width = math.ceil((stop - start) / parts)

        def part(first: int) -> None:
            move(first, min(first + width, stop), scene.books, scene.members, scene.now, own_scratch(), *arguments)

        in_parallel(part, range(start, stop, width), parts)


@hot
def _open(
    start: int,
    stop: int,
    books: Books,
    members: Members,
    openings: Records,
    state: States,
    entry: bool,
    entry_capital: Floats,
) -> None:
    for r in range(state.size):
        standing = books.standing[r]
        for first in range(start, stop, _STRETCH):
            last, vacant = min(first + _STRETCH, stop), False
            for i in range(np.uint64(first), np.uint64(last)):
                vacant |= standing[i] != _OPEN
            for i in range(first, last if vacant else first):
                if standing[i] == Standing.OPEN:
                    continue
                new = openings[members.peer[i], state[r]]
                opens = new.worthwhile and (entry or standing[i] == Standing.ASSUMED)
                standing[i] = Standing.OPEN if opens else Standing.VACANT
                books.assets[r, i], books.capital[r, i] = opens * new.assets, opens * new.capital
                books.loans[r, i], books.risky[r, i] = opens * new.loans, opens * new.risky_share
                books.problem[r, i], books.since_audit[r, i] = False, 0
                books.generation[r, i] += opens
                books.size[r, i] = members.size[i]
                entry_capital[r] += members.size[i] * books.capital[r, i]
