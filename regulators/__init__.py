"""The rules of a regime, and the two agents that apply them: the regulator and the deposit insurer."""

from regulators.insurer import DepositInsurer
from regulators.regime import Regime
from regulators.regulator import Regulator

__all__ = ["DepositInsurer", "Regime", "Regulator"]
