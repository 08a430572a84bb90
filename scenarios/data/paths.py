"""Stress paths: loss rates, yields and the state of the economy, period by period."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from policies.errors import InputError, Routine
from scenarios.data.dates import DATE_FIELDS, needed_date_field, read_dates
from scenarios.data.formats.layout import Layout, with_percent
from scenarios.data.frames import Source, as_path
from scenarios.data.numbers import read_numbers
from scenarios.data.tables import Table, matches, read_table
from scenarios.data.text import counted, naming

DRIVERS = ("unemployment", "house_prices", "property_prices")
_LOANS = {
    "prime": "prime",
    "risky": "risky construction",
    "home": "home mortgage residential home_mortgage",
    "property": "property commercial_property commercial_real_estate cre",
    "multifamily": "multifamily",
    "business": "business c&i commercial_and_industrial",
    "card": "card credit_card",
    "consumer": "consumer other_consumer",
    "other": "other",
}
_CLASSES = tuple(_LOANS)[2:]
_RATES = {
    f"{name}_loss": " ".join(f"{word}_loss {word}_loan_loss {word}_loss_rate" for word in words.split())
    for name, words in _LOANS.items()
} | {"rate": "rate"}
_INDEX = "{0}_prices {0}_price {0}_price_index {0}_price_index_level"
_LEVELS = {
    "unemployment": "unemployment unemployment_rate unrate",
    "house_prices": f"{_INDEX.format('house')} {_INDEX.format('home')} hpi",
    "property_prices": " ".join(
        map(_INDEX.format, ("commercial_real_estate", "commercial_property", "property", "cre"))
    ),
    "yield": "5_year_treasury_yield 5_year_treasury_rate treasury_yield yield yields",
}
_RANGES = {"rate": (-0.2, 0.2), "yield": (-0.05, 0.2), "unemployment": (0.005, 0.5)}  # a loss is from 0 to 1
_HIGHEST_USUAL_LOSS = 0.2
_ROUNDING = 0.15  # of a period, so that months may be written 0.08, 0.17, 0.25
_NO_GAPS = "a path may have no gaps"
_IN_A_YEAR = {"year": 1, "quarter": 4, "month": 12}
LAYOUT = Layout(
    {"time": "time time_years time_in_years"}
    | DATE_FIELDS
    | {name: with_percent(headers) for name, headers in (_RATES | _LEVELS).items()},
    required=("time",),
    shape="The table needs one row for each period, with its time or its date.",
    stand_ins={"time": tuple(DATE_FIELDS)},
)


@dataclass(frozen=True)
class StressPath:
    """An entry for each period. A column that the table lacks is None."""

    time: np.ndarray  # the period's end, in years from the start; evenly spaced
    prime_loss: np.ndarray | None  # a yearly rate
    risky_loss: np.ndarray | None
    rate: np.ndarray | None  # the change in yields since the start
    notes: tuple[str, ...]
    class_losses: dict[str, np.ndarray] = field(default_factory=dict)  # yearly rates, under names such as "home"
    drivers: np.ndarray | None = None  # [period, 3]: the rise in unemployment, and the fall in each log price


def read_path(source: Source) -> StressPath:
    path = as_path(source)
    with naming(path):
        table = read_table(path, LAYOUT, None)
        given = [name for name in _RATES if name in table.columns]
        wanted = _levels_to_use(table)
        if not given and not wanted:
            raise InputError(
                "there are no figures beside time: add any of the columns prime_loss, risky_loss, rate, "
                f"or all of {', '.join(DRIVERS)}"
            )
        read_numbers(table, ["time", *given, *wanted], None)
        time = _times(table)
        _refuse_gaps(table, *wanted)
        levels = {name: _level(table, name) for name in wanted}
        if time[0] == 0 and all(table.blank(name)[0] or table.numbers[name].values[0] == 0 for name in given):
            if len(table) == 1:
                raise InputError(f"{table.place(0)} is the opening, and no period follows it")
            later = np.arange(len(table)) > 0
            table.keep(later)
            time = time[later]
        elif levels:
            levels = _with_opening(table, levels)
        ends = _period_ends(table, time)
        _refuse_gaps(table, *given)
        rates = {name: _fractions(table, name) for name in given}
    table.notes.append(Routine(f"The path has {counted(len(ends), 'period')}, and ends at year {ends[-1]:g}."))
    return StressPath(
        ends,
        rates.get("prime_loss"),
        rates.get("risky_loss"),
        levels["yield"][1:] - levels["yield"][0] if "yield" in levels else rates.get("rate"),
        (*table.notes, table.columns_note()),
        class_losses={name: rates[f"{name}_loss"] for name in _CLASSES if f"{name}_loss" in rates},
        drivers=_drivers(levels) if "unemployment" in levels else None,
    )


def read_drivers(source: Source) -> pd.DataFrame:
    """A history's changes, as in `StressPath.drivers`, under quarters such as "1991Q1". Gaps are left out."""
    path = as_path(source)
    with naming(path):
        table = read_table(path, Layout(LAYOUT.fields, required=DRIVERS), None)
        dated_by = needed_date_field(table)
        quarters = pd.PeriodIndex(_days(table, dated_by), freq="Q")
        steps = np.diff(4 * quarters.year + quarters.quarter)
        table.refuse(dated_by, np.append(False, steps != 1), "is not the quarter after the row before")
        read_numbers(table, DRIVERS, None)
        changes = _drivers({name: _level(table, name) for name in DRIVERS})
    return pd.DataFrame(changes, quarters[1:].astype(str), list(DRIVERS)).dropna()


