"""A cohort's policies, laid end to end for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial import CommercialPolicy
from policies.commercial.economics import Primitives, own_limits
from policies.commercial.grid import Integers, nodes_per_unit
from policies.commercial.motion import PAYING
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel, to_fixed_tuple
from policies.numerics.records import Records, records

RETAIN = -2
PRIME, RISKY, LOANS, SHARE = range(4)  # the two classes of loans, their sum, and the risky share of it
SEVERITY, INTERCEPT, LOADING, CRISIS_PART = range(4)  # a LossCurve, and how much of its mean is the crisis's
_BANK_FIELDS = len(Primitives._fields)
_DECISION = np.dtype([("target", np.int16), ("move", np.uint16)])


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
    prime_per_unit: float
    risky_per_unit: float
    lasting_losses: bool  # default probabilities are higher for as long as a crisis lasts
    lump: float
    calm_charge: float  # the parts of the prime rate that pay for losses in calm, and for those in crises
    crisis_charge: float


class Tables(NamedTuple):
    """A decision takes four bytes, so that the busy ones stay in the processor's cache."""

    banks: Floats  # [policy, state, field of Primitives]
    layouts: Records  # [policy]
    defaults: Floats  # [policy, kind of step, class, (SEVERITY, INTERCEPT, LOADING, CRISIS_PART)]
    decisions: Records  # for each policy, [state, status, audited, market, cell, book]
    moves: Floats  # [move, (PRIME, RISKY, LOANS, SHARE)]: where it leads
    limits: Floats  # [policy, limit, 3]; a row of zeros asks for nothing

    @classmethod
    def of(cls, policies: Sequence[CommercialPolicy]) -> "Tables":
        limits = [own_limits(policy.problem) for policy in policies]
        moves = [np.c_[one.space.moves.prime, one.space.moves.risky, one.loans, one.risky] for one in policies]
        first_decision = np.cumsum([0, *(policy.choices.target.size for policy in policies)])
        decisions = np.empty(first_decision[-1], _DECISION)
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
    return Layout(row.decisions, row.moves, row.cell, *shape, row.prime_per_unit, row.risky_per_unit, *losses)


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
        prime_per_unit=nodes_per_unit(prime),
        risky_per_unit=nodes_per_unit(risky),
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


def _lay_out(policy: CommercialPolicy, decisions: Records) -> None:
    """An owner who walks away is given the safest move, for the banks whose books lie between."""
    if policy.loans.size > np.iinfo(_DECISION["move"]).max:
        raise InputError("the grid has too many moves to simulate: lower fineness, or limit both classes' growth")
    states, statuses, books, *_, cells = policy.choices.target.shape
    decisions = decisions.reshape(states, statuses, 2, 2, cells, books)
    _fill_decisions(policy.choices.target, policy.choices.move, policy.space.moves.start, decisions)


@kernel
def _fill_decisions(targets: NDArray[np.int16], moves: NDArray[np.int32], safest: Integers, decisions: Records) -> None:
    for state, status, book, audited, market in np.ndindex(targets.shape[:-1]):
        for cell, target in enumerate(targets[state, status, book, audited, market]):
            decision = decisions[state, status, audited, market, cell, book]
            footing = PAYING if target < cell else audited
            decision.target = RETAIN if target == cell else target
            decision.move = safest[book] if target < 0 else moves[state, status, book, footing, target]
