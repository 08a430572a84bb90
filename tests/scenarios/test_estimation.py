import numpy as np
import pandas as pd
import pytest

from abm.threads import in_parallel
from scenarios import InputError, Scenario, estimate, load_scenario, run
from scenarios.banks import parameters
from scenarios.banks.stress import DRIVER_OF, charge_offs
from scenarios.data.banks import read_panel
from scenarios.data.frames import as_path
from scenarios.data.paths import read_drivers
from scenarios.experiments.estimation import industry, search, windows
from tests.helpers import ESTIMATES
from tests.reference import data_file

SOUGHT = ("risky_crisis_pd", "resolution_cost", "decay_rate")
TRUTH = ESTIMATES | {"boom_rate": 0.0, "mild_chance": 0.0, "deep_chance": 0.0}  # two states are quick to solve
TRUTH |= {name: history | {"dollars": 3e8} for name, history in TRUTH.items() if isinstance(history, dict)}  # all banks
BANKS, WORLDS = 20, 150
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


def opening_books(year, count):
    ids = np.arange(count)
    risky, assets = np.array([0.05, 0.3])[ids % 2], 3e5
    return pd.DataFrame({"CERT": 1 + ids, "REPDTE": f"{year}1231", "ASSET": assets, "EQ": 0.09 * assets}).assign(
        RBCT1J=0.09 * assets,
        LNLSGR=assets * (0.5 + risky),
        LNRECONS=assets * risky,
        NCLNLS=assets * 0.01,
        LNATRES=assets * 0.01,
        NETINC=assets * 0.01,
    )


