"""What a commercial bank knows: its own business, the economy's law and the rules.

Amounts are shares of the bank's assets. Rates are yearly and net of the risk-free rate.
"""

import math
from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from policies.errors import InputError
from policies.numerics.vasicek import irb_weight
from policies.parameters import Parameters, parameter

ASSETS, YEARLY, LOANS = "share of assets", "per year", "share of loans"
ASSETS_YEARLY = "share of assets per year"
_MOST_STEPS_BETWEEN_AUDITS = 60


def chance(rate: float, dt: float) -> float:
    """The probability that an event which comes at `rate` comes within `dt`."""
    return -math.expm1(-rate * dt)


class EconomyLaw(Parameters):
    """How the economy moves between calm and crisis."""

    shock_rate: float = parameter(0.05, "Rate of shocks in calm; each starts a crisis", YEARLY, ge=0)
    crisis_shock_rate: float = parameter(0.1, "Rate of further shocks in a crisis", YEARLY, ge=0)
    recovery_rate: float = parameter(0.35, "Rate at which a crisis ends", YEARLY, ge=0)
    common_share: float = parameter(0.3, "Part of a bank's risk that all banks share", "share of variance", ge=0, le=1)

    def chances(self, dt: float) -> tuple[float, float, float]:
        """A step's probability of a shock in calm, of one in crisis, and of recovery if there is none."""
        return chance(self.shock_rate, dt), chance(self.crisis_shock_rate, dt), chance(self.recovery_rate, dt)

    def shock_share(self, dt: float) -> float:
        """The long-run share of steps with a shock."""
        in_calm, in_crisis, recovery = self.chances(dt)
        crisis = in_calm / (in_calm + (1 - in_crisis) * recovery) if in_calm else 0.0
        return (1 - crisis) * in_calm + crisis * in_crisis


class CommercialRules(Parameters):
    """The rules that enter a commercial bank's problem."""

    audit_rate: float = parameter(1.0, "Audits of a sound bank", YEARLY, ge=0)
    problem_audit_rate: float = parameter(2.0, "Audits of a problem bank", YEARLY, ge=0)
    audits: Literal["poisson", "periodic"] = parameter("poisson", "Audits come at random, or at fixed gaps of 1 / rate")
    closure_threshold: float = parameter(0.02, "A bank that shows less capital is closed", ASSETS, ge=-1, le=0.9)
    well_capitalised: float = parameter(
        0.05, "An audit that finds less makes a problem bank; payouts must leave this much", ASSETS, ge=-1, le=0.9
    )
    leverage: float = parameter(0.04, "Minimum capital, whatever the assets", ASSETS, ge=0, le=0.9)
    risk_based: float = parameter(0.105, "Minimum capital in calm", "share of risk-weighted assets", ge=0, le=1)
    countercyclical_buffer: float = parameter(
        0.0, "The part of risk_based that is released in a crisis", "share of risk-weighted assets", ge=0, le=1
    )
    crisis_risk_based: float | None = parameter(
        None,
        "Minimum capital in a crisis; unset, risk_based less the buffer",
        "share of risk-weighted assets",
        ge=0,
        le=1,
    )
    risk_weights: Literal["fixed", "irb"] = parameter(
        "fixed", "The two weights below, or Basel's IRB formula on each class's pd and lgd"
    )
    prime_weight: float = parameter(1.0, "Fixed risk weight of prime loans", ge=0, le=12.5)
    risky_weight: float = parameter(1.5, "Fixed risk weight of risky loans", ge=0, le=12.5)
    reserves: float = parameter(0.0, "Minimum liquid reserves", "share of liabilities", ge=0, le=1)
    premium: float = parameter(
        0.0005, "Insurance premium of a sound bank", "share of liabilities per year", ge=0, le=0.5
    )
    problem_premium: float = parameter(
        0.003, "Insurance premium of a problem bank", "share of liabilities per year", ge=0, le=0.5
    )

    @model_validator(mode="after")
    def _rules_agree(self) -> Self:
        if isinstance(self.closure_threshold, float) and self.closure_threshold > self.well_capitalised:
            raise InputError(
                f"closure_threshold = {self.closure_threshold} is above well_capitalised = {self.well_capitalised}, "
                "so a well-capitalised bank would be closed: lower the first or raise the second"
            )
        if self.countercyclical_buffer > self.risk_based and self.crisis_risk_based is None:
            raise InputError(
                f"countercyclical_buffer = {self.countercyclical_buffer} is more than risk_based = "
                f"{self.risk_based}, of which it is a part: lower the buffer"
            )
        return self

    def risk_based_by_state(self) -> tuple[float, float]:
        """The requirement in calm and in crisis."""
        released = self.risk_based - self.countercyclical_buffer
        return self.risk_based, released if self.crisis_risk_based is None else self.crisis_risk_based

    def audit_gaps(self, steps_per_year: int) -> tuple[int, int]:
        """Steps between periodic audits of a sound and of a problem bank; zeros where audits are random."""
        if self.audits == "poisson":
            return 0, 0
        gaps = []
        for name in ("audit_rate", "problem_audit_rate"):
            rate = getattr(self, name)
            gap = steps_per_year / rate if rate else math.inf
            if not 1 <= gap <= _MOST_STEPS_BETWEEN_AUDITS or abs(gap - round(gap)) > 0.01:
                raise InputError(
                    f"periodic audits at {name} = {rate:g} would come every {gap:.3g} steps: steps_per_year / "
                    f"{name} must be a whole number from 1 to {_MOST_STEPS_BETWEEN_AUDITS}"
                )
            gaps.append(round(gap))
        return gaps[0], gaps[1]


