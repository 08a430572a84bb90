"""Next step's expected value, for every portfolio and cell at once. It is a convolution with the profits."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from policies.commercial.grid import Integers, Space
from policies.commercial.motion import Motion
from policies.commercial.profits import Profits, exponential_loss
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel, to_fixed_tuple

Complexes = NDArray[np.complex128]
_TERMS = 8  # of a sum, added at once. Loops of a multiple of this length are also vectorised to their end
Terms = tuple[float, ...]


class Expectation(ABC):
    """`profits` leave out mishaps, which are taken here. Only `portfolios` are offered, if they are given."""

    def __init__(self, space: Space, motion: Motion, profits: Profits, portfolios: Integers | None = None) -> None:
        self.space, self.motion, self._profits = space, motion, profits
        self._portfolios = np.arange(space.prime.size) if portfolios is None else portfolios
        self._gain = profits.mass.shape[2] - profits.zero
        # Income on capital can carry a bank above the grid before its profits are added.
        self._above = self._gain + max(math.ceil(motion.carried[..., -1].max()) + 1 - space.capital.size, 0)
        self._below, length = self._prepare()
        self._padded = np.zeros((motion.access.size, space.books, length))
        self._mishap = motion.bank.mishap_chance, motion.bank.mishap_size / space.cell

    def of(self, value: Floats, status: int, slope: float, lost: Floats | None = None) -> Floats:
        """[state, portfolio, cell]: the mean of `value` a step on. It rises by `slope` a cell above the grid.

        In each state the bank has first `lost` so many cells more.
        """
        cells = self.space.capital.size
        _pad(value, status, slope, self._below, self._above, self._mishap, self._padded)
        expected = np.empty((len(value), self.space.prime.size, cells))
        if self._portfolios.size < self.space.prime.size:
            expected.fill(-np.inf)  # a portfolio that is left out cannot win
        listed, last = int(status >= self.motion.first_problem), cells + self._above - 2.0
        lost = np.zeros(len(value)) if lost is None else lost
        _carry(self._convolved(), self._portfolios, self.motion.carried, listed, self._gain - 1 - lost, last, expected)
        return expected

    @abstractmethod
    def _prepare(self) -> tuple[int, int]:
        """The number of zeros to put below a row of values, and the length of the whole row."""

    @abstractmethod
    def _convolved(self) -> Floats:
        """[state, portfolio offered, place]"""


class BySums(Expectation):
    """For slow books, whose profits span few cells."""

    def _prepare(self) -> tuple[int, int]:
        mass, length = self._profits.mass, _TERMS * math.ceil((self.space.capital.size + self._above) / _TERMS)
        used = np.flatnonzero(mass.any(axis=(0, 1)))[-1] + 1
        self._mass = np.pad(mass[..., :used], ((0, 0), (0, 0), (2 * _TERMS, 0)))
        self._halves = np.empty(length + _TERMS), np.empty(length + _TERMS)
        self._summed = np.empty((self.motion.access.size, self.space.books, length))
        below = mass.shape[2] - 1 + 2 * _TERMS
        return below, below + length + 2 * _TERMS

    def _convolved(self) -> Floats:
        steps = self.motion.step_chances, self.motion.state_after
        _sum(self._mass, self._profits.worst, self._padded, *steps, *self._halves, self._summed)
        return self._summed


class ByTransform(Expectation):
    """For the textbook bank, whose profits span hundreds."""

    def _prepare(self) -> tuple[int, int]:
        cells, (mass, zero, _) = self.space.capital.size, self._profits
        loss = min(cells, zero)  # losses of more than the whole grid end where the value is zero
        length = fft.next_fast_len(cells + loss + self._gain + self._above + 1, real=True)
        self._spectra = fft.rfft(mass[:, self._portfolios, zero - loss :][..., ::-1], length)
        self._mixed = np.empty((self.motion.access.size, *self._spectra.shape[1:]), complex)
        return 0, length

    def _convolved(self) -> Floats:
        _mix(self._spectra, fft.rfft(self._padded[:, 0]), self.motion, self._mixed)
        return fft.irfft(self._mixed, self._padded.shape[2])


@kernel
def _pad(
    value: Floats, status: int, slope: float, below: int, above: int, mishap: tuple[float, float], padded: Floats
) -> None:
    """Extend the value above the grid, and take its mean over a `mishap`: a chance, and a mean size in cells."""
    states, _, books, cells = value.shape
    for state in range(states):
        for book in range(books):
            row, source = padded[state, book, below:], value[state, status, book]
            for cell in range(cells):
                row[cell] = source[cell]
            for cell in range(above):
                row[cells + cell] = source[cells - 1] + slope * (cell + 1)
    if mishap[0]:
        moved, further = exponential_loss(mishap[0], mishap[1])
        _meet_mishaps(moved, further, below, cells + above, padded, np.empty(books))


@hot
def _meet_mishaps(moved: float, further: float, first: int, cells: int, padded: Floats, lower: Floats) -> None:
    """The mean over an exponential loss. It has no memory, so one pass upwards does it."""
    for rows in padded:
        for book in range(lower.size):
            lower[book] = 0.0  # the mean value after a loss of at least one cell
        for cell in range(np.uint64(first), np.uint64(first + cells)):
            for book in range(lower.size):
                spared = rows[book, cell]
                rows[book, cell] = spared + moved * (lower[book] - spared)
                lower[book] = spared + further * (lower[book] - spared)


@kernel(fastmath={"contract"}, _nrt=False)
def _sum(
    mass: Floats,
    worst: Integers,
    padded: Floats,
    chances: Floats,
    after: Integers,
    lower: Floats,
    upper: Floats,
    summed: Floats,
) -> None:
    """Reading values is the slow part, so each read serves two runs of masses.

    With the lower run they add to one cell's sum. With the upper run they add to that of the cell `_TERMS` below it.
    """
    cells = range(summed.shape[2])
    for book in range(mass.shape[1]):
        for state in range(len(summed)):
            for j in cells:
                summed[state, book, j] = 0.0
        for step in range(len(mass)):
            for j in range(lower.size):
                lower[j] = upper[j] = 0.0
            for first in range(mass.shape[2] - 2 * _TERMS, worst[step, book], -2 * _TERMS):
                low_masses = to_fixed_tuple(mass[step, book, first:], _TERMS)
                high_masses = to_fixed_tuple(mass[step, book, first + _TERMS :], _TERMS)
                ruined = mass.shape[2] - 2 * _TERMS - first  # cells that these losses wipe out
                v, low, high = padded[after[step], book, first + ruined :], lower[ruined:], upper[ruined:]
                for j in range(low.size):
                    values = v[j], v[j + 1], v[j + 2], v[j + 3], v[j + 4], v[j + 5], v[j + 6], v[j + 7]
                    low[j], high[j] = _add_terms(low[j], low_masses, values), _add_terms(high[j], high_masses, values)
            for j in cells:
                lower[j] += upper[j + _TERMS]
            for state in range(len(summed)):
                chance = chances[state, step]
                if chance > 0.0:
                    for j in cells:
                        summed[state, book, j] += chance * lower[j]


@kernel(inline="always")
def _add_terms(total: float, m: Terms, v: Terms) -> float:
    total = total + m[0] * v[0] + m[1] * v[1] + m[2] * v[2] + m[3] * v[3]
    return total + m[4] * v[4] + m[5] * v[5] + m[6] * v[6] + m[7] * v[7]


@kernel(fastmath=True, _nrt=False)
def _mix(profits: Complexes, values: Complexes, motion: Motion, mixed: Complexes) -> None:
    for row in range(mixed.shape[1]):
        for state in range(len(mixed)):
            mixed[state, row] = 0.0
            for step in range(len(profits)):
                chance = motion.step_chances[state, step]
                if chance > 0.0:
                    after = values[motion.state_after[step]]
                    for j in range(after.size):
                        mixed[state, row, j] += chance * (profits[step, row, j] * after[j])


@hot
def _carry(
    convolved: Floats,
    portfolios: Integers,
    carried: Floats,
    listed: int,
    offsets: Floats,
    last: float,
    expected: Floats,
) -> None:
    """Read each cell's expectation where premium, distress and decay leave it."""
    for state in range(len(expected)):
        for row in range(portfolios.size):
            source, found = convolved[state, row], expected[state, portfolios[row]]
            places = carried[state, listed, portfolios[row]]
            for cell in range(found.size):
                place = places[cell] + offsets[state]
                below = np.uint32(min(max(place, 0.0), last))
                between = source[below] + (place - below) * (source[below + np.uint32(1)] - source[below])
                found[cell] = between if place >= 0.0 else 0.0
