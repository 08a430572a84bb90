"""The Mesa model of a banking system."""

import itertools
from collections.abc import Sequence
from typing import Any, Protocol

import mesa
import numpy as np
import pandas as pd
from mesa.agent import AgentSet

from abm.bank import Bank
from abm.books import Books
from abm.contagion.cascade import MOST_ROUNDS, Exposure, Outcome, settle
from abm.draws import keys_for, purpose, subkeys, uniforms
from abm.economy import Economy
from abm.kinds.cohort import Members
from abm.preparation.setup import Phase, Setup, make_phase
from abm.recording.recorder import Recorder
from abm.recording.tally import closed_places
from abm.roster import Roster
from abm.settings import Shock
from abm.threads import cores
from policies.errors import ConvergenceError
from policies.numerics.gaussian import Floats
from regulators import DepositInsurer, Regime, Regulator
from regulators.resolution import BAIL_OUT, method_for


class Preparable(Protocol):
    """A `scenarios.Scenario`, or the `Setup` that it prepares."""

    def prepare(self) -> Setup: ...


class BankingModel(mesa.Model):
    """Banks on their optimal policies, under a regulator and a deposit insurer.

    The state of banks lives in `books`, and `banks` are views of it. Given a range of replications, the model
    carries them side by side, which spreads Python's cost of a step over more banks and changes no result.
    """

    def __init__(
        self,
        scenario: Preparable,
        replication: int | range = 0,
        *,
        regulator: type[Regulator] = Regulator,
        threads: int | None = None,
    ) -> None:
        if not hasattr(scenario, "prepare"):
            raise TypeError(f"a model needs a Scenario, not {scenario!r}: see scenarios.load_scenario")
        self.setup = setup = scenario.prepare()
        self.settings, self.population, self.script = setup.settings, setup.population, setup.script
        self.replications: Sequence[int] = replication if isinstance(replication, range) else [replication]
        self._keys = subkeys(
            keys_for("seed", setup.settings.seed).repeat(len(self.replications)), np.array(self.replications)
        )
        self._agent_ids = itertools.count(1)
        super().__init__(rng=int(self._keys[0]))

        self.dt, self.threads = self.settings.dt, threads or cores()
        self.books = Books.empty(len(self.replications), len(self.population))
        bounds = self.population.bounds
        self.policy_of = np.repeat(np.arange(bounds.size - 1, dtype=np.int32), np.diff(bounds))
        self.members = Members(self.population.peer, self.population.key, bounds[1:][self.policy_of])
        self.roster = Roster(self)
        self.economy = Economy(self.settings, len(self.replications))
        self._stream, self._fright = self._keys, np.zeros(len(self.replications))
        self._passed = np.zeros(self.books.capital.shape)
        self._adopt(setup.phases[1])
        for cohort in self.cohorts:
            cohort.found(self)
        self.recorder = Recorder(self)
        self.regulator = regulator(self)
        self.insurer = DepositInsurer(self, self.recorder.opening["insured_deposits"])

    def step(self) -> None:
        self._move_economy()
        for cohort in self.cohorts:
            cohort.earn(self)
        self.insurer.assess()
        self.script.fail(self.steps, self.books, self.fixed_assets)
        self.regulator.step()
        for cohort in self.cohorts:
            cohort.decide(self)
        self.recorder.count_flows()
        self._spread_losses()
        self._resolve()
        self.running = self.steps < self.settings.steps

    @property
    def banks(self) -> AgentSet:
        """The open banks."""
        return self.agents.select(agent_type=Bank)

    @property
    def year(self) -> float:
        """Years since the start."""
        return self.steps * self.dt

    @property
    def notes(self) -> tuple[str, ...]:
        """Rules in force that do not reach some of the banks, and the like."""
        return self._phase.notes

    def tables(self) -> dict[str, pd.DataFrame]:
        """`system`, `failures` and, on request, `banks`, for the steps so far."""
        return {name: table.to_pandas() for name, table in self.recorder.tables().items()}

    def change_regime(self, regime: Regime) -> None:
        """Banks re-optimise, and follow their new policies from the next step on."""
        self._adopt(make_phase(self.settings, regime, self.population, self._phase))
        self.recorder.adopt_terms()

    def strike(self, severity: float | None = None, crisis_years: float | None = None) -> None:
        """Let a shock strike in the next step."""
        self.economy.strike(self.steps + 1, Shock(severity=severity, crisis_years=crisis_years))

    def uniform(self, name: str) -> Floats:
        """This step's keyed draw for a named purpose, one for each entry of the books."""
        return uniforms(self._stream, self.population.key, purpose(name))

    def _adopt(self, phase: Phase) -> None:
        self._phase, self.regime, self.cohorts, self.terms = phase, phase.regime, phase.cohorts, phase.terms
        population = self.population
        only_insured = np.array([cohort.owes_only_insured for cohort in phase.cohorts])[population.group]
        self.insured_share = np.where(only_insured, 1.0, population.insured_share)
        self.fixed_assets = phase.terms["fixed_assets"][self.policy_of]
        self.interbank_debt = self.setup.network.debt
        assumed = np.array([cohort.always_assumed for cohort in phase.cohorts])[population.group]
        self.method = method_for(population.size, assumed, phase.regime)
        self.runnable = (1 - self.insured_share) * ((self.method != BAIL_OUT) & (not phase.regime.covers_all))

    def _move_economy(self) -> None:
        if self.steps > 1 and self.steps in self.setup.phases:
            self._adopt(self.setup.phases[self.steps])
            self.recorder.adopt_terms()
        self._stream = subkeys(self._keys, np.full(self._keys.size, self.steps))
        self.now = self.economy.step(self.steps, self._stream, self._fright)

    def _spread_losses(self) -> None:
        contagion, network, totals = self.settings.contagion, self.setup.network, self.recorder.totals
        if not (network.amount.size or contagion.price_impact or contagion.panic or self.settings.stress.runs):
            return
        exposure = Exposure(self.population.size, self.insured_share, self.method, self.policy_of, self.terms)
        outcome = Outcome(self._passed, totals["price"], totals["fire_sale_loss"])
        if not settle(self.books, exposure, network, contagion.price_impact, outcome):
            raise ConvergenceError(f"contagion had not settled after {MOST_ROUNDS:,} rounds in step {self.steps}")

    def _resolve(self) -> None:
        recorder, totals = self.recorder, self.recorder.totals
        closed = closed_places(self.books.standing)
        recorder.snapshot()
        self.roster.retire(closed)
        recorder.count_failures(closed, self.insurer.resolve(closed, self._passed[closed]))
        failed_assets = np.bincount(closed[0], self.population.size[closed[1]], totals.size)
        self._fright = self.settings.contagion.panic * failed_assets / self.population.size.sum()

        for cohort in self.cohorts:
            cohort.reopen(self, totals["entry_capital"])
        self.roster.expect_newcomers()
        recorder.count_stocks()
        self.insurer.settle(totals["premiums"], totals["insurer_loss"], totals["insured_deposits"])
        recorder.close_step()

    # Mesa's registry, with the banks' agents made on first sight.

    @property
    def agents(self) -> AgentSet:
        self.roster.fill()
        return super().agents

    @property
    def agents_by_type(self) -> dict[type, AgentSet]:
        self.roster.fill()
        return dict(super().agents_by_type)

    @property
    def agent_types(self) -> list[type]:
        return list(self.agents_by_type)

    def remove_all_agents(self) -> None:
        self.running = False
        super().remove_all_agents()

    def register_agent(self, agent: Any) -> None:
        super().register_agent(agent)
        # Mesa 3.3 counts ids in a class-level table, which would keep this model alive for good.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        agent.unique_id = next(self._agent_ids)