class CommercialBusiness(Parameters):
    """A commercial bank's own parameters."""

    cost_of_equity: float = parameter(0.06, "Owners' discount rate", YEARLY, ge=0.001, le=1)
    overhead: float = parameter(0.002, "Costs less fee income", ASSETS_YEARLY, ge=-0.2, le=0.2)
    noise: float = parameter(0.004, "Volatility of other earnings", "share of assets per root year", ge=0, le=0.1)
    loan_slope: float = parameter(0.05, "Fall of the last loan's rate per unit of loans", YEARLY, ge=0, le=2)
    min_loans: float = parameter(0.4, "Fewest loans that the bank can hold", ASSETS, ge=0, le=1)
    max_loans: float = parameter(0.95, "Most loans that the bank can hold", ASSETS, ge=0, le=1)
    max_risky: float = parameter(0.4, "Most risky loans that the bank can hold", LOANS, ge=0, le=1)
    weight_scale: float = parameter(1.0, "Factor on both risk weights, for this bank's kind of loans", ge=0, le=5)
    run_rate: float = parameter(0.1, "Rate of runs", YEARLY, ge=0)
    run_size: float = parameter(0.1, "Mean withdrawal in a run", ASSETS, ge=0, le=1)
    haircut: float = parameter(0.25, "Loss on cash raised beyond reserves", "share of the cash", ge=0, le=1)
    issue_fixed: float = parameter(0.005, "Fixed cost of an equity issue", ASSETS, ge=0, le=1)
    issue_rate: float = parameter(0.1, "Proportional cost of an equity issue", "share of the issue", ge=0, le=100)
    access: float = parameter(1.0, "Rate at which the equity market opens in calm", YEARLY, ge=0)
    crisis_access: float = parameter(0.1, "Rate at which the equity market opens in a crisis", YEARLY, ge=0)
    concealment: float = parameter(0.15, "Largest shortfall that can be hidden between audits", ASSETS, ge=0, le=1)
    distress_level: float = parameter(0.04, "Capital below which distress costs begin", ASSETS, ge=0, le=1)
    distress_rate: float = parameter(0.5, "Distress cost per unit of capital below that level", YEARLY, ge=0, le=10)
    resolution_cost: float = parameter(0.1, "Value lost when the bank is closed", ASSETS, ge=0, le=1)
    prime_pd: float = parameter(0.008, "Default probability of prime loans", YEARLY, ge=0, lt=1)
    prime_shock_pd: float = parameter(0.05, "The same in a step with a shock", "per shock", ge=0, lt=1)
    prime_lgd: float = parameter(0.4, "Loss given default of prime loans", "share of the loan", ge=0, le=1)
    prime_correlation: float = parameter(0.12, "Asset correlation of prime borrowers", ge=0, le=0.99)
    prime_margin: float = parameter(0.035, "Expected return on prime loans", YEARLY, ge=0, le=0.5)
    risky_pd: float = parameter(0.02, "Default probability of risky loans", YEARLY, ge=0, lt=1)
    risky_shock_pd: float = parameter(0.25, "The same in a step with a shock", "per shock", ge=0, lt=1)
    risky_lgd: float = parameter(0.55, "Loss given default of risky loans", "share of the loan", ge=0, le=1)
    risky_correlation: float = parameter(0.3, "Asset correlation of risky borrowers", ge=0, le=0.99)
    risky_margin: float = parameter(0.048, "Expected return on risky loans", YEARLY, ge=0, le=0.5)

    @model_validator(mode="after")
    def _loan_limits_agree(self) -> Self:
        if self.min_loans > self.max_loans:
            raise InputError(f"min_loans = {self.min_loans} must not be above max_loans = {self.max_loans}")
        return self


class LoanClass(NamedTuple):
    pd: float
    shock_pd: float
    lgd: float
    correlation: float
    rate: float
    weight: float


class CommercialProblem(CommercialRules, EconomyLaw, CommercialBusiness):
    """One commercial bank under one regime."""

    steps_per_year: int = parameter(4, "Steps, and so decisions, in a year", ge=1, le=52)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.audit_gaps(self.steps_per_year)
        self.loan_classes()
        return self

    @property
    def dt(self) -> float:
        return 1.0 / self.steps_per_year

    @property
    def discount(self) -> float:
        """The owners' discount factor for one step."""
        return float((1.0 + self.cost_of_equity) ** -self.dt)

    def loan_classes(self) -> tuple[LoanClass, LoanClass]:
        """Prime and risky loans, priced so that each earns its margin over the cycle."""
        return self._loan_class("prime"), self._loan_class("risky")

    def _loan_class(self, name: str) -> LoanClass:
        pd, shock_pd, lgd, correlation, margin, weight = (
            getattr(self, f"{name}_{key}") for key in ("pd", "shock_pd", "lgd", "correlation", "margin", "weight")
        )
        q = self.shock_share(self.dt)
        defaults = (1 - q) * pd + q / self.dt * shock_pd
        if defaults > 0.5:
            raise InputError(
                f"{defaults:.0%} of {name} loans would default in an average year, and the model stops at 50%: "
                f"lower {name}_pd, {name}_shock_pd or the shock rates"
            )
        if self.risk_weights == "irb":
            weight = irb_weight(pd, lgd)
        rate = (margin + defaults * lgd) / (1 - defaults)
        return LoanClass(pd, shock_pd, lgd, correlation, rate, self.weight_scale * weight)
