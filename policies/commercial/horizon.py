"""What becomes of a bank within a given time, worked out backwards from its policy."""

import dataclasses

import numpy as np

from policies.commercial.chain import before_deciding
from policies.commercial.model import Model
from policies.commercial.policy import CommercialPolicy
from policies.commercial.profits import make_profits
from policies.numerics.gaussian import Floats


class Horizon:
    """Each result is [state, status, portfolio, cell], for a bank that holds this position as the first step begins.

    `losses[step, state]` are taken on top of the usual ones, and their length is the number of steps.
    """

    def __init__(self, policy: CommercialPolicy, first_step: Floats | None = None) -> None:
        """`first_step` gives the chance of each kind of step in the first, if that is not left to the economy."""
        self._model = Model.on(policy.problem, policy.space)
        self._shape = (*self._model.shape[:2], policy.space.prime.size, policy.capital.size)
        chain, self._first_step = self._model.link(policy.choices, policy.entry), first_step
        # Its links lead to places in an array of that shape, and not to its list of positions. That spares a lookup.
        places = np.ravel_multi_index(chain.positions, self._shape).astype(chain.to.dtype)
        self._chain = chain._replace(to=places[chain.to])
        self.scale_losses()

    def scale_losses(self, calm: tuple[float, float] = (1, 1), crisis: tuple[float, float] = (1, 1)) -> None:
        """From now on the bank loses these multiples of what its policy expects, on prime and on risky loans."""
        model, problem = self._model, self._model.problem
        if not calm == crisis == (1, 1):
            parts = np.transpose([loans.crisis_parts(problem.step_depths) for loans in problem.loan_classes()])
            scales = np.maximum(parts * crisis + (1 - parts) * calm, 0.0)
            model = dataclasses.replace(model, profits=make_profits(problem, model.space, scales))
        self._first = self._later = model.expectation()
        if self._first_step is not None:
            motion = model.motion._replace(step_chances=np.tile(self._first_step, (model.shape[0], 1)))
            self._first = dataclasses.replace(model, motion=motion).expectation()

    def failure(self, losses: Floats) -> Floats:
        """The probability that it fails."""
        return 1 - self._backwards(np.zeros(self._chain.closure.size), 1 - self._chain.closure, losses)

    def capital_above_grid(self, losses: Floats) -> Floats:
        """The mean of its capital at failure, measured from the grid's lowest cell; zero if it lives or falls lower."""
        capital = self._model.space.capital
        at_closure = (self._chain.closure.reshape(-1, capital.size) * (capital - capital[0])).ravel()
        return self._backwards(at_closure, at_closure, losses)

    def years_open(self, losses: Floats) -> Floats:
        """How long it can expect to stay open."""
        dt, closure = self._model.problem.dt, self._chain.closure
        return dt + self._backwards(dt * (1 - closure), np.zeros(closure.size), losses)

    def _backwards(self, each_step: Floats, last_step: Floats, losses: Floats) -> Floats:
        """The expected sum of a reward in each state, until the bank is closed or the steps run out."""
        model, value, held = self._model, last_step, np.empty(self._shape)
        for step in reversed(range(len(losses))):
            expectation, lost = self._later if step else self._first, losses[step] / model.space.cell
            for status in range(model.motion.audit.size):
                held[:, status] = expectation.of(value.reshape(model.shape), status, 0.0, lost)
            value = each_step + before_deciding(held.ravel(), self._chain)
        return held
