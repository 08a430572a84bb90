"""Commercial banks that follow their solved policy."""

import weakref
from typing import ClassVar

import numpy as np

from abm.kinds.cache import cached_policies
from abm.kinds.cohort import Cohort, Context, Founding, Opening, Scene, Solved, Theory
from abm.kinds.commercial.breaches import find_breaches
from abm.kinds.commercial.deciding import decide
from abm.kinds.commercial.earning import earn
from abm.kinds.commercial.tables import Tables
from abm.kinds.commercial.valuing import fill_values
from policies import commercial
from policies.commercial import CommercialPolicy, CommercialProblem, Grid
from policies.commercial.economics import Primitives
from policies.commercial.grid import Method, count_states
from policies.commercial.motion import AUDITED, sound_capital
from policies.commercial.problem import CommercialBusiness
from policies.economy import EconomyLaw, chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import source_digest
from policies.parameters import Values
from policies.rules import Rules
from regulators.premiums import fair_premium, fair_premium_near
from regulators.regime import Regime
from regulators.resolution import insurer_share
from regulators.terms import Flags, Standing, Terms

_OF_THE_BOOM = ("boom_demand", "boom_margin")  # keys of the economy that a group of banks may also set for itself
# Every point of a sweep starts from the same policies, and need not read them again.
_IN_USE = weakref.WeakValueDictionary[str, CommercialPolicy]()


