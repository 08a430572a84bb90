"""The economy's path against its law, its script and its importance weights."""

import numpy as np
import pandas as pd
import pytest

from abm import BankingModel
from abm.draws import keys_for
from abm.economy import Economy
from abm.settings import Settings
from benchmarks.plain_solver import Formulas
from policies.commercial import CommercialProblem
from scenarios import InputError
from tests.helpers import CYCLE, small, tables, within_errors

LAW = Formulas(CommercialProblem(**CYCLE))


def paths(count, **keys):
    """The economy at the end, and [step, path] of each thing that banks see of it."""
    settings = Settings(**{"economy": CYCLE} | keys)
    own = keys_for("test", np.arange(count))
    economy = Economy(settings, own)
    steps = [economy.step(step, own) for step in range(1, settings.steps + 1)]
    return economy, type(steps[0])._make(map(np.array, zip(*steps, strict=True)))


def test_each_state_and_each_kind_of_step_comes_as_often_as_the_law_says():
    _, seen = paths(2000, years=60)
    for state, share in enumerate(LAW.long_run):
        assert within_errors((seen.state[80:] == state).mean(axis=0), share), state
    for kind, share in enumerate(LAW.long_run @ LAW.steps):
        assert within_errors((seen.step[80:] == kind).mean(axis=0), share), kind


def test_a_crisis_begins_with_a_shock_keeps_its_depth_and_ends_in_calm():
    _, seen = paths(500, years=30)
    before, after = seen.crisis[:-1], seen.crisis[1:]
    assert seen.shock[1:][after & ~before].all()
    assert seen.shock[1:][after & before].any()
    assert (np.diff(seen.depth, axis=0)[after & before] == 0).all()
    assert not seen.boom[1:][before].any()
    assert set(seen.depth[seen.crisis]) == {0.5, 1, 2}


@pytest.mark.parametrize("economy", [CYCLE, {}], ids=["five states", "two states"])
@pytest.mark.parametrize(("depth", "expected"), [(None, 1), (2, 2), (1.4, 1.4), (0, 0)])
def test_scripted_booms_and_depths_keep_their_dates(economy, depth, expected):
    booms, shocks = [{"at": 0.5, "years": 1}, {"at": 2, "years": 5}], [{"at": 3, "depth": depth, "crisis_years": 1}]
    stress = {"random_shocks": False, "booms": booms, "shocks": shocks}
    _, seen = paths(20, years=9, economy=economy, stress=stress)
    step = np.arange(1, 37)[:, None]
    assert (seen.boom == np.isin(step, [3, 4, 5, 6, 9, 10, 11, 12])).all()
    assert (seen.crisis == np.isin(step, [13, 14, 15, 16])).all()
    assert (seen.depth == expected * seen.crisis).all()


def test_a_scripted_depth_never_comes_by_chance_and_does_not_become_the_usual_one():
    economy = CYCLE | {"depths": [{"depth": 0.6, "chance": 0.5}, {"depth": 2, "chance": 0.5}]}
    shocks = [{"at": 0, "crisis_years": 1}, {"at": 20, "depth": 1.1}]
    _, seen = paths(200, years=20, economy=economy, stress={"shocks": shocks})
    assert set(seen.depth[0]) == {0.6}
    assert set(seen.depth.ravel()) == {0, 0.6, 2}


def test_a_scripted_depth_multiplies_the_losses_beyond_calm():
    """Without correlation a step's defaults are certain."""
    certain = {"prime_correlation": 0.0, "max_risky": 0.0, "min_loans": 0.6, "max_loans": 0.6, "lumpiness": 0.25}
    scenario = small(count=1, years=0.5, replications=1, prime_pd=0.01, prime_crisis_pd=0.03, **certain)
    model = BankingModel(scenario.set(random_shocks=False, shocks=[{"depth": 1.5, "crisis_years": 1}]))
    model.run_model()
    _, rate, lgd, _ = Formulas(model.cohorts[0].solved[0].policy.problem).classes["prime"]
    defaults = np.array([0.0025 + 1.5 * (0.05 - 0.0025), 0.25 * (0.01 + 1.5 * 0.02)])
    assert model.tables()["system"]["loan_losses"].to_numpy() == pytest.approx(0.6 * (lgd + rate) * defaults)


def test_a_running_model_starts_booms_and_deep_crises_that_its_banks_know():
    model = BankingModel(small(count=2, random_shocks=False, **CYCLE))
    model.start_boom(years=1)
    model.step()
    model.strike(depth=2)
    model.step()
    assert model.tables()["system"][["boom", "depth"]].values.tolist() == [[True, 0], [False, 2]]
    with pytest.raises(InputError, match=r"not among the depths that banks know: 0\.5, 1, 2"):
        model.strike(depth=3)


def test_a_crisis_rate_equal_to_that_of_calm_changes_nothing():
    scenario = small(random_shocks=False, shocks=[{"at": 1, "severity": 2, "crisis_years": 3}], prime_pd=0.008)
    same, unset = tables(scenario.set(prime_crisis_pd=0.008)), tables(scenario)
    pd.testing.assert_frame_equal(same["system"], unset["system"], check_exact=True)


def test_importance_sampling_reaches_deep_crises_without_bias():
    rare = CYCLE | {"shock_rate": 0.01, "boom_shock_rate": 0.03}
    economy, seen = paths(20_000, years=5, economy=rare, importance={"extra_shocks": 1.5})
    law, weight = Formulas(CommercialProblem(**rare)), economy.weight
    transitions = law.steps @ np.eye(5)[law.after]
    assert within_errors(weight, 1)
    assert within_errors(weight * (seen.factor * seen.shock).sum(axis=0), 0)
    for state, steps in enumerate(sum(np.linalg.matrix_power(transitions, n)[0] for n in range(1, 21))):
        assert within_errors(weight * (seen.state == state).sum(axis=0), steps), state

    deep = (seen.depth == 2).any(axis=0)
    assert (weight * deep).mean() < 0.03 < 0.3 < deep.mean()
    worst = weight * ((seen.depth == 2) & seen.shock & (seen.factor > 1)).any(axis=0)
    assert worst.mean() * (1 - worst.mean()) / worst.var() > 5
