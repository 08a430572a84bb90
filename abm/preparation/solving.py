"""Every peer group's policy under one regime, with or without a loan market.

In the market, owners enter or leave until banking pays what it did. So both loan margins move by one spread, at which
banks' value beyond their capital, weighted by assets, is what it is under the regime of the fit.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.kinds.cache import cached_policies
from abm.kinds.cohort import Cohort, Context, Solved
from abm.kinds.commercial.cohort import CommercialCohort
from abm.threads import Mapper
from policies.commercial import CommercialPolicy
from policies.errors import ConvergenceError, InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import source_digest
from policies.parameters import Values

SPREAD_TOLERANCE = 5e-6  # a twentieth of a basis point
WIDEST_SPREAD = 0.1
_MOST_ROUNDS = 20
_SAMPLE = 12  # of peer groups


class Request(NamedTuple):
    """One peer group's problem. It can be sent to another process."""

    kind: type[Cohort]
    own: Values
    context: Context
    frozen: object = None  # a policy to keep, as far as the rules allow
    guess: object = None  # a policy to start from


class Usual(NamedTuple):
    """The banks under the regime of the fit."""

    requests: Sequence[Request]
    weights: Floats  # [request]: its share of all assets
    nearest: NDArray[np.int64]  # for each request under the new regime, that of the same banks here


def answer(request: Request) -> Solved:
    return request.kind.optimise(request.own, request.context, request.frozen, request.guess)


def clear_market(
    requests: Sequence[Request], weights: Floats, usual: Usual, linear_within: float, mapper: Mapper
) -> list[Solved]:
    """The answers to commercial banks' `requests` at the spread that leaves them as well off as under `usual`."""
    keys = [[CommercialCohort.cache_key(one.own, one.context) for one in side] for side in (requests, usual.requests)]
    habits = [one.frozen.problem.model_dump_json() for one in requests if isinstance(one.frozen, CommercialPolicy)]
    if keys[0] == keys[1] and not habits:
        return mapper(answer, requests)

    unmoved: dict[int, CommercialPolicy] = {}  # the sample's at no spread, where the full search often starts

    def at(numbers: Sequence[int], spread: float, guesses: list[CommercialPolicy]) -> list[CommercialPolicy]:
        known = {} if spread else unmoved.copy()
        moved = {
            n: requests[n]._replace(context=requests[n].context._replace(loan_spread=spread), guess=guess)
            for n, guess in zip(numbers, guesses, strict=True)
            if n not in known
        }
        known.update(zip(moved, (solved.policy for solved in mapper(answer, moved.values())), strict=True))
        if not spread and len(numbers) < len(requests):
            unmoved.update(known)
        return [known[n] for n in numbers]

    def search() -> list[CommercialPolicy]:
        before = [solved.policy for solved in mapper(answer, usual.requests)]
        guesses, spread = [before[number] for number in usual.nearest], 0.0
        if linear_within and len(requests) > 2 * _SAMPLE:
            # A few groups, drawn in proportion to their assets, bring the spread close at a fraction of the cost.
            drawn = np.searchsorted(weights.cumsum(), (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
            few, times = np.unique(drawn, return_counts=True)
            usual_value = float(np.mean([guesses[n].franchise for n in drawn]))
            sample = functools.partial(at, few.tolist())
            found = _search(sample, [guesses[n] for n in few], times / _SAMPLE, usual_value, linear_within, 0.0)
            if abs(found[0].problem.loan_spread) > linear_within:
                spread = found[0].problem.loan_spread
        wanted = float((usual.weights * [policy.franchise for policy in before]).sum())
        return _search(functools.partial(at, range(len(requests))), guesses, weights, wanted, linear_within, spread)

    key = f"{source_digest(__name__)}{keys}{habits}{linear_within}{weights.tolist()}{usual.weights.tolist()}"
    policies = cached_policies(key, CommercialPolicy, search)
    return [
        Solved(policy, policy.problem.premium, one.context._replace(loan_spread=policy.problem.loan_spread))
        for policy, one in zip(policies, requests, strict=True)
    ]


def _search(
    at: Callable[[float, list[CommercialPolicy]], list[CommercialPolicy]],
    policies: list[CommercialPolicy],
    weights: Floats,
    wanted: float,
    linear_within: float,
    spread: float,
) -> list[CommercialPolicy]:
    """Newton's method, since value rises with the spread by discounted loans; then secants, kept within a bracket."""

    def mean(figures: list[float]) -> float:
        return float((weights * figures).sum())

    low, high, last = -np.inf, np.inf, None
    for _ in range(_MOST_ROUNDS):
        policies = at(spread, policies)
        lacking = wanted - mean([policy.franchise for policy in policies])
        slope = mean([_discounted_loans(policy) for policy in policies])
        if last and (secant := (last[1] - lacking) / (spread - last[0])) > slope / 10:
            slope = secant
        low, high = (spread, high) if lacking > 0 else (low, spread)
        if abs(lacking) <= SPREAD_TOLERANCE * slope or high - low <= SPREAD_TOLERANCE:
            return policies
        if abs(lacking) <= linear_within * slope:
            scale = lacking / mean([_discounted_loans(policy) for policy in policies])
            return [
                _shifted(policy, spread + lacking / slope, scale * _discounted_loans(policy)) for policy in policies
            ]
        if abs(spread) == WIDEST_SPREAD and lacking * spread > 0:
            raise InputError(
                f"the loan market has no equilibrium: even with loan rates moved by {spread:+.0%}, "
                'banking does not pay what it did. Change the rules, or set loans = "fixed" under [market]'
            )
        last, step = (spread, lacking), spread + lacking / max(slope, 1e-9)
        spread = float(np.clip(step if low < step < high else (low + high) / 2, -WIDEST_SPREAD, WIDEST_SPREAD))
    raise ConvergenceError(
        f"no equilibrium of the loan market was found in {_MOST_ROUNDS} rounds; the last spread tried was "
        f'{spread * 1e4:.1f} basis points. Set loans = "fixed" under [market] to run without it'
    )


def _discounted_loans(policy: CommercialPolicy) -> float:
    problem = policy.problem
    return policy.barrier_portfolio[0] * problem.dt * problem.discount / (1 - problem.discount)


def _shifted(policy: CommercialPolicy, spread: float, gain: float) -> CommercialPolicy:
    """The same choices at a slightly different spread, which adds `gain` to the owners' value."""
    return dataclasses.replace(
        policy,
        problem=policy.problem.replace(loan_spread=spread),
        choices=policy.choices._replace(decided_value=policy.choices.decided_value + np.float32(gain)),
        entry_surplus=policy.entry_surplus + gain,
        error_bound=policy.error_bound + abs(gain),
    )
