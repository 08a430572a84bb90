"""Solvers: a frozen problem in, a frozen policy out. Each offers `solve(problem)` and `keep(policy, problem)`."""

__all__ = ["capital", "closure", "commercial", "investment", "liquidity", "risk"]
