"""The system-wide parameters of fitted banks: their values, their ranges, and where each comes from."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from abm.settings import Market
from policies.commercial.problem import CommercialBusiness
from policies.errors import InputError
from policies.parameters import Parameters, Values, parameter, unknown
from regulators.migrations import unstamped
from scenarios.data.settings import read_toml

BUNDLED = Path(__file__).with_name("estimates.toml")
OF_THE_MARKET = ("demand_elasticity", "spillover")
Estimates = str | Mapping[str, float | Values] | None


class Traits(Parameters):
    """How banks' own figures enter the model. Unset, each is the estimate, or for a textbook bank has no effect."""

    resolution_slope: float | None = parameter(
        None,
        "Fall in resolution_cost, which is for a bank of $300 million, at ten times the size",
        "share of assets",
        ge=0,
        le=0.2,
    )
    problem_loan_loss: float | None = parameter(
        None, "What problem loans beyond reserves go on to cost in a crisis", "share of them per year", ge=0, le=5
    )
    usual_problem_loans: float | None = parameter(
        None, "Those that the crisis default probabilities already allow for", "share of assets", ge=0, le=0.2
    )
    calm_share: float | None = parameter(None, "Part of that, and of weak earnings, that is felt in calm", ge=0, le=1)
    persistence: float | None = parameter(None, "Part of both that is left a year later", ge=0, le=0.95)
    loan_response: float | None = parameter(
        None, "For the fit: per cent change in a bank's loans when its margin moves a point", ge=1, le=1000
    )
    run_share: float | None = parameter(
        None, "For the fit: the mean ordinary run", "share of uninsured deposits", ge=0, le=1
    )
    fragile_run_rate: float | None = parameter(
        None,
        "Runs on a wholly unprotected bank that a run would leave one point short of capital",
        "per year",
        ge=0,
        le=1000,
    )
    securities_share: float | None = parameter(
        None, "Securities; unset, as the file says or as is usual", "share of liquid assets", ge=0, le=1
    )
    securities_duration: float | None = parameter(None, "Their duration, likewise", "years", ge=0, le=30)
    loan_duration: float | None = parameter(None, "The duration of loans, likewise", "years", ge=0, le=30)


class Entry(NamedTuple):
    """One parameter of an estimates file."""

    value: float
    low: float
    high: float
    how: Literal["estimated", "measured", "published", "judged"]
    source: str


def entries(estimates: Estimates = None) -> dict[str, Entry]:
    """The bundled estimates, with those of a file or a table in their place."""
    bundled = _bundled()
    if estimates is None:
        return dict(bundled)
    given = read_toml(Path(estimates)) if isinstance(estimates, str) else estimates
    try:
        return bundled | {name: _entry(name, entry, bundled) for name, entry in unstamped(given).items()}
    except InputError as error:
        raise InputError(f"in {estimates if isinstance(estimates, str) else 'estimates'}: {error}") from None


def values(estimates: Estimates = None) -> dict[str, float]:
    return {name: entry.value for name, entry in entries(estimates).items()}


def with_own_ranges(used: Mapping[str, float], estimates: Estimates) -> dict[str, float | Values]:
    """The values that a fit used, as it stores them: with a range only where that is not the bundled one."""
    own = {name: entry for name, entry in entries(estimates).items() if entry[1:3] != _bundled()[name][1:3]}
    return {
        name: {"value": value, "low": own[name].low, "high": own[name].high, "how": own[name].how}
        if name in own
        else value
        for name, value in used.items()
    }


@functools.cache
def _bundled() -> dict[str, Entry]:
    return {name: Entry(**entry) for name, entry in unstamped(read_toml(BUNDLED)).items()}


def _entry(name: str, given: object, bundled: Mapping[str, Entry]) -> Entry:
    if name not in bundled:
        raise InputError(unknown("parameter", name, bundled))
    parts: Values = dict(given) if isinstance(given, Mapping) else {"value": given}
    if "value" not in parts or parts.keys() - Entry._fields:
        raise InputError(f"{name} must be a number, or a table with value and any of {', '.join(Entry._fields[1:])}")
    entry = bundled[name]._replace(**parts)
    home = next(table for table in (CommercialBusiness, Traits, Market) if name in table.model_fields)
    for number in entry[:3]:
        home(**{name: number})
    return entry
