"""Ratings against simulation, from every state of the economy."""

import functools

import numpy as np
import pandas as pd
import pytest

from scenarios import InputError, rate
from scenarios.experiments.rate import ratings
from tests.helpers import CYCLE, ESTIMATES, coarse, finished, fitted

RUNS = 10_000
SPARSE = pd.DataFrame({"id": [1, 2, 3], "assets": 3e5, "equity": [21e3, 24e3, 27e3], "loans": 210e3})
# The three share a peer group, but lend on homes, on commercial property and to businesses.
FULL = SPARSE.assign(
    construction_loans=20e3,
    home_loans=[190e3, 0, 0],
    commercial_property_loans=[0, 190e3, 0],
    business_loans=[0, 0, 190e3],
    problem_loans=0.0,
    return_on_assets=0.01,
)
STARTS = {
    "calm": {},
    "boom": {"opening_state": "boom"},
    "crisis": {"shocks": [{}]},
    "crisis of depth 0.5": {"shocks": [{"depth": 0.5}]},
    "crisis of depth 2": {"shocks": [{"depth": 2}]},
}


@functools.cache
def peers(file):
    banks = {"full": FULL, "sparse": SPARSE}[file]
    scenario = fitted(file=banks, unit="thousand dollars", loans="fixed", entry=False, stratify=False, **CYCLE)
    # Ratings give a bank the same onset losses in every crisis. On the full file, so quick a cycle shows that error.
    onset = {"onset_loss": 0.0015, "onset_spread": 0.01} if file == "sparse" else {}
    scenario = scenario.set(estimates=ESTIMATES | {"hidden_risk": 0.5} | onset)
    return coarse(scenario, 1)


@pytest.mark.parametrize(
    ("file", "state"), [*(("full", state) for state in STARTS), ("sparse", "boom"), ("sparse", "crisis of depth 2")]
)
def test_ratings_agree_with_simulation(file, state):
    setup = peers(file).set(**STARTS[state]).prepare()
    sheets = setup.population.sheets
    assert np.ptp(sheets.crisis_scale) > 0.3 if file == "full" else sheets.doubt.min() > 0.3
    rated = ratings(setup, setup.settings.law.state_named(state))
    failures = finished(setup, range(RUNS)).recorder.failures()
    for years in (1, 5):
        share = np.bincount(failures["column"][failures["step"] <= 4 * years], minlength=3) / RUNS
        chance = rated[f"failure_{years}y"].to_numpy()
        # Three standard errors, and the tenth that the solver's grid may differ by.
        assert (abs(share - chance) <= 3 * np.sqrt(chance / RUNS) + 0.1 * chance).all(), (years, share, chance)


def test_the_first_state_is_the_one_asked_for_or_else_the_scripts(tmp_path):
    deep = "crisis of depth 2"
    asked = rate(peers("full"), state=deep, out=tmp_path / "asked", report=False)
    scripted = rate(peers("full").set(**STARTS[deep]), out=tmp_path / "scripted", report=False)
    assert asked.facts["state"] == scripted.facts["state"] == deep
    pd.testing.assert_frame_equal(asked.ratings, scripted.ratings)
    with pytest.raises(InputError, match="Did you mean 'boom'"):
        rate(peers("full"), state="bom")
