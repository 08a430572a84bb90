"""Everything about a run but its banks."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from policies.economy import DEEPEST, Depth, EconomyLaw
from policies.errors import InputError
from policies.parameters import ASSETS, Parameters, parameter
from regulators.regime import Regime

MOST_STEPS = 50_000
BankName = int | str


class Event(Parameters):
    at: float = parameter(0.0, "When it happens; 0 is the first step", "years from the start", ge=0, le=MOST_STEPS)


class Contagion(Parameters):
    """The ways in which one failure reaches other banks. At zero, a channel changes nothing."""

    interbank: float = parameter(0.0, "Each bank's loans to other banks, on a generated network", ASSETS, ge=0, le=0.5)
    core_share: float = parameter(
        0.1, "The largest banks, which form that network's core", "share of banks", gt=0, le=1
    )
    links: int = parameter(10, "Borrowers that each bank draws on that network", ge=1, le=1000)
    network: str | None = parameter(None, "Instead, a file of lender, borrower and amount")
    price_impact: float = parameter(
        0.0, "Fall in the log price of loans per share of all loans that is sold in a step", ge=0, le=100
    )
    panic: float = parameter(
        0.0, "Extra runs at a wholly uninsured bank, per share of all assets that failed a step before", ge=0, le=1e6
    )

    @model_validator(mode="after")
    def _one_network(self) -> Self:
        if self.network is not None and self.interbank:
            raise InputError("network gives the exposures as amounts, so interbank must be left at 0")
        return self


class Shock(Event):
    severity: float | None = parameter(
        None,
        "The common factor Z in that step, and through a crisis of crisis_years; 0 is the median; unset, it is drawn",
        "standard deviations",
        ge=-10,
        le=10,
    )
    crisis_years: float | None = parameter(
        None, "How long the crisis lasts; unset, it ends at recovery_rate", "years", gt=0, le=MOST_STEPS
    )
    depth: float | None = parameter(
        None, "Losses beyond calm, as a multiple of the usual crisis's; unset, the usual crisis", ge=0, le=DEEPEST
    )


class Boom(Event):
    years: float | None = parameter(
        None, "How long it lasts, unless a shock ends it; unset, it ends by chance", "years", gt=0, le=MOST_STEPS
    )


class Run(Event):
    banks: tuple[BankName, ...] = parameter((), "Ids or names of the banks that are run on")
    uninsured_above: float | None = parameter(
        None, "Also run on every bank with more uninsured funding than this", "share of liabilities", ge=0, le=1
    )
    withdrawn: float | None = parameter(None, "Cash withdrawn; unset, all uninsured funding", ASSETS, ge=0, le=1)

    @model_validator(mode="after")
    def _names_banks(self) -> Self:
        if not self.banks and self.uninsured_above is None:
            raise InputError("a run needs banks or uninsured_above, to say whom it strikes")
        return self


class Failure(Event):
    banks: tuple[BankName, ...] | Literal["largest"] = parameter("largest", "Ids or names of the banks that fail")
    loss: float = parameter(0.0, "A loss that they take first", ASSETS, ge=0, le=1)


class Stress(Parameters):
    """A script for the economy, which banks do not foresee."""

    random_shocks: bool = parameter(True, "Shocks and booms also come at random, as banks expect")
    path: str | None = parameter(
        None, "A macroeconomic scenario such as the Federal Reserve's, or a table of loss rates and yields"
    )
    static: bool = parameter(False, "Commercial banks hold their loans, and neither pay out nor issue")
    shocks: tuple[Shock, ...] = ()
    booms: tuple[Boom, ...] = ()
    runs: tuple[Run, ...] = ()
    failures: tuple[Failure, ...] = ()

    @property
    def events(self) -> tuple[Event, ...]:
        return *self.shocks, *self.booms, *self.runs, *self.failures


class RegimeChange(Event):
    regime: dict[str, Any] = parameter(..., "The keys that change; with a preset, the whole regime")


class Market(Parameters):
    """The loan market, and the weights behind a regime's net cost to society."""

    loans: Literal["entry", "fixed"] | None = parameter(
        None,
        "Loan rates move until banking pays what it did, or stay; unset, entry for fitted banks outside a stress test",
    )
    linear_within: float | None = parameter(
        None,
        "A last change of the spread this small needs no new solve; unset, 0.0003 for fitted banks, else 0",
        "per year",
        ge=0,
        le=0.01,
    )
    demand_elasticity: float | None = parameter(
        None, "Per cent fall in loans when their rate rises a point; unset, the estimate", ge=0, le=50
    )
    spillover: float | None = parameter(
        None, "What a failure costs the wider economy; unset, the estimate", "share of the bank's assets", ge=0, le=100
    )
    loss_spillover: float | None = parameter(
        None, "The same for each unit of its hole; unset, the estimate, or 0 if you give spillover", ge=0, le=100
    )
    open_holes: bool = parameter(True, "The holes of insolvent banks that are still open at the end count as costs")
    systemic_share: float = parameter(
        0.05,
        "A crisis is systemic once this much fails or is rescued in three years",
        "share of all assets",
        gt=0,
        le=1,
    )
    crisis_cost: float | None = parameter(
        None,
        "What a systemic crisis costs the economy; unset, the estimate",
        "share of all banks' assets",
        ge=0,
        le=100,
    )
    audit_cost: float = parameter(0.0002, "Cost of one audit", "share of the mean bank's assets", ge=0, le=1)


