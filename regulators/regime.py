"""A regime: every rule that the regulator and the insurer apply."""

import functools
import math
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, Literal, Self

from pydantic import model_validator

from policies.errors import InputError
from policies.parameters import ASSETS, YEARLY, Values, parameter, unknown
from policies.rules import Rules
from regulators.migrations import RELEASED_RULES, is_spelt_out, migrated_rules, without_preset_of_0_1
from regulators.tiers import (
    Pricing,
    Tier,
    combinations,
    none_for_off,
    numbers_at,
    overridden,
    parse_path,
    split_paths,
    tier_path,
)

PRESETS = {
    file.name.removesuffix(".toml"): file
    for file in sorted((resources.files("regulators") / "presets").iterdir(), key=lambda file: file.name)
    if file.name.endswith(".toml")
}
_MOST_TIERS = 20
_INSURED = "share of insured deposits"
_CLOSURE = Rules.model_fields["closure_threshold"]


class _WholeList(tuple[Tier, ...]):
    """All the tiers of a regime, as opposed to those that go after its preset's."""


class Regime(Rules):
    """Every rule that the regulator and the insurer apply. Keys beside a preset override it.

    They do so in the preset's tiers too. Your own `tiers` come after the preset's, and `tiers=[]` removes those.
    A key such as "tiers.0.leverage" changes one tier.

    Example:
        >>> Regime(preset="basel3", risk_based=0.13).leverage == Regime(preset="basel3").leverage
        True
    """

    preset: str | None = parameter(None, "A bundled regime to start from")
    closure_threshold: float | Literal["risk_neutral"] = parameter(  # type: ignore[assignment]
        _CLOSURE.default,
        f"{_CLOSURE.description}; risk_neutral is the level that leaves a `closure` bank indifferent to risk",
        ASSETS,
        ge=-1,
        le=0.9,
    )
    audit_budget: float | None = parameter(
        None, "Most audits that the regulator can make, problem banks first; unset, no limit", "audits per year", ge=0
    )
    interim_closure: bool = parameter(False, "Close a `risk` bank at any revision at which it shows insolvency")
    var_charge: float = parameter(0.0, "Capital that a `risk` bank must hold", "share of risky assets", ge=0, le=1)

    mark_to_market: bool = parameter(False, "Unrealised losses on securities count against capital")
    central_bank: Literal["none", "market", "par"] = parameter(
        "none", "In a run it lends nothing, or lends against securities at their market value or at par"
    )
    penalty_rate: float = parameter(0.01, "What its loans cost, above the risk-free rate", YEARLY, ge=0, le=1)

    pricing: Pricing = parameter(
        "two-tier", "Problem banks pay problem_premium; all pay premium; or each pays its solved expected loss"
    )
    coverage: Literal["all", "insured", "discretionary"] = parameter(
        "all", "The creditors whom the fund makes whole in a payout; discretionary is all, without a promise to any"
    )
    insurance_limit: float | Literal["unlimited"] | None = parameter(
        None, "Deposits are insured up to this; unset, the limit behind the file", "dollars", gt=0
    )
    depositor_preference: bool = parameter(False, "Foreign deposits and unsecured debt lose before domestic deposits")
    resolution: Literal["payout", "purchase", "bail_in"] = parameter(
        "payout", "Liquidation; purchase and assumption; or losses on uninsured creditors first"
    )
    resolution_saving: float = parameter(
        0.0, "What purchase or bail-in saves by keeping the bank going", "share of resolution_cost", ge=0, le=1
    )
    bailout_size: float | None = parameter(
        None, "The taxpayer fills the hole of a bank with at least these assets; unset, never", "amount", ge=0
    )
    rescue_dollars: float | None = parameter(
        None,
        "In a crisis, public capital keeps commercial banks this large well capitalised; unset, none",
        "dollars",
        ge=0,
    )

    opening_reserve_ratio: float = parameter(0.0135, "The fund's opening balance", _INSURED, ge=0, le=10)
    opening_fund: float | None = parameter(
        None, "The same as an amount; if set, it is used instead", "amount", ge=0, le=1e24
    )
    fund_rules: bool = parameter(
        False, "Follow the FDIC's surcharges, rebates and Treasury loan, set by the keys below"
    )
    minimum_reserve_ratio: float = parameter(
        0.0135, "Banks pay a surcharge while the fund is below", _INSURED, ge=0, le=1
    )
    target_reserve_ratio: float = parameter(0.02, "Premiums are cut while the fund is above", _INSURED, ge=0, le=1)
    restoration_years: float = parameter(8.0, "Time that surcharges have to restore the minimum", "years", ge=1, le=100)
    max_surcharge: float = parameter(0.0042, "Highest surcharge", "share of liabilities per year", ge=0, le=0.1)
    rebate: float = parameter(0.5, "The cut above the target", "share of premiums", ge=0, le=1)

    tiers: tuple[Tier, ...] = ()

    def __init__(self, /, **values: Any) -> None:
        values, paths = split_paths(none_for_off(migrated_rules(values)))
        if isinstance(values.get("insurance_limit"), float) and values["insurance_limit"] == math.inf:
            values["insurance_limit"] = "unlimited"  # JSON has no infinity
        supplied, spelt_out = _preset_keys(_known_preset(values.get("preset"))), is_spelt_out(values)
        if spelt_out:  # its preset adds no new rules, and only restores those that a user has deleted
            supplied = {key: value for key, value in supplied.items() if key in RELEASED_RULES}
        tiers = _edited(_joined(supplied.get("tiers", ()), values), paths)
        super().__init__(**supplied | values | {"tiers": tiers})
        # Only the user's own choices count as given, so that another preset can supply the rest. A table that
        # spells out every rule, as a saved scenario does, has chosen just those that differ.
        chosen = {*self.beside_preset(), "preset"} if spelt_out else {*values, *(["tiers"] if paths else [])}
        self.model_fields_set.clear()
        self.model_fields_set.update(chosen if self.preset else chosen - {"preset"})
        for numbers in combinations(self.tiers) if self.tiers else ():
            self.within(numbers)  # raises if they contradict the regime, or each other

    def given(self) -> dict[str, Any]:
        """The keys that were set, as opposed to left at their defaults or to the preset."""
        given = super().given()
        return given | {"tiers": self._tiers_beside(given)} if "tiers" in given else given

    def beside_preset(self) -> dict[str, Any]:
        """The fewest keys that, beside its preset, give this regime."""
        usual = {key: field.default for key, field in type(self).model_fields.items()} | _preset_keys(self.preset)
        # A rule that has left the preset's tiers was set for all banks, even if to its usual value.
        kept = [tier for tier in self.tiers if tier not in self._own_tiers()]
        gone = _rules_in(usual["tiers"]) - _rules_in(kept) if kept else set()
        if "risk_based" in gone:  # it took the buffer with it
            gone.discard("conservation_buffer")
        keys = {k: v for k, v in self if k not in ("preset", "tiers") and (v != usual[k] or k in gone)}
        return keys if self.tiers == _joined(usual["tiers"], keys) else keys | {"tiers": self._tiers_beside(keys)}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed. With another preset, only the keys that you chose stay."""
        given, (changes, paths) = self.given(), split_paths(changes)
        if changes.get("preset", self.preset) != self.preset:
            given = without_preset_of_0_1(given, dict(self))
            if self.tiers:  # those of the old preset go with it
                given.pop("tiers", None)
                given |= {"tiers": self._own_tiers()} if self._own_tiers() else {}
        elif "tiers" in given:
            given["tiers"] = _WholeList(overridden(self.tiers, changes, _preset_keys(self.preset)["tiers"]))
        return type(self)(**given | changes | paths)

    def within(self, tier_numbers: Sequence[int]) -> "Regime":
        """The regime, without tiers, of a bank that is in these tiers. Later ones override earlier ones."""
        return _within(self, tuple(sorted(map(int, tier_numbers)))) if self.tiers or len(tier_numbers) else self

    def value_of(self, name: str) -> Any:
        """The value of a key, or of a path such as "tiers.0.leverage". A rule that a tier leaves unset is inherited."""
        if (path := tier_path(name)) is None:
            return getattr(self, name.removeprefix("regime."))
        number, key = path
        tier = _tier(self.tiers, number)
        if key not in type(self).model_fields:
            return getattr(tier, key)
        earlier = numbers_at(self.tiers[:number], tier.from_dollars or 0.0, next(iter(tier.banks), None))
        return getattr(self.within([*earlier, number]), key)

    def _own_tiers(self) -> tuple[Tier, ...]:
        origins = [tier.origin for tier in _preset_keys(self.preset)["tiers"]]
        return tuple(tier for tier in self.tiers if tier.origin not in origins)

    def _tiers_beside(self, keys: Values) -> tuple[Tier, ...]:
        """What to give as `tiers` beside these keys: just the user's own, where the preset supplies the rest."""
        own = self._own_tiers()
        is_enough = _joined(_preset_keys(self.preset)["tiers"], {**keys, "tiers": own}) == self.tiers
        return own if is_enough else _WholeList(self.tiers)

    @model_validator(mode="after")
    def _insurance_agrees(self) -> Self:
        if self.minimum_reserve_ratio > self.target_reserve_ratio:
            raise InputError(
                f"minimum_reserve_ratio = {self.minimum_reserve_ratio} must not be above "
                f"target_reserve_ratio = {self.target_reserve_ratio}"
            )
        if self.pricing == "fair" and (self.resolution == "bail_in" or self.bailout_size is not None):
            raise InputError(
                'pricing = "fair" needs the fund to pay a fixed share of every hole, which bail-in and bail-out '
                'undo: use resolution = "payout" or "purchase" without bailout_size, or another pricing'
            )
        if self.audit_budget is not None and self.audits == "periodic":
            raise InputError('audit_budget would break the calendar of audits = "periodic": use one or the other')
        return self

    @property
    def closure_level(self) -> float:
        """The threshold for the kinds of bank that "risk_neutral" cannot reach: they keep the default."""
        if isinstance(self.closure_threshold, str):
            return min(float(_CLOSURE.default), self.well_capitalised)
        return self.closure_threshold

    @property
    def covers_all(self) -> bool:
        """Whether the fund makes uninsured depositors whole when a bank fails."""
        return self.resolution == "purchase" or (self.resolution == "payout" and self.coverage != "insured")

    @property
    def promises_all(self) -> bool:
        """Whether they know that beforehand, and so do not run."""
        return self.covers_all and self.coverage != "discretionary"

    @property
    def insured_up_to(self) -> float | None:
        """The insurance limit in dollars, which may be infinite. None is the limit behind the file."""
        return math.inf if isinstance(self.insurance_limit, str) else self.insurance_limit

    def category_floors(self) -> tuple[float, float, float, float]:
        """The least capital of a well, adequately, under- and significantly undercapitalised bank.

        With the default rules these are the statutory 5%, 4%, 3% and 2%.
        """
        adequate = max(self.leverage, self.closure_level)
        return max(self.well_capitalised, adequate), adequate, (adequate + self.closure_level) / 2, self.closure_level

    def risk_based_floors(self) -> tuple[float, float, float]:
        """The least risk-based ratio of the first three categories: 10%, 8% and 6% in US law."""
        return self.well_risk_based, max(self.well_risk_based - 0.02, 0.0), max(self.well_risk_based - 0.04, 0.0)


