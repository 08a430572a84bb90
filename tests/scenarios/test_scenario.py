import contextlib
import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.kinds import KINDS
from bankabm.cli.keys import TABLES, template
from regulators.regime import PRESETS, Regime
from scenarios import Banks, InputError, Scenario, compare, load_scenario, run, save_scenario, sweep
from scenarios.spec.files import BUNDLED, load_regime
from tests.helpers import bank_file, fitted, small


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"risk_basd": 0.1}, "Did you mean 'risk_based'"),
        ({"regime.yeers": 1}, "unknown key 'yeers'"),
        ({"risk_based": 13}, "risk_based = 13.0 is not allowed: it must be a number, at least 0 and at most 1"),
        ({"noise": float("nan")}, "noise = nan"),
        ({"years": True}, "years = True"),
        ({"years": 0.3}, "whole number of steps"),
        ({"preset": "basel4"}, "unknown preset"),
        ({"kind": "savings"}, "unknown kind"),
        ({"closure_threshold": 0.06}, "above well_capitalised"),
        ({"min_loans": 0.99}, "must not be above max_loans"),
        ({"audits": "periodic", "audit_rate": 3}, "must be a whole number from 1"),
        ({"pricing": "fair", "resolution": "bail_in"}, "fixed share of every hole"),
        ({"extra_shocks": 1, "random_shocks": False}, "needs random_shocks"),
        ({"count": 10**9}, "at most 5,000,000"),
        ({"count": 10**6, "replications": 10**6}, "the limit is 1e\\+12"),
        ({"count": 10**6, "years": 30, "record_banks": True}, "every n-th step"),
        ({"regime_changes": [{"at": 1, "regime": {"levrage": 0.1}}]}, "regime change at 1 years: unknown key"),
        ({"banks.3.count": 1}, "there is no banks.3"),
        ({"file": "absent.csv"}, "absent.csv"),
        ({"severity": 2}, "the scenario scripts none"),
        ({"shocks": [{"at": 1}, {"at": 1.2}]}, "fall in one step"),
        ({"leverage": 0.1, "regime.leverage": 0.2}, "the same key"),
        ({"regime": "basel3"}, "write preset = 'basel3'"),
        ({"banks": [{"count": 5, "risk_based": 0.1}]}, r"belongs under \[regime\], not under \[\[banks\]\]"),
        ({"economy": {"years": 3}}, "years belongs at the top"),
    ],
)
def test_bad_input_gets_a_message_that_names_it(keys, message):
    with pytest.raises(InputError, match=message):
        small(**keys).validate_in_full()


def test_keys_find_their_tables():
    scenario = small(banks=[{"count": 1}, {"kind": "risk", "count": 1}, {"kind": "closure", "count": 1}])
    changed = scenario.set(audit_rate=2, noise=0.01, shock_rate=0.2, panic=3, **{"banks.1.volatility": 0.2})
    assert (changed.regime.audit_rate, changed.economy.shock_rate, changed.contagion.panic) == (2, 0.2, 3)
    assert [banks.own for banks in changed.banks] == [{"noise": 0.01}, {"volatility": 0.2}, {}]
    assert scenario.regime.audit_rate == 1
    with pytest.raises(InputError, match=r"ambiguous here: write banks\.1\.volatility"):
        scenario.set(volatility=0.2)


def test_keys_reach_scripted_events():
    scenario = small(shocks=[{"at": 1}, {"at": 2}], failures=[{}])
    stress = scenario.set(severity=2, loss=0.5, **{"stress.shocks.1.at": 3}).stress
    assert [(shock.at, shock.severity) for shock in stress.shocks] == [(1, 2), (3, 2)]
    assert stress.failures[0].loss == 0.5


@pytest.mark.parametrize("preset", [None, *PRESETS])
def test_a_new_preset_keeps_only_the_users_own_rules_even_in_a_saved_scenario(preset, tmp_path):
    scenario = small(preset=preset, premium=0.001)
    save_scenario(scenario, tmp_path / "saved.toml")
    for one in (scenario, load_scenario(tmp_path / "saved.toml")):
        for other in PRESETS:
            assert one.set(preset=other).regime.model_dump() == Regime(preset=other, premium=0.001).model_dump()
    assert scenario.set(leverage=0.04).set(preset="high-equity").regime.leverage == 0.04


@pytest.mark.parametrize("name", BUNDLED)
def test_a_saved_scenario_loads_as_it_was(name, tmp_path):
    scenario = load_scenario(name)
    save_scenario(scenario, tmp_path / "copy.toml")
    assert load_scenario(tmp_path / "copy.toml").resolved() == scenario.resolved()
    with pytest.raises(InputError, match="exists already"):
        save_scenario(scenario, tmp_path / "copy.toml")