class CommercialCohort(Cohort[CommercialPolicy]):
    name = "commercial"
    summary = "Chooses capital, liquidity and risk together; every rule reaches it"
    solver = commercial
    Problem = CommercialProblem
    set_by: ClassVar = {"rules": (*Rules.model_fields, "audit_budget", "resolution_saving", "mark_to_market")}
    reserved = frozenset(CommercialProblem.model_fields) - {*CommercialBusiness.model_fields, *_OF_THE_BOOM}
    fits_data = feels_economy = True
    verification: ClassVar = {"years": 220, "burn_in": 20, "replications": 1000, "banks": [{"count": 100}]}

    @classmethod
    def problem(cls, own: Values, context: Context, premium: float) -> CommercialProblem:
        problem = CommercialProblem(**{**cls.rules(own, context, premium), **own})
        saving = context.regime.resolution_saving * (context.regime.resolution != "payout")
        if not saving and context.run_scale == 1:
            return problem
        run_size = min(problem.run_size * context.run_scale, 1.0)
        return problem.replace(resolution_cost=problem.resolution_cost * (1 - saving), run_size=run_size)

    @classmethod
    def count_states(cls, own: Values, context: Context) -> int:
        problem = cls.problem(own, context, context.regime.premium)
        return count_states(problem, Grid.usual(problem, context.fineness))

    @classmethod
    def standalone_problem(cls, keys: Values) -> CommercialProblem:
        """A `preset` can stand for its rules, and keys can carry their table's name as they do in a scenario."""
        keys = {name.removeprefix("regime.").removeprefix("economy."): value for name, value in keys.items()}
        if "coverage" in keys:  # it only divides the holes, which the solver reports whole
            Regime(coverage=keys.pop("coverage"))
        if "preset" in keys:
            regime = Regime(preset=keys.pop("preset"))
            context = Context(regime, EconomyLaw(), 4, cls.usual_insured_share)
            keys = {**cls.rules({}, context, keys.get("premium", regime.premium)), **keys}
        return CommercialProblem(**keys)

    @classmethod
    def rules(cls, own: Values, context: Context, premium: float) -> Values:
        regime = context.regime
        return (
            regime.shared_with(Rules)
            | context.economy.shared_with(EconomyLaw)
            | {
                "closure_threshold": regime.closure_level,
                "premium": premium,
                "problem_premium": regime.problem_premium if regime.pricing == "two-tier" else premium,
                "steps_per_year": context.steps_per_year,
                "loan_spread": context.loan_spread,
                # One policy serves every value of these that is the same to this bank.
                "common_share": 0.0,
                "opening_state": "boom" if context.economy.has_booms else None,
                "insured_share": round(context.insured_share, 3) if regime.lcr else cls.usual_insured_share,
            }
        )

    @classmethod
    def cache_key(cls, own: Values, context: Context) -> str:
        """Everything that decides the policy, apart from the code."""
        fair = context.regime.pricing == "fair"
        problem = cls.problem(own, context, 0.0 if fair else context.regime.premium)
        funding = context.insured_share, context.outranked_share, context.secured_share, context.flight
        claims = (funding, context.cost_scale, context.regime.covers_all, context.regime.resolution) if fair else ()
        return f"{problem.model_dump_json()}{context.fineness}{claims}"

    @classmethod
    def optimise(
        cls,
        own: Values,
        context: Context,
        frozen: CommercialPolicy | None = None,
        guess: CommercialPolicy | None = None,
    ) -> Solved[CommercialPolicy]:
        found: dict[float, CommercialPolicy] = {}
        method = Method.of(CommercialBusiness(**{key: own[key] for key in own.keys() - _OF_THE_BOOM}))

        def at(premium: float) -> CommercialPolicy:
            if premium not in found:
                problem = cls.problem(own, context, premium)
                if guess and not frozen and guess.problem.model_dump() == problem.model_dump():
                    return guess  # its tier's rules have not changed
                near = next(reversed(found.values()), guess) if method.on_books else None
                grid, tolerance = Grid.usual(problem, context.fineness), method.run_tolerance
                found[premium] = (
                    commercial.keep(frozen, problem)
                    if frozen
                    else commercial.solve(problem, grid=grid, guess=near, tolerance=tolerance)
                )
            return found[premium]

        def expected_loss(premium: float) -> float:
            return cls.fair_rate(Solved(at(premium), premium, context))

        def find() -> list[CommercialPolicy]:
            if context.regime.pricing != "fair":
                return [at(context.regime.premium)]
            if method.on_books:
                return [at(fair_premium_near(expected_loss, guess.problem.premium if guess else 0.0))]
            return [at(fair_premium(expected_loss))]

        if frozen or guess:
            (policy,) = find()
        else:
            key = source_digest(__name__) + cls.cache_key(own, context)
            policy = _IN_USE[key] = _IN_USE.get(key) or cached_policies(key, CommercialPolicy, find)[0]
        return Solved(policy, policy.problem.premium, context)

    @classmethod
    def fair_rate(cls, solved: Solved[CommercialPolicy]) -> float:
        policy, context = solved.policy, solved.context
        if not policy.default_rate > 0:
            return 0.0
        hole = policy.loss_rate / policy.default_rate + (context.cost_scale - 1) * policy.problem.resolution_cost
        shares = (max(hole, 0.0), context.insured_share, context.outranked_share, context.secured_share, context.flight)
        lacking, insured, outranked, secured, flight = np.array(shares)[:, None]
        loss = insurer_share(lacking, insured, outranked, secured, flight, context.regime)[0]
        return float(policy.default_rate * loss / (1 - policy.mean_capital))

    def prepare(self) -> None:
        self.tables = Tables.of([one.policy for one in self.solved])

    def terms_of(self, solved: Solved[CommercialPolicy]) -> Terms:
        problem = solved.policy.problem
        bank, (gap, problem_gap) = Primitives.of(problem), problem.audit_gaps(problem.steps_per_year)
        # A bank whose loans change freely is tested on the safest that it could hold at once.
        on_books, space = solved.policy.method.on_books, solved.policy.space
        least = problem.well_capitalised if on_books else sound_capital(bank, space.prime, space.risky)[0]
        return Terms(
            closure=problem.closure_threshold,
            resolution_cost=problem.resolution_cost,
            problem_below=least,
            well_risk_based=bank.well_risk_based if on_books else 0.0,
            prime_weight=bank.prime_weight,
            risky_weight=bank.risky_weight,
            other_risk=bank.other_risk,
            tier2=bank.tier2,
            alternative_leverage=bank.alternative_leverage,
            audit_chance=0.0 if gap else chance(problem.audit_rate, problem.dt),
            problem_audit_chance=0.0 if gap else chance(problem.problem_audit_rate, problem.dt),
            audit_gap=gap,
            problem_audit_gap=problem_gap,
            at_discretion=True,
            fixed_assets=True,
            discount=problem.discount,
        )

    def opening(self, solved: Solved[CommercialPolicy], state: int) -> Opening:
        return Opening(bool(solved.policy.enters[state]), 1.0, *solved.policy.opening(state))

    @property
    def feels_booms(self) -> bool:
        problems = [one.policy.problem for one in self.solved]
        return any(p.boom_margin or p.boom_buffer or (p.boom_demand != 1 and p.risky_slope) for p in problems)

    def found(self, scene: Scene, founding: Founding) -> None:
        """These banks exist already, so they start even where no owner would found one, as if just audited."""
        books = scene.books
        for (policy, banks), terms in zip(self.peers(scene), self.terms, strict=True):
            given = founding.capital[banks], founding.loans[banks], founding.risky_share[banks]
            capital, loans, risky, problem = first_books(policy, terms, scene.now.state[0], *given)
            books.capital[:, banks], books.problem[:, banks] = capital, problem
            books.loans[:, banks], books.risky[:, banks] = loans, risky
            # Periodic audits are staggered, or every bank would be audited in the same step.
            gap = np.where(problem, terms.problem_audit_gap, terms.audit_gap)
            books.since_audit[:, banks] = founding.audit_phase[:, banks] * gap
        books.assets[:, self.columns], books.standing[:, self.columns] = 1.0, Standing.OPEN

    def earn(self, scene: Scene) -> None:
        self.sweep(scene, earn, self.tables, scene.hidden_risk, scene.scripted_losses)

    def decide(self, scene: Scene) -> None:
        self.sweep(scene, decide, self.tables)

    def scripted_losses(self, scene: Scene, rates: tuple[Floats, Floats], luck: Floats) -> Floats:
        """[replication, bank]: a step's losses, given each bank's mean yearly `rates` on prime and on risky loans.

        `luck` is standard normal. A rate below zero stands for recoveries, which are certain.
        """
        books, losses = scene.books, np.zeros(luck.shape)
        for policy, banks in self.peers(scene):
            shares = 1 - books.risky[:, banks], books.risky[:, banks]
            for rate, share, loans in zip(rates, shares, policy.problem.loan_classes(), strict=True):
                curve = loans.curve_with_mean(np.maximum(rate[banks], 0.0))
                losses[:, banks] += share * (curve.at(luck[:, banks]) + np.minimum(rate[banks], 0.0))
        return scene.now.dt * books.loans * losses

    def find_breaches(self, scene: Scene, broken: Flags) -> None:
        """Fill in [rule, replication, bank] for this cohort's banks, by their true books."""
        self.sweep(scene, find_breaches, self.tables, broken)

    def owner_value(self, scene: Scene) -> Floats:
        value = np.zeros(scene.books.capital.shape)
        for number, (policy, banks) in enumerate(self.peers(scene)):
            fill_values(scene.books, scene.now.state, self.tables, number, banks, policy.choices.decided_value, value)
        return value[:, self.columns]

    def theory(self, years: float) -> Theory:
        policy, economy = self.solved[0].policy, self.solved[0].context.economy
        state = economy.state_named(economy.opening_state or "calm")
        return Theory(policy.default_rate, policy.loss_rate, policy.entry_surplus[state] + policy.opening(state)[0])


def first_books(
    policy: CommercialPolicy, terms: Terms, state: int, capital: Floats, loans: Floats, risky_share: Floats
) -> tuple[Floats, Floats, Floats, Flags]:
    """Opening capital, loans and risky share, with the policy's in place of NaN, and who is a problem bank."""
    barrier, usual_loans, usual_share = policy.opening(state)
    own_capital, capital = ~np.isnan(capital), np.nan_to_num(capital, nan=barrier)
    if policy.method.on_books:
        loans, risky_share = np.nan_to_num(loans, nan=usual_loans), np.nan_to_num(risky_share, nan=usual_share)
        least = sound_capital(Primitives.of(policy.problem), loans * (1 - risky_share), loans * risky_share)
        return capital, loans, risky_share, capital < least
    listed = capital < terms.problem_below
    move = policy.portfolio[state, listed * policy.first_problem, AUDITED, policy.cell_of(capital)]
    loans = np.where(own_capital, policy.loans[move], usual_loans)
    return capital, loans, np.where(own_capital, policy.risky[move], usual_share), listed
