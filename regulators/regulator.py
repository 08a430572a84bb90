"""The regulator: audits, the problem-bank list and closure."""

import math
from collections.abc import Iterable

import mesa
import numpy as np
from numpy.typing import NDArray

from policies.commercial.economics import capital_to_pass
from policies.errors import InputError
from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot
from policies.numerics.records import Records
from regulators.books import Books
from regulators.terms import Flags, Standing
from regulators.view import Host, Supervised

Bounds = NDArray[np.int64]
_OPEN, _AUDIT, _EXPOSED = np.uint8(Standing.OPEN), np.uint8(Standing.AUDIT), np.uint8(Standing.EXPOSED)
_LONG_AGO = 30_000  # steps; keeps the count within 16 bits


class Regulator(mesa.Agent):
    """Audits banks, and closes those that show too little capital.

    Override `select_audits` for a rule of your own. Banks go on expecting the regime's audit rates.
    Give the class as `regulator` to an experiment or to `BankingModel`, which makes the agent.
    """

    model: Host

    @property
    def _system(self) -> Supervised:
        return self.model.system

    def step(self) -> None:
        system = self._system
        chosen = self._as_flags(self.select_audits())
        if system.regime.audit_budget is not None:
            chosen = self._within_budget(chosen, system.regime.audit_budget)
        _examine(chosen, system.books, system.profiles.terms, system.profiles.bounds)

    def select_audits(self) -> Flags | Iterable[mesa.Agent]:
        """The commercial banks to audit now: as agents, or as one flag for each entry of the model's books."""
        books, profiles = self._system.books, self._system.profiles
        due = np.empty(books.problem.shape, np.bool_)
        _due(due, self._system.uniform("audit"), books.problem, books.since_audit, profiles.terms, profiles.bounds)
        return due

    def _as_flags(self, chosen: Flags | Iterable[mesa.Agent]) -> Flags:
        flags = np.zeros(self._system.books.capital.shape, np.bool_)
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

    def _within_budget(self, wanted: Flags, budget: float) -> Flags:
        """Problem banks first, and by lot within each list. What a step leaves unspent is lost."""
        system, books, profiles = self._system, self._system.books, self._system.profiles
        per_step = budget * system.dt
        quota = math.floor(per_step * system.step + 1e-9) - math.floor(per_step * (system.step - 1) + 1e-9)
        wanted = wanted & (books.standing == Standing.OPEN) & profiles.terms["at_discretion"][profiles.policy]
        if quota >= wanted.shape[1]:
            return wanted
        rank = np.where(wanted, system.uniform("audit priority") - books.problem, np.inf)
        return rank < np.partition(rank, quota, axis=1)[:, [quota]]


@hot
def _due(
    due: Flags, draw: Floats, problem: Flags, since_audit: NDArray[np.int16], terms: Records, bounds: Bounds
) -> None:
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
def _examine(chosen: Flags, books: Books, terms: Records, bounds: Bounds) -> None:
    """An audit brings out a bank's true capital. Then comes its risk-based test, and last closure, audited or not."""
    for r in range(chosen.shape[0]):
        for policy in range(terms.size):
            own, peers = terms[policy], slice(bounds[policy], bounds[policy + 1])
            standing, audits, problem = books.standing[r, peers], books.audits[r, peers], books.problem[r, peers]
            capital, shown, since_audit = books.capital[r, peers], books.shown[r, peers], books.since_audit[r, peers]
            due, loans, risky = chosen[r, peers], books.loans[r, peers], books.risky[r, peers]
            at_discretion, gap = own.at_discretion, np.int16(own.audit_gap)
            for i in range(0 if own.audited_within_step else audits.size):
                waited, true, claimed, listed = np.int16(since_audit[i] + 1), capital[i], shown[i], problem[i]
                audited = (standing[i] == _OPEN) & ((at_discretion & due[i]) | ((not at_discretion) & (waited == gap)))
                audits[i], since_audit[i] = audited, 0 if audited else np.minimum(waited, _LONG_AGO)
                shown[i] = true if audited else claimed
                problem[i] = (audited & (true < own.problem_below)) | (listed & (not audited))
            for i in range(audits.size if own.well_risk_based else 0):
                prime, at_risk = loans[i] * (1 - risky[i]), loans[i] * risky[i]
                least = capital_to_pass(own, own.problem_below, own.well_risk_based, prime, at_risk)
                problem[i] |= (audits[i] > 0) & (capital[i] < least)
            for i in range(audits.size):
                before, cause = standing[i], _AUDIT if audits[i] else _EXPOSED
                standing[i] = cause if (shown[i] < own.closure) & (before == _OPEN) else before
