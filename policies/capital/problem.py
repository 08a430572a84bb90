"""The bank's parameters. The defaults are the paper's Table 1."""

from typing import Literal

from policies.parameters import Parameters, parameter


class CapitalProblem(Parameters):
    """Without `min_capital` and `closure_threshold` the answer is economic capital; with them, actual."""

    pd: float = parameter(0.02, "a loan's probability of default (p)", "a year", ge=0, le=0.99)
    lgd: float = parameter(0.45, "loss given default (lambda)", "of the loan", ge=0, le=1)
    margin: float = parameter(0.01, "a loan's expected return (mu)", "a year", ge=0, le=1)
    cost_of_equity: float = parameter(0.06, "the owners' discount rate (delta)", "a year", ge=1e-6, le=10)
    correlation: float | None = parameter(
        None, "exposure to the common factor (rho); by default Basel's function of pd", ge=0, lt=1
    )
    insured: bool = parameter(True, "whether all deposits are insured, and so earn nothing")
    insured_share: float = parameter(
        0.0, "the part that is insured even so, when insured is false", "of deposits", ge=0, le=1
    )
    premium: float = parameter(0.0, "the insurer's charge on all deposits", "a year", ge=0, le=1)
    min_capital: float | Literal["irb"] = parameter(
        0.0, 'capital needed to start a year; "irb" is half the IRB charge', "of assets", ge=0, le=1
    )
    confidence: float = parameter(0.999, "the confidence level of the IRB charge (alpha)", gt=0, lt=1)
    closure_threshold: float | Literal["never"] = parameter(
        0.0,
        'the bank is closed if it ends a year with less; "never" lets its owners recapitalise freely',
        "of assets",
        ge=-1,
        le=1,
    )
