"""Each bank's chance of failing and its fair premium, worked out from its policy and not by sampling."""

from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from abm.kinds.commercial.cohort import CommercialCohort, first_books
from abm.preparation.population import Sheets
from abm.preparation.setup import Setup
from abm.threads import Mapper, in_parallel
from policies.commercial import CommercialPolicy
from policies.commercial.economics import hole
from policies.commercial.horizon import Horizon
from policies.commercial.motion import AUDITED
from policies.economy import CALM, CRISIS
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from regulators.resolution import BAIL_OUT, insurer_share
from regulators.terms import Terms
from scenarios.data.frames import Source
from scenarios.experiments.running.conduct import Findings, conduct
from scenarios.experiments.running.options import Options, shows_options
from scenarios.experiments.running.study import Study
from scenarios.results.opening import Results
from scenarios.spec.files import ScenarioLike, load_scenario
from scenarios.spec.scenario import Scenario

RATINGS = {
    "bank_id": "The file's id",
    "name": "The file's name for the bank",
    "assets": "As the file gives them",
    "capital": "As a share of assets",
    "failure_1y": "The chance that it fails within a year",
    "failure_5y": "The chance that it fails within five years",
    "fair_premium": "The yearly rate on liabilities that pays for the fund's expected loss over five years",
}
LEAST_CHANCE = 1e-12  # below this lies rounding
_YEARS = 5
# A bank's legacy losses lie between two of these, for which its peers' fate is worked out.
_LEGACY_LOSSES = np.array([-0.005, 0, 0.004, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32])


class _Peers(NamedTuple):
    policy: CommercialPolicy
    terms: Terms
    sheets: Sheets
    state: int


@shows_options
def rate(
    scenario: ScenarioLike = None, *, banks: Source | None = None, crisis: bool = False, **options: Unpack[Options]
) -> Results:
    """Rate each bank from its own books. These are a model's figures from public data, not supervisory ratings.

    The table is `results.ratings`.

    Args:
        scenario: A `Scenario`, a file or a bundled name. Its rules and its economy count; its script does not.
        banks: A bank file or DataFrame, in place of the scenario's own banks.
        crisis: A crisis begins in the first step. So it does in a scenario whose script has a shock in the first step.

    Example:
        >>> banks = pd.DataFrame({"name": ["Thin", "Stout"], "assets": 100, "equity": [5, 12], "loans": 65})
        >>> ratings = rate(banks=banks, report=False).ratings
        >>> ratings.nlargest(1, "failure_5y")["name"].item()
        'Thin'
    """
    scenario = load_scenario(scenario)
    scenario = scenario if banks is None else scenario.with_banks(banks)
    if not all(group.cohort is CommercialCohort and not group.agent for group in scenario.banks):
        raise InputError("only commercial banks that follow their solved policy can be rated")
    crisis = crisis or any(scenario.step_at(shock.at) == 1 for shock in scenario.stress.shocks)
    if scenario.market.loans is None:  # a rating is of the bank as it is, not of the long run
        scenario = scenario.set(loans="fixed")

    def body(study: Study, scenario: Scenario) -> Findings:
        study.progress.say("Rating each peer group")
        setup = scenario.prepare(mapper=study.pool.map)
        table = ratings(setup, crisis, study.pool.map)
        notes = list(setup.notes)
        if (
            scenario.stress.given()
            or scenario.contagion.given()
            or scenario.regime_changes
            or not scenario.regime.covers_all
        ):
            notes.append(
                "Ratings hold only what banks foresee: no script, contagion, run on a fragile bank or change of regime."
            )
        if setup.population.sheets.securities_discount.any() and not scenario.regime.mark_to_market:
            notes.append("Ratings leave out unrealised losses on securities. Set mark_to_market = true to count them.")
        return Findings(_summary(table, scenario.name), {"ratings": table}, {"crisis": crisis}, notes=notes)

    return conduct("rate", scenario, {"crisis": crisis}, body, **options)