def test_paths_are_relative_to_the_scenario_file(elsewhere):
    (elsewhere / "deep").mkdir()
    bank_file(elsewhere / "deep" / "banks.csv", [(5, 100, 10, 60)])
    (elsewhere / "deep" / "mine.toml").write_text('[[banks]]\nfile = "banks.csv"\n', encoding="utf-16")
    scenario = load_scenario("deep/mine.toml")
    assert (scenario.name, scenario.validate_in_full()[0].bank_id.tolist()) == ("mine", [5])


def test_a_regime_file_is_named_by_its_file_with_or_without_its_header(tmp_path):
    for text in ('preset = "basel3"\nleverage = 0.07', '[regime]\npreset = "basel3"\nleverage = 0.07'):
        (tmp_path / "tight rules.toml").write_text(text)
        name, regime = load_regime(tmp_path / "tight rules.toml")
        assert (name, regime.leverage, regime.lcr) == ("tight rules", 0.07, 1)


def test_every_default_in_the_template_can_be_uncommented():
    plain = Scenario(**tomllib.loads(template()))
    lines = [line for line in template().splitlines()[2:] if "= ..." not in line]
    start = lines.index("# [[stress.shocks]]")
    full = Scenario(**tomllib.loads("\n".join(line.removeprefix("# ") for line in lines[:start])))
    assert full.banks[0].resolved() == plain.banks[0].resolved()
    assert (full.regime.preset, full.banks[0].count) == ("basel3", 2000)


NAMES = sorted(
    {key.name for table in TABLES.values() for key in table.describe()}
    | {key.name for kind in KINDS.values() for key in kind.own_keys()}
)
SCALARS = st.one_of(
    st.booleans(),
    st.integers(-2, 60),
    st.integers(),
    st.floats(),
    st.floats(0, 1),
    st.dates(),
    st.text(max_size=5),
    st.sampled_from([*KINDS, "basel3", "periodic", "irb", "risk_neutral", "fair", "largest", "a\0b", "~x", "."]),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(NAMES), inner, max_size=3),
    max_leaves=4,
)


@st.composite
def scenario_files(draw):
    def table(keys):
        return draw(st.dictionaries(st.sampled_from([key.name for key in keys]), VALUES, max_size=2))

    kind = draw(st.sampled_from(list(KINDS)))
    values = {"banks": [{"kind": kind, "count": 3}]}
    title = draw(st.sampled_from(list(TABLES)))
    path, keys = title.strip("[]").split("."), table(TABLES[title].describe())
    if title == "top level":
        values |= keys | draw(
            st.dictionaries(st.sampled_from(["banks", "regime", "stress", "economy"]), VALUES, max_size=1)
        )
    elif title == "[[banks]]":
        values["banks"][0] |= table(Banks.describe()) | table(KINDS[kind].own_keys())
    else:
        inner = [keys] if title.startswith("[[") else keys
        values[path[0]] = {path[1]: inner} if path[1:] else inner
    content = bytearray(tomli_w.dumps(values).encode(errors="replace"))
    for place, byte in draw(st.lists(st.tuples(st.integers(0, len(content) - 1), st.integers(0, 255)), max_size=1)):
        content[place] = byte
    return bytes(content)


@settings(max_examples=400)
@given(scenario_files())
def test_any_scenario_file_gives_a_scenario_or_a_clear_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzz.toml"
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        scenario = load_scenario(path)
        assert len(scenario.validate_in_full()[0]) > 0
        assert Scenario(**scenario.resolved()).resolved() == scenario.resolved()


def test_a_shock_rate_of_zero_stops_all_crises_whenever_it_is_set():
    scenario = Scenario(banks=[{"count": 10, "like": "community"}])
    assert scenario.completed().economy.boom_shock_rate > 0
    assert scenario.completed().set(shock_rate=0).economy == scenario.set(shock_rate=0).completed().economy


def test_an_amount_that_an_experiment_sets_is_in_the_unit_that_it_has_in_a_run(tmp_path):
    scenario = fitted(like="community", years=1, replications=2, loans="fixed")
    options = {"report": False}
    alone = run(scenario.set(opening_fund=2.0), out=tmp_path / "run", **options)
    swept = sweep(scenario, {"opening_fund": [2.0, 3.0]}, out=tmp_path / "sweep", **options)
    compared = compare(scenario, {"a": {"opening_fund": 2.0}, "b": {}}, out=tmp_path / "compare", **options)
    for results in (alone, swept, compared):
        assert (results.replications["opening_assets"] == 60).all()