def is_rule(name: str) -> bool:
    """Whether a key, named as for `Scenario.set`, belongs to the regime."""
    return name.removeprefix("regime.").partition(".")[0] in Regime.model_fields


def _known_preset(name: object) -> str | None:
    if name is None or (isinstance(name, str) and name in PRESETS):
        return name
    raise InputError(unknown("preset", name, PRESETS))


@functools.cache
def _preset_keys(name: str | None) -> dict[str, Any]:
    """With those of the preset that it builds on. Each of its tiers is marked with its origin."""
    if name is None:
        return {"tiers": ()}
    keys, paths = split_paths(none_for_off(tomllib.loads(PRESETS[name].read_text(encoding="utf-8"))))
    parent = _preset_keys(keys.pop("preset", None))
    tiers = _edited(_joined(parent["tiers"], keys), paths)
    marked = tuple(tier.replace(origin=f"{name}.{number}") for number, tier in enumerate(tiers))
    return parent | keys | {"tiers": marked}


def _joined(of_preset: Sequence[Tier], values: Values) -> tuple[Tier, ...]:
    """The preset's tiers, less the rules that `values` sets for all banks, and then the tiers of `values`."""
    listed = values.get("tiers", ())
    if not isinstance(listed, list | tuple) or not all(isinstance(tier, Tier | Mapping) for tier in listed):
        raise InputError("tiers must be a list of tables: write each under [[regime.tiers]], with two brackets")
    if len(listed) > _MOST_TIERS:
        raise InputError(f"there are {len(listed):,} tiers, and the limit is {_MOST_TIERS}")
    tiers = tuple(tier if isinstance(tier, Tier) else _checked(number, tier) for number, tier in enumerate(listed))
    is_removal = "tiers" in values and not tiers
    has_the_presets = any(tier.origin == other.origin for tier in tiers for other in of_preset)
    if isinstance(listed, _WholeList) or is_removal or has_the_presets:
        return tiers
    return (*overridden(of_preset, values, of_preset), *tiers)


