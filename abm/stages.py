"""The stages of a step. Each is a function of the `System`, and `BankingModel` lists them in order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from abm.contagion.cascade import MOST_ROUNDS, Settlement, blame_runs, settle
from abm.draws import purpose, subkeys, uniforms
from abm.kinds.commercial.breaches import LEVERAGE, RISK_BASED, RULES
from abm.kinds.commercial.cohort import CommercialCohort
from abm.system import System
from policies.errors import ConvergenceError, InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot
from policies.parameters import unknown
from regulators.terms import Flags, Places, Standing, places_of


class Stage(NamedTuple):
    """One part of a step.

    Attributes:
        name: What `after`, and `BankingModel.stages`, call it.
        act: A function of the `System`. To run on a cluster, define it at the top of a module.
        after: The stage that it follows. By default, it comes between earning and the audit.
    """

    name: str
    act: Callable[[System], object]
    after: str = "earn"


def with_extra(standard: dict[str, Callable[[System], object]], extra: Sequence[Stage]) -> list[Stage]:
    stages = [Stage(name, act, "") for name, act in standard.items()]
    for stage in extra:
        if not isinstance(stage, Stage):
            raise InputError(f"stages must be a list of Stage(name, function), not of {stage!r}")
        names = [one.name for one in stages]
        if stage.name in names:
            raise InputError(f"there is a stage named {stage.name!r} already")
        if stage.after not in names:
            raise InputError(unknown("stage", stage.after, names))
        place = names.index(stage.after) + 1
        while place < len(stages) and stages[place].after:  # a user's stages keep their order
            place += 1
        stages.insert(place, stage)
    return stages


def move_economy(system: System) -> None:
    if system.step > 1 and system.step in system.setup.phases:
        system.adopt(system.setup.phases[system.step])
    system.now = system.economy.step(system.step, subkeys(system.keys, np.full(system.keys.size, system.step)))
    system.ledger.open_step()
    for name in ("crisis", "shock", "boom", "depth"):
        system.ledger.totals[name] = getattr(system.now, name)


def earn(system: System) -> None:
    for cohort in system.phase.cohorts:
        cohort.earn(system.scene)


def take_legacy_losses(system: System) -> None:
    """A stress path gives the crisis's losses itself."""
    depth = system.now.depth * (not any(system.script.gives_losses(system.step)))
    system.legacy.charge(system.books, system.hidden_risk, system.now, depth)


def take_scripted_losses(system: System) -> None:
    """Banks differ around a stress path's rates by their own luck, which is drawn anew each year."""
    scene = system.scene
    if not any(scene.scripted_losses):
        return
    rates = system.script.loss_rates(system.step)
    year = np.full(system.keys.size, (system.step - 1) // system.settings.steps_per_year)
    luck = ndtri(uniforms(subkeys(system.keys, year), system.population.key, purpose("luck on a stress path")))
    for cohort in system.phase.cohorts:
        if isinstance(cohort, CommercialCohort):
            losses = cohort.scripted_losses(scene, (rates[:, :-1].sum(axis=1), rates[:, -1]), luck)
            losses *= (system.books.standing == Standing.OPEN) * (scene.hidden_risk if scene.hidden_risk.size else 1.0)
            system.books.loan_losses[:] += losses * system.books.size
            system.lose(losses)


def fail_by_script(system: System) -> None:
    books = system.books
    for step, banks, loss in system.script.failures:
        if step == system.step:
            struck = np.zeros(books.standing.shape, np.bool_)
            struck[:, banks] = books.standing[:, banks] != Standing.VACANT
            books.standing[struck] = Standing.OPEN  # it takes the loss even if it has just closed for another reason
            system.lose(loss * struck)
            books.standing[struck] = Standing.SCRIPTED


def spread_losses(system: System) -> None:
    contagion, network, totals = system.settings.contagion, system.setup.network, system.ledger.totals
    if network.amount.size or contagion.price_impact:
        outcome = Settlement(system.passed_to_banks, np.empty(totals.size), np.empty(totals.size))
        if not settle(system.books, system.holdings, system.profiles, network, contagion.price_impact, outcome):
            raise ConvergenceError(f"contagion had not settled after {MOST_ROUNDS:,} rounds in step {system.step}")
        totals["price"], totals["fire_sale_loss"] = outcome.price, outcome.marked_down
    elif system.run_on.any():
        blame_runs(system.books, system.profiles, places_of(system.run_on))


def count_flows(system: System) -> None:
    if system.public_capital is not None:
        system.books.payout[:] -= system.public_capital
        system.public_capital = None
    system.ledger.count_flows(system)
    if system.settings.stress.static or system.settings.stress.path:
        broken = breaches(system)
        system.ledger.below_minimum |= (broken[LEVERAGE] | broken[RISK_BASED]) & (system.books.generation == 0)
    closed = (system.books.standing > Standing.OPEN.value) & (system.books.standing < Standing.ASSUMED.value)
    system.closed = places_of(closed)


def breaches(system: System) -> Flags:
    """[rule, replication, bank]: the rules that commercial banks now break."""
    broken = np.zeros((len(RULES), *system.books.capital.shape), np.bool_)
    for cohort in system.phase.cohorts:
        if isinstance(cohort, CommercialCohort):
            cohort.find_breaches(system.scene, broken)
    return broken


def open_successors(system: System) -> None:
    size, closed = system.population.size, system.closed
    system.failed_share = np.bincount(closed[0], size[closed[1]], system.keys.size) / size.sum()
    for cohort in system.phase.cohorts:
        cohort.reopen(system.scene, system.settings.entry, system.ledger.totals["entry_capital"])
    _clear((*system.holdings, system.legacy.onset), (system.run_on, system.rescued), closed)
    system.buy_securities(closed)
    system.draw_hidden_risk(closed)
    system.ledger.count_stocks(system)


@hot
def _clear(amounts: tuple[Floats, ...], flags: tuple[Flags, ...], places: Places) -> None:
    for number in range(places[0].size):
        place = places[0][number], places[1][number]
        for held in amounts:
            held[place] = 0.0
        for flag in flags:
            flag[place] = False
