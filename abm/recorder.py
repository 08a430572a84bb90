"""Writes down what happened in each step, and turns it into tables. It only reads the system."""

from collections.abc import Container

import numpy as np
import pyarrow as pa

from abm import columns
from abm.ledger import TOTALS, categories, deposits_of
from abm.system import System
from policies.numerics.gaussian import Floats
from policies.numerics.records import Records
from regulators.insurer import Columns
from regulators.resolution import METHODS
from regulators.terms import CATEGORIES, CAUSES, Places, Standing, places_of

_LABELS = {"cause": ("", *CAUSES), "resolution": METHODS, "category": CATEGORIES}


class Recorder:
    def __init__(self, system: System) -> None:
        self._system = system
        self._history: list[bytes] = []  # NumPy is slow to join arrays of records
        self._failures: list[Columns] = []
        self._banks: list[Columns] = []
        self.opening = system.ledger.opening

    def note_banks(self, system: System) -> None:
        """Every bank's books, if this step's were asked for."""
        every = system.settings.record_banks
        if every and system.step % every == 0:
            self._banks.append(self._books_of(places_of(system.books.standing != Standing.VACANT)))

    def note_failures(self, closed: Places, record: Columns) -> None:
        founder = self._system.books.generation[closed] == 0
        more = {"column": closed[1], "founder": founder, "loan_losses": self._system.books.loan_losses[closed]}
        self._failures.append(self._identify(closed) | record | more)

    def note_totals(self, system: System) -> None:
        self._history.append(system.ledger.totals.tobytes())
        if (system.settings.steps - system.step) % system.settings.steps_per_year == 0:
            system.ledger.count_by_size(system)

    def owner_value(self) -> Floats:
        """[replication]: the founding banks' discounted payouts so far, plus the solved value of those that live."""
        system, books, ledger = self._system, self._system.books, self._system.ledger
        value = np.hstack([cohort.owner_value(system.scene) for cohort in system.phase.cohorts])
        founders = (books.generation == 0) & (books.standing == Standing.OPEN)
        return ledger.founders_cash + (np.where(founders, value, 0.0) * books.size * ledger.discount).sum(axis=1)

    def founders(self) -> tuple[Floats, Floats, Floats]:
        """[replication, bank]: whether each founding bank has failed, what that cost the fund, and its loan losses."""
        failed, loss = np.zeros((2, *self._system.books.capital.shape))
        loan_losses, rows = self._system.books.loan_losses.copy(), self.failures()
        founder = rows["founder"]
        places = rows["run"][founder], rows["column"][founder]
        failed[places] = 1.0
        loss[places] = rows["insurer_loss"][founder]
        loan_losses[places] = rows["loan_losses"][founder]
        return failed, loss, loan_losses

    def failures(self) -> Columns:
        """In order of time. `run` and `column` are each one's place in the books."""
        if len(self._failures) > 1:  # joining is the slow part, so it is done once
            self._failures[:] = [_joined(self._failures)]
        return {name: figures.copy() for name, figures in self._failures[0].items()}

    def history(self) -> Records:
        """The totals of every step, [replication, step]. In that order in memory, a row sums alike in any batch."""
        by_step = [np.frombuffer(totals, np.uint8).reshape(self.opening.size, -1) for totals in self._history]
        return np.hstack([np.empty((self.opening.size, 0), np.uint8), *by_step]).view(TOTALS)

    def tables(self, wanted: Container[str] = ("system", "failures", "banks")) -> dict[str, pa.Table]:
        tables = {}
        if "system" in wanted:
            history = self.history()
            run, step = np.indices(history.shape).reshape(2, -1)
            system = {"run": run, "step": step + 1} | {name: history[name].ravel() for name in TOTALS.names or ()}
            tables["system"] = self._table(system, columns.SYSTEM)
        if "failures" in wanted and self._failures:
            tables["failures"] = self._table(self.failures(), columns.FAILURES)
        if "banks" in wanted and self._banks:
            tables["banks"] = self._table(_joined(self._banks), columns.BANKS)
        return tables

    def _identify(self, places: Places) -> Columns:
        system = self._system
        generation = system.books.generation[places].astype(np.int64)
        return {
            "run": places[0],
            "step": np.full(places[0].size, system.step),
            "bank_id": system.population.bank_id[places[1]] + columns.GENERATION * generation,
            "kind": system.population.group[places[1]],
        }

    def _books_of(self, places: Places) -> Columns:
        system, books, holdings = self._system, self._system.books, self._system.holdings
        amounts = ("assets", "capital", "loans", "earnings", "premium", "payout", "issue_cost")
        rows = {name: books.size[places] * getattr(books, name)[places] for name in amounts}
        rows |= {
            "failed": books.standing[places] != Standing.OPEN,
            "audited": books.audits[places] > 0,
            "problem": books.problem[places],
            "category": categories(books, system.profiles, places),
            "liabilities": rows["assets"] - rows["capital"],
            "reserves": rows["assets"] - rows["loans"],
            "deposits": deposits_of(books, holdings, system.profiles, places),
            "securities_loss": holdings.securities[places] * holdings.securities_discount[places],
            "risky_share": books.risky[places],
        }
        return self._identify(places) | rows

    def _table(self, rows: Columns, names: dict[str, columns.Column]) -> pa.Table:
        """Rows in order of replication, so that a table does not depend on how replications were batched."""
        system = self._system
        order = np.argsort(rows["run"], kind="stable")
        rows = {name: figures[order] for name, figures in rows.items() if name in names or name == "run"}
        rows |= {
            "regime": np.zeros(order.size, np.int8),
            "replication": np.array(system.replications)[rows["run"]],
            "time": rows["step"] / system.settings.steps_per_year,
            "weight": system.economy.weight[rows["run"]],
        }
        labels = _LABELS | {
            "regime": (system.setup.label,),
            "kind": tuple(cohort.name for cohort in system.phase.cohorts),
        }
        return pa.table(
            {name: pa.array(labels[name]).take(rows[name]) if name in labels else rows[name] for name in names}
        )


def _joined(pieces: list[Columns]) -> Columns:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
