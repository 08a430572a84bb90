"""Policy improvement: the best portfolio in every cell, then the best cell to move to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.commercial.grid import CELL, Integers, Law, Limits
from policies.commercial.profits import Profits
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel

WALK_AWAY = -1
_TIE = 1e-13  # gains smaller than this are rounding, and the more cautious choice stands


class Choices(NamedTuple):
    """What a bank does in every state that it can decide in."""

    portfolio: NDArray[np.int16]  # [crisis, status, audited, cell after deciding]
    target: NDArray[np.int16]  # [crisis, status, audited, market open, cell]; its own cell means "retain"
    worth: Floats  # the owners' value after deciding, indexed as `portfolio`


class Outlook:
    """Next step's expected value for every portfolio and cell at once: a convolution, done by FFT."""

    def __init__(self, profits: Profits, law: Law, portfolios: Integers) -> None:
        self.law, self.portfolios = law, portfolios
        self.gain = profits.mass.shape[2] - profits.zero
        # Losses of more than the whole grid end where the value is zero.
        self.loss = min(law.capital.size, profits.zero)
        self.length = _fast_length(law.capital.size + self.loss + 2 * self.gain + 1)
        self.spectra = np.fft.rfft(profits.mass[:, portfolios, profits.zero - self.loss :][..., ::-1], self.length)

    def expected(self, value: Floats, crisis: int, status: int) -> Floats:
        """[portfolio, gain - 1 + cell]: the discounted value of carrying that cell's capital into a step."""
        law = self.law
        above = value[:, status, -1:] + CELL * np.arange(1, self.gain + 1)
        calm, stressed = law.discount * np.fft.rfft(np.hstack([value[:, status], above]), self.length)
        quiet = law.recovery * calm + (1 - law.recovery) * stressed if crisis else calm
        shock = law.shock[crisis]
        return np.fft.irfft(_mix(self.spectra, (1 - shock) * quiet, shock * stressed), self.length)

    def worth(self, value: Floats, portfolio: NDArray[np.int16]) -> Floats:
        """The value after deciding of holding the given portfolios, best or not."""
        worth = np.empty(portfolio.shape)
        for crisis, status in np.ndindex(portfolio.shape[:2]):
            expected, rows = self.expected(value, crisis, status), portfolio[crisis, status]
            place = self.law.carried[status] + self.gain - 1
            below = np.maximum(place, 0).astype(int)
            between = (below + 1 - place) * expected[rows, below] + (place - below) * expected[rows, below + 1]
            worth[crisis, status] = np.where(place >= 0, between, 0.0)
        return worth


def improve(value: Floats, outlook: Outlook, limits: Limits) -> Choices:
    """The choices that are best, over all of the outlook's portfolios, if `value` holds from the next step on."""
    law, shape = outlook.law, (2, value.shape[1], 2, value.shape[2])
    portfolio, worth = np.zeros(shape, np.int16), np.full(shape, -np.inf)
    for crisis, status in np.ndindex(shape[:2]):
        _best_portfolios(
            outlook.expected(value, crisis, status),
            law.carried[status] + outlook.gain - 1,
            outlook.portfolios,
            limits.portfolio[crisis],
            portfolio[crisis, status],
            worth[crisis, status],
        )
    return Choices(portfolio, _best_targets(worth, law, limits), worth)


def barrier_cell(worth: Floats, capital: Floats, lowest: int) -> int:
    """Where a payout ends: the allowed cell in which the bank is worth most beyond its capital."""
    return lowest + int(np.argmax((worth - capital)[lowest:]))


def _fast_length(least: int) -> int:
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))


@kernel
def _mix(spectra: NDArray[np.complex128], quiet: NDArray[np.complex128], shocked: NDArray[np.complex128]) -> Floats:
    mixed = np.empty_like(spectra[0])
    for p in range(mixed.shape[0]):
        for j in range(mixed.shape[1]):
            mixed[p, j] = spectra[0, p, j] * quiet[j] + spectra[1, p, j] * shocked[j]
    return mixed


@kernel
def _best_portfolios(
    expected: Floats, carried: Floats, portfolios: Integers, lowest: Integers, best: NDArray[np.int16], worth: Floats
) -> None:
    for row, p in enumerate(portfolios):
        for cell in range(min(lowest[0, p], lowest[1, p]), carried.size):
            place = carried[cell]
            below = int(place)
            candidate = 0.0
            if place >= 0.0:
                candidate = expected[row, below] + (place - below) * (expected[row, below + 1] - expected[row, below])
            for audited in range(2):
                if cell >= lowest[audited, p] and candidate > worth[audited, cell] + _TIE:
                    best[audited, cell], worth[audited, cell] = p, candidate


@kernel
def _best_targets(worth: Floats, law: Law, limits: Limits) -> NDArray[np.int16]:
    _, statuses, _, cells = worth.shape
    target = np.empty((2, statuses, 2, 2, cells), np.int16)
    for crisis in range(2):
        for status in range(statuses):
            for audited in range(2):
                payout_from = limits.payout[crisis] if status < law.first_problem else cells
                _choose(
                    worth[crisis, status, audited],
                    payout_from,
                    limits.compliant[crisis, audited],
                    law,
                    target[crisis, status, audited],
                )
    return target


@kernel
def _choose(worth: Floats, payout_from: int, compliant: int, law: Law, target: NDArray[np.int16]) -> None:
    """Retain, pay out, issue or walk away. Running maxima make each search global in one pass."""
    capital, reached = law.capital, np.empty(worth.size)
    end, surplus = WALK_AWAY, -np.inf
    for cell in range(worth.size):
        choice, value = cell, worth[cell]
        if surplus + capital[cell] > value + _TIE:
            choice, value = end, surplus + capital[cell]
        if law.salvage[cell] > value + _TIE:
            choice, value = WALK_AWAY, law.salvage[cell]
        target[0, cell], reached[cell] = choice, value
        if cell >= payout_from and worth[cell] - capital[cell] > surplus:
            end, surplus = cell, worth[cell] - capital[cell]

    price = 1 + law.issue_rate
    end, surplus = WALK_AWAY, -np.inf
    for cell in range(worth.size - 1, -1, -1):
        choice, value = (target[0, cell], reached[cell]) if cell >= compliant else (WALK_AWAY, law.salvage[cell])
        target[1, cell] = end if surplus + price * capital[cell] - law.issue_fixed > value + _TIE else choice
        if cell >= compliant and worth[cell] - price * capital[cell] > surplus:
            end, surplus = cell, worth[cell] - price * capital[cell]