def _edited(tiers: Sequence[Tier], paths: Values) -> tuple[Tier, ...]:
    changes: dict[int, dict[str, Any]] = {}
    for name, value in paths.items():
        number, key = parse_path(name)
        if key in changes.setdefault(number, {}):
            raise InputError(f"tiers.{number}.{key} and regime.tiers.{number}.{key} are the same key: give it once")
        changes[number][key] = value
    edited = {number: _checked(number, _tier(tiers, number).given() | keys) for number, keys in changes.items()}
    return tuple(edited.get(number, tier) for number, tier in enumerate(tiers))


def _tier(tiers: Sequence[Tier], number: int) -> Tier:
    if not 0 <= number < len(tiers):
        raise InputError(f"there is no tiers.{number}: the regime has {len(tiers)}, numbered from 0")
    return tiers[number]


def _checked(number: int, keys: Values) -> Tier:
    try:
        for key in keys:
            if key in Regime.model_fields and key not in Tier.model_fields:
                raise InputError(
                    f"{key} is the same for all banks, so it belongs under [regime]: "
                    "a tier sets rules of supervision, capital, liquidity and premiums"
                )
        return Tier(**keys)
    except InputError as error:
        raise InputError(f"in tiers.{number}: {error}") from None


def _rules_in(tiers: Sequence[Tier]) -> set[str]:
    return {key for tier in tiers for key in tier.rules}


@functools.lru_cache(maxsize=4096)
def _within(regime: Regime, numbers: tuple[int, ...]) -> Regime:
    rules = dict(regime) | {"tiers": ()}
    for number in numbers:
        rules |= _tier(regime.tiers, number).rules
    try:
        return Regime(**rules)
    except InputError as error:
        raise InputError(f"in {' with '.join(f'tiers.{number}' for number in numbers)}: {error}") from None
