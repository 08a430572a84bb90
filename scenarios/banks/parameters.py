"""The system-wide parameters of fitted banks: their values, their ranges, and where each comes from."""

import functools
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal, NamedTuple

from abm.preparation.population import PRIME_CLASSES
from abm.settings import Market
from policies.commercial.problem import CommercialBusiness
from policies.economy import DEEPEST, Depth, EconomyLaw
from policies.errors import InputError
from policies.parameters import YEARLY, Parameters, Values, parameter, unknown
from regulators.migrations import unstamped
from scenarios.data.settings import read_toml
from scenarios.data.text import naming

BUNDLED = Path(__file__).with_name("estimates.toml")
Estimates = str | Mapping[str, float | Values] | None
LOAN_CLASSES = (*PRIME_CLASSES, "construction")


class Traits(Parameters):
    """How banks' own figures enter the model. Unset, each is the estimate, or for a textbook bank has no effect."""

    resolution_slope: float | None = parameter(
        None,
        "Fall in resolution_cost, which is for a bank of $300 million, at ten times the size",
        "share of assets",
        ge=0,
        le=0.2,
    )
    flight: float | None = parameter(
        None,
        "Leaves a failing bank, or takes collateral, before it closes",
        "share of unsecured, uninsured funding",
        ge=0,
        le=1,
    )
    mix_effect: float | None = parameter(
        None, "How far a bank's own mix of prime loans sets their losses; 0 gives every bank the industry's", ge=0, le=1
    )
    household_slope: float | None = parameter(
        None, "Crisis losses on home, consumer and other loans go as size to this power", ge=0, le=1
    )
    commercial_slope: float | None = parameter(
        None, "The same for business, commercial property, multifamily and construction loans", ge=0, le=1
    )
    brokered_effect: float | None = parameter(
        None, "Rise in the crisis losses on those, per unit of brokered deposits over assets", ge=0, le=20
    )
    luck_slope: float | None = parameter(
        None,
        "Correlations, lumpiness and hidden_risk squared go as size over $300 million to minus this power",
        ge=0,
        le=1,
    )
    mishap_slope: float | None = parameter(None, "The same for mishap_rate", ge=0, le=2)
    hidden_risk: float | None = parameter(
        None,
        "Lasting luck: the standard deviation of a bank's crisis and legacy losses over what its books suggest",
        ge=0,
        le=5,
    )
    construction_doubt: float | None = parameter(
        None, "Where a file lacks construction loans: the standard deviation of true over inferred ones", ge=0, le=5
    )
    construction_skew: float | None = parameter(
        None, "How far inferred ones spread as they did in the file's year; 0 spreads them alike in all", ge=0, le=1
    )
    onset_loss: float | None = parameter(
        None, "Mean legacy losses that come to light as a crisis begins", "share of assets per year", ge=-0.1, le=0.1
    )
    onset_slope: float | None = parameter(None, "Their rise with risky loans", "per year", ge=-1, le=1)
    onset_spread: float | None = parameter(None, "Their standard deviation", "share of assets per year", ge=0, le=0.1)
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


class Depths(Parameters):
    """The economy's `depths`, as single numbers that can each have a range. Any other crisis has depth 1."""

    mild_depth: float = parameter(0.5, "Depth of a mild crisis", ge=0, le=DEEPEST)
    mild_chance: float = parameter(0.0, "Its chance", ge=0, le=0.5)
    deep_depth: float = parameter(2.0, "Depth of a deep crisis", ge=0, le=DEEPEST)
    deep_chance: float = parameter(0.0, "Its chance", ge=0, le=0.5)

    def listed(self) -> list[Depth]:
        usual = round(1 - self.mild_chance - self.deep_chance, 12)
        pairs = (self.mild_depth, self.mild_chance), (1.0, usual), (self.deep_depth, self.deep_chance)
        return [Depth(depth=depth, chance=chance) for depth, chance in pairs if chance]


