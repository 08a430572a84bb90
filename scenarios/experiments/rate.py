"""Each bank's chance of failing and its fair premium, worked out from its policy and not by sampling."""

import math
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from abm.columns import Column, picked
from abm.kinds.commercial.cohort import CommercialCohort, first_books
from abm.preparation.population import Sheets
from abm.preparation.setup import Setup
from abm.threads import Mapper, in_parallel
from policies.commercial import CommercialPolicy, CommercialProblem
from policies.commercial.economics import hole
from policies.commercial.horizon import Horizon
from policies.economy import CALM
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from regulators.resolution import BAIL_OUT, insurer_share
from regulators.terms import Terms
from scenarios.data.frames import Source
from scenarios.experiments.running.conduct import Findings, conduct
from scenarios.experiments.running.founders import BANK_SUMMARY, named
from scenarios.experiments.running.options import Options, shows_options
from scenarios.experiments.running.study import Study
from scenarios.results.opening import Results
from scenarios.spec.files import ScenarioLike, load_scenario
from scenarios.spec.scenario import Scenario

RATINGS = {
    **picked(BANK_SUMMARY, "bank_id name assets capital"),
    "failure_1y": Column("The chance that it fails within a year", "ratio"),
    "failure_5y": Column("The chance that it fails within five years", "ratio"),
    "fair_premium": Column(
        "The yearly rate on liabilities that pays for the fund's expected loss over five years", "ratio"
    ),
    **picked(BANK_SUMMARY, "holding_company book_equity"),
}
LEAST_CHANCE = 1e-12  # below this lies rounding
_YEARS = 5
# A bank's legacy losses lie between two of these, for which its peers' fate is worked out.
_LEGACY_LOSSES = np.array([-0.005, 0, 0.004, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32])
# So do its loan losses, as a multiple of its peers'.
_LOSS_SCALES = np.array([0.2, 0.6, 1, 1.6, 3, 6])
_MIX_SCALES = np.array([0.3, 1, 2.5, 8])  # fewer, since every pair of one in calm and one in a crisis may be needed
_DOUBTS, _DOUBT_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_ONSETS, _ONSET_WEIGHTS = np.array([-0.15, 1.3, 2.0, 2.6]), np.array([0.82, 0.132, 0.039, 0.009])  # a normal's bad tail
_SHORTFALLS, _SHORTFALL_WEIGHTS = np.polynomial.laguerre.laggauss(12)


class _Peers(NamedTuple):
    policy: CommercialPolicy
    terms: Terms
    sheets: Sheets
    state: int


