"""Hugonnier and Morellec's bank, which chooses its reserves, its debt, and when to refinance or default."""

from policies.liquidity.policy import LiquidityPolicy
from policies.liquidity.problem import LiquidityProblem
from policies.liquidity.solver import keep, last_refinancing_coupon, social_optimum, solve

__all__ = ["LiquidityPolicy", "LiquidityProblem", "keep", "last_refinancing_coupon", "social_optimum", "solve"]
