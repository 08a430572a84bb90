"""What a commercial bank knows: its own business, the economy's law and the rules.

Amounts are shares of the bank's assets. Rates are yearly and net of the risk-free rate.
"""

from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from policies.economy import EconomyLaw
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.vasicek import LossCurve, irb_weight
from policies.parameters import ASSETS, ASSETS_YEARLY, YEARLY, Parameters, parameter
from policies.rules import Rules

_HIGHEST_PD = 0.99  # at any depth


class CommercialBusiness(Parameters):
    """A commercial bank's own parameters."""

    cost_of_equity: float = parameter(0.06, "Owners' discount rate", YEARLY, ge=0.001, le=1)
    equity_offset: float = parameter(
        0.0, "Part of the cost of equity that comes back as cheaper debt (Modigliani-Miller)", ge=0, le=1
    )
    overhead: float = parameter(0.002, "Costs less fee income", ASSETS_YEARLY, ge=-0.2, le=0.2)
    noise: float = parameter(0.004, "Volatility of other earnings", "share of assets per root year", ge=0, le=0.1)
    loan_slope: float = parameter(0.05, "Fall of the last loan's rate per unit of loans", YEARLY, ge=0, le=2)
    captive_loans: float = parameter(0.0, "Loans that earn the full margin; loan_slope acts beyond", ASSETS, ge=0, le=1)
    risky_slope: float = parameter(0.0, "Further fall of the last risky loan's rate, per unit of them", YEARLY, ge=0)
    min_loans: float = parameter(
        0.4, "Fewest loans that the bank can hold; with slow books, prime ones", ASSETS, ge=0, le=1
    )
    max_loans: float = parameter(0.95, "Most loans that the bank can hold", ASSETS, ge=0, le=1)
    max_risky: float = parameter(0.4, "Highest share of risky loans", "share of loans", ge=0, le=1)
    prime_cap: float = parameter(1.0, "Most prime loans that the bank can hold", ASSETS, ge=0, le=1)
    risky_cap: float = parameter(1.0, "Most risky loans that the bank can hold", ASSETS, ge=0, le=1)
    prime_life: float = parameter(
        0.0, "Prime loans shrink by at most 1 / this a year; 0, they shrink freely", "years", ge=0, le=100
    )
    risky_life: float = parameter(0.0, "The same for risky loans", "years", ge=0, le=100)
    prime_growth: float | None = parameter(
        None, "Most that prime loans can grow; unset, no limit", ASSETS_YEARLY, gt=0, le=10
    )
    risky_growth: float | None = parameter(None, "The same for risky loans", ASSETS_YEARLY, gt=0, le=10)
    other_assets: float = parameter(0.0, "Assets that are neither loans nor liquid", ASSETS, ge=0, le=1)
    weight_scale: float = parameter(1.0, "Factor on both risk weights, for this bank's kind of loans", ge=0, le=5)
    other_risk: float = parameter(0.0, "Risk-weighted assets other than loans", ASSETS, ge=0, le=5)
    tier2: float = parameter(0.0, "Tier 2 capital, which counts only towards risk-based rules", ASSETS, ge=0, le=1)
    outflow_scale: float = parameter(1.0, "Factor on the outflows that lcr assumes, for this bank", ge=0, le=5)
    run_rate: float = parameter(0.1, "Rate of runs", YEARLY, ge=0)
    run_size: float = parameter(0.1, "Mean withdrawal in a run", ASSETS, ge=0, le=1)
    haircut: float = parameter(0.25, "Loss on cash raised beyond reserves", "share of the cash", ge=0, le=1)
    issue_fixed: float = parameter(0.005, "Fixed cost of an equity issue", ASSETS, ge=0, le=1)
    issue_rate: float = parameter(0.1, "Proportional cost of an equity issue", "share of the issue", ge=0, le=100)
    access: float = parameter(1.0, "Rate at which the equity market opens in calm", YEARLY, ge=0)
    crisis_access: float = parameter(0.1, "Rate at which the equity market opens in a crisis", YEARLY, ge=0)
    concealment: float = parameter(0.15, "Largest shortfall that can be hidden between audits", ASSETS, ge=0, le=1)
    distress_level: float = parameter(0.04, "Capital below which distress costs begin", ASSETS, ge=0, le=1)
    buffer: float | None = parameter(
        None, "Distress costs also begin this far above required capital; unset, they do not", ASSETS, ge=0, le=0.5
    )
    distress_rate: float = parameter(0.5, "Distress cost per unit of capital below that level", YEARLY, ge=0, le=10)
    decay_level: float = parameter(0.0, "Capital below which the bank sinks", ASSETS, ge=0, le=1)
    decay_rate: float = parameter(0.0, "What it then loses, per unit of capital below that level", YEARLY, ge=0, le=10)
    crisis_decay: float = parameter(1.0, "Factor on decay_rate in a crisis", ge=0, le=20)
    mishap_rate: float = parameter(0.0, "Rate of frauds and blunders, in any state", YEARLY, ge=0)
    mishap_size: float = parameter(0.05, "Their mean loss; it is exponential", ASSETS, ge=0, le=1)
    resolution_cost: float = parameter(0.1, "Value lost when the bank is closed", ASSETS, ge=0, le=1)
    lumpiness: float = parameter(
        1.0, "Defaults are realised this much at a time, or a step's worth", "years", gt=0, le=1
    )
    prime_pd: float = parameter(0.008, "Default probability of prime loans", YEARLY, ge=0, lt=1)
    prime_crisis_pd: float | None = parameter(
        None, "The same while a crisis lasts; unset, as in calm", YEARLY, ge=0, lt=1
    )
    prime_shock_pd: float | None = parameter(
        0.05, "The same in a step with a shock; for fitted banks, that of any step of a crisis", "per shock", ge=0, lt=1
    )
    prime_lgd: float = parameter(0.4, "Loss given default of prime loans", "share of the loan", ge=0, le=1)
    prime_correlation: float = parameter(0.12, "Asset correlation of prime borrowers", ge=0, le=0.99)
    prime_margin: float = parameter(0.035, "Expected return on prime loans", YEARLY, ge=0, le=0.5)
    risky_pd: float = parameter(0.02, "Default probability of risky loans", YEARLY, ge=0, lt=1)
    risky_crisis_pd: float | None = parameter(
        None, "The same while a crisis lasts; unset, as in calm", YEARLY, ge=0, lt=1
    )
    risky_shock_pd: float | None = parameter(0.25, "The same in a step with a shock", "per shock", ge=0, lt=1)
    risky_lgd: float = parameter(0.55, "Loss given default of risky loans", "share of the loan", ge=0, le=1)
    risky_correlation: float = parameter(0.3, "Asset correlation of risky borrowers", ge=0, le=0.99)
    risky_margin: float = parameter(0.048, "Expected return on risky loans", YEARLY, ge=0, le=0.5)

    @model_validator(mode="after")
    def _loan_limits_agree(self) -> Self:
        for most in ("max_loans", "prime_cap"):
            if self.min_loans > getattr(self, most):
                raise InputError(f"min_loans = {self.min_loans} must not be above {most} = {getattr(self, most)}")
        return self

    @property
    def slow_books(self) -> bool:
        """Whether loans take time to change, and so are part of the bank's state."""
        return bool(self.prime_life or self.risky_life or self.prime_growth or self.risky_growth)


