"""The commercial bank, which chooses capital, liquidity and risk together. See `solver` for the method."""

from policies.commercial.policy import CommercialPolicy
from policies.commercial.problem import CommercialProblem
from policies.commercial.solver import keep, solve

__all__ = ["CommercialPolicy", "CommercialProblem", "keep", "solve"]
