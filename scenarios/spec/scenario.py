"""A scenario: banks, rules and an economy, and how long and how often to run them."""

import collections
import dataclasses
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from abm.contagion.network import Network, core_periphery
from abm.preparation.population import Population
from abm.preparation.script import Path as LossPath
from abm.preparation.script import Script
from abm.preparation.setup import Inputs, Setup, check, make_setup
from abm.settings import Settings
from abm.threads import Mapper, in_parallel
from policies.errors import InputError, prefixed
from policies.parameters import parameter
from regulators import Regime
from regulators.migrations import stamped
from regulators.tiers import size_lines, split_paths
from scenarios.banks import parameters
from scenarios.banks.assembly import assemble, rate_notes
from scenarios.banks.calibration import economy_of_books, preset_of_fit, with_peers
from scenarios.banks.group import Banks
from scenarios.banks.inferred import TYPICAL
from scenarios.banks.sources import source_of
from scenarios.banks.stress import path_for
from scenarios.data.edges import read_edges
from scenarios.data.frames import Source, as_key
from scenarios.data.paths import read_path
from scenarios.data.units import Unit, parse_unit
from scenarios.spec.display import as_html, differences
from scenarios.spec.migrations import migrated
from scenarios.spec.overrides import refuse_misplaced, route

MOST_REPLICATIONS = 1_000_000
MOST_BANK_STEPS = 10**12
MOST_RECORDED = 20_000_000  # rows of banks.parquet in one replication
MOST_LINKS = 50_000_000
_MOST_GROUPS = 100
_LINEAR_WITHIN = 0.0003
# Textbook banks fail so often that weights meant for real ones would swamp every other cost.
_TEXTBOOK_WEIGHTS = {"spillover": 0.2, "loss_spillover": 0.0, "crisis_cost": 0.0}


