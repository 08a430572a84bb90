"""Commercial banks that follow their solved policy."""

from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri

from abm.kinds.cohort import Cohort, Context, Founding, Opening, Scene, Solved, Theory
from abm.kinds.commercial.cache import cached_policies
from abm.kinds.commercial.deciding import decide
from abm.kinds.commercial.earning import earn
from abm.kinds.commercial.tables import Tables
from policies import commercial
from policies.commercial import CommercialPolicy, CommercialProblem, Grid
from policies.commercial.economics import Primitives, capital_charge
from policies.commercial.motion import AUDITED
from policies.commercial.problem import CommercialBusiness
from policies.commercial.solver import TOLERANCE
from policies.economy import CALM, EconomyLaw, chance
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel, source_digest
from policies.parameters import Values
from policies.rules import Rules
from regulators.premiums import fair_premium, fair_premium_near
from regulators.regime import Regime
from regulators.resolution import insurer_share
from regulators.terms import Flags, Standing, Terms

SLOW_TOLERANCE = 1e-5  # of assets: a hundredth of a basis point on loans, and far below the grid's own error


class CommercialCohort(Cohort[CommercialPolicy]):
    name = "commercial"
    summary = "Chooses capital, liquidity and risk together; every rule reaches it"
    solver = commercial
    Problem = CommercialProblem
    set_by: ClassVar = {"rules": (*Rules.model_fields, "audit_budget", "resolution_saving", "mark_to_market")}
    reserved = frozenset(CommercialProblem.model_fields) - frozenset(CommercialBusiness.model_fields)
    fits_data = feels_economy = True
    verification: ClassVar = {"years": 220, "burn_in": 20, "replications": 1000, "banks": [{"count": 100}]}

    @classmethod
    def problem(cls, own: Values, context: Context, premium: float) -> CommercialProblem:
        problem = CommercialProblem(**{**cls.rules(own, context, premium), **own})
        if context.regime.resolution == "payout" or not context.regime.resolution_saving:
            return problem
        return problem.replace(resolution_cost=problem.resolution_cost * (1 - context.regime.resolution_saving))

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
            | context.economy.model_dump()
            | {
                "closure_threshold": regime.closure_level,
                "premium": premium,
                "problem_premium": regime.problem_premium if regime.pricing == "two-tier" else premium,
                "steps_per_year": context.steps_per_year,
                "loan_spread": context.loan_spread,
                # Neither matters to this bank, so one policy serves every value.
                "common_share": 0.0,
                "insured_share": round(context.insured_share, 3) if regime.lcr else cls.usual_insured_share,
            }
        )

    @classmethod
    def cache_key(cls, own: Values, context: Context) -> str:
        """Everything that decides the policy."""
        fair = context.regime.pricing == "fair"
        problem = cls.problem(own, context, 0.0 if fair else context.regime.premium)
        claims = (context[3:], context.regime.coverage, context.regime.resolution) if fair else ()
        return f"{source_digest(__name__)}{problem.model_dump_json()}{context.fineness}{claims}"

    @classmethod
    def optimise(
        cls,
        own: Values,
        context: Context,
        frozen: CommercialPolicy | None = None,
        guess: CommercialPolicy | None = None,
    ) -> Solved[CommercialPolicy]:
        found: dict[float, CommercialPolicy] = {}

        def at(premium: float) -> CommercialPolicy:
            if premium not in found:
                problem = cls.problem(own, context, premium)
                near = next(reversed(found.values()), guess) if problem.slow_books else None
                grid, tolerance = (
                    Grid.usual(problem, context.fineness),
                    SLOW_TOLERANCE if problem.slow_books else TOLERANCE,
                )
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
            if cls.problem(own, context, 0.0).slow_books:
                return [at(fair_premium_near(expected_loss, guess.problem.premium if guess else 0.0))]
            return [at(fair_premium(expected_loss))]

        (policy,) = find() if frozen or guess else cached_policies(cls.cache_key(own, context), find)
        return Solved(policy, policy.problem.premium, context)

    @classmethod
    def fair_rate(cls, solved: Solved[CommercialPolicy]) -> float:
        policy, context = solved.policy, solved.context
        if not policy.default_rate > 0:
            return 0.0
        hole = policy.loss_rate / policy.default_rate + (context.cost_scale - 1) * policy.problem.resolution_cost
        shares = (max(hole, 0.0), context.insured_share, context.outranked_share, context.secured_share)
        lacking, insured, outranked, secured = np.array(shares)[:, None]
        loss = insurer_share(lacking, insured, outranked, secured, context.regime)[0]
        return float(policy.default_rate * loss / (1 - policy.mean_capital))

    def prepare(self, earlier: Self | None) -> None:
        self.tables = Tables.of([one.policy for one in self.solved])

    def terms_of(self, solved: Solved[CommercialPolicy]) -> Terms:
        problem = solved.policy.problem
        bank, (gap, problem_gap) = Primitives.of(problem), problem.audit_gaps(problem.steps_per_year)
        # A bank whose loans change freely is tested on the safest that it could hold at once.
        safest = (
            capital_charge(bank, bank.well_risk_based, bank.min_loans, 0.0)
            if bank.well_risk_based and not bank.slow_books
            else -np.inf
        )
        return Terms(
            closure=problem.closure_threshold,
            resolution_cost=problem.resolution_cost,
            problem_below=max(problem.well_capitalised, safest),
            well_risk_based=bank.well_risk_based * bank.slow_books,
            prime_weight=bank.prime_weight,
            risky_weight=bank.risky_weight,
            other_risk=bank.other_risk,
            tier2=bank.tier2,
            audit_chance=0.0 if gap else chance(problem.audit_rate, problem.dt),
            problem_audit_chance=0.0 if gap else chance(problem.problem_audit_rate, problem.dt),
            audit_gap=gap,
            problem_audit_gap=problem_gap,
            at_discretion=True,
            fixed_assets=True,
            discount=problem.discount,
        )

    def opening(self, solved: Solved[CommercialPolicy], crisis: int) -> Opening:
        return Opening(bool(solved.policy.enters[crisis]), 1.0, *solved.policy.opening(crisis))

    def found(self, scene: Scene, founding: Founding) -> None:
        """These banks exist already, so they start even where no owner would found one, as if just audited."""
        books = scene.books
        for (policy, banks), terms in zip(self.peers(scene), self.terms, strict=True):
            capital, loans, risky, problem = first_books(policy, terms, *(own[banks] for own in founding[:3]))
            books.capital[:, banks], books.problem[:, banks] = capital, problem
            books.loans[:, banks], books.risky[:, banks] = loans, risky
            # Periodic audits are staggered, or every bank would be audited in the same step.
            gap = np.where(problem, terms.problem_audit_gap, terms.audit_gap)
            books.since_audit[:, banks] = founding.audit_phase[:, banks] * gap
        books.assets[:, self.columns], books.standing[:, self.columns] = 1.0, Standing.OPEN

    def earn(self, scene: Scene) -> None:
        self.sweep(scene, earn, self.tables, scene.scripted_losses)

    def decide(self, scene: Scene) -> None:
        self.sweep(scene, decide, self.tables)

    def scripted_losses(self, scene: Scene, rates: tuple[float | None, float | None], luck: Floats) -> Floats:
        """[replication, bank]: a step's losses, if yearly loss rates average `rates`. `luck` is standard normal."""
        books, losses = scene.books, np.zeros(luck.shape)
        for policy, banks in self.peers(scene):
            shares = 1 - books.risky[:, banks], books.risky[:, banks]
            for rate, share, loans in zip(rates, shares, policy.problem.loan_classes(), strict=True):
                if rate is not None and rate > 0:
                    severity = max(loans.severity, rate)
                    index = (ndtri(rate / severity) + np.sqrt(loans.correlation) * luck[:, banks]) / np.sqrt(
                        1 - loans.correlation
                    )
                    losses[:, banks] += share * severity * ndtr(index)
                elif rate is not None:  # recoveries
                    losses[:, banks] += share * rate
        return scene.now.dt * books.loans * losses

    def owner_value(self, scene: Scene) -> Floats:
        books, value = scene.books, np.zeros(scene.books.capital.shape)
        for policy, banks in self.peers(scene):
            r, i = (axis.reshape(-1, 1) for axis in np.meshgrid(np.arange(len(value)), banks, indexing="ij"))
            capital, risky, waited = books.capital[r, i], books.loans[r, i] * books.risky[r, i], books.since_audit[r, i]
            first, statuses = policy.first_problem, policy.state_value.shape[1]
            status = np.where(
                books.problem[r, i], np.minimum(first + waited, statuses - 1), np.minimum(waited, first - 1)
            )
            # With slow books, W is of the book before this step's move. That stands in for the book after it.
            book, weights = policy.books_around((books.loans[r, i] - risky).ravel(), risky.ravel())
            cell, crisis = policy.cell_of(capital), scene.now.crisis[r].astype(int)
            decided = policy.choices.decided_value[crisis, status, book, AUDITED * (waited == 0), cell]
            value[r, i] = (weights * decided).sum(axis=1, keepdims=True) + np.maximum(
                capital - policy.capital[cell], -policy.grid.cell
            )
        return value[:, self.columns]

    def theory(self, years: float) -> Theory:
        policy = self.solved[0].policy
        return Theory(policy.default_rate, policy.loss_rate, policy.franchise + policy.barrier)


