import numpy as np
import pandas as pd
import pytest

from scenarios import InputError, Scenario, estimate
from scenarios.banks import parameters
from scenarios.data.banks import read_panel
from scenarios.experiments.estimation import measuring, moments
from scenarios.experiments.estimation.estimate import ESTIMATED
from tests.reference import data_file

YEARS = [*range(2001, 2003), *range(2007, 2012)]


def panel(years=YEARS):
    """Made-up banks of three types. Construction loans fall by a quarter in each year of the crisis."""
    ids = np.arange(1, 301)
    shake = np.random.default_rng(1).random((len(years), ids.size))
    rows = []
    for year, luck in zip(years, shake, strict=True):
        assets = 10.0 ** (4.5 + ids % 5 / 2)
        risky = np.array([0.02, 0.12, 0.3])[ids % 3] * 0.75 ** max(year - 2007, 0)
        moving = (luck - 0.5) * (year not in (2001, 2007))
        rows.append(
            pd.DataFrame(
                {"CERT": 1000 + 7 * ids, "REPDTE": f"{year}1231", "ASSET": assets, "EQ": 0.09 * assets}
            ).assign(
                LNLSGR=assets * (0.5 + 0.1 * moving + risky),
                LNRECONS=assets * risky * (1 + 0.1 * moving),
                NCLNLS=assets * 0.05 * (ids % 7 == 0),
                LNATRES=assets * 0.01,
                NETINC=assets * (0.01 * (ids % 4) + 0.004 * (luck - 0.2)),
            )
        )
    return pd.concat(rows, ignore_index=True)


def failures(count=45):
    ids = np.r_[14, 7, np.arange(2, 3 * count, 3)][: count + 2 * bool(count)]
    dates = ["2003-06-30", "2004-06-30", *(f"{2008 + n % 4}-06-30" for n in range(count))][: ids.size]
    return pd.DataFrame({"CERT": 1000 + 7 * ids, "FAILDATE": dates, "COST": 24.0, "QBFASSET": 100.0}).drop_duplicates(
        "CERT"
    )


def test_the_estimator_recovers_the_parameters_behind_its_moments(tmp_path, monkeypatch):
    """Its search, ranges and folds, on a stand-in whose outcomes are powers of the parameters."""
    truth = {name: parameters.values()[name] * 1.3 for name in ESTIMATED}
    powers = np.random.default_rng(0).normal(size=(len(ESTIMATED), 12))

    def simulated(window, estimates, mapper, effort):
        effects = np.exp(np.log([estimates[name] / truth[name] for name in ESTIMATED]) @ powers)
        banks = window.banks.copy()
        kind, size = (
            np.digitize(banks["loans"] * banks["risky"], [0.05, 0.2]),
            np.digitize(banks["dollars"], [1e8, 1e9]),
        )
        banks["failed"] *= effects[kind + 3 * (not window.scenario.stress.shocks)] * effects[6] ** (
            banks["problem_loans"] > 0.02
        )
        banks["cost_share"] *= effects[7 + size]
        banks["failed_early"] *= effects[10]
        return banks.assign(loss_years=banks["loss_years"] * effects[11])

    monkeypatch.setattr("scenarios.experiments.estimation.estimate.simulated", simulated)
    rates = {name: truth[f"{name}_crisis_pd"] * severity for name, severity in (("prime", 0.425), ("risky", 0.64))}
    monkeypatch.setattr(measuring, "CHARGE_OFFS", measuring.CHARGE_OFFS.assign(crisis=rates))
    monkeypatch.setattr("scenarios.experiments.estimation.estimate._SMALL_GAIN", 1e-3)
    found = estimate(panel(), failures(), out=tmp_path, folds=2)
    estimated = found.parameters.query("how == 'estimated'")
    assert estimated["value"].to_dict() == pytest.approx(truth, rel=0.03)
    assert estimated.eval("low < value < high").all()
    assert found.parameters.loc["risky_life", "value"] == pytest.approx(-1 / np.log(0.75), rel=0.15)
    assert found.scores.loc["Failures in 2008-13", "held out"] == pytest.approx(
        found.scores.loc["Failures in 2008-13", "actual"], rel=0.1
    )
    bank = Scenario(banks=[{"count": 1, "like": "community", "estimates": found.file}]).banks[0]
    assert bank.peer_parameters()[0]["prime_correlation"] == estimated["value"]["prime_correlation"]
    with pytest.raises(InputError, match="exists already"):
        estimate(panel(), failures(), out=tmp_path)


def test_simulated_moments_are_those_of_an_ordinary_run_on_the_same_draws(tmp_path):
    from abm.threads import in_parallel
    from scenarios import run
    from scenarios.data.frames import as_path

    file = as_path(panel())
    window = moments.windows_of(file, read_panel(file), as_path(failures()), {})[0]
    window = window._replace(scenario=window.scenario.set(replications=30))
    model = moments.simulated(window, parameters.values(), in_parallel)
    summary = run(window.scenario, out=tmp_path, report=False).table("bank_summary").set_index("bank_id")
    assert model["failed"].sum() > 10
    assert model["failed"].to_numpy() == pytest.approx(summary["failure_probability"][model.index], abs=1e-8)
    assert model["cost"].sum() == pytest.approx(summary["expected_loss"].sum())


@pytest.mark.parametrize(
    ("banks", "listed", "message"),
    [
        (panel([2007, 2008]), failures(), "too short. It lacks the year ends of 2009, 2010, 2011, 2001 with 2002"),
        (panel().drop(columns="NCLNLS"), failures(), r"lacks problem_loans \(NCLNLS\)"),
        (panel(), failures().assign(CERT=lambda rows: rows["CERT"] + 1), "none of these banks failed"),
        (panel(), failures(5), "The estimation needs 20"),
        (panel(), failures().drop(columns="COST"), "a column with their cost"),
    ],
)
def test_what_a_panel_lacks_is_named(banks, listed, message, tmp_path):
    with pytest.raises(InputError, match=message):
        estimate(banks, listed, out=tmp_path)


def test_the_bundled_charge_offs_are_those_of_the_profile():
    found = measuring.charge_offs(data_file("fdic_quarterly_profile_1984_2025.parquet"))
    assert found.to_numpy() == pytest.approx(measuring.CHARGE_OFFS.to_numpy(), rel=0.01)


def test_a_bad_table_of_estimates_is_refused():
    for estimates, message in (({"nois": 0.1}, "Did you mean 'noise'"), ({"noise": 5.0}, "noise = 5.0 is not allowed")):
        with pytest.raises(InputError, match=message):
            Scenario(banks=[{"estimates": estimates}])
