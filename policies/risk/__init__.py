"""Pelizzon and Schaefer's bank, which revises its portfolio's risk between yearly audits."""

from policies.risk.policy import RiskPolicy
from policies.risk.problem import RiskProblem
from policies.risk.solver import keep, solve

__all__ = ["RiskPolicy", "RiskProblem", "keep", "solve"]
