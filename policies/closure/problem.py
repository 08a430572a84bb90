"""The bank's parameters. The defaults are the base case of the paper's section 3."""

from policies.parameters import Parameters, parameter


class ClosureProblem(Parameters):
    """Leave `closure` and `default` unset to have them solved for."""

    coupon: float = parameter(70.0, "interest on deposits (C)", "money a year", ge=1e-9, le=1e15)
    rate: float = parameter(0.05, "the risk-free rate (r)", "a year", ge=1e-4, le=1)
    payout: float = parameter(0.042, "cash that the assets yield (delta)", "a year", ge=0, le=1)
    audit_rate: float = parameter(3.0, "the mean number of audits (lambda)", "a year", ge=0, le=1e6)
    subsidy: float = parameter(0.1, "what the owners are spared (tau)", "of the coupon", ge=0, lt=1)
    volatility: float = parameter(0.1, "the volatility of assets (sigma)", "a year", ge=1e-6, le=5)
    assets: float = parameter(1500.0, "the value of assets today (V)", "money", ge=1e-9, le=1e18)
    premium: float = parameter(0.0, "the insurer's charge on par deposits", "a year", ge=0, le=1)
    closure: float | None = parameter(
        None,
        "an audit closes the bank below these assets (B); by default the level that makes risk worthless",
        "money",
        ge=0,
        le=1e18,
    )
    default: float | None = parameter(
        None, "the owners give up at these assets (B*); by default their optimum", "money", ge=1e-9, le=1e18
    )

    @property
    def par(self) -> float:
        """The face value of deposits, C / r."""
        return self.coupon / self.rate

    @property
    def owners_cost(self) -> float:
        """K: the coupon net of the subsidy, and the premium."""
        return (1.0 - self.subsidy) * self.coupon + self.premium * self.par
