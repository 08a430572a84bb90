"""A bank's own mix of loans: in the model's economy, and on a supervisor's path."""

import functools

import numpy as np
import pandas as pd
import pytest

from abm import BankingModel
from scenarios import InputError, run
from tests.helpers import ESTIMATES, TWO_STATES, coarse, finished, fitted, within_errors

# One lends on homes, and the other half on cards and half to businesses.
BANKS = pd.DataFrame({"id": [1, 2], "assets": 1e6, "equity": 1.5e5, "loans": 6e5, "construction_loans": 0.0}).assign(
    home_loans=[6e5, 0],
    card_loans=[0, 3e5],
    consumer_loans=[0, 3e5],
    business_loans=[0, 3e5],
    problem_loans=0.0,
    return_on_assets=0.01,
)
MIXES = [{"home": 1}, {"card": 0.5, "business": 0.5}]
# No luck, and no effect of size, so that each step's losses are certain.
CERTAIN = {"prime_correlation": 0.0, "noise": 0.0, "run_rate": 0.0, "mishap_rate": 0.0, "lumpiness": 0.25}
ALIKE = {"household_slope": 0.0, "commercial_slope": 0.0, "brokered_effect": 0.0, "usual_problem_loans": 0.0}
MACRO = pd.DataFrame(
    {
        "time": [0.25, 0.5, 0.75, 1.0],
        "unemployment": [0.05, 0.06, 0.08, 0.07],
        "house_prices": [100, 95, 85, 90],
        "property_prices": 100,
    }
)


@functools.cache
def scenario():
    keys = CERTAIN | ALIKE | TWO_STATES | {"static": True, "random_shocks": False, "shock_rate": 0.1}
    return coarse(fitted(file=BANKS, unit="thousand dollars", years=1, replications=1, record_banks=True, **keys), 1)


def of_mixes(rate_of):
    return np.array([sum(share * rate_of(name) for name, share in mix.items()) for mix in MIXES])


def loss_rates(scenario):
    return finished(scenario).books.loan_losses.mean(axis=0) / 6e5


@pytest.mark.parametrize("state", ["calm", "crisis"])
def test_each_bank_loses_in_proportion_to_the_industrys_rates_on_its_own_mix(state):
    """A riskier book bears more interest, which a default also costs. That leaves a gap of a few per cent."""
    lost = loss_rates(scenario().set(shocks=[{"crisis_years": 2}] * (state == "crisis")))
    industry = of_mixes(lambda name: ESTIMATES[f"{name}_loans"][state])
    assert lost[1] / lost[0] == pytest.approx(industry[1] / industry[0], rel=0.06)


def test_a_riskier_mix_charges_just_what_it_loses_over_the_cycle():
    model = finished(scenario().set(random_shocks=True, years=0.25))
    in_crisis = model.cohorts[0].solved[0].policy.problem.crisis_share(0.25)

    def gap(**stress):
        earnings = finished(scenario().set(years=0.25, **stress)).books.earnings[0]
        return earnings[1] - earnings[0]

    calm, crisis = gap(), gap(shocks=[{}])
    assert crisis < 0 < calm
    assert (1 - in_crisis) * calm + in_crisis * crisis == pytest.approx(0, abs=1e-10)


def by_the_equation(name):
    """The mean yearly rate along MACRO. Its first change is taken to equal its second."""
    worse = -np.diff(np.log(MACRO["house_prices"])) if name == "home" else np.diff(MACRO["unemployment"])
    history, rates = ESTIMATES[f"{name}_loans"], []
    for change in (worse[0], *worse):
        last = rates[-1] if rates else history["calm"]
        rates.append(history["constant"] + history["memory"] * last + history["response"] * max(change, 0))
    return np.mean(rates)


def test_a_macroeconomic_path_gives_each_class_its_equation(tmp_path):
    results = run(scenario().set(path=MACRO), out=tmp_path, report=False)
    lost = results.table("bank_summary").eval("loan_losses / loans").to_numpy()
    assert lost == pytest.approx(of_mixes(by_the_equation), rel=1e-6)
    by_class = results.manifest["arms"][0]["class_losses"]
    for name, held in {"home": 6e5, "card": 3e5, "business": 3e5}.items():
        assert by_class[name] == pytest.approx({"loans": held, "losses": held * by_the_equation(name)})
    assert sum(one["losses"] for one in by_class.values()) == pytest.approx(results.system["loan_losses"].sum())


def test_on_such_a_path_the_losses_beyond_calm_go_by_size():
    history = ESTIMATES["home_loans"]
    beyond = (1e9 / history["dollars"]) ** 0.3 * (by_the_equation("home") - history["calm"])
    assert loss_rates(scenario().set(path=MACRO, household_slope=0.3))[0] == pytest.approx(history["calm"] + beyond)


def test_a_path_may_give_rates_by_class_and_other_classes_stay_calm():
    stressed = scenario().set(path=pd.DataFrame({"time": [0.5, 1], "home_loss": [0.02, 0.04], "card_loss": 0.1}))
    assert loss_rates(stressed) == pytest.approx([0.03, (0.1 + ESTIMATES["business_loans"]["calm"]) / 2])
    assert any("business" in note and "keep their calm rates" in note for note in stressed.prepare().notes)


def test_luck_spreads_a_paths_losses_and_keeps_their_mean():
    lucky = scenario().set(path=MACRO, prime_correlation=0.2, replications=2000, record_banks=False)
    lost = finished(lucky).books.loan_losses[:, 0] / 6e5
    assert lost.std() > 0.5 * lost.mean()
    assert within_errors(lost, by_the_equation("home"))


def test_a_path_that_lacks_a_driver_is_told_which():
    with pytest.raises(InputError, match=r"house.prices"):
        scenario().set(path=MACRO.drop(columns="house_prices")).validate_in_full()


def test_static_banks_hold_their_loans_and_neither_pay_nor_issue():
    def banks(static):
        path = pd.DataFrame({"time": [1], "home_loss": 0.0, "card_loss": 0.5})
        model = BankingModel(scenario().set(path=path, static=static, access=100, audit_rate=100, reserves=0.5))
        model.run_model()
        return model.tables()["banks"], model.system.ledger.below_minimum[0].tolist()

    (held, below), (free, _) = banks(True), banks(False)
    assert held["loans"].to_numpy() == pytest.approx(6e5)
    assert (held["payout"] == 0).all()
    assert below == [False, True]
    assert free["payout"].min() < 0 < free["payout"].max()
    assert free["loans"].min() < 5.9e5
