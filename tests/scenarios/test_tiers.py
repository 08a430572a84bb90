"""Every way of setting a rule reaches the keys of a tier."""

import tomllib

import pytest

from regulators import Regime
from scenarios import InputError, Results, Scenario, compare, load_scenario, optimise, save_scenario, size_fund
from scenarios.spec.files import load_regime
from tests.helpers import call, small

US = Regime(preset="us-2025")
FITTED = [{"count": 5, "like": "large", "calibration_regime": "us-2025"}]
TINY = ["--set", "count=5", "--set", "calibrate=false", "--set", "years=1", "--set", "replications=2"]


def tiny(**changes):
    return small(count=5, years=1, replications=2).set(**changes)


@pytest.mark.parametrize("path", ["tiers.1.lcr", "regime.tiers.1.lcr"])
def test_tiers_are_numbered_with_those_of_the_fits_preset(path):
    scenario = Scenario(banks=FITTED, regime={"tiers": [{"leverage": 0.05}]})
    expected = [None, 0.85, 1, None, None]
    assert [tier.lcr for tier in scenario.set(**{path: 0.85}).completed().regime.tiers] == expected
    changed = scenario.replace(regime_changes=[{"at": 1, "regime": {path: 0.85}}])
    assert [tier.lcr for tier in changed.completed().regimes()[5].tiers] == expected


@pytest.mark.parametrize(
    "keys",
    [{}, {"lcr": 0}, {"tiers": []}, {"tiers": [{"banks": [1], "limits": [{"risky": 1}]}]}, {"tiers.1.lcr": 0.85}],
)
def test_a_scenario_with_tiers_is_saved_and_shown_as_it_is(keys, tmp_path):
    scenario = Scenario(name="mine", banks=FITTED).set(**keys)
    save_scenario(scenario, tmp_path / "mine.toml")
    complete = scenario.completed()
    assert load_scenario(tmp_path / "mine.toml").completed().regime == complete.regime
    assert eval(repr(complete)).regime == complete.regime
    assert ("origin" in repr(complete)) == ("tiers.1.lcr" in keys)


def test_a_sweep_reaches_a_tier_from_the_command_line(capsys, tmp_path):
    tiers = "tiers=[{from_dollars=1e11, leverage=0.08}]"
    vary = ["--vary", "tiers.0.leverage=0.06,0.07", "--vary", "insurance_limit=inf"]
    code, out, _ = call(capsys, "sweep", *TINY, "--set", tiers, *vary, "--out", tmp_path)
    assert code == 0
    assert "leverage ratio in tier 0 6%" in " ".join(out.split())
    results = Results(tmp_path)
    assert results.summary["tiers.0.leverage"].unique().tolist() == [0.06, 0.07]
    assert set(results.summary["insurance_limit"]) == {"unlimited"}
    assert [Regime(**arm["regime"]).tiers[0].leverage for arm in results.manifest["arms"]] == [0.06, 0.07]


def test_whole_lists_of_tiers_can_be_varied():
    from bankabm.cli.options import listed

    assert listed("tiers", "[],[{from_dollars=1e11, lcr=1}]") == [[], [{"from_dollars": 1e11, "lcr": 1}]]


def test_compare_sets_a_tiers_key_in_every_regime(capsys, tmp_path):
    regimes = ["--regime", "us-2025", "--regime", "us-forbearance"]
    assert call(capsys, "compare", *TINY, *regimes, "--set", "regime.tiers.1.lcr=0.85", "--out", tmp_path)[0] == 0
    assert load_regime(tmp_path / "regimes/1/us-2025.toml")[1] == US.replace(**{"tiers.1.lcr": 0.85})
    with pytest.raises(InputError, match=r"under basel3: there is no tiers\.1"):
        compare(tiny(), ["us-2025", "basel3"], common={"tiers.1.lcr": 0.85})


def test_optimise_searches_a_tiers_key(tmp_path):
    scenario = tiny(preset="us-2025")
    results = optimise(scenario, {"regime.tiers.2.risk_based": [0.12]}, out=tmp_path, report=False)
    assert results.summary["tiers.2.risk_based"].unique().tolist() == [0.11, 0.12]
    assert Regime(**tomllib.loads((tmp_path / "best.toml").read_text())) == US.replace(**{"tiers.2.risk_based": 0.12})
    with pytest.raises(InputError, match="Did you mean 'lcr'"):
        optimise(scenario, {"tiers.2.lcrr": [1]})


def test_a_fund_is_sized_without_a_presets_fund_rules_and_with_every_premium_moving(tmp_path):
    scenario = tiny(preset="us-2025", replications=4, tiers=[{"premium": 0.002}])
    results = size_fund(scenario, confidence=0.5, out=tmp_path, report=False)
    assert any("surcharges and rebates of us-2025 are off" in note for note in results.notes)
    tried = [Regime(**arm["regime"]) for arm in results.manifest["arms"]]
    assert len(tried) > 1
    assert [regime.tiers[-1].premium - regime.premium for regime in tried] == pytest.approx([0.0015] * len(tried))
    with pytest.raises(InputError, match="leave out burn_in and fund_rules"):
        size_fund(scenario.set(fund_rules=True), confidence=0.5)
    with pytest.raises(InputError, match="no regime change may set"):
        size_fund(scenario.set(regime_changes=[{"at": 0.5, "regime": {"tiers.4.premium": 0}}]), confidence=0.5)


def test_the_table_of_tiers_is_listed(capsys):
    assert "from_dollars" in call(capsys, "list", "regime.tiers")[1]
