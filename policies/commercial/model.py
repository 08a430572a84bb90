"""One bank's problem, laid out on a grid."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from policies.commercial.bellman import Choices
from policies.commercial.chain import Chain, Entry, before_deciding, landing_room, link, look_ahead
from policies.commercial.expectation import BySums, ByTransform, Expectation
from policies.commercial.grid import Integers, Method, Space
from policies.commercial.motion import PAYING, SOUND, Floors, Motion, make_floors, make_motion
from policies.commercial.problem import CommercialProblem
from policies.commercial.profits import Profits, make_profits, with_mishaps
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.krylov import gmres


@dataclass(frozen=True, eq=False)
class Model:
    problem: CommercialProblem
    space: Space
    motion: Motion
    floors: Floors
    profits: Profits  # without mishaps

    @classmethod
    def on(cls, problem: CommercialProblem, space: Space) -> "Model":
        floors = make_floors(problem, space)
        if floors.capital[:, PAYING].min(axis=1).max() >= space.capital.size:
            raise InputError(
                "even the safest portfolio needs more capital than the bank has assets: "
                "lower risk_based, the risk weights or min_loans"
            )
        return cls(problem, space, make_motion(problem, space), floors, make_profits(problem, space))

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Of a value: [state of the economy, status, book, cell]."""
        return self.motion.access.size, self.motion.audit.size, self.space.books, self.space.capital.size

    @property
    def method(self) -> Method:
        return Method.of(self.problem)

    @functools.cached_property
    def whole_profits(self) -> Profits:
        return with_mishaps(self.profits, self.motion.bank, self.space.cell)

    def expectation(self, portfolios: Integers | None = None) -> Expectation:
        return (BySums if self.method.on_books else ByTransform)(self.space, self.motion, self.profits, portfolios)

    def surplus(self, choices: Choices) -> Floats:
        """[state, book, cell]: a sound bank's value beyond its capital, wherever a payout may end."""
        allowed = np.arange(self.space.capital.size) >= self.floors.capital[:, PAYING, :, None]
        return np.where(allowed, choices.decided_value[:, SOUND, :, PAYING] - self.space.capital, -np.inf)

    def entry(self, choices: Choices) -> Entry:
        """A new bank chooses its book and its capital, so that its first loans meet every rule.

        Where none would, its figures are those of the book with the fewest loans.
        """
        surplus = self.surplus(choices)
        possible = self._meets_rules(choices) & np.isfinite(surplus)
        lawful = np.array([in_state.any() for in_state in possible])
        possible[~lawful, 0] = True
        best = np.where(possible, surplus, -np.inf).reshape(len(surplus), -1).argmax(axis=1)
        book, cell = np.unravel_index(best, surplus.shape[1:])
        return Entry(book.copy(), cell.copy(), lawful)

    def link(self, choices: Choices, entry: Entry | None = None) -> Chain:
        return link(self.space, self.motion, choices.target, choices.move, entry or self.entry(choices))

    def discounted(self, value: Floats, slope: float, chain: Chain) -> Floats:
        """[origin]: the discounted mean of `value` a step on."""
        padded, value = landing_room(self.space, self.motion, self.whole_profits), value.reshape(self.shape)
        top = value.shape[-1] + 1
        padded[..., 1:top] = value
        padded[..., top:] = value[..., -1:] + slope * np.arange(1, padded.shape[-1] - top + 1)
        ahead = look_ahead(padded, chain, self.space, self.motion, self.whole_profits)
        return self.motion.discount * before_deciding(ahead, chain)

    def evaluate(self, chain: Chain, guess: Floats, tolerance: float) -> Floats:
        """The value of following the chain for ever."""
        residual = chain.payout + self.discounted(guess, self.space.cell, chain) - guess.ravel()
        return guess + gmres(lambda x: x - self.discounted(x, 0.0, chain), residual, tolerance).reshape(self.shape)

    def _meets_rules(self, choices: Choices) -> NDArray[np.bool_]:
        states, _, _, cells = self.shape
        floors = self.floors.opening[np.arange(states)[:, None, None], choices.move[:, SOUND, :, PAYING]]
        return np.arange(cells) >= floors