class Importance(Parameters):
    """How the economy's paths are sampled. Extra, severe shocks come with a weight that undoes them."""

    extra_shocks: float = parameter(0.0, "Extra shocks in an average replication; 0 is off, 1.5 suits most", ge=0, le=5)
    extra_severity: float = parameter(1.5, "Their mean common factor", "standard deviations", ge=0, le=5)
    stratify: bool | None = parameter(
        None, "Spread replications evenly from mild paths to harsh ones; unset, true for fitted banks"
    )


class Settings(Parameters):
    years: float = parameter(30, "Length of each replication", "years", gt=0, le=MOST_STEPS)
    steps_per_year: int = parameter(4, "Steps in a year; unset, it rises to what the banks' kinds need", ge=1, le=365)
    seed: int = parameter(1, "Key of all random draws", ge=0, le=2**63 - 1)
    entry: bool = parameter(True, "A successor opens in a liquidated bank's place")
    record_banks: bool | int = parameter(False, "Write banks.parquet: true for every step, or n for every n-th", ge=0)
    fineness: int = parameter(1, "Commercial banks are solved on a grid this many times as fine", ge=1, le=4)
    economy: EconomyLaw = EconomyLaw()
    regime: Regime = Regime()
    regime_changes: tuple[RegimeChange, ...] = ()
    market: Market = Market()
    contagion: Contagion = Contagion()
    stress: Stress = Stress()
    importance: Importance = Importance()

    @property
    def dt(self) -> float:
        return 1 / self.steps_per_year

    @property
    def steps(self) -> int:
        return round(self.years * self.steps_per_year)

    @property
    def law(self) -> EconomyLaw:
        """The economy, with a state for each boom and depth that is scripted but would never come by chance."""
        economy, known = self.economy, [one.depth for one in self.economy.depths]
        scripted = sorted({shock.depth for shock in self.stress.shocks if shock.depth is not None}.difference(known))
        if scripted:
            economy = economy.replace(depths=[*economy.depths, *(Depth(depth=depth, chance=0) for depth in scripted)])
        if self.stress.booms and not economy.has_booms:
            economy = economy.replace(boom_end_rate=1 / (self.stress.booms[0].years or self.years))
        return economy

    def step_at(self, years: float) -> int:
        """The step, counted from 1, in which a date falls."""
        return math.floor(years * self.steps_per_year + 1e-9) + 1

    def regimes(self) -> dict[int, Regime]:
        """Each regime of the run, by the step in which it takes effect."""
        regime, regimes = self.regime, {1: self.regime}
        for change in sorted(self.regime_changes, key=lambda change: change.at):
            try:
                regime = Regime(**change.regime) if "preset" in change.regime else regime.replace(**change.regime)
            except InputError as error:
                raise InputError(f"in the regime change at {change.at:g} years: {error}") from None
            regimes[self.step_at(change.at)] = regime
        return regimes

    def check(self) -> None:
        """Refuse settings that cannot work together."""
        if self.market.loans == "entry" and self.regime_changes:
            raise InputError(
                'loans = "entry" gives the long run of one regime, so it cannot follow regime_changes: '
                'set loans = "fixed", or compare the regimes'
            )
        if self.steps < 1 or abs(self.steps - self.years * self.steps_per_year) > 0.01:
            raise InputError(
                f"years = {self.years:g} is not a whole number of steps at steps_per_year = {self.steps_per_year}"
            )
        if self.steps > MOST_STEPS:
            raise InputError(f"years times steps_per_year is {self.steps:,} steps, and the limit is {MOST_STEPS:,}")
        if self.importance.extra_shocks and not (self.stress.random_shocks and self.economy.shock_share(self.dt)):
            raise InputError("extra_shocks reweights random shocks, so it needs random_shocks and a shock_rate above 0")
        if len({self.step_at(shock.at) for shock in self.stress.shocks}) < len(self.stress.shocks):
            raise InputError("two scripted shocks fall in one step: move one, or raise steps_per_year")
        if {self.step_at(one.at) for one in self.stress.shocks} & {self.step_at(one.at) for one in self.stress.booms}:
            raise InputError("a scripted boom and a scripted shock fall in one step: move one")
        self.regimes()
