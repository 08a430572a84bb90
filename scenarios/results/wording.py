"""Numbers, money and settings as text."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from policies.commercial.problem import CommercialBusiness
from regulators import Regime
from regulators.tiers import tier_path
from scenarios.data.units import Unit

THIN = "†"
# A unit of money, or "amount" for money of an unknown unit, "share", "chance", "bp", "count" or one of _RATES.
Measure = Unit | str
_MULTIPLES = {" trillion": 1e12, " billion": 1e9, " million": 1e6}
_RATES = {"per 10,000": 1e4, "a century": 100}
_MOST_DECIMALS = {"bp": 2, "count": 2, "share": 3, "chance": 3} | dict.fromkeys(_RATES, 2)
_LEAST_CHANCE = 1e-5
_IN_BASIS_POINTS = ("premium", "problem_premium", "max_surcharge", "penalty_rate")
_IN_PER_CENT = ("lcr", "cost_of_equity", "equity_offset", "insured_share")
_KEY_NAMES = {
    "risk_based": "risk-based ratio",
    "leverage": "leverage ratio",
    "lcr": "liquidity coverage",
    "well_risk_based": "well capitalised, risk-based",
    "alternative_leverage": "leverage ratio that may replace the risk-based one",
    "crisis_risk_based": "risk-based ratio in a crisis",
}


class Scale(NamedTuple):
    """How numbers of one measure and size are written: times `factor`, between `prefix` and `suffix`."""

    factor: float
    prefix: str = ""
    suffix: str = ""

    @classmethod
    def of(cls, measure: Measure, size: float, signed: bool = False) -> "Scale":
        """A signed share is a difference, in percentage points."""
        if isinstance(measure, Unit):
            whole = float(f"{abs(size) * measure.multiplier:.3g}")
            word = next((word for word, multiple in _MULTIPLES.items() if whole >= multiple), "")
            gap = " " * measure.currency[-1:].isalpha()
            return cls(measure.multiplier / _MULTIPLES.get(word, 1), measure.currency + gap, word)
        if measure in ("share", "chance"):
            return cls(100, suffix=" pp" if signed else "%")
        return cls(1e4, suffix=" bp") if measure == "bp" else cls(_RATES.get(measure, 1))

    @property
    def name(self) -> str:
        """For the axis of a figure."""
        spelt = {" bp": "basis points", " pp": "percentage points", "%": "per cent"}
        return spelt.get(self.suffix, f"{self.prefix.strip()}{self.suffix}".strip())


def number(value: float | None, unit: Measure, signed: bool = False, size: float | None = None) -> str:
    """To three significant digits of `size`, which is by default its own."""
    if value is None or not math.isfinite(value):
        return "n/a"
    scale = Scale.of(unit, size or value, signed)
    shown = float(f"{abs(scale.factor * (size or value)):.3g}")
    decimals = min(2 - math.floor(math.log10(shown)), _MOST_DECIMALS.get(str(unit), 6)) if shown else 0
    rounded = round(scale.factor * value, decimals)
    if not rounded and isinstance(unit, Unit):
        return f"{scale.prefix}0"
    if value > 0 and not rounded and unit == "count" and size is None:
        return "<0.01"
    sign = "-" if rounded < 0 else "+" * (signed and rounded > 0)
    return f"{sign}{scale.prefix}{abs(rounded):,.{max(decimals, 0) if rounded else 0}f}{scale.suffix}"


def with_interval(
    estimate: Mapping[str, float], unit: Measure, signed: bool = False, gap: str = " ", least_size: float = 0.0
) -> str:
    """`estimate` has a value, low and high, and perhaps thin_tail. An interval too narrow to show is left out."""
    value, low, high = estimate["value"], estimate["low"], estimate["high"]
    thin = THIN * bool(estimate.get("thin_tail"))
    if not math.isfinite(value + low + high):
        return number(value, unit, signed) + thin
    size = max(least_size, abs(value), (high - low) / (2 if value else 1))
    middle, first, last = (number(figure, unit, signed, size) for figure in (value, low, high))
    if first == last:
        return middle + thin
    if (word := Scale.of(unit, size, signed).suffix) != "%" and last.endswith(word):
        first = first.removesuffix(word)
    return f"{middle}{thin}{gap}({first} to {last})"


def chance(value: float) -> str:
    """One bank's chance of failing, without digits that mean nothing."""
    if 0 < value < _LEAST_CHANCE:
        return f"<{100 * _LEAST_CHANCE:g}%"
    return f"{float(f'{100 * value:.2g}'):g}%" if value < 0.995 or value >= 1 else ">99%"


def listed(parts: Sequence[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def first_few(names: Sequence[str], most: int) -> str:
    return "; ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def key_name(key: str) -> str:
    if path := tier_path(key):
        return f"{key_name(path[1])} in tier {path[0]}"
    key = key.removeprefix("regime.")
    return _KEY_NAMES.get(key, key.replace("_", " "))


def key_measure(key: str) -> str:
    key = key.rpartition(".")[2]
    return "bp" if key in _IN_BASIS_POINTS else "share" if key in _shares() else "count"


def key_value(key: str, value: object) -> str:
    """With all of its digits, so that two settings never read alike."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if not isinstance(value, int | float):
        return "unset" if value is None else str(value)
    if key.endswith(("_dollars", "insurance_limit")):
        scale = Scale.of(Unit(1, "$"), value)
        return f"${scale.factor * value:,.10g}{scale.suffix}"
    scale = Scale.of(key_measure(key), value)
    return f"{scale.factor * value:,.10g}{scale.suffix}"


def setting(keys: Mapping[str, object]) -> str:
    """Such as "risk-based ratio 13%, premium 15.43 bp"."""
    return ", ".join(f"{key_name(key)} {key_value(key, value)}" for key, value in keys.items())


@functools.cache
def _shares() -> set[str]:
    keys = [*Regime.describe(), *CommercialBusiness.describe()]
    return {*_IN_PER_CENT, *(key.name for key in keys if key.unit.startswith("share"))}
