"""The Markov chain that a set of choices makes, run backwards for values and forwards for populations.

A step has two halves. Audits and decisions take each state to a few *positions* (a cell and a portfolio,
held in some status); profits and the economy take each position to the next step's states.
"""

import math
from typing import NamedTuple

import numpy as np

from policies.commercial.choices import WALK_AWAY, Choices
from policies.commercial.grid import CELL, Integers, Law
from policies.commercial.profits import Profits
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel

CRISIS, STATUS, CELL_OF, PORTFOLIO = range(4)
_BRANCHES = 6  # (found sound, found a problem, not audited) x (market shut, open)


class Chain(NamedTuple):
    positions: Integers  # [position, (crisis, status, cell, portfolio)]; the first two are the entrants'
    leads_to: Integers  # [state, branch]
    chance: Floats  # [state, branch]
    payout: Floats  # [state]: expected, net of issues and their cost
    closure: Floats  # [state]: its probability


@kernel
def link(choices: Choices, law: Law, entry_cells: Integers) -> Chain:
    _, statuses, _, cells = choices.portfolio.shape
    states = 2 * statuses * cells
    leads_to, chance = np.zeros((states, _BRANCHES), np.int64), np.zeros((states, _BRANCHES))
    payout, closure = np.zeros(states), np.zeros(states)
    positions, known = np.empty((2 * states + 2, 4), np.int64), np.full(choices.portfolio.shape, -1)
    for crisis in range(2):
        cell = entry_cells[crisis]
        positions[crisis] = crisis, 0, cell, np.int64(choices.portfolio[crisis, 0, 1, cell])
    count = 2
    for state in range(states):
        crisis, status, cell = state // (statuses * cells), state // cells % statuses, state % cells
        audit, problem = law.audit[status], law.found_problem[cell]
        outcomes = (
            (0, 1, audit * (1 - problem)),
            (law.first_problem, 1, audit * (problem - law.found_closed[cell])),
            (law.unaudited[status], 0, (1 - audit) * (1 - law.shown_closed[cell])),
        )
        closure[state] = audit * law.found_closed[cell] + (1 - audit) * law.shown_closed[cell]
        for branch in range(_BRANCHES):
            after, audited, probability = outcomes[branch // 2]
            probability *= law.access[crisis] if branch % 2 else 1 - law.access[crisis]
            target = choices.target[crisis, after, audited, branch % 2, cell]
            if target == WALK_AWAY:
                closure[state] += probability
            elif probability > 0.0:
                paid = law.capital[cell] - law.capital[target]
                payout[state] += probability * (
                    paid if target <= cell else (1 + law.issue_rate) * paid - law.issue_fixed
                )
                portfolio = choices.portfolio[crisis, after, audited, target]
                if portfolio == choices.portfolio[crisis, after, 0, target]:
                    audited = 0  # the same position either way
                if known[crisis, after, audited, target] < 0:
                    known[crisis, after, audited, target] = count
                    positions[count] = crisis, after, np.int64(target), np.int64(portfolio)
                    count += 1
                leads_to[state, branch], chance[state, branch] = (known[crisis, after, audited, target], probability)
        payout[state] += closure[state] * law.salvage[cell]
    return Chain(positions[:count], leads_to, chance, payout, closure)


@kernel
def _reach(law: Law, profits: Profits, status: int, cell: int) -> tuple[int, float, int]:
    """Where a position's profit masses land: mass m on cell `shift + m`, and a share of it one cell up.

    Also the first mass that can land on the grid. Padded arrays keep cell -1 at index 0.
    """
    place = law.carried[status, cell]
    shift = math.floor(place) - profits.zero
    return shift, place - math.floor(place), min(max(-shift - 1, 0), profits.mass.shape[2])


@kernel(fastmath={"reassoc", "contract"})
def look_ahead(value: Floats, slope: float, chain: Chain, law: Law, profits: Profits) -> Floats:
    """Each state's discounted expectation of `value` a step on; above the grid that rises by `slope` a cell."""
    statuses, cells = law.carried.shape
    value = value.reshape(2, statuses, cells)
    # [where a quiet step in calm leads, a quiet step in crisis, a shock]
    padded = np.zeros((3, statuses, cells + profits.mass.shape[2] - profits.zero + 2))
    for status in range(statuses):
        for j in range(padded.shape[2] - 1):
            cell = min(j, cells - 1)
            calm, stressed = (value[0, status, cell] + slope * (j - cell), value[1, status, cell] + slope * (j - cell))
            padded[0, status, j + 1], padded[2, status, j + 1] = calm, stressed
            padded[1, status, j + 1] = law.recovery * calm + (1 - law.recovery) * stressed

    worth = np.empty(chain.positions.shape[0])
    for position in range(worth.size):
        crisis, status, cell, portfolio = chain.positions[position]
        shift, up, first = _reach(law, profits, status, cell)
        quiet, shocked = profits.mass[0, portfolio, first:], profits.mass[1, portfolio, first:]
        after_quiet, after_shock = (padded[crisis, status, shift + first + 1 :], padded[2, status, shift + first + 1 :])
        if_quiet = if_shocked = 0.0
        for m in range(quiet.size):
            if_quiet += quiet[m] * ((1 - up) * after_quiet[m] + up * after_quiet[m + 1])
            if_shocked += shocked[m] * ((1 - up) * after_shock[m] + up * after_shock[m + 1])
        worth[position] = law.discount * (if_quiet + law.shock[crisis] * (if_shocked - if_quiet))

    ahead = np.zeros(chain.payout.size)
    for state in range(ahead.size):
        for branch in range(_BRANCHES):
            ahead[state] += chain.chance[state, branch] * worth[chain.leads_to[state, branch]]
    return ahead


@kernel
def decide(population: Floats, chain: Chain) -> Floats:
    """The mass that ends up in each position."""
    held = np.zeros(chain.positions.shape[0])
    for state in range(population.size):
        for branch in range(_BRANCHES):
            held[chain.leads_to[state, branch]] += chain.chance[state, branch] * population[state]
    return held


@kernel
def advance(held: Floats, chain: Chain, law: Law, profits: Profits) -> Floats:
    """[crisis, status, cell]: next step's population, less what falls below the grid."""
    statuses, cells = law.carried.shape
    padded = np.zeros((3, statuses, cells + profits.mass.shape[2] - profits.zero + 2))
    for position in range(held.size):
        if held[position] == 0.0:
            continue
        crisis, status, cell, portfolio = chain.positions[position]
        shift, up, first = _reach(law, profits, status, cell)
        for shock in range(2):
            weight = held[position] * (law.shock[crisis] if shock else 1 - law.shock[crisis])
            mass = profits.mass[shock, portfolio, first:]
            for offset in range(2):
                share = weight * (up if offset else 1 - up)
                landing = padded[2 if shock else crisis, status, shift + first + 1 + offset :]
                for m in range(mass.size):
                    landing[m] += share * mass[m]

    population = np.zeros((2, statuses, cells))
    for status in range(statuses):
        for j in range(padded.shape[2] - 1):
            cell, lingering = min(j, cells - 1), padded[1, status, j + 1]
            population[0, status, cell] += padded[0, status, j + 1] + law.recovery * lingering
            population[1, status, cell] += padded[2, status, j + 1] + (1 - law.recovery) * lingering
    return population


@kernel
def fall_through(held: Floats, chain: Chain, law: Law, profits: Profits) -> Floats:
    """[crisis next step, (mass, mass times depth)] of what falls below the grid, depth being under cell 0's centre."""
    fallen = np.zeros((2, 2))
    for position in range(held.size):
        crisis, status, cell, portfolio = chain.positions[position]
        shift, up, _ = _reach(law, profits, status, cell)
        for shock in range(2):
            mass = depth = 0.0
            for m in range(min(-shift, profits.mass.shape[2])):
                cells_under = -(shift + m)
                mass += profits.mass[shock, portfolio, m] * (1.0 if cells_under > 1 else 1 - up)
                depth += profits.mass[shock, portfolio, m] * (cells_under - up) * CELL
            weight = held[position] * (law.shock[crisis] if shock else 1 - law.shock[crisis])
            calm = 0.0 if shock else law.recovery if crisis else 1.0
            for after, share in enumerate((calm, 1 - calm)):
                fallen[after, 0] += weight * share * mass
                fallen[after, 1] += weight * share * depth
    return fallen
