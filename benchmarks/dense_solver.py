"""The commercial bank by textbook policy iteration: dense NumPy matrices, on the solver's own grid.

It is the yardstick for speed, and a twin for tests. It shares the grid and the profit masses with the solver.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from policies.commercial.grid import CELL, bottom_cell, make_grid, make_law, make_limits, top_cell
from policies.commercial.profits import make_profits

WALK = -1


class DenseModel:
    def __init__(self, problem):
        self.grid = make_grid(problem, bottom_cell(problem), top_cell(problem))
        self.law, self.limits = make_law(problem, self.grid), make_limits(problem, self.grid)
        self.cells, self.statuses = self.grid.capital.size, self.law.audit.size
        mass, zero = make_profits(problem, self.grid)
        # Profits from -reach to gain cells; a larger loss ends below the grid from anywhere.
        self.gain, self.reach = mass.shape[2] - zero, min(zero, self.cells)
        self.mass = mass[:, :, zero - self.reach :]
        place = np.maximum(self.law.carried, -self.gain)
        self.below, self.up = np.floor(place).astype(int), place - np.floor(place)
        shock = self.law.shock
        stays = np.array([0.0, 1 - self.law.recovery])
        # [crisis, shock, crisis next]
        self.economy = np.array(
            [[[(1 - shock[c]) * (1 - stays[c]), (1 - shock[c]) * stays[c]], [0, shock[c]]] for c in range(2)]
        )

    def improve(self, value):
        """The best portfolio [crisis, status, audited, cell] and target [..., market open, cell]."""
        law, limits, capital, cell = self.law, self.limits, self.grid.capital, np.arange(self.cells)
        portfolio = np.empty((2, self.statuses, 2, self.cells), int)
        target = np.empty((2, self.statuses, 2, 2, self.cells), int)
        paid = capital[:, None] - capital
        for crisis, status in np.ndindex(2, self.statuses):
            above = value[:, status, -1:] + CELL * np.arange(1, self.gain + 1)
            padded = np.hstack([np.zeros((2, self.reach + self.gain)), value[:, status], above])
            ahead = sum(
                self.mass[shock]
                @ sliding_window_view(self.economy[crisis, shock] @ padded, self.mass.shape[2]).copy().T
                for shock in range(2)
            )
            at, up = self.below[status] + self.gain, self.up[status]
            worths = law.discount * ((1 - up) * ahead[:, at] + up * ahead[:, at + 1])
            for audited in range(2):
                allowed = np.where(cell >= limits.portfolio[crisis, audited, :, None], worths, -np.inf)
                portfolio[crisis, status, audited], worth = allowed.argmax(axis=0), allowed.max(axis=0)
                compliant = cell >= limits.compliant[crisis, audited]
                payouts = (paid > 0) & (cell >= limits.payout[crisis]) & (status < law.first_problem)
                shut = np.where(payouts | (paid == 0), paid + worth, -np.inf)
                issues = np.where(
                    (paid < 0) & compliant, (1 + law.issue_rate) * paid - law.issue_fixed + worth, -np.inf
                )
                for market, moves in enumerate((shut, np.maximum(np.where(compliant, shut, -np.inf), issues))):
                    target[crisis, status, audited, market] = np.where(
                        moves.max(axis=1) < law.salvage, WALK, moves.argmax(axis=1)
                    )
        return portfolio, target

    def rows(self, crisis, status, cells, portfolios):
        """Where positions lead, [position, crisis next, cell], and the value of what overshoots the grid."""
        width = self.cells + self.gain + 1
        padded = np.pad(self.mass[:, portfolios], ((0, 0), (0, 0), (width, width + self.gain)))
        windows, rows = sliding_window_view(padded, width, axis=2), np.arange(cells.size)
        start, up = width + self.reach - self.below[status, cells], self.up[status, cells, None]
        landing = (1 - up) * windows[:, rows, start] + up * windows[:, rows, start - 1]
        landing = np.einsum("sc,spj->pcj", self.economy[crisis], landing)
        over = landing[:, :, self.cells :]
        landing[:, :, self.cells - 1] += over.sum(axis=2)
        return landing[:, :, : self.cells], over.sum(axis=1) @ (CELL * np.arange(1, self.gain + 2))

    def chain(self, portfolio, target):
        """The transition matrix among open banks, each state's reward, and its chance of being closed."""
        law, capital, cell = self.law, self.grid.capital, np.arange(self.cells)
        shape = (2, self.statuses, self.cells)
        matrix, reward, survival = np.zeros(shape + shape), np.zeros(shape), np.zeros(shape)
        for crisis in range(2):
            leads = {
                (status, audited): self.rows(crisis, status, cell, portfolio[crisis, status, audited])
                for status, audited in np.ndindex(self.statuses, 2)
            }
            for status, audit in enumerate(law.audit):
                for after, audited, chance in (
                    (0, 1, audit * (1 - law.found_problem)),
                    (law.first_problem, 1, audit * (law.found_problem - law.found_closed)),
                    (law.unaudited[status], 0, (1 - audit) * (1 - law.shown_closed)),
                ):
                    rows, overshoot = leads[after, audited]
                    for market, access in enumerate((1 - law.access[crisis], law.access[crisis])):
                        to = target[crisis, after, audited, market]
                        weight, paid = chance * access * (to != WALK), capital - capital[to]
                        cash = np.where(paid >= 0, paid, (1 + law.issue_rate) * paid - law.issue_fixed)
                        matrix[crisis, status, :, :, after] += weight[:, None, None] * rows[to]
                        reward[crisis, status] += weight * (cash + law.discount * overshoot[to])
                        survival[crisis, status] += weight
        reward += (1 - survival) * law.salvage
        return matrix.reshape(reward.size, -1), reward.ravel(), 1 - survival

    def evaluate(self, portfolio, target):
        matrix, reward, closure = self.chain(portfolio, target)
        return np.linalg.solve(np.eye(reward.size) - self.law.discount * matrix, reward).reshape(closure.shape)

    def solve(self):
        """The value, and the long-run share of banks that close in a step."""
        value = np.tile(np.maximum(self.grid.capital, 0), (2, self.statuses, 1))
        for _ in range(100):
            choices = self.improve(value)
            value, before = self.evaluate(*choices), value
            if np.abs(value - before).max() < 1e-7:
                return value, self.default_chance(*choices)
        raise RuntimeError("dense policy iteration did not converge")

    def default_chance(self, portfolio, target):
        """With two more states, in calm and in crisis, for the banks that fall below the grid."""
        matrix, _, closure = self.chain(portfolio, target)
        crisis = np.r_[np.arange(closure.size) >= closure.size // 2, 0, 1]
        closure, matrix = np.r_[closure.ravel(), 1, 1], np.pad(matrix, (0, 2))
        for state in range(2):
            barrier = target[state, 0, 1, 0, -1:]
            entrant = np.zeros((2, self.statuses, self.cells))
            entrant[:, 0] = self.rows(state, 0, barrier, portfolio[state, 0, 1, barrier])[0][0]
            matrix[:, :-2] += np.outer(closure * (crisis == state), entrant.ravel())
        matrix[:, -2:] = self.economy.sum(axis=1)[crisis] - matrix[:, :-2].reshape(crisis.size, 2, -1).sum(axis=2)
        stationary = np.linalg.solve((np.eye(crisis.size) - matrix).T + 1, np.ones(crisis.size))
        return stationary @ closure