class LoanClass(NamedTuple):
    pd: float
    shock_pd: float
    lgd: float
    correlation: float
    rate: float
    weight: float
    crisis_pd: float
    pds: tuple[float, ...]  # [step of the economy]: yearly, but in a shock for that step alone
    mean_pd: float  # yearly, over the cycle

    @property
    def severity(self) -> float:
        """What a defaulted loan costs: its loss, and a year's interest."""
        return self.lgd + self.rate

    def curves(self) -> list[LossCurve]:
        """[step of the economy]"""
        return [LossCurve.of(self.severity, pd, self.correlation) for pd in self.pds]

    def crisis_parts(self, depths: Floats) -> Floats:
        """How much of its default probability, at each of these depths, is the crisis's and not that of calm."""
        whole = (1 - depths) * self.pd + depths * self.crisis_pd
        return np.divide(depths * self.crisis_pd, whole, out=depths.copy(), where=whole > 0)

    def curve_with_mean(self, loss_rate: Floats) -> LossCurve:
        severity = np.maximum(max(self.severity, 1e-12), loss_rate)
        return LossCurve.of(severity, loss_rate / severity, self.correlation)


class CommercialProblem(Rules, EconomyLaw, CommercialBusiness):
    """One commercial bank under one regime. With every key at its default, it is the textbook bank."""

    steps_per_year: int = parameter(4, "Steps, and so decisions, in a year", ge=1, le=365)
    loan_spread: float = parameter(0.0, "Added to both margins by the loan market", YEARLY, ge=-0.2, le=0.2)
    insured_share: float = parameter(0.75, "Insured deposits, for lcr", "share of liabilities", ge=0, le=1)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.audit_gaps(self.steps_per_year)
        self.loan_classes()
        for name in ("prime_life", "risky_life"):
            if 0 < getattr(self, name) < self.dt:
                raise InputError(
                    f"{name} = {getattr(self, name):g} is shorter than a step of {self.dt:.3g} years. A life is in "
                    "years: give a longer one, or 0 for loans that change freely"
                )
        return self

    @property
    def dt(self) -> float:
        return 1.0 / self.steps_per_year

    @property
    def discount(self) -> float:
        """The owners' discount factor for one step."""
        return float((1.0 + self.cost_of_equity) ** -self.dt)

    @property
    def lump(self) -> float:
        """The years of defaults that are realised at once."""
        return max(self.lumpiness, self.dt)

    @property
    def step_depths(self) -> Floats:
        """[step of the economy]"""
        return np.array([self.states[step.after].depth for step in self.steps])

    def prime_charges(self) -> tuple[float, float]:
        """The parts of the prime rate that pay for losses in calm, and for those in crises."""
        prime, mean_depth = self.loan_classes()[0], float(self.step_shares(self.dt) @ self.step_depths)
        return prime.severity * (1 - mean_depth) * prime.pd, prime.severity * mean_depth * prime.crisis_pd

    def loan_classes(self) -> tuple[LoanClass, LoanClass]:
        """Prime and risky loans, priced so that each earns its margin over the cycle."""
        shares = self.step_shares(self.dt)
        return self._loan_class("prime", shares), self._loan_class("risky", shares)

    def _loan_class(self, name: str, step_shares: Floats) -> LoanClass:
        pd, crisis_pd, shock_pd, lgd, correlation, margin, weight = (
            getattr(self, f"{name}_{key}")
            for key in ("pd", "crisis_pd", "shock_pd", "lgd", "correlation", "margin", "weight")
        )
        crisis_pd = pd if crisis_pd is None else crisis_pd
        shock_pd = crisis_pd * self.dt if shock_pd is None else shock_pd
        pds, mean_pd, states = [], 0.0, self.states
        for step, share in zip(self.steps, step_shares.tolist(), strict=True):
            calm, usual = (pd * self.dt, shock_pd) if step.shock else (pd, crisis_pd)
            depth = states[step.after].depth
            pds.append(min(max((1 - depth) * calm + depth * usual, 0.0), max(_HIGHEST_PD, calm, usual)))
            mean_pd += share * pds[-1] / (self.dt if step.shock else 1.0)
        if mean_pd > 0.5:
            raise InputError(
                f"{mean_pd:.0%} of {name} loans would default in an average year, and the model stops at 50%: "
                f"lower {name}_pd, {name}_crisis_pd, {name}_shock_pd or the shock rates"
            )
        if self.risk_weights == "irb":
            weight = irb_weight(pd, lgd)
        rate = (margin + self.loan_spread + mean_pd * lgd) / (1 - mean_pd)
        weight *= self.weight_scale
        return LoanClass(pd, shock_pd, lgd, correlation, rate, weight, crisis_pd, tuple(pds), mean_pd)
