"""A regime: every rule that the regulator and the insurer apply."""

import functools
import tomllib
from importlib import resources
from typing import Any, Literal, Self

from pydantic import model_validator

from policies.errors import InputError
from policies.parameters import ASSETS, YEARLY, parameter, unknown
from policies.rules import Rules
from regulators.migrations import RELEASED_RULES, is_spelt_out, migrated_rules, without_preset_of_0_1

PRESETS = {
    file.name.removesuffix(".toml"): file
    for file in sorted((resources.files("regulators") / "presets").iterdir(), key=lambda file: file.name)
    if file.name.endswith(".toml")
}
_INSURED = "share of insured deposits"
_CLOSURE = Rules.model_fields["closure_threshold"]


@functools.cache
def _preset_keys(name: str) -> dict[str, Any]:
    return tomllib.loads(PRESETS[name].read_text(encoding="utf-8"))


class Regime(Rules):
    """Every rule that the regulator and the insurer apply. Keys beside a preset override it.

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

    pricing: Literal["two-tier", "flat", "fair"] = parameter(
        "two-tier", "Problem banks pay problem_premium; all pay premium; or each pays its solved expected loss"
    )
    coverage: Literal["all", "insured"] = parameter("all", "The creditors whom the fund makes whole in a payout")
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

    opening_reserve_ratio: float = parameter(0.0135, "The fund's opening balance", _INSURED, ge=0, le=10)
    opening_fund: float | None = parameter(None, "The same as an amount; if set, it is used instead", "amount", ge=0)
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

    def __init__(self, /, **values: Any) -> None:
        values = migrated_rules(values)
        name = values.get("preset")
        if name is not None and (not isinstance(name, str) or name not in PRESETS):
            raise InputError(unknown("preset", name, PRESETS))
        supplied = _preset_keys(name) if name else {}
        spelt_out = is_spelt_out(values)
        # A table that spells out its rules gets no new ones from its preset, only those that a user has deleted.
        added = {key: value for key, value in supplied.items() if not spelt_out or key in RELEASED_RULES}
        super().__init__(**added | values)
        # Only the user's own choices count as given, so that another preset can supply the rest. A table that
        # spells out every rule, as a saved scenario does, has chosen just those that differ.
        usual = {key: field.default for key, field in type(self).model_fields.items()} | supplied
        self.model_fields_set.intersection_update(
            key for key in values if not spelt_out or getattr(self, key) != usual[key]
        )

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed. With another preset, only the keys that you chose stay."""
        given = self.given()
        if changes.get("preset", self.preset) != self.preset:
            given = without_preset_of_0_1(given, dict(self))
        return type(self)(**given | changes)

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
        """Whether uninsured depositors are safe when a bank fails."""
        return self.resolution == "purchase" or (self.resolution == "payout" and self.coverage == "all")

    def category_floors(self) -> tuple[float, float, float, float]:
        """The least capital of a well, adequately, under- and significantly undercapitalised bank.

        With the default rules these are the statutory 5%, 4%, 3% and 2%.
        """
        adequate = min(max(self.leverage, self.closure_level), self.well_capitalised)
        return self.well_capitalised, adequate, (adequate + self.closure_level) / 2, self.closure_level

    def risk_based_floors(self) -> tuple[float, float, float]:
        """The least risk-based ratio of the first three categories: 10%, 8% and 6% in US law."""
        return self.well_risk_based, max(self.well_risk_based - 0.02, 0.0), max(self.well_risk_based - 0.04, 0.0)