def history_of(scenario, year, out):
    """What the FDIC would record: each quarter, and the failures. Worlds are pooled, so that their luck cancels."""
    scenario = scenario.with_banks(opening_books(year, BANKS)).set(estimates=TRUTH, replications=WORLDS, seed=2024)
    results = run(scenario.set(record_banks=True), out=out, report=False)
    rows, failed = (
        table.assign(bank_id=table["bank_id"] + BANKS * table["replication"])
        for table in (results.table("banks").query("not failed"), results.table("failures"))
    )

    def dates(steps):
        return pd.PeriodIndex.from_ordinals(pd.Period(f"{year}Q4").ordinal + steps, freq="Q").end_time.strftime(
            "%Y%m%d"
        )

    quarters = pd.DataFrame({"CERT": rows["bank_id"], "REPDTE": dates(rows["step"]), "ASSET": rows["assets"]}).assign(
        EQ=rows["capital"],
        RBCT1J=rows["capital"],
        LNLSGR=rows["loans"],
        LNRECONS=rows["loans"] * rows["risky_share"],
        NCLNLS=0.0,
        LNATRES=0.0,
        NETINC=(rows["earnings"] - rows["premium"]).groupby([rows["bank_id"], (rows["step"] - 1) // 4]).cumsum(),
    )
    listed = {"CERT": "bank_id", "COST": "insurer_loss", "QBFASSET": "assets"}
    listed = pd.DataFrame({code: failed[name] for code, name in listed.items()}).assign(FAILDATE=dates(failed["step"]))
    return pd.concat([opening_books(year, BANKS * WORLDS), quarters]), listed


@pytest.fixture
def quick(monkeypatch):
    for name, value in (("_CRISIS_RUNS", 50), ("_CALM_RUNS", 25)):
        monkeypatch.setattr(windows, name, value)
    monkeypatch.setattr("scenarios.experiments.estimation.estimate._SCORING", 1)


def test_the_estimator_recovers_parameters_from_a_panel_that_the_model_made(tmp_path, monkeypatch, quick):
    """The search starts far from them, is interrupted, and resumes."""
    calm = Scenario(years=5, entry=False, stress={"random_shocks": False}, market={"loans": "fixed"})
    crisis = history_of(load_scenario("crisis-2008"), 2007, tmp_path / "crisis")
    earlier = [part.assign(CERT=part["CERT"] + 5000) for part in history_of(calm, 2001, tmp_path / "calm")]
    quarters, listed = (pd.concat(parts, ignore_index=True) for parts in zip(crisis, earlier, strict=True))
    quarters.to_parquet(tmp_path / "quarters.parquet")
    known = {name: value for name, value in parameters.values(TRUTH).items() if name not in SOUGHT}
    start = TRUTH | {name: TRUTH[name] * wrong for name, wrong in zip(SOUGHT, (0.6, 1.6, 0.5), strict=True)}
    request = {
        "banks": quarters[quarters["REPDTE"].str.endswith("1231") & (quarters["REPDTE"] != "20061231")],
        "failures": listed,
        "quarters": tmp_path / "quarters.parquet",
        "keys": known | {"estimates": start, "peer_groups": 2},
        "out": tmp_path / "found.toml",
        "folds": 2,
    }
    trials = []

    def simulated(*arguments):
        trials.append(arguments)
        if len(trials) == 4:
            raise KeyboardInterrupt
        return windows.simulated(*arguments)

    monkeypatch.setattr(search, "simulated", simulated)
    with pytest.raises(KeyboardInterrupt):
        estimate(**request)
    saved = {file: file.stat().st_mtime_ns for file in tmp_path.glob(".found.toml.work/*/*.parquet")}
    assert len(saved) == 3
    with pytest.raises(InputError, match="add --resume"):
        estimate(**request)
    found = estimate(**request, resume=True)

    for name in SOUGHT:
        assert found.parameters.loc[name, "value"] == pytest.approx(TRUTH[name], rel=0.15)
        assert (
            found.parameters.loc[name, "low"] < found.parameters.loc[name, "value"] < found.parameters.loc[name, "high"]
        )
    count = found.scores.loc["Failures in 2008-13"]
    assert count["held out"] == pytest.approx(count["actual"], rel=0.15)
    bank = Scenario(banks=[{"count": 1, "like": "community", "estimates": found.file}]).banks[0]
    assert bank.peer_parameters()[0]["decay_rate"] == found.parameters.loc["decay_rate", "value"]
    with pytest.raises(InputError, match="exists already"):
        estimate(**request)


def test_simulated_moments_are_those_of_an_ordinary_run_on_the_same_draws(tmp_path, quick):
    file = as_path(panel())
    window = windows.windows_of(file, read_panel(file), as_path(failures()), {"peer_groups": 2})[0]
    scenario, setup = windows.fitted(window, TRUTH, in_parallel)
    model = windows.simulated(setup, scenario.replications, in_parallel)
    summary = run(scenario, out=tmp_path, report=False).table("bank_summary").set_index("bank_id")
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


def test_the_bundled_histories_of_loans_are_those_of_the_industrys_records():
    rates = industry.charge_off_rates(data_file("fdic_quarterly_profile_1984_2025.parquet"))
    bundled = parameters.histories()
    found = industry.loan_histories(bundled, rates, read_drivers(data_file("fed/2026_historic.csv")))
    assert found.keys() == bundled.keys()
    for name, history in found.items():
        assert history.model_dump() == pytest.approx(bundled[name].model_dump(), rel=0.02, abs=1e-5)


def test_an_equation_of_losses_is_recovered_from_its_own_path():
    driver = pd.Series(np.maximum(np.random.default_rng(0).normal(size=60), 0) / 100, name=DRIVER_OF["card"])
    rates = pd.Series(np.r_[0.01, charge_offs(0.002, 0.8, 0.5, 0.01, driver.to_numpy()[1:])], name="card")
    found = industry.fit_equation(rates, driver)
    assert found == pytest.approx({"constant": 0.002, "memory": 0.8, "response": 0.5, "fit": 1}, rel=1e-3)


def test_a_bad_table_of_estimates_is_refused():
    for estimates, message in (({"nois": 0.1}, "Did you mean 'noise'"), ({"noise": 5.0}, "noise = 5.0 is not allowed")):
        with pytest.raises(InputError, match=message):
            Scenario(banks=[{"estimates": estimates}])
