"""One scenario under several regimes."""

from collections.abc import Mapping

from regulators import Regime
from scenarios.experiments.running.batches import Arm
from scenarios.spec.scenario import Scenario


def arms_for(scenario: Scenario, regimes: Mapping[str, Regime], frozen: bool) -> list[Arm]:
    """With `frozen`, banks keep the policies that they have under the first."""
    scenarios = [scenario.replace(regime=regime) for regime in regimes.values()]
    habit = scenarios[0] if frozen else None
    return [
        Arm(name, one, frozen_from=None if one is habit else habit)
        for name, one in zip(regimes, scenarios, strict=True)
    ]
