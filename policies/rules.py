"""Capital, liquidity and supervision rules. They belong to no kind of bank."""

import math
from typing import Literal, Self

from pydantic import model_validator

from policies.economy import State
from policies.errors import InputError
from policies.parameters import ASSETS, YEARLY, Parameters, parameter

WEIGHTED = "share of risk-weighted assets"
_MOST_STEPS_BETWEEN_AUDITS = 60


class Limit(Parameters):
    """A rule of your own for commercial banks: to lend, a bank must show this much capital."""

    prime: float = parameter(0.0, "Capital for each unit of prime loans", ge=0, le=100)
    risky: float = parameter(0.0, "Capital for each unit of risky loans", ge=0, le=100)
    constant: float = parameter(0.0, "Capital on top of those; negative for an allowance", ASSETS, ge=-100, le=1)


class Rules(Parameters):
    """The rules that banks foresee. Each kind of bank takes those that its model has a place for."""

    audit_rate: float = parameter(1.0, "Audits of a sound bank", YEARLY, ge=0)
    problem_audit_rate: float = parameter(2.0, "Audits of a problem bank", YEARLY, ge=0)
    audits: Literal["poisson", "periodic"] = parameter("poisson", "Audits come at random, or at fixed gaps of 1 / rate")
    closure_threshold: float = parameter(0.02, "A bank that shows less capital is closed", ASSETS, ge=-1, le=0.9)
    well_capitalised: float = parameter(
        0.05, "An audit that finds less makes a problem bank; payouts must leave this much", ASSETS, ge=-1, le=0.9
    )
    well_risk_based: float = parameter(
        0.0, "The same test by risk-based ratio; the next categories are 2 and 4 points lower", WEIGHTED, ge=0, le=1
    )
    leverage: float = parameter(0.04, "Minimum capital, whatever the assets", ASSETS, ge=0, le=0.9)
    risk_based: float = parameter(0.105, "Minimum capital in calm", WEIGHTED, ge=0, le=1)
    conservation_buffer: float = parameter(
        0.0, "The part of risk_based that only restrains payouts, in calm and in crisis", WEIGHTED, ge=0, le=1
    )
    countercyclical_buffer: float = parameter(
        0.0, "The part of risk_based that is released in a crisis", WEIGHTED, ge=0, le=1
    )
    boom_buffer: float = parameter(0.0, "Added to risk_based in a boom", WEIGHTED, ge=0, le=1)
    alternative_leverage: float | None = parameter(
        None, "A bank with this much capital meets every risk-based test; unset, none does", ASSETS, ge=0, le=0.9
    )
    crisis_risk_based: float | None = parameter(
        None, "Minimum capital in a crisis; unset, risk_based less the buffer", WEIGHTED, ge=0, le=1
    )
    risk_weights: Literal["fixed", "irb"] = parameter(
        "fixed", "The two weights below, or Basel's IRB formula on each class's pd and lgd"
    )
    prime_weight: float = parameter(1.0, "Fixed risk weight of prime loans", ge=0, le=12.5)
    risky_weight: float = parameter(1.5, "Fixed risk weight of risky loans", ge=0, le=12.5)
    limits: tuple[Limit, ...] = ()
    reserves: float = parameter(0.0, "Minimum liquid reserves", "share of liabilities", ge=0, le=1)
    lcr: float = parameter(0.0, "Minimum liquid assets over the outflows of a run; Basel III asks for 1", ge=0, le=10)
    insured_outflow: float = parameter(0.05, "Those outflows from insured deposits", "share of them", ge=0, le=1)
    uninsured_outflow: float = parameter(0.4, "Those from all other funding", "share of it", ge=0, le=1)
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

    def risk_based_in(self, state: State) -> float:
        in_calm, in_crisis = self.risk_based_by_state()
        return in_crisis if state.crisis else in_calm + self.boom_buffer * state.boom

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
