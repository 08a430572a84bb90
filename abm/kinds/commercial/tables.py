"""A cohort's policies, laid end to end for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial import CommercialPolicy
from policies.commercial.economics import Primitives, own_limits
from policies.commercial.grid import Integers, Space, nodes_per_unit
from policies.commercial.motion import PAYING
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel, to_fixed_tuple
from policies.numerics.records import Records, records

RETAIN = -2
PRIME, RISKY = range(2)  # the classes of loans
LOANS, SHARE = range(2)  # their sum, and the risky share of it
SEVERITY, INTERCEPT, LOADING, CRISIS_PART = range(4)  # a LossCurve, and how much of its mean is the crisis's
_BANK_FIELDS = len(Primitives._fields)
_HALF, _BYTE = 16, 8  # bits
Decisions = NDArray[np.int32]


class Layout(NamedTuple):
    """Where one policy lies in the shared tables, and the shape of its grid."""

    decisions: int
    moves: int
    cell: float
    first_cell: int
    cells: int
    statuses: int
    first_problem: int
    prime_nodes: int
    risky_nodes: int
    least_prime: float  # at its first node
    prime_per_unit: float
    risky_per_unit: float
    prime_gap: float  # between two nodes
    risky_gap: float
    lasting_losses: bool  # default probabilities are higher for as long as a crisis lasts
    lump: float
    calm_charge: float  # the parts of the prime rate that pay for losses in calm, and for those in crises
    crisis_charge: float


class Tables(NamedTuple):
    """A decision takes four bytes, so that the busy ones stay in the processor's cache.

    It holds the cell of capital that the bank goes to, and its move. A move of slow books is given by the nodes
    that its two classes make for, which spares a look at `moves`.
    """

    banks: Floats  # [policy, state, field of Primitives]
    layouts: Records  # [policy]
    defaults: Floats  # [policy, kind of step, class, (SEVERITY, INTERCEPT, LOADING, CRISIS_PART)]
    decisions: Decisions  # for each policy, [state, status, audited, market, cell, book]
    moves: Floats  # [move, (LOANS, SHARE)]: where it leads
    limits: Floats  # [policy, limit, 3]; a row of zeros asks for nothing

    @classmethod
    def of(cls, policies: Sequence[CommercialPolicy]) -> "Tables":
        limits = [own_limits(policy.problem) for policy in policies]
        moves = [np.c_[one.loans, one.risky] for one in policies]
        first_decision = np.cumsum([0, *(policy.choices.target.size for policy in policies)])
        decisions = np.empty(first_decision[-1], np.int32)
        for policy, own in zip(policies, np.split(decisions, first_decision[1:-1]), strict=True):
            _lay_out(policy, own)
        first_move = np.cumsum([0, *(policy.loans.size for policy in policies)])
        return cls(
            np.array([Primitives.by_state(policy.problem) for policy in policies]),
            records([_layout(*place) for place in zip(policies, first_decision, first_move, strict=False)]),
            np.array([_defaults(policy) for policy in policies]),
            decisions,
            np.concatenate(moves),
            np.array([np.pad(own, ((0, max(map(len, limits)) - len(own)), (0, 0))) for own in limits]),
        )


@kernel(inline="always")
def bank_of(tables: Tables, policy: int, state: int) -> Primitives:
    """As a tuple its parameters stay in registers, and loops over banks can be vectorised."""
    return Primitives(*to_fixed_tuple(tables.banks[policy, state], _BANK_FIELDS))


@kernel(inline="always")
def layout_of(tables: Tables, policy: int) -> Layout:
    row = tables.layouts[policy]
    shape = row.first_cell, row.cells, row.statuses, row.first_problem, row.prime_nodes, row.risky_nodes
    losses = row.lasting_losses, row.lump, row.calm_charge, row.crisis_charge
    axes = row.least_prime, row.prime_per_unit, row.risky_per_unit, row.prime_gap, row.risky_gap
    return Layout(row.decisions, row.moves, row.cell, *shape, *axes, *losses)


@kernel(inline="always")
def target_of(decision: int) -> int:
    """A cell, `RETAIN` or `WALK_AWAY`."""
    return int(np.int32(decision >> _HALF))


@kernel(inline="always")
def move_of(decision: int) -> int:
    return int(np.uint16(decision))


@kernel(inline="always")
def nodes_of(decision: int) -> tuple[int, int]:
    """Those of prime and of risky loans that slow books make for."""
    return int(np.uint8(decision >> _BYTE)), int(np.uint8(decision))


def _layout(policy: CommercialPolicy, first_decision: int, first_move: int) -> Layout:
    problem, (_, statuses, _, cells) = policy.problem, policy.state_value.shape
    prime, risky = (np.unique(loans[: policy.space.books]) for loans in (policy.space.prime, policy.space.risky))
    calm_charge, crisis_charge = problem.prime_charges()
    return Layout(
        decisions=first_decision,
        moves=first_move,
        cell=policy.grid.cell,
        first_cell=policy.first_cell,
        cells=cells,
        statuses=statuses,
        first_problem=policy.first_problem,
        prime_nodes=prime.size,
        risky_nodes=risky.size,
        least_prime=float(prime[0]),
        prime_per_unit=nodes_per_unit(prime),
        risky_per_unit=nodes_per_unit(risky),
        prime_gap=float(np.ptp(prime)) / max(prime.size - 1, 1),
        risky_gap=float(np.ptp(risky)) / max(risky.size - 1, 1),
        lasting_losses=any(loans.crisis_pd != loans.pd for loans in problem.loan_classes()),
        lump=problem.lump,
        calm_charge=calm_charge,
        crisis_charge=crisis_charge,
    )


def _defaults(policy: CommercialPolicy) -> Floats:
    depths = policy.problem.step_depths
    return np.stack(
        [np.c_[loans.curves(), loans.crisis_parts(depths)] for loans in policy.problem.loan_classes()], axis=1
    )


def _lay_out(policy: CommercialPolicy, decisions: Decisions) -> None:
    """An owner who walks away is given the safest move, for the banks whose books lie between."""
    names = _nodes_made_for(policy.space) if policy.method.on_books else np.arange(policy.loans.size)
    if names.max() >> _HALF:
        raise InputError("the grid has too many moves to simulate: lower fineness")
    states, statuses, books, *_, cells = policy.choices.target.shape
    decisions = decisions.reshape(states, statuses, 2, 2, cells, books)
    _fill_decisions(policy.choices.target, policy.choices.move, policy.space.moves.start, names, decisions)


def _nodes_made_for(space: Space) -> Integers:
    """[move]: each class goes to its node, or as far towards it as it can in a step."""
    moves, columns = space.moves, np.count_nonzero(space.prime == space.prime[0])
    book = np.repeat(np.arange(space.books), np.diff(moves.start))
    below, above = moves.portfolios[:, 0], moves.portfolios[:, -1]
    row = np.where(moves.prime < space.prime[book], below, above) // columns
    return row << _BYTE | np.where(moves.risky < space.risky[book], below, above) % columns


@kernel
def _fill_decisions(
    targets: NDArray[np.int16], moves: NDArray[np.int32], safest: Integers, names: Integers, decisions: Decisions
) -> None:
    for state, status, book, audited, market in np.ndindex(targets.shape[:-1]):
        for cell, target in enumerate(targets[state, status, book, audited, market]):
            footing = PAYING if target < cell else audited
            move = safest[book] if target < 0 else moves[state, status, book, footing, target]
            decision = (RETAIN if target == cell else target) << _HALF | names[move]
            decisions[state, status, audited, market, cell, book] = decision