def first_books(
    policy: CommercialPolicy, terms: Terms, capital: Floats, loans: Floats, risky: Floats
) -> tuple[Floats, Floats, Floats, Flags]:
    """Opening capital, loans and risky share, with the policy's in place of NaN, and who is a problem bank."""
    barrier, usual_loans, usual_risky = policy.opening(CALM)
    own_capital, capital = ~np.isnan(capital), np.nan_to_num(capital, nan=barrier)
    problem = capital < terms.problem_below
    if not policy.problem.slow_books:
        move = policy.portfolio[CALM, problem * policy.first_problem, AUDITED, policy.cell_of(capital)]
        return (
            capital,
            np.where(own_capital, policy.loans[move], usual_loans),
            np.where(own_capital, policy.risky[move], usual_risky),
            problem,
        )
    loans, risky = np.nan_to_num(loans, nan=usual_loans), np.nan_to_num(risky, nan=usual_risky)
    if terms.well_risk_based:
        problem |= _below_charge(Primitives.of(policy.problem), terms.well_risk_based, capital, loans, risky)
    return capital, loans, risky, problem


@kernel
def _below_charge(bank: Primitives, ratio: float, capital: Floats, loans: Floats, risky: Floats) -> Flags:
    below = np.empty(capital.size, np.bool_)
    for i in range(capital.size):
        below[i] = capital[i] < capital_charge(bank, ratio, loans[i] * (1 - risky[i]), loans[i] * risky[i])
    return below
