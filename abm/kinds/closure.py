"""Bhattacharya, Plank, Strobl and Zechner's bank as an agent, in continuous time.

Audits come at their exact Poisson times, and the owners' default level is watched between them on a
Brownian bridge. Deposits stand at par. A closed bank's owners get nothing.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from abm.draws import Key, exponential, normal, nth, purpose
from abm.economy import Now
from abm.kinds.bridge import first_passage, part_of_move
from abm.kinds.cohort import Cohort, Context, Members, Opening, Scene, Solved, Theory
from abm.kinds.scratch import Scratch
from policies import closure
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from policies.numerics.records import Record, Records, records
from policies.parameters import Values
from regulators.books import Books
from regulators.terms import Restored, Standing, Terms

_RETURN, _AUDIT, _BETWEEN, _PASSAGE = map(purpose, ("asset return", "audit", "bridge", "passage"))
_MOST_AUDITS = 1000


class _Bank(NamedTuple):
    """Money is in units of the opening assets."""

    drift: float  # of log assets
    variance: float
    payout: float
    par: float
    interest: float  # after the subsidy
    premium: float
    audit_rate: float
    closure: float
    default: float


class ClosureCohort(Cohort[closure.ClosurePolicy]):
    name = "closure"
    summary = "Bhattacharya, Plank, Strobl and Zechner: owners choose when to default, under random audits"
    solver = closure
    Problem = closure.ClosureProblem
    set_by: ClassVar = {
        "audit_rate": ("audit_rate",),
        "closure": ("closure_threshold", "risk_neutral"),
        "premium": ("premium",),
    }
    continuous_time = True
    verification: ClassVar = {
        "years": 30,
        "entry": False,
        "replications": 1000,
        "regime": {"audit_rate": 3.0, "closure_threshold": "risk_neutral"},
        "banks": [{"count": 40}],
    }

    @classmethod
    def rules(cls, own: Values, context: Context, premium: float) -> Values:
        regime, bank = context.regime, cls.Problem(**own)
        if own.get("audit_rate", regime.audit_rate) > _MOST_AUDITS:
            raise InputError(f"closure banks meet every single audit, so audit_rate must be at most {_MOST_AUDITS:,}")
        level = None if regime.closure_threshold == "risk_neutral" else bank.par / (1 - regime.closure_level)
        return {"audit_rate": regime.audit_rate, "closure": level, "premium": premium}

    @classmethod
    def fair_rate(cls, solved: Solved[closure.ClosurePolicy]) -> float:
        """This bank may live for ever, so premiums and losses are matched in present value."""
        policy = solved.policy
        return float(solved.context.covered * policy.insurance_value / max(policy.problem.par * policy.annuity, 1e-300))

    def prepare(self) -> None:
        self.banks = records([self._bank(one.policy) for one in self.solved])

    @staticmethod
    def _bank(policy: closure.ClosurePolicy) -> _Bank:
        problem, unit = policy.problem, policy.problem.assets
        return _Bank(
            drift=problem.rate - problem.payout - problem.volatility**2 / 2,
            variance=problem.volatility**2,
            payout=problem.payout,
            par=problem.par / unit,
            interest=(1 - problem.subsidy) * problem.coupon / unit,
            premium=problem.premium * problem.par / unit,
            audit_rate=problem.audit_rate,
            closure=policy.closure / unit,
            default=policy.default / unit,
        )

    def terms_of(self, solved: Solved[closure.ClosurePolicy]) -> Terms:
        bank = self._bank(solved.policy)
        return Terms(
            closure=bank.closure - bank.par,
            audited_within_step=True,
            owners_keep_residual=False,
            restored_by=Restored.NOTHING,
            discount=math.exp(-solved.policy.problem.rate / solved.context.steps_per_year),
        )

    def opening(self, solved: Solved[closure.ClosurePolicy], state: int) -> Opening:
        bank = self._bank(solved.policy)
        return Opening(bank.default < 1.0, 1.0, 1.0 - bank.par, 1.0)

    def earn(self, scene: Scene) -> None:
        self.sweep(scene, _live, self.banks)

    def owner_value(self, scene: Scene) -> Floats:
        value = np.zeros(scene.books.assets.shape)
        for policy, banks in self.peers(scene):
            unit = policy.problem.assets
            value[:, banks] = policy.equity_at(unit * np.maximum(scene.books.assets[:, banks], 1e-12)) / unit
        return value[:, self.columns]

    def theory(self, years: float) -> Theory:
        policy = self.solved[0].policy
        failed, life, loss = policy.outcome(years)
        return Theory(failed / life, loss / life / policy.problem.assets, policy.equity / policy.problem.assets)


@kernel
def _path(bank: Record, assets: float, move: float, dt: float, key: Key) -> tuple[float, float, int, bool]:
    """Assets when the step or the bank ends, the time that was left, the audits, and whether the owners gave up."""
    left, audits = dt, 0
    while left > 0.0:
        wait = min(exponential(nth(key + _AUDIT, audits)) / bank.audit_rate, left)
        part = part_of_move(move, wait / left, bank.variance * left, nth(key + _BETWEEN, audits))
        above = math.log(assets / bank.default) if assets > 0.0 else 0.0
        share = first_passage(above, above + part, bank.variance * wait, nth(key + _PASSAGE, audits))
        if share <= 1.0:
            return min(assets, bank.default), left - share * wait, audits, True
        assets, move, left = assets * math.exp(part), move - part, left - wait
        if left > 0.0:
            audits += 1
            if assets < bank.closure:
                break
    return assets, left, audits, False


@kernel
def _live(start: int, stop: int, books: Books, members: Members, now: Now, _: Scratch, banks: Records) -> None:
    for r in range(now.stream.size):
        for i in range(start, stop):
            if books.standing[r, i] != Standing.OPEN:
                continue
            bank, key, before = banks[members.peer[i]], now.stream[r] + members.key[i], books.assets[r, i]
            z = now.common * now.factor[r] + now.own * normal(key + _RETURN)
            move = bank.drift * now.dt - math.sqrt(bank.variance * now.dt) * z
            assets, left, audits, gave_up = _path(bank, before, move, now.dt, key)
            lived = now.dt - left
            income = lived * (bank.payout * (before + assets) / 2 - bank.interest)
            books.earnings[r, i] = assets - before + income
            books.premium[r, i], books.payout[r, i] = lived * bank.premium, income - lived * bank.premium
            books.assets[r, i] = books.loans[r, i] = assets
            books.capital[r, i] += assets - before
            books.audits[r, i], books.after_failure[r, i] = audits, left / now.dt
            books.shown[r, i] = books.capital[r, i] if left > 0.0 and not gave_up else np.inf
            if gave_up:
                books.standing[r, i] = Standing.WALK_AWAY
