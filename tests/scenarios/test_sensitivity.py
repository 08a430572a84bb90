"""A comparison with each uncertain parameter at the ends of its range."""

import pytest

from scenarios import InputError, compare
from scenarios.banks import parameters
from scenarios.experiments.sensitivity import moves_for
from tests.helpers import ESTIMATES, fitted

REGIMES = {"usual": {}, "tight": {"leverage": 0.13}}


def ranged(**ranges):
    """Estimates in which only these have a range."""
    values = parameters.values(ESTIMATES)
    ends = {name: (value, value) for name, value in values.items()} | ranges
    return ESTIMATES | {name: {"value": values[name], "low": low, "high": high} for name, (low, high) in ends.items()}


def test_nothing_to_move_is_refused_before_any_work(elsewhere):
    with pytest.raises(InputError, match="nothing to move"):
        compare(fitted(like="large", estimates=ranged()), REGIMES, sensitivity=True)
    assert not list(elsewhere.iterdir())


def test_the_bundled_ranges_move_the_judged_weight_and_the_deep_crisis_unless_they_are_set():
    def moved(**keys):
        return {move.parameter for move in moves_for(fitted(like="large", estimates=None, **keys), {})}

    assert moved() - moved(crisis_cost=0.2) == {"crisis_cost"}
    assert moved() - moved(depths=[{"depth": 1, "chance": 1}]) >= {"deep_depth", "deep_chance"}


def test_each_end_is_the_comparison_again_with_that_value(tmp_path):
    estimates = ranged(crisis_cost=(0.1, 0.36), deep_depth=(2.0, 3.0))
    scenario = fitted(like="community", estimates=estimates, count=20, years=15, replications=30, shock_rate=0.2)
    table = compare(scenario, REGIMES, sensitivity=True, out=tmp_path / "all", report=False).table("sensitivity")
    net_cost = table.query("metric == 'net_cost'").set_index("parameter")
    assert net_cost["setting"].to_dict() == {"crisis_cost": 0.1, "deep_depth": 3.0}
    for name, (setting, difference, central) in net_cost[["setting", "difference", "central"]].iterrows():
        moved = scenario.set(estimates=ESTIMATES | {name: setting})
        summary = compare(moved, REGIMES, out=tmp_path / name, report=False).summary.set_index(["regime", "metric"])
        assert difference == pytest.approx(summary["difference"]["tight", "net_cost"])
        assert difference != pytest.approx(central)
