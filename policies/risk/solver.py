"""Risk taking between audits, with a franchise value that the bank's own policy creates.

Notation: deposits are 1, and each year starts with assets A = 1 + k. At each of n revisions the bank puts a
share w of its assets at risk. With a safe rate r and a franchise value F, its owners' value solves

    J_j(A) = max over 0 <= w <= cap_j(A) of E[J_{j+1}(A')] / (1 + r)^(1 / n),  or 0 if closed,    (42)
    J_n(A) = A - (1 + r) + max(F, 0) if A >= 1 + r, and else 0,                                   (43)
    F = J_0(1 + k) - k - premium.                                                                 (38)

The right side of (38) is convex in F, with slope (1 - pi) / (1 + r) for a default probability pi. So a Newton
step is equation (12) for the latest policy, and such steps rise to the one solution. They run on coarse cells
and then on fine ones, until F moves by less than 0.03%, which leaves an error of about the square of that.

Source: Pelizzon and Schaefer, Do Bank Risk Management and Regulatory Policy Reduce Risk in Banking?
"""

from policies.errors import ConvergenceError, InputError
from policies.risk import discrete, lognormal
from policies.risk.policy import RiskPolicy
from policies.risk.problem import RiskProblem
from policies.risk.rules import Cycle, Table, risky_share, supervision

TOLERANCE = 1e-5
_MOST_STEPS = 60


def solve(problem: RiskProblem, tolerance: float = TOLERANCE) -> RiskPolicy:
    """The owners' best policy, with its franchise value and default risk.

    Args:
        problem: The bank and the rules that it faces.
        tolerance: The relative error allowed in interpolation within a revision, from 1e-8 to 0.001.
    """
    if not 1e-8 <= tolerance <= 1e-3:
        raise InputError(f"tolerance = {tolerance} is not allowed: it must be from 1e-8 to 0.001")
    improve = lognormal.improve if problem.returns is None else discrete.improve
    franchise = 0.0
    for accuracy, settled in ((100 * tolerance, 0.03), (tolerance, 30 * tolerance)):
        for step in range(_MOST_STEPS):
            table, cycle = improve(problem, franchise, accuracy)
            before, franchise = franchise, max(_franchise(problem, cycle), 0.0)
            # Exact steps only rise, so after the first a fall means that rounding has taken over.
            change = franchise - before if step else abs(franchise - before)
            if change <= settled * franchise + 1e-12:
                break
        else:
            raise ConvergenceError(f"the franchise value did not settle in {_MOST_STEPS} Newton steps")
    return _valued_policy(problem, table, tolerance)


def keep(policy: RiskPolicy, problem: RiskProblem) -> RiskPolicy:
    """The old shares, cut to the new VaR cap, under a new problem.

    Args:
        policy: What the bank chose under the old rules.
        problem: The bank under the new rules, with the same number of revisions.
    """
    if problem.revisions != policy.problem.revisions:
        raise InputError(f"revisions must stay {policy.problem.revisions} to keep a policy, not {problem.revisions}")
    return _valued_policy(problem, policy.table, TOLERANCE)


def _lifetime_annuity(problem: RiskProblem, cycle: Cycle) -> float:
    """The present value of 1 at the start of each cycle that the bank lives to see."""
    return (1 + problem.rate) / (problem.rate + max(cycle.default_probability, 0.0))


def _franchise(problem: RiskProblem, cycle: Cycle) -> float:
    """Equation (15), with rents and the premium. Owners who lose by a year do not stay for another."""
    gain = max(cycle.put, 0.0) + cycle.rent - problem.premium
    return gain * _lifetime_annuity(problem, cycle) if gain >= 0 else gain


def _valued_policy(problem: RiskProblem, table: Table, tolerance: float) -> RiskPolicy:
    p = problem
    cycle = lognormal.evaluate(p, table, tolerance) if p.returns is None else discrete.evaluate(p, table)
    franchise = _franchise(p, cycle)
    operates = franchise > -1e-12
    return RiskPolicy(
        problem=p,
        grid=table.grid,
        shares=table.shares,
        owed=p.owed(),
        initial_risky=risky_share(table, 0, 1 + p.capital, supervision(p)),
        default_probability=min(max(cycle.default_probability, 0.0), 1.0),
        expected_loss=max(cycle.expected_loss, 0.0),
        cycle_length=min(cycle.length, 1.0),
        pvdil=max(cycle.put, 0.0) * (_lifetime_annuity(p, cycle) if operates else 1.0),
        franchise=max(franchise, 0.0) if operates else franchise,
        operates=operates,
    )
