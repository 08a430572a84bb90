"""Saved files say their format, and those of earlier releases keep their meaning."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w

from regulators import Regime
from scenarios import Banks, InputError, Results, Scenario, compare, load_scenario, optimise, report, run, save_scenario
from scenarios.banks import parameters
from scenarios.banks.calibration import preset_of_fit
from scenarios.spec import migrations
from scenarios.spec.files import load_regime
from tests.helpers import bank_file, small

TESTS = Path(__file__).parents[1]
OF_0_1, OF_0_2 = "regime-change", "saved-fit"


def read(path):
    return tomllib.loads(path.read_text())


def saved(name):
    """The keys of a scenario that a release saved."""
    values = read(TESTS / "released" / name / "scenario.toml")
    for group in values["banks"]:
        if "file" in group:
            group["file"] = str(TESTS / "released" / name / group["file"])
    return values


@pytest.fixture
def new_estimate(monkeypatch):
    """As if `demand_elasticity` had been added since 0.2. Gives the estimates that 0.2 would then have stored."""
    released = [name for name in migrations._ESTIMATES_OF_0_2 if name != "demand_elasticity"]
    monkeypatch.setattr(migrations, "_ESTIMATES_OF_0_2", released)
    monkeypatch.setitem(migrations.SINCE_0_2, "demand_elasticity", 0.0)
    return {name: value for name, value in saved(OF_0_2)["banks"][0]["estimates"].items() if name in released}


@pytest.mark.parametrize("name", [OF_0_1, OF_0_2, "fitted-file"])
@pytest.mark.parametrize(
    ("added", "deleted"),
    [
        ({"mark_to_market": False}, ()),
        ({"mark_to_market": True, "boom_buffer": 0.01}, ()),
        ({"leverage": 0.06}, ("rebate",)),
        ({}, ("reserves", "countercyclical_buffer")),
        ({}, ("lcr", "depositor_preference")),
    ],
)
def test_an_edit_to_a_released_scenario_changes_nothing_else(name, added, deleted):
    edited = saved(name)
    edited["regime"] = {key: value for key, value in edited["regime"].items() if key not in deleted} | added
    del edited["burn_in"]
    expected = Scenario(**saved(name)).set(**added)
    assert Scenario(**edited).resolved() == expected.resolved()
    assert Regime(**edited["regime"]) == expected.regime


def test_a_scenario_of_0_1_has_the_presets_and_banks_of_0_1_also_once_saved_again(tmp_path):
    save_scenario(Scenario(**saved(OF_0_1)), tmp_path / "again.toml")
    for scenario in (Scenario(**saved(OF_0_1)), load_scenario(tmp_path / "again.toml")):
        assert [(one.reserves, one.lcr, one.well_risk_based) for one in scenario.regimes().values()] == [
            (0.1, 0, 0)
        ] * 2
        assert scenario.regime.replace(preset="basel1") == Regime(preset="basel1")
    assert Scenario(**saved("fitted-file")).banks[0].version == 1


def test_a_fit_is_known_when_it_is_copied_into_a_hand_written_scenario(new_estimate):
    old, newer = saved("fitted-file")["banks"][0], saved(OF_0_2)["banks"][0] | {"estimates": new_estimate}
    for make in (dict, Banks):
        assert Scenario(banks=[make(**old)]).banks[0].version == 1
        fit = Scenario(banks=[make(**newer)]).banks[0]
        assert (fit.version, fit.calibration_regime) == (None, "basel")
        todays = make(**newer | {"estimates": parameters.values()})
        assert Scenario(banks=[todays]).banks[0].calibration_regime is None


def test_a_fit_of_0_2_stays_under_the_basel_accord_of_its_date(tmp_path):
    scenario = Scenario(**saved("like-a-bank"))
    assert (scenario.banks[0].calibration_regime, scenario.usual_regime.preset) == ("basel", "basel3")
    of_2007 = scenario.with_banks(bank_file(tmp_path / "banks.csv", [(5, 100, 10, 60)]))
    assert preset_of_fit(of_2007.banks[0]) == "basel1"
    own = saved(OF_0_2)
    own["banks"][0]["calibration_regime"] = "basel2"
    assert Scenario(**own).usual_regime.preset == "basel2"


def test_hand_written_and_stamped_files_are_todays():
    for stamp in ({}, {"format": 2}):
        scenario = Scenario(regime={"preset": "basel3", "reserves": 0.1}, banks=[{"calibrate": False}, {}], **stamp)
        assert scenario.regime.lcr == 1
        assert [(banks.version, banks.calibration_regime) for banks in scenario.banks] == [(None, None)] * 2
    assert Scenario(format=2, **saved(OF_0_1)).regime.lcr == 1
    assert Scenario(format=2, **saved(OF_0_2)).banks[0].calibration_regime is None


def test_estimates_that_0_2_stored_get_neutral_values_for_new_parameters(new_estimate, tmp_path):
    def demand_elasticity(estimates):
        return small(like="community", estimates=estimates).banks[0].estimated()["demand_elasticity"]

    values = saved(OF_0_2)
    values["banks"][0]["estimates"] = new_estimate
    assert Scenario(**values).banks[0].estimated()["demand_elasticity"] == 0
    files = {"old": new_estimate, "stamped": {"format": 2} | new_estimate, "partial": {"noise": 0.002}}
    for name, table in files.items():
        (tmp_path / name).write_text(tomli_w.dumps(table))
    todays = parameters.values()["demand_elasticity"]
    assert todays > 0
    assert [demand_elasticity(tmp_path / name) for name in files] == [0, todays, todays]


@pytest.mark.parametrize(("stamp", "message"), [(3, "newer bankabm .* format 3"), ("2", "must be 2"), (1, "must be 2")])
def test_another_format_is_refused_before_its_keys_are(stamp, message, tmp_path):
    file = tmp_path / "file.toml"
    file.write_text(tomli_w.dumps({"format": stamp, "key_of_the_future": 1}))
    for opening in (load_scenario, load_regime, lambda file: small(like="large", estimates=file)):
        with pytest.raises(InputError, match=rf"file\.toml: .*{message}"):
            opening(file)


def test_every_saved_file_is_stamped_and_opens(tmp_path):
    scenario = small(count=5, years=1, replications=2)
    save_scenario(scenario, tmp_path / "saved.toml")
    compared = compare(scenario, ["basel1", "basel3"], out=tmp_path / "compare", report=False)
    optimise(scenario, {"premium": [0.001]}, out=tmp_path / "optimise", report=False)
    assert [read(file)["format"] for file in tmp_path.rglob("*.toml")] == [2] * 6
    assert compared.manifest["format_version"] == 2
    assert load_regime(tmp_path / "compare/regimes/2/basel3.toml")[1] == Regime(preset="basel3")
    assert Regime(**read(tmp_path / "optimise/best.toml")) == Regime(premium=0.001)
    (tmp_path / "rules.toml").write_text('format = 2\n[regime]\npreset = "basel1"')
    assert load_regime(tmp_path / "rules.toml")[1] == Regime(preset="basel1")


@pytest.mark.parametrize("name", ["format-1", "format-1-of-0.2"])
def test_a_folder_of_format_1_opens_whole_and_runs_again(name, tmp_path):
    copy = shutil.copytree(TESTS / name, tmp_path / "copy")
    results = Results(copy)
    assert all(len(results.table(file.stem)) for file in copy.glob("*.parquet"))
    assert results.system["failures"].sum() == len(results.failures) > 0
    first = results.summary["regime"][0]
    summary, failures, system, replications = (
        table[table["regime"] == first]
        for table in (results.summary, results.failures, results.system, results.replications)
    )
    assert summary.set_index("metric")["value"]["insurer_loss"] == pytest.approx(
        failures["insurer_loss"].sum() / len(replications)
    )
    assert "Default rate" in report(copy).read_text()
    again = run(copy / "scenario.toml", out=tmp_path / "again", report=False).system
    assert list(again)[: system.shape[1]] == list(system)
    assert again["failures"].tolist() == system["failures"].tolist()

    (copy / "run.json").write_text(json.dumps(results.manifest | {"format_version": 99}))
    with pytest.raises(InputError, match="format version 99"):
        Results(copy)


def test_a_regime_file_of_0_2_opens():
    assert load_regime(TESTS / "format-1-of-0.2/regimes/2/high-equity.toml")[1] == Regime(preset="high-equity")
