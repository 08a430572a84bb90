"""What people touch: scenarios, experiments and their results.

from scenarios import Scenario, run
results = run(Scenario(years=10, banks=[{"count": 1000}], regime={"preset": "basel3"}))
results.system
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from policies.errors import ConvergenceError, InputError
    from scenarios.banks.group import Banks
    from scenarios.data.download import download
    from scenarios.experiments.backtest import backtest
    from scenarios.experiments.calibrate import calibrate
    from scenarios.experiments.estimation.estimate import estimate
    from scenarios.experiments.fund import size_fund
    from scenarios.experiments.optimise import Between, optimise
    from scenarios.experiments.rate import rate
    from scenarios.experiments.replication import replicate
    from scenarios.experiments.run import compare, run
    from scenarios.experiments.sweep import sweep
    from scenarios.experiments.verify import verify
    from scenarios.results.opening import Results
    from scenarios.results.report import report
    from scenarios.spec.files import load_scenario, save_scenario
    from scenarios.spec.scenario import Scenario

__all__ = [
    "Banks",
    "Between",
    "ConvergenceError",
    "InputError",
    "Results",
    "Scenario",
    "backtest",
    "calibrate",
    "compare",
    "download",
    "estimate",
    "load_scenario",
    "optimise",
    "rate",
    "replicate",
    "report",
    "run",
    "save_scenario",
    "size_fund",
    "sweep",
    "verify",
]

# Imported on first use, so that `bankabm --help` does not wait for Mesa and numba.
_HOMES = {
    "policies.errors": ("ConvergenceError", "InputError"),
    "scenarios.banks.group": ("Banks",),
    "scenarios.data.download": ("download",),
    "scenarios.experiments.backtest": ("backtest",),
    "scenarios.experiments.calibrate": ("calibrate",),
    "scenarios.experiments.fund": ("size_fund",),
    "scenarios.experiments.optimise": ("Between", "optimise"),
    "scenarios.experiments.rate": ("rate",),
    "scenarios.experiments.estimation.estimate": ("estimate",),
    "scenarios.experiments.run": ("compare", "run"),
    "scenarios.experiments.sweep": ("sweep",),
    "scenarios.experiments.verify": ("verify",),
    "scenarios.spec.files": ("load_scenario", "save_scenario"),
    "scenarios.experiments.replication": ("replicate",),
    "scenarios.results.report": ("report",),
    "scenarios.results.opening": ("Results",),
    "scenarios.spec.scenario": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