class Scenario(Settings):
    """Banks, rules and an economy, and how long and how often to run them. Every key has a default.

    A table is a dictionary of its keys. `bankabm list keys` and docs/scenarios.md show those of every table.
    A key that names a file also takes a DataFrame.

    Args:
        banks: A list of groups, each with the keys of `Banks`. By default, the built-in population.
        regime: The keys of `Regime`.
        regime_changes: A list of changes to those rules, each with a date.
        economy: How often booms and crises come, how long they last, and how deep a crisis is.
        market: The loan market, and the weights behind a regime's net cost.
        contagion: Interbank loans, fire sales and panic.
        stress: A script of booms, shocks, runs, failures, losses and yields.
        importance: Importance sampling, for rare losses.

    Example:
        >>> scenario = Scenario(years=10, banks=[{"count": 100}], regime={"preset": "basel3"})
        >>> scenario.set(risk_based=0.13)
        Scenario(years=10.0, regime={'risk_based': 0.13, 'preset': 'basel3'}, banks=[{'count': 100}])
    """

    name: str = parameter("baseline", "Names the output folder, and fills the `regime` column of a run")
    replications: int = parameter(200, "Independent runs", ge=1, le=MOST_REPLICATIONS)
    burn_in: float = parameter(0.0, "Time that summaries leave out, to forget the opening state", "years", ge=0)
    discount_rate: float = parameter(0.03, "For the present value of the insurer's losses", "per year", ge=0, le=1)
    banks: tuple[Banks, ...] = (Banks(),)

    def __init__(self, /, **values: Any) -> None:
        values = migrated(values)
        refuse_misplaced(type(self), values)
        # A key that names a file also takes a DataFrame.
        tables = {name: _as_keys(table) for name, table in values.items() if isinstance(table, dict)}
        super().__init__(**values | tables)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 1 <= len(self.banks) <= _MOST_GROUPS:
            raise InputError(f"banks must list from 1 to {_MOST_GROUPS} groups, not {len(self.banks)}")
        if not self.name.strip() or len(self.name) > 200:
            raise InputError("name must have from 1 to 200 characters")
        needs = [(banks.kind, banks.cohort.steps_needed(banks.own)) for banks in self.banks]
        if "steps_per_year" not in self.model_fields_set:
            self.__dict__["steps_per_year"] = math.lcm(self.steps_per_year, *(need for _, need in needs))
        for kind, need in needs:
            if self.steps_per_year % need:
                raise InputError(
                    f"steps_per_year = {self.steps_per_year} does not suit {kind} banks, which act {need} times "
                    f"a year: use a multiple of {need}"
                )
        self.check()
        if self.market.loans == "entry" and not all(banks.cohort.fits_data for banks in self.banks):
            raise InputError(
                'loans = "entry" needs all banks to be commercial: no other kind responds to the price of loans'
            )
        if self.step_at(min(self.burn_in, self.years)) > self.steps:
            raise InputError(f"burn_in = {self.burn_in:g} leaves nothing of years = {self.years:g}")
        return self

    def __repr_args__(self) -> Iterable[tuple[str, object]]:
        return differences(self).items()

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    def set(self, **changes: Any) -> "Scenario":
        """A copy with keys changed, each given by its own name or, through `**`, by a dotted path."""
        plain, of_tiers = split_paths(changes)
        stops_crises = 0 in (plain.get("shock_rate"), plain.get("economy.shock_rate")) and self.banks[0].is_estimated
        if stops_crises and self.economy.boom_shock_rate == self.estimated()["boom_shock_rate"]:
            plain = {"boom_shock_rate": 0.0, **plain}  # as `completed` would have had it
        scenario = Scenario(**route(self, self.banks, _as_keys(plain)))
        # Tiers are numbered with those of the preset, which fitted banks may have yet to bring.
        return scenario.replace(regime=scenario.completed().regime.replace(**of_tiers)) if of_tiers else scenario

    def regimes(self) -> dict[int, Regime]:
        """Each regime of the run, by the step in which it takes effect."""
        names_a_tier = any(split_paths(change.regime)[1] for change in self.regime_changes)
        if names_a_tier and self.regime.preset is None and any(banks.is_estimated for banks in self.banks):
            return self.completed().regimes()
        return super().regimes()

    def with_banks(self, file: Source) -> "Scenario":
        """The first group of banks comes from this file or DataFrame instead, and keeps its other keys."""
        return self.replace(banks=[self.banks[0].replace(file=file), *self.banks[1:]])

    @property
    def has_market(self) -> bool:
        """Whether loan rates respond to the rules. They do for fitted banks, outside a stress test."""
        if self.market.loans:
            return self.market.loans == "entry"
        scripted = self.stress.events or self.stress.path or self.stress.static or self.regime_changes
        return not scripted and all(banks.is_estimated for banks in self.banks)

    @property
    def usual_regime(self) -> Regime:
        """The regime of the fit: the one that banks are used to. For textbook banks, the default rules."""
        return Regime(preset=next(iter(self._presets_of_fit()), None))

    def _presets_of_fit(self) -> list[str]:
        """That of the most assets first."""
        assets: dict[str, float] = collections.defaultdict(float)
        for banks in self.banks:
            if banks.needs_fit or banks.peers:
                assets[preset_of_fit(banks)] += (
                    banks.count * banks.size if banks.count else source_of(banks).table["assets"].sum()
                )
        return sorted(assets, key=lambda preset: (-assets[preset], preset))

    @property
    def unit(self) -> Unit | None:
        """Of its amounts, if all of its banks agree on one."""
        units = {parse_unit(banks.unit) if banks.count else source_of(banks).unit for banks in self.banks}
        return units.pop() if len(units) == 1 else None

    def estimated(self) -> dict[str, float]:
        """The system-wide parameters: those of its first fitted banks."""
        fitted = next((banks for banks in self.banks if banks.is_estimated), None)
        return fitted.estimated() if fitted else parameters.values() | _TEXTBOOK_WEIGHTS

    def completed(self) -> "Scenario":
        """With the defaults that depend on its files.

        Fitted banks live under the regime of their fit, and any rules that name no preset are changes to it. They
        live in the estimated economy, but for the keys that are given. A stress path sets the length of the run.
        """
        found: dict[str, object] = {}
        if any(banks.is_estimated for banks in self.banks):
            found |= self._for_fitted_banks()
        if self.stress.path and "years" not in self.model_fields_set:
            end = read_path(self.stress.path).time[-1]
            found["years"] = math.ceil(end * self.steps_per_year - 0.01) / self.steps_per_year
        return self.replace(**found) if found else self

    def _for_fitted_banks(self) -> dict[str, object]:
        found: dict[str, object] = {}
        if self.regime.preset is None:
            found["regime"] = self.regime.replace(preset=self.usual_regime.preset)
        given, estimated = self.economy.given(), parameters.of_the_economy(self.estimated())
        if given.get("shock_rate") == 0:  # that has always meant no crises at all
            estimated["boom_shock_rate"] = 0.0
        if estimated.keys() - given.keys():
            found["economy"] = self.economy.replace(**estimated | given)
        if self.importance.stratify is None:
            found["importance"] = self.importance.replace(stratify=True)
        market = {"linear_within": _LINEAR_WITHIN, "audit_cost": self.estimated()["audit_cost"]}
        given = {name: value for name, value in self.market.given().items() if value is not None}
        if market.keys() - given.keys():
            found["market"] = self.market.replace(**market | given)
        # Any other amount of the user's is in the unit that these banks have without a size.
        amounts = self.regime.opening_fund, self.regime.bailout_size, self.contagion.network
        if all(banks.like and not banks.given().keys() & {"size", "unit"} for banks in self.banks) and not any(amounts):
            found["banks"] = [
                banks.replace(size=TYPICAL["like"][banks.like]["assets"], unit="thousand dollars")
                for banks in self.banks
            ]
        return found

    def validate_in_full(self) -> tuple[Population, Network | None, list[str]]:
        """Read the files and raise every objection that needs no solving."""
        inputs, notes = self.completed()._inputs()
        check(inputs)
        return inputs.population, inputs.network if self.contagion.network else None, notes

    def calibrated(self, mapper: Mapper = in_parallel) -> "Scenario":
        """The scenario with its peer groups fitted, and so fixed whatever is changed afterwards."""
        scenario = self.completed()
        if not any(banks.needs_fit for banks in self.banks):
            return scenario
        return scenario.replace(banks=[with_peers(banks, scenario, mapper) for banks in scenario.banks])

    def prepare(self, label: str | None = None, frozen: Setup | None = None, mapper: Mapper = in_parallel) -> Setup:
        """Read, fit and solve everything that a model needs."""
        if any(banks.needs_fit for banks in self.banks):
            self.validate_in_full()
        inputs, notes = self.calibrated(mapper)._inputs()
        setup = make_setup(label or self.name, inputs, frozen, mapper)
        return dataclasses.replace(setup, notes=(*notes, *setup.notes))

    def _inputs(self) -> tuple[Inputs, list[str]]:
        regimes = [*self.regimes().values(), self.usual_regime]
        population, notes = assemble(self.banks, size_lines(tier for regime in regimes for tier in regime.tiers))
        self._check_size(population)
        keys = {name: getattr(self, name) for name in Settings.model_fields}
        settings = Settings(**keys | {"economy": economy_of_books(self.economy, self.banks)})
        if len(presets := self._presets_of_fit()) > 1:
            notes.append(
                f"The groups of banks were fitted under different rules: {' and '.join(presets)}. The loan market, and "
                f"a regime that names no preset, go by {presets[0]}, under which most assets were fitted."
            )
        inputs = Inputs(
            settings=settings,
            population=population,
            network=self._read_network(population, notes)
            or core_periphery(population.size, population.key, self.contagion, self.seed),
            script=Script(settings, population, self._read_path(population, notes)),
            usual_regime=self.usual_regime if self.has_market else None,
        )
        return inputs, notes + self._late_events()

    def _check_size(self, population: Population) -> None:
        if (work := len(population) * self.steps * self.replications) > MOST_BANK_STEPS:
            raise InputError(
                f"banks times steps times replications is {work:.2g}, and the limit is {MOST_BANK_STEPS:.0e}"
            )
        if self.record_banks and len(population) * (self.steps // self.record_banks) > MOST_RECORDED:
            raise InputError(
                f"record_banks would keep more than {MOST_RECORDED:,} rows of one replication: "
                "set it to n, to record every n-th step"
            )
        if self.record_banks > self.steps:
            raise InputError(f"record_banks = {self.record_banks} would record none of the run's {self.steps} steps")
        if self.contagion.interbank and len(population) * self.contagion.links > MOST_LINKS:
            raise InputError(f"banks times links is above the limit of {MOST_LINKS:,}")

    def _read_path(self, population: Population, notes: list[str]) -> LossPath | None:
        if self.stress.path is None:
            return None
        path = read_path(self.stress.path)
        estimates = next((banks.estimates for banks in self.banks if banks.is_estimated), None)
        losses, assumed = path_for(path, population, self.estimated(), parameters.histories(estimates))
        notes += [prefixed(f"{Path(self.stress.path).name}: ", note) for note in (*path.notes, *assumed)]
        if path.rate is not None:
            notes += [note for banks in self.banks if banks.cohort.fits_data for note in rate_notes(banks)]
        return losses

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, as plain tables and lists."""
        values = self.model_dump(exclude={"banks"}, warnings=False)
        values["banks"] = [banks.resolved() for banks in self.banks]
        return stamped(_without_unset({"name": self.name} | values))

    def _read_network(self, population: Population, notes: list[str]) -> Network | None:
        if self.contagion.network is None:
            return None
        path = Path(self.contagion.network)
        known = pd.DataFrame({name: getattr(population, name) for name in ("bank_id", "name", "code")})
        files = [source_of(banks) for banks in self.banks if banks.count is None]
        edges = read_edges(path, known, files[0].unit if files else None, files)
        network = Network.of(edges.lender, edges.borrower, edges.amount, len(population))
        lent = np.bincount(edges.lender, edges.amount, len(population))
        for verb, amounts in (("borrows", network.debt), ("lends", lent)):
            if (too_much := np.flatnonzero(amounts > population.size)).size:
                bank = too_much[0]
                raise InputError(
                    f"{path}: bank {population.bank_id[bank]} {verb} {amounts[bank]:,.6g}, more than its assets of "
                    f"{population.size[bank]:,.6g}. Amounts must be in the units of the bank file"
                )
        notes += [prefixed(f"{path.name}: ", note) for note in edges.notes]
        return network

    def _late_events(self) -> list[str]:
        events = (*self.stress.events, *self.regime_changes)
        late = sorted({event.at for event in events if self.step_at(event.at) > self.steps})
        return [f"The run ends before what is scripted for year {', '.join(f'{at:g}' for at in late)}."] if late else []


def ready_for(scenario: Scenario, keys: Iterable[str]) -> Scenario:
    """Before an experiment sets these keys. If one is an amount, banks with `like` keep the unit that it is in."""
    if not any(key.rpartition(".")[2] in ("opening_fund", "bailout_size", "network") for key in keys):
        return scenario
    return scenario.replace(banks=[banks.replace(size=banks.size) if banks.like else banks for banks in scenario.banks])


def _as_keys(values: dict[str, Any]) -> dict[str, Any]:
    return {name: as_key(value) for name, value in values.items()}


def _without_unset(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_unset(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_without_unset(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