def ratings(setup: Setup, crisis: bool, mapper: Mapper = in_parallel) -> pd.DataFrame:
    population, phase = setup.population, setup.phases[1]
    policies = [
        (one.policy, terms) for cohort in phase.cohorts for one, terms in zip(cohort.solved, cohort.terms, strict=True)
    ]
    sheets, regime = population.sheets, phase.regime
    liquid = np.maximum(1 - sheets.loans - sheets.other_assets, 0.0)
    marked = np.nan_to_num(liquid * sheets.securities * sheets.securities_discount) * regime.mark_to_market
    # A marked loss cannot be hidden, so one that is large enough closes the bank in the first step.
    doomed = (
        np.maximum(sheets.capital, regime.well_capitalised) - marked
        < phase.profiles.terms["closure"][phase.profiles.policy]
    )
    sheets = sheets._replace(capital=sheets.capital - marked)
    peers = [
        _Peers(policy, terms, Sheets._make(figures[first:last] for figures in sheets), CRISIS if crisis else CALM)
        for (policy, terms), first, last in zip(policies, population.bounds, population.bounds[1:], strict=False)
    ]
    capital, within_one, within_five, capital_at_failure, years_open = np.hstack(mapper(_rate_peers, peers))
    doomed &= marked > 0
    within_one[doomed] = within_five[doomed] = 1 - LEAST_CHANCE
    capital_at_failure[doomed], years_open[doomed] = capital[doomed], setup.settings.dt
    profiles, liabilities = phase.profiles, np.maximum(1 - capital_at_failure, 1e-9)
    claims = profiles.insured_share, profiles.outranked_share, profiles.secured_share
    cost = liabilities * insurer_share(
        hole(capital_at_failure, profiles.resolution_cost) / liabilities, *claims, phase.regime
    )
    table = {
        "bank_id": population.bank_id,
        "name": pd.array(population.name, "string"),
        "assets": population.size,
        "capital": capital,
        "failure_1y": within_one,
        "failure_5y": within_five,
        "fair_premium": within_five
        * cost
        * (profiles.method != BAIL_OUT)
        / (years_open * np.maximum(1 - capital, 0.01)),
    }
    return pd.DataFrame(table).sort_values("bank_id", ignore_index=True)


def _rate_peers(peers: _Peers) -> Floats:
    """[figure, bank]: capital, the two chances, mean capital at failure, and expected years open."""
    policy, sheets, problem = peers.policy, peers.sheets, peers.policy.problem
    capital, loans, share, listed = first_books(policy, peers.terms, sheets.capital, sheets.loans, sheets.risky)
    status = listed * policy.first_problem
    portfolios, weights = policy.books_around(loans * (1 - share), loans * share)
    if not problem.slow_books:
        portfolios = policy.portfolio[CALM, status, AUDITED, policy.cell_of(capital)][:, None]
    place = np.interp(capital, policy.capital, np.arange(policy.capital.size))
    # Periodic audits are staggered, so a bank is equally likely to be anywhere in its cycle.
    cycle = np.where(listed, policy.state_value.shape[1] - policy.first_problem, policy.first_problem)

    def own(table: Floats) -> Floats:
        total = np.zeros(capital.size)
        for waited in range(cycle.max()):
            for cell, weight in ((np.floor(place), 1 - place % 1), (np.ceil(place), place % 1)):
                corners = table[peers.state, (status + waited % cycle)[:, None], portfolios, cell.astype(int)[:, None]]
                total += (waited < cycle) / cycle * weight * (weights * corners).sum(axis=1)
        return total

    horizon, starts = Horizon(policy, peers.state == CRISIS), problem.dt * np.arange(_YEARS * problem.steps_per_year)

    def losses(legacy_loss: float) -> Floats:
        """[step, crisis]. Peers differ in nothing else that matters here."""
        typical = Sheets._make(figures[0] for figures in sheets)._replace(legacy_loss=np.array(legacy_loss))
        return np.array([typical.legacy_losses(start, problem.dt) for start in starts])

    level = np.interp(sheets.legacy_loss, _LEGACY_LOSSES, np.arange(_LEGACY_LOSSES.size))
    odds = np.zeros((2, capital.size))
    for number, legacy_loss in enumerate(_LEGACY_LOSSES):
        if (weight := np.maximum(1 - np.abs(level - number), 0.0)).any():
            chances = [own(horizon.failure(losses(legacy_loss)[:steps])) for steps in (problem.steps_per_year, None)]
            odds += weight * logit(np.clip(chances, LEAST_CHANCE, 1 - LEAST_CHANCE))
    within_one, within_five = np.maximum.accumulate(expit(odds))

    # When a bank fails, and with what capital, varies less with legacy losses. The middle one serves for all.
    usual, foot = losses(float(np.median(sheets.legacy_loss))), policy.capital[0]
    failure = np.maximum(own(horizon.failure(usual)), LEAST_CHANCE)
    above_foot = (own(horizon.capital_above_grid(usual)) / failure).clip(0, policy.capital[-1] - foot)
    years_lost = ((_YEARS - own(horizon.years_open(usual))) / failure).clip(0, _YEARS - problem.dt)
    at_failure = np.where(capital < foot, capital, foot + above_foot)
    return np.vstack([capital, within_one, within_five, at_failure, _YEARS - within_five * years_lost])


def _summary(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Nothing is sampled, so there are no intervals."""
    liabilities = table["assets"] * (1 - table["capital"])
    rows = [
        ("failures_1y", "Expected failures within a year", "count", table["failure_1y"].sum()),
        ("failures_5y", "Expected failures within five years", "count", table["failure_5y"].sum()),
        (
            "fair_premium",
            "Fair premium / liabilities, yearly",
            "share",
            (table["fair_premium"] * liabilities).sum() / max(liabilities.sum(), 1e-300),
        ),
    ]
    summary = pd.DataFrame(rows, columns=["metric", "label", "unit", "value"])
    summary.insert(0, "regime", name)
    return summary.assign(low=np.nan, high=np.nan, thin_tail=False)
