"""A coarse version of the bank's Markov chain. It speeds up iteration, and does not change the result.

Errors die slowly because owners are patient, crises last and capital is rebuilt over years. None of that depends much
on the loan book. So books are averaged, cells are joined into bands, and what is left is solved exactly: this is
iterative aggregation (Bertsekas and Castanon, 1989).
"""

import numpy as np
from numpy.typing import NDArray

from policies.commercial.bellman import WALK_AWAY
from policies.commercial.grid import Integers
from policies.commercial.model import Model
from policies.commercial.motion import AUDITED, MARKETS, OPEN, SOUND, UNAUDITED, Motion, audit_outcomes
from policies.numerics.elimination import factorise, substitute
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel

_MOST_BANDS = 64


class Bands:
    """A group is (state of the economy, listed, band)."""

    def __init__(self, model: Model, width: float) -> None:
        self._motion = motion = model.motion
        # Banks that an audit would close do not last, and need fewer bands.
        reach = model.space.cell * np.cumsum(1 - 0.75 * motion.found_closed)
        self._band = np.unique((reach - reach[0]) // max(width, reach[-1] / _MOST_BANDS), return_inverse=True)[1]
        states, bands = motion.access.size, int(self._band[-1]) + 1
        problem = np.arange(motion.audit.size) >= motion.first_problem
        first = bands * (2 * np.arange(states)[:, None] + problem)
        self._group = first[..., None] + self._band  # [state, status, cell]
        self._members = model.space.books * np.bincount(self._group.ravel())
        self._factors = np.empty((self._members.size, self._members.size))
        self._landing = np.zeros((states, 2, self._band.size, states, bands))
        mass, zero, _ = model.profits
        leads_to = np.equal.outer(motion.state_after, np.arange(states))
        _land(
            np.einsum("cs,sa,sm->cam", motion.step_chances, leads_to, mass.mean(axis=1)),
            motion.carried.mean(axis=2) - zero,
            self._band,
            self._landing,
        )

    def follow(self, target: NDArray[np.int16]) -> None:
        """Take up these choices of capital."""
        decided = np.empty((self._members.size, 2, self._band.size))
        _decide(self._motion, target, self._group, decided)
        _join(decided, -self._motion.discount / self._members, self._landing, self._factors)
        factorise(self._factors)

    def means(self, residual: NDArray[np.float32]) -> Floats:
        """[group]"""
        return _means(residual, self._group, self._members)

    def extend(self, mean: Floats, value: Floats) -> None:
        """Add to `value` what a gain with this `mean` in every later step is worth."""
        _extend(mean, self._group, self._factors, value)


@kernel
def _means(residual: NDArray[np.float32], group: Integers, members: Integers) -> Floats:
    mean, by_cell = np.zeros(members.size), np.empty(group.shape[2])
    for state, status in np.ndindex(group.shape[:2]):
        by_cell[:] = 0.0
        for row in residual[state, status]:
            for cell in range(by_cell.size):
                by_cell[cell] += row[cell]
        for cell, own in enumerate(group[state, status]):
            mean[own] += by_cell[cell] / members[own]
    return mean


@kernel
def _extend(mean: Floats, group: Integers, factors: Floats, value: Floats) -> None:
    worth, by_cell = np.empty(mean.size), np.empty(group.shape[2])
    substitute(factors, mean, worth)
    for state, status in np.ndindex(group.shape[:2]):
        for cell, own in enumerate(group[state, status]):
            by_cell[cell] = worth[own] - mean[own]
        for book in range(value.shape[2]):
            row = value[state, status, book]
            for cell in range(by_cell.size):
                # Where a bank is worth next to nothing, an error below zero would make its owners walk away.
                row[cell] = max(row[cell] + by_cell[cell], 0.0)


@hot
def _land(mass: Floats, place: Floats, band: Integers, landing: Floats) -> None:
    """[state, problem, cell, state after, band]: where a step takes a bank with the mean book."""
    for state in range(len(mass)):
        for problem in range(2):
            for cell in range(band.size):
                below = int(np.floor(place[state, problem, cell]))
                up = place[state, problem, cell] - below
                for m in range(max(-below, 0), mass.shape[2]):
                    lower, upper = band[min(below + m, band.size - 1)], band[min(below + m + 1, band.size - 1)]
                    for after in range(len(mass)):
                        landing[state, problem, cell, after, lower] += (1 - up) * mass[state, after, m]
                        landing[state, problem, cell, after, upper] += up * mass[state, after, m]


@hot
def _decide(motion: Motion, target: NDArray[np.int16], group: Integers, decided: Floats) -> None:
    """[group, problem, cell]: where its members stand after the audit and their decision."""
    decided[:] = 0.0
    for state in range(len(target)):
        for status in range(target.shape[1]):
            later = motion.next_status[status]
            for book in range(target.shape[2]):
                for cell in range(group.shape[2]):
                    sound, problem, unaudited, _ = audit_outcomes(motion, status, book, cell)
                    row = decided[group[state, status, cell]]
                    for after, audited, outcome in (
                        (int(SOUND), AUDITED, sound),
                        (motion.first_problem, AUDITED, problem),
                        (int(later), UNAUDITED, unaudited),
                    ):
                        for market in range(len(MARKETS) if outcome else 0):
                            end = target[state, after, book, audited, market, cell]
                            if end != WALK_AWAY:
                                access = motion.access[state] if market == OPEN else 1 - motion.access[state]
                                row[int(after >= motion.first_problem), end] += outcome * access


@hot
def _join(decided: Floats, scale: Floats, landing: Floats, matrix: Floats) -> None:
    """The identity, plus the chances of going from group to group, scaled."""
    bands = landing.shape[4]
    for group in range(scale.size):
        for other in range(scale.size):
            matrix[group, other] = other == group
        for problem in range(2):
            for cell in range(decided.shape[2]):
                weight = scale[group] * decided[group, problem, cell]
                if weight != 0.0:
                    for after in range(len(landing)):
                        row = matrix[group, (2 * after + problem) * bands :]
                        source = landing[group // (2 * bands), problem, cell, after]
                        for band in range(bands):
                            row[band] += weight * source[band]
