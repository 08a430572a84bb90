"""The Mesa model of a banking system."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import mesa
import pandas as pd
from mesa.agent import AgentSet

from abm import stages as standard
from abm.bank import Bank, Roster
from abm.batching import Collector, Randomness, batch_iteration, seed_from
from abm.economy import Now
from abm.funding.rescues import rescue
from abm.funding.runs import meet_runs
from abm.funding.yields import move_yields
from abm.kinds.cohort import Cohort
from abm.preparation.setup import Setup, make_phase
from abm.recorder import Recorder
from abm.settings import Boom, Shock
from abm.stages import Stage
from abm.system import System
from abm.threads import cores
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.records import Records
from regulators import DepositInsurer, Regime, Regulator
from regulators.terms import Flags

_LARGEST_YIELD_CHANGE = 0.2


class Preparable(Protocol):
    """A `scenarios.Scenario`, or the `Setup` that it prepares."""

    def prepare(self) -> Setup: ...


def _prepared(scenario: Preparable, keys: Mapping[str, object]) -> Setup:
    if not hasattr(scenario, "prepare"):
        # batch_run takes a bare Scenario for a list of its keys.
        hint = "give batch_run a list, [scenario]" if isinstance(scenario, tuple) else "see bankabm.load_scenario"
        raise TypeError(f"a model needs a Scenario, not {scenario!r}: {hint}")
    if not keys:
        return scenario.prepare()
    if not hasattr(scenario, "set"):
        raise TypeError(f"a prepared scenario is fixed: give the Scenario itself to change {', '.join(keys)}")
    return scenario.set(**keys).prepare()


class BankingModel(mesa.Model):
    """Banks on their optimal policies, under a regulator and a deposit insurer.

    The state of banks lives in `system`, and `banks` are views of it.

    Args:
        scenario: A `Scenario`.
        replication: Which draws to meet. Given a range, the model carries those replications side by side, which
            is quicker and changes no result.
        regulator: A subclass of `Regulator` with your own rule for audits.
        threads: How many to use. By default, every core.
        stages: Your own stages of the step.
        rng: Mesa's name for the scenario's `seed`. It may also be a NumPy generator. None keeps the scenario's.
        **keys: Changes to the scenario, as for `Scenario.set`. So `mesa.batch_run` can vary any key, and `seed`.
            Without a seed, its iteration n is replication n.

    Example:
        >>> model = BankingModel(Scenario(years=5, banks=[{"count": 100}]), leverage=0.08)
        >>> model.run_model()
        >>> len(model.datacollector.get_model_vars_dataframe())  # a row for each quarter
        20
    """

    def __init__(
        self,
        scenario: Preparable,
        replication: int | range = 0,
        *,
        regulator: type[Regulator] = Regulator,
        threads: int | None = None,
        stages: Sequence[Stage] = (),
        rng: Randomness | None = None,
        **keys: object,
    ) -> None:
        if keys.get("seed") is not None and rng is not None:
            raise InputError("give seed or rng, not both")
        if (seed := keys.pop("seed", None)) is not None or rng is not None:
            keys["seed"] = seed if rng is None else seed_from(rng)
        elif iteration := batch_iteration():
            if replication != 0:
                raise InputError("batch_run's iterations are replications: give iterations or replication, not both")
            replication = iteration
        self._keys = keys
        self.setup = setup = _prepared(scenario, keys)
        self.replications: Sequence[int] = replication if isinstance(replication, range) else [replication]
        self.system = system = System(setup, self.replications, threads or cores())
        self._agent_ids = itertools.count(1)
        super().__init__(rng=int(system.keys[0]))

        self.settings, self.population, self.dt = setup.settings, setup.population, system.dt
        self.books, self.economy = system.books, system.economy
        self.roster, self.recorder = Roster(self), Recorder(system)
        self.regulator = regulator(self)
        self.insurer = DepositInsurer(self, system.ledger.opening["insured_deposits"])
        self.stages = standard.with_extra(self._standard_stages(), stages)

    def _standard_stages(self) -> dict[str, Callable[[System], object]]:
        return {
            "economy": standard.move_economy,
            "earn": standard.earn,
            "legacy losses": standard.take_legacy_losses,
            "stress path": standard.take_scripted_losses,
            "yields": move_yields,
            "runs": meet_runs,
            "surcharges": lambda _: self.insurer.assess(),
            "scripted failures": standard.fail_by_script,
            "rescues": rescue,
            "audit": lambda _: self.regulator.step(),
            "decide": self._decide,
            "contagion": standard.spread_losses,
            "count": standard.count_flows,
            "record banks": self.recorder.note_banks,
            "resolve": self._resolve,
            "entry": standard.open_successors,
            "fund": self._settle_fund,
            "record": self.recorder.note_totals,
        }

    def step(self) -> None:
        """Go through `stages` once."""
        self.system.step = self.steps
        for stage in self.stages:
            stage.act(self.system)
        self.roster.expect_newcomers()
        self.running = self.steps < self.settings.steps

    @functools.cached_property
    def datacollector(self) -> mesa.DataCollector:
        """The `system` table, with `total_failures` and `total_insurer_loss` so far. You can assign your own."""
        return Collector(self.system, self.recorder, self._keys)

    @property
    def banks(self) -> AgentSet:
        """The open banks."""
        return self.agents.select(agent_type=Bank)

    @property
    def year(self) -> float:
        """Years since the start."""
        return self.steps * self.dt

    @property
    def regime(self) -> Regime:
        """The rules in force."""
        return self.system.regime

    @property
    def loan_spread(self) -> float:
        """What the loan market adds to the yearly rate on loans under the rules in force, in the long run."""
        return self.system.phase.loan_spread

    @property
    def cohorts(self) -> tuple[Cohort, ...]:
        """Each group of banks, with its solved policies."""
        return self.system.phase.cohorts

    @property
    def now(self) -> Now:
        """The economy in this step."""
        return self.system.now

    @property
    def terms(self) -> Records:
        """How the banks of each policy are supervised and resolved."""
        return self.system.profiles.terms

    @property
    def fixed_assets(self) -> Flags:
        """[bank]: it makes up for a loss by borrowing, and does not shrink."""
        return self.system.profiles.fixed_assets

    @property
    def notes(self) -> tuple[str, ...]:
        """Rules in force that do not reach some of the banks, and the like."""
        return self.system.phase.notes

    def tables(self) -> dict[str, pd.DataFrame]:
        """`system`, `failures` and, on request, `banks`, for the steps so far."""
        return {name: table.to_pandas() for name, table in self.recorder.tables().items()}

    def change_regime(self, regime: Regime) -> None:
        """Banks re-optimise, and follow their new policies from the next step on."""
        self.system.adopt(make_phase(self.setup, regime, self.system.phase))

    def strike(
        self, severity: float | None = None, crisis_years: float | None = None, depth: float | None = None
    ) -> None:
        """Let a shock strike in the next step.

        Args:
            severity: In standard deviations; 0 is the median shock. By default, it is drawn.
            crisis_years: How long the crisis lasts, at that severity. By default, it ends by chance.
            depth: One of the economy's `depths`. By default, that of the usual crisis.
        """
        self.economy.strike(self.steps + 1, Shock(severity=severity, crisis_years=crisis_years, depth=depth))

    def start_boom(self, years: float | None = None) -> None:
        """Let a boom start in the next step. The economy must be one that has booms.

        Args:
            years: How long it lasts, unless a shock ends it. By default, it ends by chance.
        """
        self.economy.strike(self.steps + 1, Boom(years=years))

    def move_yields(self, change: float) -> None:
        """Let yields change for good in the next step, which banks do not foresee. 0.02 is a rise of two points."""
        if not abs(change) <= _LARGEST_YIELD_CHANGE:
            raise InputError(f"change = {change} is not allowed: it must be within {_LARGEST_YIELD_CHANGE} of zero")
        self.system.coming_yield_change += change
        self.system.has_discounts = True

    def uniform(self, name: str) -> Floats:
        """This step's keyed draw for a named purpose, one for each entry of the books."""
        return self.system.uniform(name)

    def _decide(self, system: System) -> None:
        for group, cohort in zip(system.population.groups, system.phase.cohorts, strict=True):
            if group.agent is None and not (system.settings.stress.static and cohort.fits_data):
                cohort.decide(system.scene)
                continue
            system.books.payout[:, group.columns] = system.books.issue_cost[:, group.columns] = 0.0
            for bank in self.roster.open_in(group.columns) if group.agent else ():
                bank.take_turn()

    def _resolve(self, system: System) -> None:
        self.roster.retire(system.closed)
        record = self.insurer.resolve(system.closed, system.passed_to_banks[system.closed])
        system.ledger.count_failures(system, system.closed, record)
        self.recorder.note_failures(system.closed, record)

    def _settle_fund(self, system: System) -> None:
        totals, insurer = system.ledger.totals, self.insurer
        insurer.settle(totals["premiums"], totals["insurer_loss"], totals["insured_deposits"])
        totals["fund"], totals["treasury_loan"] = insurer.fund, insurer.treasury_loan
        totals["reserve_ratio"], totals["surcharges"] = insurer.reserve_ratio, insurer.surcharges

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

    def register_agent(self, agent: mesa.Agent) -> None:
        super().register_agent(agent)
        # Mesa 3.3 counts ids in a class-level table, which would keep this model alive for good.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        agent.unique_id = next(self._agent_ids)
