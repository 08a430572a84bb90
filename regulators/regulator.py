"""The regulator: audits, the problem-bank list and closure."""

import math
from collections.abc import Iterable
from typing import Any

import mesa
import numpy as np
from numpy.typing import NDArray

from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot
from regulators.terms import Standing

Flags = NDArray[np.bool_]
_OPEN = np.uint8(Standing.OPEN)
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
            chosen,
            books.capital,
            books.shown,
            books.problem,
            books.since_audit,
            books.audits,
            books.standing,
            model.terms,
            model.population.bounds,
        )

    def select_audits(self) -> Flags | Iterable[mesa.Agent]:
        """The commercial banks to audit now: as agents, or as one flag for each entry of the model's books."""
        model, books = self.model, self.model.books
        due = np.empty(books.problem.shape, np.bool_)
        _due(due, model.uniform("audit"), books.problem, books.since_audit, model.terms, model.population.bounds)
        return due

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


@hot
def _due(due: Flags, draw: Floats, problem: Flags, since_audit: Any, terms: Any, bounds: Any) -> None:
    for r in range(due.shape[0]):
        for policy in range(terms.size):
            own, peers = terms[policy], slice(bounds[policy], bounds[policy + 1])
            flags, draws, problems, waited = (due[r, peers], draw[r, peers], problem[r, peers], since_audit[r, peers])
            chance, problem_chance = own.audit_chance, own.problem_audit_chance
            gap, problem_gap = own.audit_gap, own.problem_audit_gap
            if gap:
                for i in range(flags.size):
                    flags[i] = waited[i] + 1 >= (problem_gap if problems[i] else gap)
            else:
                for i in range(flags.size):
                    flags[i] = draws[i] < (problem_chance if problems[i] else chance)


@hot
def _examine(
    chosen: Flags,
    capital: Floats,
    shown: Floats,
    problem: Flags,
    since_audit: Any,
    audits: Any,
    standing: Any,
    terms: Any,
    bounds: Any,
) -> None:
    for r in range(capital.shape[0]):
        for policy in range(terms.size):
            own, peers = terms[policy], slice(bounds[policy], bounds[policy + 1])
            if not own.audited_within_step:
                _call_audits(own, chosen[r, peers], standing[r, peers], since_audit[r, peers], audits[r, peers])
                _reveal(own.problem_below, audits[r, peers], capital[r, peers], shown[r, peers], problem[r, peers])
            _close(own.closure, audits[r, peers], shown[r, peers], standing[r, peers])


@hot
def _call_audits(own: Any, chosen: Flags, standing: Any, since_audit: Any, audits: Any) -> None:
    at_discretion, gap = own.at_discretion, np.int16(own.audit_gap)
    for i in range(audits.size):
        waited = np.int16(since_audit[i] + 1)
        audited = (standing[i] == _OPEN) & ((at_discretion & chosen[i]) | ((not at_discretion) & (waited == gap)))
        audits[i], since_audit[i] = audited, 0 if audited else min(waited, _LONG_AGO)


@hot
def _reveal(problem_below: float, audits: Any, capital: Floats, shown: Floats, problem: Flags) -> None:
    for i in range(audits.size):
        audited, true, claimed, listed = audits[i] > 0, capital[i], shown[i], problem[i]
        shown[i] = true if audited else claimed
        problem[i] = (audited & (true < problem_below)) | (listed & (not audited))


@hot
def _close(threshold: float, audits: Any, shown: Floats, standing: Any) -> None:
    for i in range(shown.size):
        if shown[i] < threshold and standing[i] == _OPEN:
            standing[i] = Standing.AUDIT if audits[i] else Standing.EXPOSED
