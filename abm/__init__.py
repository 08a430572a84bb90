"""The Mesa model: banks and their books, the economy, random draws, contagion and recording."""

from abm.bank import Bank, Decision
from abm.model import BankingModel

__all__ = ["Bank", "BankingModel", "Decision"]
