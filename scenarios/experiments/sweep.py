"""A grid over any scenario keys."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from policies.errors import InputError
from scenarios.data.text import naming
from scenarios.experiments.running.batches import Arm
from scenarios.experiments.running.conduct import Findings, conduct
from scenarios.experiments.running.options import Options, shows_options
from scenarios.experiments.running.study import Study
from scenarios.results.metrics import summarise
from scenarios.results.opening import Results
from scenarios.spec.files import ScenarioLike, load_scenario
from scenarios.spec.scenario import Scenario, ready_for

MOST_POINTS = 1000


@shows_options
def sweep(scenario: ScenarioLike, grid: Mapping[str, Iterable[Any]], **options: Unpack[Options]) -> Results:
    """Run every combination of the grid's values on the same draws. Differences are from the first.

    Peer groups are fitted once, to the scenario as given, and stay fixed across the grid. Only a key that
    describes the banks or their fit, such as `like` or `loan_response`, brings a new fit.

    Args:
        scenario: A `Scenario`, a file or a bundled name. None is the built-in one.
        grid: For each key, the values to try. Keys are named as for `Scenario.set`.

    Example:
        >>> scenario = Scenario(years=5, replications=4, banks=[{"count": 100}])
        >>> results = sweep(scenario, {"leverage": [0.08, 0.12]}, report=False)
        >>> results.summary.query("metric == 'default_rate'")["leverage"].tolist()
        [0.08, 0.12]
    """
    scenario, axes = ready_for(load_scenario(scenario), grid), {key: axis(key, values) for key, values in grid.items()}
    points = points_of(axes)
    for point in points:
        with naming(f"at {label_of(point)}"):
            scenario.set(**point).validate_in_full()

    def body(study: Study, scenario: Scenario) -> Findings:
        arms = [Arm(label_of(point), scenario.set(**point), keys=point) for point in points]
        return Findings(with_keys(summarise(study.run(arms)), arms))

    return conduct("sweep", scenario, {"grid": axes}, body, keep=("system",), **options)


def axis(key: str, values: Iterable[Any]) -> list[Any]:
    """One key's values, checked."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of {key} must be a list, not {values!r}")
    listed = [
        value.item() if isinstance(value, np.generic) else value for value in itertools.islice(values, MOST_POINTS + 1)
    ]
    if key.removeprefix("regime.") == "insurance_limit":  # run.json has no infinity
        listed = ["unlimited" if value == math.inf else value for value in listed]
    if not listed:
        raise InputError(f"the grid is empty: {key} has no values")
    if key in ("replications", "name", "record_banks"):
        raise InputError(f"{key} cannot be varied: it must be the same at every point")
    if len({label_of({key: value}) for value in listed}) < len(listed):
        raise InputError(f"{key} has the same value twice")
    return listed


def points_of(axes: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if not axes:
        raise InputError("the grid is empty: name a key and its values, as in --vary risk_based=0.08,0.13")
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"the grid has more than {MOST_POINTS:,} points, which is the limit")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def label_of(point: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}" for key, value in point.items()
    )


def with_keys(summary: pd.DataFrame, arms: Sequence[Arm]) -> pd.DataFrame:
    """The summary with a column for each varied key: numbers where all its values are, and otherwise text."""
    keys = pd.DataFrame([arm.keys for arm in arms], index=[arm.label for arm in arms])
    for place, key in enumerate(keys, start=1):
        values = keys[key] if pd.api.types.is_numeric_dtype(keys[key]) else keys[key].map(str)
        summary.insert(place, f"{key}_setting" if key in summary else key, summary["regime"].map(values))
    return summary
