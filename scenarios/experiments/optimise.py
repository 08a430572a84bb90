"""The rules with the lowest social cost."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.parameters import Parameters, parameter, unknown
from regulators import Regime
from regulators.tiers import Tier, tier_path
from scenarios.experiments.running.batches import Arm
from scenarios.experiments.running.conduct import Findings, conduct
from scenarios.experiments.running.options import Options, shows_options
from scenarios.experiments.running.study import Study
from scenarios.experiments.sweep import axis, label_of, points_of, with_keys
from scenarios.results.metrics import NET_COST, Mean, Metric, Rows, as_rows, summarise
from scenarios.results.opening import Results
from scenarios.spec.files import ScenarioLike, load_scenario
from scenarios.spec.scenario import Scenario, ready_for

PRESENT = "present rules"
FRESH = " (fresh draws)"
_ROUNDS = 3
_RUNNERS_UP = 2
_OF_SOCIAL_COST = ("failures", "public_losses", "lending")
_OF_NET_COST = {"audits": "audit_cost", "spillover": "spillover"}
_COSTLESS = "Closing these banks destroys no value, so their failures cost nothing unless you weigh public_losses."


class Between(NamedTuple):
    """A range to search, as opposed to a list of values to try.

    Attributes:
        low: The least value to try.
        high: The greatest.
    """

    low: float
    high: float


class CostWeights(Parameters):
    """With a loan market, net_cost is minimised. Without one, or given any of the first three, the social cost."""

    failures: float = parameter(1.0, "Cost per unit of value destroyed in closing banks", ge=0, le=1e12)
    public_losses: float = parameter(0.0, "Further cost per unit that the fund and the taxpayer lose", ge=0, le=1e12)
    lending: float = parameter(
        0.01, "Cost of lending less than under the present rules", "per unit of loans and year", ge=0, le=1e12
    )
    audits: float = parameter(0.0002, "Cost of one audit", "share of the mean bank's assets", ge=0, le=1e12)
    spillover: float | None = parameter(None, "For net_cost: the same as the key of [market]", ge=0, le=100)


@shows_options
def optimise(
    scenario: ScenarioLike,
    rules: Mapping[str, Between | Sequence[Any]],
    weights: Mapping[str, float] | None = None,
    **options: Unpack[Options],
) -> Results:
    """Search the rules on common draws, then rerun the winner, its runners-up and the present rules on fresh ones.

    A point cannot win if, under it, more banks would find no owner than under the present rules.

    Args:
        scenario: A `Scenario`, a file or a bundled name. Its regime holds the present rules.
        rules: For each rule, a list of values, or a `Between(low, high)`. A range is searched by a grid that
            closes in on its best point over three rounds.
        weights: What each kind of cost counts for. See `bankabm list weights`.

    Example:
        >>> scenario = Scenario(years=5, replications=4, banks=[{"count": 100}])
        >>> results = optimise(scenario, {"leverage": [0.08, 0.12]}, report=False)
        >>> list(results.facts["best"])
        ['leverage']
    """
    scenario, costs = ready_for(load_scenario(scenario), rules).completed(), CostWeights(**weights or {})
    objective = "net_cost" if scenario.has_market and not costs.given().keys() & _OF_SOCIAL_COST else "social_cost"
    if costs.spillover is not None and objective != "net_cost":
        raise InputError(
            f"spillover is part of net_cost, which needs a loan market and none of {', '.join(_OF_SOCIAL_COST)}"
        )
    if objective == "net_cost":
        scenario = scenario.set(**{_OF_NET_COST[name]: weight for name, weight in costs.given().items()})
    space = {key.removeprefix("regime."): _checked(key, values) for key, values in rules.items()}
    first_round = points_of(_axes(space, space))
    for key, values in space.items():
        table, name = (Tier, path[1]) if (path := tier_path(key)) else (Regime, key)
        if name not in table.model_fields:
            raise InputError(unknown("rule", name, table.model_fields))
        for value in values:
            table.check_bounds(name, value)
    notes = _skipped(scenario, space, first_round)

    def body(study: Study, scenario: Scenario) -> Findings:
        present = Arm(PRESENT, scenario, keys={key: scenario.regime.value_of(key) for key in space})
        tried = {PRESENT: (present, *study.run([present]))}
        metrics = _costs(costs, as_rows(tried[PRESENT][1]))
        minimised, most_unwanted = (metrics | NET_COST)[objective], min(study.unwanted_share[PRESENT], 0.5)
        window = dict(space)
        for _ in range(_ROUNDS):
            axes = _axes(space, window)
            new = [point for point in points_of(axes) if label_of(point) not in tried]
            points = [point for point in new if not _objection(scenario, point)]
            arms = [Arm(label_of(point), scenario.set(**point), keys=point) for point in points]
            tried |= {arm.label: (arm, frame) for arm, frame in zip(arms, study.run(arms), strict=True)}
            cost = {label: minimised.estimate(as_rows(frame)).value for label, (_, frame) in tried.items()}
            unwanted = {label for label in tried if study.unwanted_share[label] > most_unwanted}
            eligible = [arm for label, (arm, _) in tried.items() if label != PRESENT and label not in unwanted]
            ranked = sorted(eligible, key=lambda arm: cost[arm.label])
            if not ranked:
                raise InputError(
                    "no point tried can win: under each there are banks that no owner would open. Try milder rules"
                )
            window = {key: _around(ranked[0].keys[key], axes[key], space[key]) for key in space}

        costless = any(frame["failures"].any() and not frame["resolution_cost"].any() for _, frame in tried.values())
        finalists = [present, *ranked[: 1 + _RUNNERS_UP]]
        fresh = [Arm(arm.label + FRESH, arm.scenario, scenario.replications, keys=arm.keys) for arm in finalists]
        frames = study.run(fresh)
        searched, outcomes = zip(*tried.values(), strict=True)
        search = with_keys(summarise(outcomes, metrics), searched)
        fresh_metrics = _costs(costs, as_rows(frames[0]))
        confirmation = with_keys(summarise(frames, fresh_metrics), fresh)
        return Findings(
            pd.concat([search.assign(stage="search"), confirmation.assign(stage="confirmation")], ignore_index=True),
            facts=_verdict(ranked[0], frames, (fresh_metrics | NET_COST)[objective], space)
            | {
                "objective": objective,
                "beats_present": cost[ranked[0].label] < cost[PRESENT],
                "ruled_out": sorted(unwanted - {PRESENT}),
            },
            files={"best.toml": ranked[0].scenario.regime.model_dump(exclude_none=True)},
            notes=[_COSTLESS] if costless and objective == "social_cost" and not costs.public_losses else [],
        )

    request = {
        "rules": {k: v._asdict() if isinstance(v, Between) else v for k, v in space.items()},
        "weights": costs.model_dump(exclude_none=True),
        "objective": objective,
    }
    return conduct("optimise", scenario, request, body, keep=("system",), notes=notes, **options)


def _checked(key: str, values: Between | Sequence[Any]) -> Between | list[Any]:
    if not isinstance(values, Between):
        return axis(key, values)
    values = Between(*(end.item() if isinstance(end, np.generic) else end for end in values))
    if not all(type(end) in (int, float) for end in values) or not -math.inf < values.low < values.high < math.inf:
        raise InputError(f"the range of {key} must run from a lower number to a higher one")
    return values


def _axes(space: Mapping[str, Any], window: Mapping[str, Any]) -> dict[str, list[Any]]:
    count = 5 if sum(isinstance(values, Between) for values in space.values()) <= 2 else 4
    return {key: _points(values, count) if isinstance(values, Between) else values for key, values in window.items()}


def _points(between: Between, count: int) -> list[float]:
    return list(dict.fromkeys(float(f"{x:.6g}") for x in np.linspace(*between, count)))


def _around(best: Any, tried: list[Any], whole: Between | list[Any]) -> Between | list[Any]:
    if not isinstance(whole, Between):
        return whole
    step = (tried[-1] - tried[0]) / max(len(tried) - 1, 1)
    return Between(max(best - step, whole.low), min(best + step, whole.high))


def _objection(scenario: Scenario, point: dict[str, Any]) -> str:
    try:
        scenario.set(**point).validate_in_full()
    except InputError as error:
        return f"at {label_of(point)}: {error}"
    return ""


def _skipped(scenario: Scenario, space: Mapping[str, Any], points: list[dict[str, Any]]) -> list[str]:
    """A search steps around the points at which rules contradict each other, but tries every listed value."""
    objections = [(point, _objection(scenario, point)) for point in points]
    listed = [{key: value} for key, values in space.items() if not isinstance(values, Between) for value in values]
    for part in (*listed, {}):
        met = [objection for point, objection in objections if point | part == point]
        if all(met):
            raise InputError(f"the search cannot be run {met[0]}")
    first = next((objection for _, objection in objections if objection), None)
    return [f"The search skips points that cannot be run, as {first}."] if first else []


def _costs(weights: CostWeights, present: Rows) -> dict[str, Metric]:
    def failures(r: Rows) -> Floats:
        public = r["insurer_loss"] + r["taxpayer_loss"]
        return weights.failures * r["resolution_cost"] + weights.public_losses * public

    def audits(r: Rows) -> Floats:
        return weights.audits * r["audits"] * r["opening_assets"] / r["opening_banks"]

    def lending(r: Rows) -> Floats:
        return weights.lending * r["years"] * (present["loans"] - r["loans"])

    costs: dict[str, tuple[str, Callable[[Rows], Floats]]] = {
        "social_cost": ("Social cost", lambda r: failures(r) + audits(r) + lending(r)),
        "failure_cost": ("Cost of failures", failures),
        "audit_cost": ("Cost of audits", audits),
        "lending_cost": ("Cost of lending forgone", lending),
    }
    return {
        name: Mean(f"{label} / assets, yearly", "share", top, lambda r: r["years"] * r["opening_assets"])
        for name, (label, top) in costs.items()
    }


def _verdict(best: Arm, fresh: list[pd.DataFrame], cost: Metric, space: Mapping[str, Any]) -> dict[str, Any]:
    present, winner, *others = map(as_rows, fresh)
    change = cost.difference(winner, present)
    ends = {key: _points(values, 2) for key, values in space.items() if isinstance(values, Between)}
    return {
        "best": best.keys,
        "change": change._asdict(),
        "confirmed": bool(change.high < 0),
        "overtaken": any(cost.difference(other, winner).high < 0 for other in others),
        "clear_of_runners_up": all(cost.difference(other, winner).low > 0 for other in others),
        "at_edge": [key for key in ends if best.keys[key] in ends[key]],
    }
