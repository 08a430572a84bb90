"""The fit of peer groups to their balance sheets."""

from typing import NamedTuple

import pandas as pd

from abm import BankingModel
from policies.errors import InputError, Routine
from scenarios.banks.calibration import are_of_a_boom, fit_notes, fit_table
from scenarios.banks.sources import traits_for
from scenarios.spec.files import ScenarioLike, load_scenario
from scenarios.spec.scenario import Scenario

_CALM_YEARS = 5
_QUARTILES = [0.25, 0.5, 0.75]


class Calibration(NamedTuple):
    scenario: Scenario  # with the fitted parameters, under the regime of the fit
    groups: pd.DataFrame  # what each peer group holds, what its policy chooses, and its parameters
    quartiles: pd.DataFrame  # of the data, and of the model after five calm years
    notes: tuple[str, ...]


def calibrate(scenario: ScenarioLike = None) -> Calibration:
    """Fit the scenario's banks, and show how well they then hold their place.

    Args:
        scenario: A `Scenario`, a file or a bundled name, with one group of commercial banks.
            By default, the built-in banks.
    """
    scenario = load_scenario(scenario)
    banks = scenario.banks[0]
    if len(scenario.banks) > 1 or not (banks.needs_fit or banks.peers):
        raise InputError(
            "calibrate needs one group of commercial banks, from a file, built in or with like, and calibrate = true"
        )
    if banks.is_version_1:  # its peer groups were fitted by other parameters
        scenario = scenario.replace(banks=[banks.replace(calibrate=True)])
    scenario.validate_in_full()
    fitted = scenario.calibrated()
    shared = {name: getattr(fitted, name) for name in ("economy", "steps_per_year", "seed", "fineness")}
    stays = {"booms": [{"years": _CALM_YEARS}]} if fitted.economy.has_booms and are_of_a_boom(banks) else {}
    calm = Scenario(banks=fitted.banks, years=_CALM_YEARS, stress={"random_shocks": False, **stays}, **shared)
    model = BankingModel(calm, range(10))
    model.run_model()

    traits, books = traits_for(fitted.banks[0]), model.books
    quartiles = pd.DataFrame(
        {
            "ratio": ratio,
            "quartile": level,
            "data": traits[trait].quantile(level),
            "model": pd.Series(getattr(books, ratio)[books.assets > 0]).quantile(level),
        }
        for ratio, trait in {"capital": "capital", "loans": "loans", "risky": "risky_share"}.items()
        for level in _QUARTILES
    )
    groups = fit_table(fitted.banks[0], fitted)
    notes = (Routine(f"Fitted under {model.regime.preset}."), *fit_notes(fitted.banks[0], groups), *model.setup.notes)
    return Calibration(fitted, groups, quartiles, notes)