class LoanHistory(Parameters):
    """One class of loans at all US banks. Each quarter, its yearly rate of charge-offs becomes

    constant + memory * last quarter's rate + response * the driver's change, if that is for the worse.
    """

    calm: float = parameter(..., "Charge-offs in calm years", YEARLY, gt=0, le=1)
    crisis: float = parameter(..., "From 2008Q3 to 2011Q2", YEARLY, gt=0, le=1)
    dollars: float = parameter(..., "The size of the bank that held the typical such loan in 2007", "dollars", gt=0)
    constant: float = parameter(..., "Of the equation", YEARLY, ge=0, le=1)
    memory: float = parameter(..., "Of the equation", ge=0, lt=1)
    response: float = parameter(..., "Of the equation", ge=0, le=100)
    fit: float = parameter(0.0, "The share of the variance of 1991-2019 that its simulated path explains", le=1)


class Entry(NamedTuple):
    """One parameter of an estimates file."""

    value: float
    low: float
    high: float
    how: Literal["estimated", "measured", "published", "judged"]
    source: str


HOMES: tuple[type[Parameters], ...] = (CommercialBusiness, Traits, Market, EconomyLaw, Depths)
_HISTORIES = {f"{name}_loans": name for name in ("prime", *LOAN_CLASSES)}


def entries(estimates: Estimates = None) -> dict[str, Entry]:
    """The bundled estimates, with those of a file or a table in their place."""
    bundled = {name: Entry(**entry) for name, entry in _bundled().items() if name not in _HISTORIES}
    with _naming(estimates):
        given = {name: entry for name, entry in _table(estimates).items() if name not in _HISTORIES}
        return bundled | {name: _entry(name, entry, bundled) for name, entry in given.items()}


def values(estimates: Estimates = None) -> dict[str, float]:
    return {name: entry.value for name, entry in entries(estimates).items()}


def histories(estimates: Estimates = None) -> dict[str, LoanHistory]:
    """For each of LOAN_CLASSES, and for the "prime" loans that prime_pd and prime_crisis_pd are of."""
    with _naming(estimates):
        given = _table(estimates)
        if stray := [name for name in given.keys() & _HISTORIES if not isinstance(given[name], Mapping)]:
            raise InputError(f"{stray[0]} must be a table of {', '.join(LoanHistory.model_fields)}")
        return {name: LoanHistory(**{**_bundled()[key], **given.get(key, {})}) for key, name in _HISTORIES.items()}


def of_the_economy(estimated: Mapping[str, float]) -> dict[str, object]:
    """The keys of `[economy]` that these estimates give."""
    depths = Depths(**{name: estimated[name] for name in Depths.model_fields}).listed()
    return {name: value for name, value in estimated.items() if name in EconomyLaw.model_fields} | {"depths": depths}


def as_stored(used: Mapping[str, float], estimates: Estimates) -> dict[str, float | Values]:
    """What a fit used, in full. A value has its range only where that is not the bundled one."""
    bundled, stored = entries(), dict[str, float | Values](used)
    for name, entry in entries(estimates).items():
        if (entry.low, entry.high) != (bundled[name].low, bundled[name].high):
            stored[name] = {"value": used[name], "low": entry.low, "high": entry.high, "how": entry.how}
    return stored | {f"{name}_loans": history.model_dump() for name, history in histories(estimates).items()}


@functools.cache
def _bundled() -> Values:
    return unstamped(read_toml(BUNDLED))


def _table(estimates: Estimates) -> Values:
    return unstamped(read_toml(Path(estimates)) if isinstance(estimates, str) else estimates or {})


def _naming(estimates: Estimates) -> AbstractContextManager[None]:
    return naming(f"in {estimates if isinstance(estimates, str) else 'estimates'}")


def _entry(name: str, given: object, bundled: Mapping[str, Entry]) -> Entry:
    if name not in bundled:
        raise InputError(unknown("parameter", name, bundled))
    parts: Values = dict(given) if isinstance(given, Mapping) else {"value": given}
    if "value" not in parts or parts.keys() - Entry._fields:
        raise InputError(f"{name} must be a number, or a table with value and any of {', '.join(Entry._fields[1:])}")
    entry = bundled[name]._replace(**parts)
    home = next(table for table in HOMES if name in table.model_fields)
    for number in (entry.value, entry.low, entry.high):
        if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
            raise InputError(f"{name} = {number!r} is not allowed: it must be a number")
        home.check_bounds(name, number)
    return entry
