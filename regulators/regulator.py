"""The regulator: audits, the problem-bank list and closure."""

import math
from collections.abc import Iterable
from typing import Any

import mesa
import numpy as np
from numpy.typing import NDArray

from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import kernel
from regulators.terms import Standing

Flags = NDArray[np.bool_]
_LONG_AGO = 30_000  # steps; keeps the count within 16 bits


class Regulator(mesa.Agent):
    """Audits banks, and closes those that show too little capital.

    Override `select_audits` for a rule of your own. Banks go on expecting the regime's audit rates.
    """

    def step(self) -> None:
        model, books = self.model, self.model.books
        chosen = self._as_flags(self.select_audits())
        if model.regime.audit_budget is not None:
            chosen = self._within_budget(chosen)
        _examine(
            chosen, books.capital, books.shown, books.problem, books.since_audit, books.audits, books.standing,
            model.terms, model.policy_of,
        )  # fmt: skip

    def select_audits(self) -> Flags | Iterable[mesa.Agent]:
        """The commercial banks to audit now: as agents, or as one flag for each entry of the model's books."""
        model, books = self.model, self.model.books
        return _due(model.uniform("audit"), books.problem, books.since_audit, model.terms, model.policy_of)

    def _as_flags(self, chosen: Any) -> Flags:
        flags = np.zeros(self.model.books.capital.shape, np.bool_)
        try:
            if isinstance(chosen, np.ndarray):
                np.copyto(flags, chosen, casting="no")
            else:
                for bank in chosen:
                    flags[bank.place] = True
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"select_audits must return banks, or an array of true and false of shape {flags.shape}"
            ) from None
        return flags

    def _within_budget(self, wanted: Flags) -> Flags:
        """Problem banks first, and by lot within each list. What a step leaves unspent is lost."""
        model, books = self.model, self.model.books
        per_step = model.regime.audit_budget * model.dt
        quota = math.floor(per_step * model.steps + 1e-9) - math.floor(per_step * (model.steps - 1) + 1e-9)
        wanted = wanted & (books.standing == Standing.OPEN) & model.terms["at_discretion"][model.policy_of]
        if quota >= wanted.shape[1]:
            return wanted
        rank = np.where(wanted, model.uniform("audit priority") - books.problem, np.inf)
        return rank < np.partition(rank, quota, axis=1)[:, [quota]]


@kernel
def _due(draw: Floats, problem: Flags, since_audit: Any, terms: Any, policy_of: Any) -> Flags:
    due = np.empty(draw.shape, np.bool_)
    for r in range(draw.shape[0]):
        for i in range(draw.shape[1]):
            own = terms[policy_of[i]]
            gap = own.problem_audit_gap if problem[r, i] else own.audit_gap
            chance = own.problem_audit_chance if problem[r, i] else own.audit_chance
            due[r, i] = (draw[r, i] < chance) | ((gap > 0) & (since_audit[r, i] + 1 >= gap))
    return due


@kernel
def _examine(
    chosen: Flags, capital: Floats, shown: Floats, problem: Flags, since_audit: Any, audits: Any, standing: Any,
    terms: Any, policy_of: Any,
) -> None:  # fmt: skip
    for r in range(capital.shape[0]):
        for i in range(capital.shape[1]):
            own = terms[policy_of[i]]
            if own.audited_within_step:
                audited = audits[r, i] > 0
            else:
                audited = chosen[r, i] if own.at_discretion else since_audit[r, i] + 1 == own.audit_gap
                audited &= standing[r, i] == Standing.OPEN
                # Selects, not branches: audits are too random to predict.
                audits[r, i] = audited
                shown[r, i] = (shown[r, i], capital[r, i])[np.int64(audited)]
                problem[r, i] = (audited & (capital[r, i] < own.problem_below)) | (
                    problem[r, i] & (not audited)
                )
                since_audit[r, i] = min(since_audit[r, i] + 1, _LONG_AGO) * (1 - audited)
            if shown[r, i] < own.closure and standing[r, i] == Standing.OPEN:
                standing[r, i] = Standing.AUDIT if audited else Standing.EXPOSED
