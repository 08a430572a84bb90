"""The state of a running banking system: all that a stage of the step may read or change."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.draws import Keys, keys_for, normal, nth, purpose, subkeys, uniforms
from abm.economy import Economy, Now, is_stratified, stratified_paths
from abm.kinds.cohort import Founding, Scene
from abm.ledger import Ledger
from abm.legacy import Legacy
from abm.preparation.setup import Phase, Setup
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot
from regulators.books import Books, Holdings
from regulators.terms import Places, Standing, places_of

_HIDDEN_RISK = purpose("hidden risk")


class System:
    """Several replications side by side. Arrays over banks are indexed [replication, bank].

    Attributes:
        books: Every bank's balance sheet and this step's flows, as shares of its size.
        holdings: Securities, unrealised losses and what runs have taken.
        population: The banks that the run started with: ids, names and sizes.
        regime: The rules in force.
        now: The economy in this step: `now.crisis`, `now.shock`, `now.boom` and `now.depth`, for each replication.
        step: Counted from 1.
        dt: The length of a step, in years.
    """

    def __init__(self, setup: Setup, replications: Sequence[int], threads: int) -> None:
        self.setup, self.replications, self.threads = setup, replications, threads
        self.settings, self.population, self.script = setup.settings, setup.population, setup.script
        self.step, self.dt = 0, self.settings.dt
        population, sheets, runs = self.population, self.population.sheets, len(replications)
        self.keys = subkeys(keys_for("seed", self.settings.seed).repeat(runs), np.array(replications))
        self.books, self.holdings = Books.empty(runs, population.size), Holdings.empty(runs, len(population))
        paths, self.path_rank = self.keys, np.full(runs, np.nan)
        if is_stratified(self.settings):
            paths, self.path_rank = stratified_paths(self.settings, replications)
        self.economy = Economy(self.settings, paths)
        self.now: Now = self.economy.opening(self.keys)
        self.adopt(setup.phases[1])

        self.failed_share = np.zeros(runs)  # of all assets, in the last step
        self.passed_to_banks = np.zeros(self.books.capital.shape)  # what each closed bank's lenders lost
        self.closed = places_of(self.books.standing == Standing.OPEN)  # in this step
        # Holdings are left untouched, and cost no time, until there are discounts or runs.
        self.has_discounts = bool(self.script.yields.any() or sheets.securities_discount.any())
        self.run_on = np.zeros(self.books.capital.shape, np.bool_)  # funding has fled from this bank
        self.rescued = np.zeros_like(self.run_on)  # in this crisis
        self.public_capital: Floats | None = None  # given in this step, as a share of each bank's size
        self.coming_yield_change = 0.0  # beside the script's
        self.hidden_risk = np.empty(self.books.capital.shape if sheets.doubt.any() else (0, 0))
        self.legacy = Legacy(population, runs, self.dt)
        self.draw_hidden_risk(places_of(np.ones(self.hidden_risk.shape, np.bool_)))

        founding = Founding(sheets.capital, sheets.loans, sheets.risky_share, self.uniform("audit calendar"))
        for cohort in self.phase.cohorts:
            cohort.found(self.scene, founding)
        self.buy_securities(places_of(self.books.standing == Standing.OPEN))
        if self.has_discounts:
            self.holdings.securities_discount[:] = sheets.securities_discount
        self.ledger = Ledger(self)

    @property
    def scene(self) -> Scene:
        return Scene(
            self.books, self.members, self.now, self.threads, self.hidden_risk, self.script.gives_losses(self.step)
        )

    @property
    def insured_by_limit(self) -> float:
        """What insurance_limit adds to the opening insured deposits."""
        sheets, owed = self.population.sheets, self.books.size[0] * (self.books.assets[0] - self.books.capital[0])
        added = np.maximum(owed, 0.0) * (sheets.insured_under(self.regime.insured_up_to) - sheets.insured_share)
        return float(sum(added[cohort.columns].sum() for cohort in self.phase.cohorts if not cohort.owes_only_insured))

    def adopt(self, phase: Phase) -> None:
        self.phase, self.regime, self.profiles, self.members = phase, phase.regime, phase.profiles, phase.members

    def uniform(self, name: str) -> Floats:
        """This step's keyed draw for a named purpose, one for each bank. Every regime meets the same ones."""
        return uniforms(self.now.stream, self.population.key, purpose(name))

    def lose(self, losses: ArrayLike) -> None:
        """Take losses out of open banks' earnings and capital, in plain sight of the regulator.

        Args:
            losses: Shares of each bank's size. One number, one for each bank, or one for each replication and bank.
        """
        losses = np.multiply(losses, self.books.standing == Standing.OPEN)
        self.books.earnings[:] -= losses
        self.books.capital[:] -= losses
        self.books.shown[:] -= losses
        if not self.profiles.fixed_assets.all():  # those borrow to make up for a loss, and the others shrink
            self.books.assets[:] -= losses * ~self.profiles.fixed_assets

    def draw_hidden_risk(self, places: Places) -> None:
        """For banks that have just opened. It is lognormal, with a mean of 1."""
        if self.hidden_risk.size:
            doubt = self.population.sheets.doubt
            _draw_hidden_risk(self.keys, self.population.key, self.books.generation, doubt, places, self.hidden_risk)

    def buy_securities(self, places: Places) -> None:
        """For banks that have just opened."""
        sheets = self.population.sheets
        _buy_securities(self.books, sheets.securities, sheets.other_assets, places, self.holdings.securities)


@hot
def _draw_hidden_risk(
    runs: Keys, banks: Keys, generation: NDArray[np.int32], doubt: Floats, places: Places, risk: Floats
) -> None:
    for number in range(places[0].size):
        r, i = places[0][number], places[1][number]
        luck = normal(nth(runs[r] + banks[i], int(generation[r, i])) + _HIDDEN_RISK)
        risk[r, i] = math.exp(doubt[i] * luck - doubt[i] ** 2 / 2)


@hot
def _buy_securities(books: Books, share: Floats, other_assets: Floats, places: Places, securities: Floats) -> None:
    for number in range(places[0].size):
        r, i = places[0][number], places[1][number]
        liquid = max(books.assets[r, i] - books.loans[r, i] - other_assets[i], 0.0)
        securities[r, i] = books.size[r, i] * share[i] * liquid
