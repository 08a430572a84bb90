"""What `help`, completion and a notebook show."""

import doctest
import inspect
import re
import sys

import jedi
import pandas as pd
import pytest

import bankabm
from abm.settings import Contagion, Stress
from bankabm import Banks, Regime, Scenario
from scenarios.experiments.running.options import Options

EXPERIMENTS = ("run", "compare", "sweep", "optimise", "size_fund", "backtest", "rate")
PUBLIC = {name: getattr(bankabm, name) for name in bankabm.__all__} | {"commercial.solve": bankabm.commercial.solve}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_completion_offers_every_option(name):
    offered = {one.name for one in jedi.Interpreter(f"{name}(", [PUBLIC]).complete()}
    assert {f"{option}=" for option in Options.__annotations__} <= offered


def test_a_scenario_key_is_not_taken_for_an_option():
    with pytest.raises(TypeError, match="'years': scenario keys go in the Scenario"):
        bankabm.run(years=1)


@pytest.mark.parametrize("name", [*FUNCTIONS, "BankingModel", "Results"])
def test_a_docstring_describes_each_parameter(name):
    arguments = inspect.getdoc(PUBLIC[name]).partition("Args:\n")[2].partition("\n\n")[0]
    assert re.findall(r"^    \**(\w+):", arguments, re.MULTILINE) == list(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("table", [Scenario, Regime, Banks])
def test_help_lists_the_keys(table):
    listed = re.findall(r"^    (\w+)(?: = |:)", inspect.getdoc(table), re.MULTILINE)
    assert set(table.model_fields) - {"own", "limits", "tiers"} <= set(listed)


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_an_example_is_true(name, elsewhere):
    names = vars(sys.modules[PUBLIC[name].__module__]) | PUBLIC
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_a_scenario_shows_what_differs_from_the_defaults():
    assert repr(Scenario(years=30)) == "Scenario()"
    scenario = bankabm.load_scenario("uninsured-run").set(count=7, cost_of_equity=0.05, leverage=0.07)
    assert eval(repr(scenario)).resolved() == scenario.resolved()
    assert "audit_rate" not in repr(Scenario(**Scenario(regime={"preset": "forbearance"}).resolved()))


def test_a_notebook_shows_a_fit_in_a_line_and_users_text_as_text():
    peers = [{"ids": [number], "distress_level": 0.1} for number in range(3)]
    scenario = Scenario(name="<script>", banks=[{"peers": peers, "columns": {"<i>": "x"}, "file": "a.csv"}])
    page = scenario._repr_html_()
    assert "&lt;script&gt;" in page and "banks.0.columns.&lt;i&gt;" in page
    assert "&lt;3 fitted peer groups&gt;" in page and "distress_level" not in page + repr(scenario)


def test_a_file_can_be_a_path_or_a_data_frame(tmp_path):
    assert Contagion(network=tmp_path).network == Stress(path=tmp_path).path == str(tmp_path)
    assert Scenario(stress={"path": pd.DataFrame({"time": [1, 2], "rate": [0.01, 0.02]})}).completed().years == 2