@shows_options
def rate(
    scenario: ScenarioLike = None,
    *,
    banks: Source | None = None,
    crisis: bool = False,
    state: str | None = None,
    **options: Unpack[Options],
) -> Results:
    """Rate each bank from its own books. These are a model's figures from public data, not supervisory ratings.

    The table is `results.ratings`.

    Args:
        scenario: A `Scenario`, a file or a bundled name. Its rules and its economy count; its script does not.
        banks: A bank file or DataFrame, in place of the scenario's own banks.
        crisis: A crisis begins in the first step. So it does in a scenario whose script has a shock in the first step.
        state: Or the state to start in: "calm", "boom", "crisis" or one such as "crisis of depth 2". By default,
            that of the books.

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
    if crisis and state not in (None, "crisis"):
        raise InputError(f'crisis = true is the same as state = "crisis", so it cannot go with state = {state!r}')
    state = _first_state(scenario.completed(), "crisis" if crisis else state)
    if scenario.market.loans is None:  # a rating is of the bank as it is, not of the long run
        scenario = scenario.set(loans="fixed")

    def body(study: Study, scenario: Scenario) -> Findings:
        study.progress.say("Rating each peer group")
        setup = scenario.prepare(mapper=study.map)
        law = setup.settings.law
        start = state or law.opening_state or "calm"
        table = ratings(setup, law.state_named(start), study.map)
        notes = list(setup.notes)
        scripted = scenario.stress.given() or scenario.regime_changes
        if scripted or scenario.contagion.given() or not scenario.regime.promises_all:
            notes.append(
                "Ratings hold only what banks foresee: no script, contagion, run on a fragile bank or change of regime."
            )
        if setup.population.sheets.securities_discount.any() and not setup.phases[1].profiles.marks_to_market.all():
            notes.append("Ratings leave out unrealised losses on securities. Set mark_to_market = true to count them.")
        facts = {"crisis": start.startswith("crisis"), "state": start}
        return Findings(_summary(table, scenario.name), {"ratings": table}, facts, notes=notes)

    return conduct("rate", scenario, {"crisis": crisis, "state": state}, body, **options)


def _first_state(scenario: Scenario, asked: str | None) -> str | None:
    """What was asked for, or else what the script brings in the first step."""
    law = scenario.law
    if asked is not None:
        return law.states[law.state_named(asked)].name
    for shock in scenario.stress.shocks:
        if scenario.step_at(shock.at) == 1:
            return "crisis" if shock.depth is None else law.states[law.state_of_depth(shock.depth)].name
    return "boom" if any(scenario.step_at(boom.at) == 1 for boom in scenario.stress.booms) else None


def ratings(setup: Setup, state: int, mapper: Mapper = in_parallel) -> pd.DataFrame:
    """A crisis is taken to begin with the first step."""
    population, phase = setup.population, setup.phases[1]
    sheets, profiles = population.sheets, phase.profiles
    closure, well = (profiles.terms[name][profiles.policy] for name in ("closure", "problem_below"))
    liquid = np.maximum(1 - sheets.loans - sheets.other_assets, 0.0)
    marked = np.nan_to_num(liquid * sheets.securities * sheets.securities_discount) * profiles.marks_to_market
    # A marked loss cannot be hidden, so one that is large enough closes the bank in the first step.
    doomed = (np.maximum(sheets.capital, well) - marked < closure) & (marked > 0)
    sheets = sheets._replace(capital=sheets.capital - marked)

    terms = [terms for cohort in phase.cohorts for terms in cohort.terms]
    members = [np.flatnonzero(phase.policy == number) for number in range(len(terms))]
    peers = [
        _Peers(one.policy, own_terms, sheets.of(banks), state)
        for one, own_terms, banks in zip(phase.solved, terms, members, strict=True)
    ]
    rated = np.hstack(mapper(_rate_peers, peers))[:, np.argsort(np.concatenate(members))]
    capital, within_one, within_five, capital_at_failure, years_open = rated
    within_one[doomed] = within_five[doomed] = 1 - LEAST_CHANCE
    capital_at_failure[doomed], years_open[doomed] = capital[doomed], setup.settings.dt

    def fund_pays(capital: Floats) -> Floats:
        liabilities = np.maximum(1 - capital, 1e-9)
        claims = profiles.insured_share, profiles.outranked_share, profiles.secured_share, profiles.flight
        return liabilities * insurer_share(hole(capital, profiles.resolution_cost) / liabilities, *claims, phase.regime)

    # Junior creditors take small holes, so the spread of holes matters. Shortfalls are taken to be exponential.
    shortfall = np.maximum(closure - capital_at_failure, 0.0)
    cost = _SHORTFALL_WEIGHTS @ [fund_pays(capital_at_failure + shortfall * (1 - multiple)) for multiple in _SHORTFALLS]
    premium = within_five * cost * (profiles.method != BAIL_OUT) / (years_open * np.maximum(1 - capital, 0.01))
    table = named(population) | {
        "capital": capital,
        "failure_1y": within_one,
        "failure_5y": within_five,
        "fair_premium": premium,
    }
    return pd.DataFrame(table)[list(RATINGS)].sort_values("bank_id", ignore_index=True)


def _rate_peers(peers: _Peers) -> Floats:
    """[figure, bank]: capital, the two chances, mean capital at failure, and expected years open."""
    policy, sheets, problem = peers.policy, peers.sheets, peers.policy.problem
    in_crisis = problem.states[peers.state].crisis
    chosen_in = CALM if in_crisis else peers.state
    capital, loans, share, listed = first_books(
        policy, peers.terms, chosen_in, sheets.capital, sheets.loans, sheets.risky_share
    )
    status, prime, risky = listed * policy.first_problem, loans * (1 - share), loans * share
    portfolios, weights = policy.portfolios_around(prime, risky)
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

    shock = np.array([step == (peers.state, True) for step in problem.steps], float)
    horizon, depth = Horizon(policy, shock if in_crisis else None), np.array([state.depth for state in problem.states])

    def losses(legacy_loss: float) -> Floats:
        """[step, state]. Peers differ in nothing else that matters here."""
        typical = Sheets._make(figures[0] for figures in sheets)._replace(legacy_loss=np.array(legacy_loss))
        by_step = [
            typical.legacy_losses(step * problem.dt, problem.dt) for step in range(_YEARS * problem.steps_per_year)
        ]
        return np.array([(1 - depth) * calm + depth * (crisis - usual) for calm, crisis, usual in by_step])

    def log_odds(legacy_loss: float, markup: float = 0.0, onset: Floats | float = 0.0) -> Floats:
        """[horizon, bank]. `markup` is a yearly income on top, and `onset` further losses by step and state."""
        net = losses(legacy_loss) - problem.dt * markup + onset
        chances = [own(horizon.failure(net[:steps])) for steps in (problem.steps_per_year, None)]
        return logit(np.clip(chances, LEAST_CHANCE, 1 - LEAST_CHANCE))

    hidden = np.exp(_DOUBTS[:, None] * sheets.doubt - sheets.doubt**2 / 2)  # [level of hidden risk, bank]
    odds = sum(
        weight[:, None] * log_odds(level) for level, weight in _between(hidden * sheets.legacy_loss, _LEGACY_LOSSES)
    )

    # When a bank fails, and with what capital, varies less with legacy losses. The middle one serves for all.
    middle, foot = float(np.median(sheets.legacy_loss)), policy.capital[0]
    usual = log_odds(middle)
    failure = expit(usual[1])
    above_foot = (own(horizon.capital_above_grid(losses(middle))) / failure).clip(0, policy.capital[-1] - foot)
    years_lost = ((_YEARS - own(horizon.years_open(losses(middle)))) / failure).clip(0, _YEARS - problem.dt)

    # It also serves to show how far a bank's own mix of prime loans moves its odds. A riskier mix also earns more.
    charges = float(np.median(prime)) * np.array(problem.prime_charges())
    for calm, calm_weight in _around(sheets.calm_scale, _MIX_SCALES):
        for crisis, crisis_weight in _around(sheets.crisis_scale, _MIX_SCALES):
            if (weight := calm_weight * crisis_weight).any() and not calm == crisis == 1:
                horizon.scale_losses((calm, 1), (crisis, 1))
                odds += weight * (log_odds(middle, charges @ [calm - 1, crisis - 1]) - usual)

    # And how far its own losses on risky loans do, at each level of its hidden risk and of its onset losses.
    held = zip((prime, risky), problem.loan_classes(), strict=True)
    on_prime, on_risky = (amount * loans.crisis_pd * loans.severity + 1e-300 for amount, loans in held)
    scale = (on_prime + on_risky * sheets.risky_scale) / (on_prime + on_risky)
    scales = scale * hidden
    onsets = _onset_losses(sheets, float(np.median(risky)), problem, bool(depth[peers.state]))
    onsets, onset_weights = (onsets, _ONSET_WEIGHTS) if onsets.any() else (onsets[:1], np.ones(1))
    shifts = np.zeros((len(onsets), len(scales), *usual.shape))
    for level, weight in _around(scales, _LOSS_SCALES):
        horizon.scale_losses(crisis=(level, level))
        for shift, by_step in zip(shifts, onsets, strict=True):
            shift += weight[:, None] * (log_odds(middle, onset=np.outer(by_step, depth)) - usual)
    chances = np.average(expit(odds + shifts), axis=0, weights=onset_weights)
    chances = np.average(chances, axis=0, weights=_DOUBT_WEIGHTS).clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
    within_one, within_five = np.maximum.accumulate(chances)
    at_failure = np.where(capital < foot, capital, foot + above_foot)
    return np.vstack([capital, within_one, within_five, at_failure, _YEARS - within_five * years_lost])


def _onset_losses(sheets: Sheets, risky: float, problem: CommercialProblem, in_crisis: bool) -> Floats:
    """[level of luck, step], at depth 1. In a crisis that is yet to begin, they are spread over its usual length."""
    typical = Sheets._make(np.median(figures) for figures in sheets)
    years = problem.dt * (np.arange(_YEARS * problem.steps_per_year) + 0.5)
    if in_crisis:
        left, begun = typical.persistence**years, np.zeros_like(years)
    else:
        ages = np.tril(np.exp(-problem.recovery_rate * (years[:, None] - years)))  # [step, step in which it began]
        ages /= ages.sum(axis=1, keepdims=True)
        left, begun = (
            (ages * typical.persistence ** np.abs(years[:, None] - years + years[0])).sum(axis=1),
            ages @ years,
        )
    return problem.dt * left * typical.onset_losses(np.array(risky), _ONSETS[:, None], begun)


def _between(values: Floats, levels: Floats) -> list[tuple[float, Floats]]:
    """Each level that one of the values lies next to, with its weight in interpolating them."""
    weights = [np.interp(values, levels, levels == level) for level in levels]
    return [(float(level), weight) for level, weight in zip(levels, weights, strict=True) if weight.any()]


def _around(scales: Floats, levels: Floats) -> list[tuple[float, Floats]]:
    """The same for multiples of the peers' losses."""
    weighed = _between(np.log(np.maximum(scales, 1e-9)).round(3), np.log(levels))
    return [(math.exp(level), weight) for level, weight in weighed]


def _summary(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Nothing is sampled, so there are no intervals."""
    liabilities = table["assets"] * (1 - table["capital"])
    premium = (table["fair_premium"] * liabilities).sum() / max(liabilities.sum(), 1e-300)
    rows = [
        ("failures_1y", "Expected failures within a year", "count", table["failure_1y"].sum()),
        ("failures_5y", "Expected failures within five years", "count", table["failure_5y"].sum()),
        ("fair_premium", "Fair premium / liabilities, yearly", "share", premium),
    ]
    summary = pd.DataFrame(rows, columns=["metric", "label", "unit", "value"])
    summary.insert(0, "regime", name)
    return summary.assign(low=np.nan, high=np.nan, thin_tail=False)
