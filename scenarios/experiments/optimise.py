"""The rules with the lowest social cost."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from policies.errors import InputError
from policies.parameters import Parameters, parameter, unknown
from regulators import Regime
from scenarios.estimates import Mean, Metric, Rows, as_rows, summarise
from scenarios.experiments.sweep import axis, label_of, points_of, with_keys
from scenarios.files import ScenarioLike, load_scenario
from scenarios.results import Results
from scenarios.running.batches import Arm
from scenarios.running.study import Findings, Options, Study, conduct
from scenarios.scenario import Scenario

PRESENT = "present rules"
FRESH = " (fresh draws)"
_ROUNDS = 3
_RUNNERS_UP = 2


class Between(NamedTuple):
    """A range to search, as opposed to a list of values to try."""

    low: float
    high: float


class CostWeights(Parameters):
    """The social cost is a yearly share of opening assets. These defaults are placeholders for your own."""

    failures: float = parameter(1.0, "Cost per unit of value destroyed in closing banks", ge=0)
    audits: float = parameter(0.0002, "Cost of one audit", "share of the mean bank's assets", ge=0)
    lending: float = parameter(
        0.01, "Cost of lending less than under the present rules", "per unit of loans and year", ge=0
    )


def optimise(
    scenario: ScenarioLike,
    rules: Mapping[str, Between | Sequence[Any]],
    weights: Mapping[str, float] | None = None,
    **options: Unpack[Options],
) -> Results:
    """Search the rules on common draws, then rerun the winner, its runners-up and the present rules on fresh ones.

    A rule is given a `Between(low, high)`, which is searched by a grid that closes in on its best point over
    three rounds, or a list of values.
    """
    scenario, costs = load_scenario(scenario), CostWeights(**weights or {})
    space = {key.removeprefix("regime."): _checked(key, values) for key, values in rules.items()}
    first_round = points_of(_axes(space, space))
    for key, values in space.items():
        for value in values:
            Regime.check_bounds(key, value)
    _feasible(scenario, first_round)

    def body(study: Study, scenario: Scenario) -> Findings:
        present = Arm(PRESENT, scenario, keys={key: getattr(scenario.regime, key) for key in space})
        tried = {PRESENT: (present, *study.run([present]))}
        metrics = _costs(costs, as_rows(tried[PRESENT][1]))
        window = dict(space)
        for _ in range(_ROUNDS):
            axes = _axes(space, window)
            points = [point for point in _feasible(scenario, points_of(axes)) if label_of(point) not in tried]
            arms = [Arm(label_of(point), scenario.set(**point), keys=point) for point in points]
            tried |= {arm.label: (arm, frame) for arm, frame in zip(arms, study.run(arms), strict=True)}
            cost = {label: metrics["social_cost"].estimate(as_rows(frame)).value for label, (_, frame) in tried.items()}
            ranked = [tried[label][0] for label in sorted(cost, key=cost.__getitem__) if label != PRESENT]
            window = {key: _around(ranked[0].keys[key], axes[key], space[key]) for key in space}

        finalists = [present, *ranked[: 1 + _RUNNERS_UP]]
        fresh = [Arm(arm.label + FRESH, arm.scenario, scenario.replications, keys=arm.keys) for arm in finalists]
        frames = study.run(fresh)
        search = with_keys(
            summarise([frame for _, frame in tried.values()], metrics), [arm for arm, _ in tried.values()]
        )
        confirmation = with_keys(summarise(frames, _costs(costs, as_rows(frames[0]))), fresh)
        return Findings(
            pd.concat([search.assign(stage="search"), confirmation.assign(stage="confirmation")], ignore_index=True),
            facts=_verdict(ranked[0], frames, costs, space),
            files={"best.toml": ranked[0].scenario.regime.model_dump(exclude_none=True)},
        )

    request = {
        "rules": {k: v._asdict() if isinstance(v, Between) else v for k, v in space.items()},
        "weights": costs.model_dump(),
    }
    return conduct("optimise", scenario, request, body, keep=("system",), **options)


def _checked(key: str, values: Between | Sequence[Any]) -> Between | list[Any]:
    if key.removeprefix("regime.") not in Regime.model_fields:
        raise InputError(unknown("rule", key, Regime.model_fields))
    if not isinstance(values, Between):
        return axis(key, values)
    if not all(type(end) in (int, float) for end in values) or not -math.inf < values.low < values.high < math.inf:
        raise InputError(f"the range of {key} must run from a lower number to a higher one")
    return values


def _axes(space: Mapping[str, Any], window: Mapping[str, Any]) -> dict[str, list[Any]]:
    count = 5 if sum(isinstance(values, Between) for values in space.values()) <= 2 else 4
    return {
        key: list(dict.fromkeys(float(f"{x:.6g}") for x in np.linspace(*values, count)))
        if isinstance(values, Between)
        else values
        for key, values in window.items()
    }


def _around(best: Any, tried: list[Any], whole: Between | list[Any]) -> Between | list[Any]:
    if not isinstance(whole, Between):
        return whole
    step = (tried[-1] - tried[0]) / max(len(tried) - 1, 1)
    return Between(max(best - step, whole.low), min(best + step, whole.high))


def _feasible(scenario: Scenario, points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A search steps around the points at which rules contradict each other."""
    feasible, objection = [], ""
    for point in points:
        try:
            scenario.set(**point).validate_in_full()
        except InputError as error:
            objection = f"at {label_of(point)}: {error}"
        else:
            feasible.append(point)
    if not feasible:
        raise InputError(f"no point of the search can be run; {objection}")
    return feasible


def _costs(weights: CostWeights, present: Rows) -> dict[str, Metric]:
    parts = {
        "failure_cost": ("Cost of failures", lambda r: weights.failures * r["resolution_cost"]),
        "audit_cost": (
            "Cost of audits",
            lambda r: weights.audits * r["audits"] * r["opening_assets"] / np.maximum(r["opening_banks"], 1),
        ),
        "lending_cost": (
            "Cost of lending forgone",
            lambda r: weights.lending * r["years"] * (present["loans"] - r["loans"]),
        ),
    }
    everything = {"social_cost": ("Social cost", lambda r: sum(part(r) for _, part in parts.values()))} | parts
    return {
        name: Mean(f"{label} / assets, yearly", "share", top, lambda r: r["years"] * r["opening_assets"])
        for name, (label, top) in everything.items()
    }


def _verdict(best: Arm, fresh: list[pd.DataFrame], weights: CostWeights, space: Mapping[str, Any]) -> dict[str, Any]:
    present, winner, *others = map(as_rows, fresh)
    cost = _costs(weights, present)["social_cost"]
    change = cost.difference(winner, present)
    return {
        "best": best.keys,
        "change": change._asdict(),
        "confirmed": bool(change.high < 0),
        "overtaken": any(cost.difference(other, winner).high < 0 for other in others),
        "at_edge": [key for key, values in space.items() if isinstance(values, Between) and best.keys[key] in values],
    }
