"""The model behind one browser tab."""

import threading

from abm import BankingModel
from regulators import Regime
from scenarios.spec.scenario import Scenario


class LiveModel(BankingModel):
    """Mesa's Reset calls the class with no arguments, so the class keeps the scenario and its latest rules."""

    start: Scenario

    def __init__(self) -> None:
        self.busy = threading.RLock()  # Play steps on one thread while rules are solved on another
        super().__init__(self.start)

    def step(self) -> None:
        with self.busy:
            super().step()

    def change_regime(self, regime: Regime) -> None:
        super().change_regime(regime)
        type(self).start = self.start.replace(regime=regime)


def live_model(scenario: Scenario) -> LiveModel:
    class OfThisTab(LiveModel):
        start = scenario

    return OfThisTab()
