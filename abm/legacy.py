"""What banks' problem loans and weak earnings go on to cost."""

import numpy as np
from scipy.special import ndtri

from abm.draws import purpose, uniforms
from abm.economy import Now
from abm.preparation.population import Population
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, kernel
from regulators.books import Books
from regulators.terms import Standing

_OPEN = np.uint8(Standing.OPEN)
_FORGOTTEN = 0.02  # the founders' losses end once this little of them is left


class Legacy:
    """The founding banks bring such losses with them. More come to light as a crisis begins, and last as long."""

    def __init__(self, population: Population, runs: int, dt: float) -> None:
        self._sheets = sheets = population.sheets
        self._keys = population.key
        self.onset = np.zeros((runs, len(population)))  # what is left of the second kind, yearly
        self._was_in_crisis = np.zeros(runs, np.bool_)
        self._inherited = bool(sheets.legacy_loss.any() or sheets.usual_loss.any())
        self._has_onset = bool(sheets.onset_loss.any() or sheets.onset_slope.any() or sheets.onset_spread.any())
        self._most_persistent, self._kept_by_midstep = float(sheets.persistence.max()), sheets.persistence ** (dt / 2)

    def charge(self, books: Books, hidden_risk: Floats, now: Now, depth: Floats) -> None:
        if self._inherited and self._most_persistent**now.start > _FORGOTTEN:
            _charge_founders(books, hidden_risk, depth, *self._sheets.legacy_losses(now.start, now.dt))
        if self._has_onset and depth.any():
            if (begun := np.flatnonzero((depth > 0) & ~self._was_in_crisis)).size:
                luck = ndtri(uniforms(now.stream[begun], self._keys, purpose("onset")))
                self.onset[begun] = self._sheets.onset_losses(books.loans[begun] * books.risky[begun], luck, now.start)
            _charge_onset(books, self.onset, now.dt * depth, self._kept_by_midstep)
        self._was_in_crisis = now.crisis


@kernel(inline="always")
def _lose(books: Books, r: int, i: int, loss: float) -> None:
    """`System.lose`, for one commercial bank."""
    loss = loss if books.standing[r, i] == _OPEN else 0.0
    books.earnings[r, i] -= loss
    books.capital[r, i] -= loss
    books.shown[r, i] -= loss


@hot
def _charge_onset(books: Books, left: Floats, exposure: Floats, kept_by_midstep: Floats) -> None:
    for r in range(exposure.size):
        for i in range(kept_by_midstep.size if exposure[r] else 0):
            _lose(books, r, i, exposure[r] * kept_by_midstep[i] * left[r, i])
            left[r, i] *= kept_by_midstep[i] ** 2


@hot
def _charge_founders(
    books: Books, hidden_risk: Floats, depth: Floats, in_calm: Floats, in_crisis: Floats, usual: Floats
) -> None:
    for r, deep in enumerate(depth):
        for i in range(in_calm.size):
            own = (hidden_risk[r, i] if hidden_risk.size else 1.0) * ((1 - deep) * in_calm[i] + deep * in_crisis[i])
            _lose(books, r, i, (own - deep * usual[i]) * (books.generation[r, i] == 0))