def _drivers(levels: dict[str, np.ndarray]) -> np.ndarray:
    unemployment, *prices = (levels[name] for name in DRIVERS)
    return np.diff([unemployment, *-np.log(prices)]).T


def _levels_to_use(table: Table) -> list[str]:
    levels = [name for name in _LEVELS if name in table.columns]
    unused = ["yield"] if "rate" in table.columns else []
    if 0 < len(lacking := [name for name in DRIVERS if name not in levels]) < len(DRIVERS):
        fault = f"losses follow from {', '.join(DRIVERS)} together, and the table lacks {' and '.join(lacking)}"
        # Beside the path's own rates, such a column may be there only for the reader.
        if "time" not in table.columns or table.columns.keys().isdisjoint(("prime_loss", "risky_loss", "rate")):
            raise InputError(fault)
        table.notes.append(f"The state of the economy was not used: {fault}.")
        unused += DRIVERS
    for name in unused:
        table.headers.pop(name, None)
    return [name for name in levels if name not in unused]


def _with_opening(table: Table, levels: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if len(table) == 1:
        raise InputError("one row of levels shows no change: add the opening levels in a row at time 0")
    table.notes.append(Routine("There is no opening row, so the first changes were taken to equal the second."))
    # A price repeats its change in proportion, since its driver is a change of logarithms.
    return {
        name: np.append(2 * level[0] - level[1] if name in _RANGES else level[0] ** 2 / level[1], level)
        for name, level in levels.items()
    }


def _refuse_gaps(table: Table, *names: str) -> None:
    for name in names:
        table.refuse_blanks(name, _NO_GAPS)
        values = table.amounts(name) if name == "time" else table.numbers[name].values
        table.refuse(name, np.isnan(values), "is not a number")


def _times(table: Table) -> np.ndarray:
    """Years from the start. The first of a column of dates ends the first period."""
    if "time" in table.columns and not matches(table.text("time"), r"^\d{4}\W*[Qq]|^[Qq]\d|^\d{4}-\d").all():
        for name in DATE_FIELDS:
            table.headers.pop(name, None)
        _refuse_gaps(table, "time")
        return table.amounts("time")
    name = "time" if "time" in table.columns else needed_date_field(table)
    table.columns["time"], table.headers["time"] = table.columns[name], table.headers.pop(name)
    if name in _IN_A_YEAR and matches(table.text("time"), r"^\d{1,3}$").all():
        return table.text("time").cast("float64").to_numpy() / _IN_A_YEAR[name]
    months = _days(table, "time").astype("datetime64[M]").astype(int)
    steps = np.diff(months)
    table.refuse("time", np.append(False, steps <= 0), "does not follow the row before: give one scenario, in order")
    return (months - months[0] + (steps.min() if steps.size else 3)) / 12


def _days(table: Table, name: str) -> np.ndarray:
    table.refuse_blanks(name, _NO_GAPS)
    days = read_dates(table, name)
    table.refuse(name, np.isnat(days), "is no date: write it as 2026Q1, or give years from the start as `time`")
    return days


def _level(table: Table, name: str) -> np.ndarray:
    """A price index as it is, or a rate as a fraction. One figure too large for a fraction makes all percentages."""
    if name in _RANGES:
        return _fractions(table, name, in_percent=bool((table.amounts(name) > _RANGES[name][1]).any()))
    values, percent = table.numbers[name]
    table.refuse(name, percent | (values <= 0), "is no level of an index, such as 100 or 95")
    return values


def _period_ends(table: Table, time: np.ndarray) -> np.ndarray:
    table.refuse("time", time < 0, "is negative: times are years from the start")
    steps = np.diff(time, prepend=-np.inf)
    table.refuse("time", steps == 0, "repeats the row before: give each time once")
    table.refuse("time", steps < 0, "is out of order: sort the rows by time")
    of_starts = time[0] == 0
    if of_starts and len(time) == 1:
        raise InputError(f"{table.cell('time', 0)} gives a period no length: write the time at which it ends")
    steps = np.diff(time, prepend=0.0)
    period = float(np.quantile(steps[time > 0], 0.5, method="lower"))
    uneven = (np.abs(steps - period) > _ROUNDING * period) & (time > 0)
    table.refuse(
        "time",
        uneven & (np.arange(len(time)) == 0),
        f"leaves a gap or is uneven: times are years from the start, so the first is {period:g}",
    )
    table.refuse("time", uneven, f"is not {period:g} after the row before, as others are: {_NO_GAPS}")
    if of_starts:
        table.notes.append("The times start at 0, so each was taken for the start of its period.")
    period = time[-1] / (len(time) - of_starts)
    # A whole part of a year, such as a month, is meant exactly.
    parts = np.round(1 / period)
    counts = np.arange(1, len(time) + 1)
    return counts / parts if abs(parts * period - 1) < 0.02 else counts * period


def _fractions(table: Table, name: str, in_percent: bool = False) -> np.ndarray:
    numbers = table.numbers[name]
    (low, high), percent = _RANGES.get(name, (0, 1)), numbers.percent | (in_percent or "percent" in table.key(name))
    values = np.where(percent, numbers.values / 100, numbers.values)
    table.refuse(
        name, ~percent & (abs(values) > high), "looks like a percentage: write 2.5% as 0.025, or with its sign"
    )
    table.refuse(name, (values < low) | (values > high), f"is not from {100 * low:g}% to {high:.0%}")
    table.report(
        ~percent & (values > _HIGHEST_USUAL_LOSS) & (name not in _RANGES),
        f"Took {name} for a fraction, though it is above {_HIGHEST_USUAL_LOSS:.0%} a year in {{rows}}",
        name,
    )
    return values
