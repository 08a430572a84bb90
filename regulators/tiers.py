"""Rules for some banks only: those of a size, or those that are named."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, create_model, model_validator
from pydantic.fields import FieldInfo

from policies.errors import InputError
from policies.parameters import ASSETS, Parameters, Values, parameter
from policies.rules import Rules

Pricing = Literal["two-tier", "flat", "fair"]
OFF = "off"  # stands for None, which TOML cannot write


class _Reach(Parameters):
    from_dollars: float | None = parameter(None, "For banks that open with at least these assets", "dollars", ge=0)
    below_dollars: float | None = parameter(None, "For banks that open with less than these assets", "dollars", gt=0)
    banks: tuple[int | str, ...] = parameter((), "Instead, for the banks with these ids or names")
    origin: str | None = parameter(None, "Marks a tier that a preset brought; saving sets this")


def _optional(field: FieldInfo) -> Any:
    declared: Any = field.annotation
    return declared | None, Field(None, description=field.description, json_schema_extra=field.json_schema_extra)


if TYPE_CHECKING:
    _ReachAndRules = _Reach
else:
    _ReachAndRules = create_model(
        "_ReachAndRules", __base__=_Reach, **{name: _optional(field) for name, field in Rules.model_fields.items()}
    )


class Tier(_ReachAndRules):
    """Rules for the banks that it selects, or for all if it selects none. A rule left unset is the regime's."""

    alternative_leverage: float | Literal["off"] | None = parameter(
        None, "A bank with this much capital meets every risk-based test", ASSETS, ge=0, le=0.9
    )
    mark_to_market: bool | None = parameter(None, "Unrealised losses on securities count against capital")
    pricing: Pricing | None = parameter(None, "How these banks' premiums are set, as under [regime]")

    @model_validator(mode="before")
    @classmethod
    def _no_truth_for_an_id(cls, values: Any) -> Any:
        banks = values.get("banks") if isinstance(values, Mapping) else None
        if isinstance(banks, list | tuple) and any(isinstance(bank, bool) for bank in banks):
            raise InputError(f"banks = {banks!r} is not allowed: it must be a list of ids or names")
        return values

    @model_validator(mode="after")
    def _can_reach_a_bank(self) -> Self:
        if self.banks and self.goes_by_size:
            raise InputError("a tier selects banks by size or by name, not both: write two tiers")
        if (self.from_dollars or 0) >= (self.below_dollars or math.inf):
            raise InputError(
                f"from_dollars = {self.from_dollars:g} must be less than below_dollars = {self.below_dollars:g}"
            )
        return self

    def __repr_args__(self) -> Iterable[tuple[str, object]]:
        return [(name, value) for name, value in self if value != Tier.model_fields[name].default]

    @property
    def rules(self) -> dict[str, Any]:
        """What it sets, as keys of `Regime`."""
        return none_for_off({key: value for key, value in self if key not in _Reach.model_fields and value is not None})

    @property
    def goes_by_size(self) -> bool:
        return self.from_dollars is not None or self.below_dollars is not None

    def fits(self, dollars: float) -> bool:
        """Whether a bank with these assets is within its bounds, if it has any."""
        return (self.from_dollars or 0) <= dollars < (self.below_dollars or math.inf)


def none_for_off(rules: Values) -> dict[str, Any]:
    is_off = isinstance(rules.get("alternative_leverage"), str) and rules["alternative_leverage"] == OFF
    return {**rules, "alternative_leverage": None} if is_off else dict(rules)


def overridden(tiers: Iterable[Tier], keys: Iterable[str], of_preset: Sequence[Tier]) -> tuple[Tier, ...]:
    """With these rules taken out of the preset's tiers, but for values that the user has put there."""
    dropped = {*keys}
    if "risk_based" in dropped:  # a surcharge is in both, so the buffer alone would eat into the minimum
        dropped.add("conservation_buffer")
    originals = {tier.origin: tier.rules for tier in of_preset}

    def stripped(tier: Tier) -> Tier:
        original = originals.get(tier.origin, {})
        unset = [key for key in dropped & original.keys() if getattr(tier, key) == original[key]]
        return tier.replace(**dict.fromkeys(unset)) if unset else tier

    return tuple(map(stripped, tiers))


def tier_path(name: str) -> tuple[int, str] | None:
    """The number and the key in "tiers.0.leverage" or "regime.tiers.0.leverage"; None for any other key."""
    return parse_path(name) if name.removeprefix("regime.").startswith("tiers.") else None


def parse_path(name: str) -> tuple[int, str]:
    _, number, *key = name.removeprefix("regime.").split(".")
    if not (number.isdecimal() and len(number) < 9 and len(key) == 1):
        raise InputError(f"{name} must name a tier by its number and then one key, as in tiers.0.leverage")
    return int(number), key[0]


def split_paths(values: Values) -> tuple[dict[str, Any], dict[str, Any]]:
    """The plain keys, and those that are paths into a tier."""
    plain = {name: value for name, value in values.items() if not tier_path(name)}
    paths = {name: value for name, value in values.items() if name not in plain}
    nested = plain.get("tiers")  # TOML reads tiers.0.leverage as a table within a table
    if isinstance(nested, Mapping) and nested and all(isinstance(keys, Mapping) for keys in nested.values()):
        del plain["tiers"]
        paths |= {f"tiers.{number}.{key}": value for number, keys in nested.items() for key, value in keys.items()}
    return plain, paths


def size_lines(tiers: Iterable[Tier]) -> list[float]:
    """Zero, and each size in dollars at which a tier begins or ends."""
    return sorted({0.0, *(line for tier in tiers for line in (tier.from_dollars, tier.below_dollars) if line)})


def numbers_at(tiers: Sequence[Tier], dollars: float, bank: int | str | None = None) -> tuple[int, ...]:
    """The tiers of a bank with these assets and, where that matters, this id or name."""
    return tuple(
        number for number, tier in enumerate(tiers) if (bank in tier.banks if tier.banks else tier.fits(dollars))
    )


def combinations(tiers: Sequence[Tier]) -> Iterator[tuple[int, ...]]:
    """Each set of tiers that one bank could be in."""
    named = dict.fromkeys(bank for tier in tiers for bank in tier.banks)
    # Banks that the same tiers name are alike, so one stands for them all.
    examples = {numbers_at(tiers, 0.0, bank): bank for bank in (None, *named)}
    for bank in examples.values():
        for dollars in size_lines(tiers):
            yield numbers_at(tiers, dollars, bank)
