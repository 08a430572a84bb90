"""The fit of peer groups to their balance sheets."""

from typing import NamedTuple

import pandas as pd

from abm import BankingModel
from policies.errors import InputError
from scenarios.banks.assembly import fitting_context, peer_of, source_of
from scenarios.banks.traits import traits_of
from scenarios.files import ScenarioLike, load_scenario
from scenarios.scenario import Scenario

_CALM_YEARS = 5
_QUARTILES = [0.25, 0.5, 0.75]


class Calibration(NamedTuple):
    scenario: Scenario  # with the fitted parameters, under the regime of the fit
    groups: pd.DataFrame  # what each peer group holds, what its policy chooses, and its parameters
    quartiles: pd.DataFrame  # of the data, and of the model after five calm years
    notes: tuple[str, ...]


def calibrate(scenario: ScenarioLike = None) -> Calibration:
    """Fit the scenario's banks, and show how well they then hold their place."""
    scenario = load_scenario(scenario)
    banks = scenario.banks[0]
    if len(scenario.banks) > 1 or banks.count is not None or not (banks.cohort.fits_data and banks.calibrate):
        raise InputError(
            "calibrate needs one group of commercial banks, from a file or built in, with calibrate = true"
        )
    scenario.validate_in_full()
    regime, fitted = fitting_context(banks, scenario).regime, scenario.calibrated()
    calm = Scenario(
        banks=fitted.banks,
        regime=regime,
        economy=scenario.economy,
        steps_per_year=scenario.steps_per_year,
        years=_CALM_YEARS,
        stress={"random_shocks": False},
        seed=scenario.seed,
    )
    model = BankingModel(calm, range(10))
    model.run_model()

    table = source_of(banks).table
    traits = traits_of(table)[["capital", "loans", "risky"]]
    grouped = traits.groupby(peer_of(fitted.banks[0], table["bank_id"].to_numpy()))
    policies = [one.policy for one in model.cohorts[0].solved]
    chosen = pd.DataFrame([(one.barrier, *one.barrier_portfolio) for one in policies], columns=traits.columns)
    groups = pd.concat(
        [
            grouped.size().rename("banks"),
            grouped.median(),
            chosen.add_prefix("model_"),
            pd.DataFrame(fitted.banks[0].peer_parameters()),
        ],
        axis=1,
    )
    is_open = model.books.assets > 0
    quartiles = pd.DataFrame(
        {
            "ratio": ratio,
            "quartile": level,
            "data": traits[ratio].quantile(level),
            "model": pd.Series(held[is_open]).quantile(level),
        }
        for ratio, held in (("capital", model.books.capital), ("loans", model.books.loans))
        for level in _QUARTILES
    )
    saved = fitted if "regime" in scenario.given() else fitted.replace(regime=regime)
    return Calibration(saved, groups, quartiles, (f"Fitted under {regime.preset}.", *model.setup.notes))
