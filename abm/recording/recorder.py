"""Keeps what happened in each step, and turns it into tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from abm.bank import GENERATION
from abm.recording import columns
from abm.recording.tally import tally_flows, tally_stocks
from regulators.resolution import METHODS
from regulators.terms import CATEGORIES, CAUSES, Standing

_TOTALS = np.dtype(
    [(name, float) for name in columns.AMOUNTS]
    + [(name, np.int64) for name in columns.COUNTS]
    + [(name, np.bool_) for name in columns.FLAGS],
    align=True,
)
_LABELS = {"cause": ("", *CAUSES), "resolution": METHODS, "category": CATEGORIES}
Rows = dict[str, Any]


class Recorder:
    def __init__(self, model: Any) -> None:
        self.model = model
        self._history: list[bytes] = []  # NumPy is slow to join arrays of records
        self._failures: list[Rows] = []
        self._banks: list[Rows] = []
        self._discounted_size = model.population.size.copy()
        self._founders_cash = np.zeros(len(model.replications))
        self.adopt_terms()
        self.totals = self._blank()
        self.count_stocks()
        self.opening = self.totals

    def adopt_terms(self) -> None:
        self._insured_size = self.model.population.size * self.model.insured_share
        self._discount, self._junior = (
            self.model.terms[name][self.model.policy_of] for name in ("discount", "junior_debt")
        )

    def count_flows(self) -> None:
        """Open this step's totals. Call it once banks have decided."""
        model = self.model
        self.totals = self._blank()
        self.totals["crisis"], self.totals["shock"] = model.now.crisis, model.now.shock
        self._discounted_size *= self._discount
        tally_flows(model.books, model.population.size, self._discounted_size, self.totals, self._founders_cash)

    def snapshot(self) -> None:
        """Note every bank's books, if this step's were asked for."""
        every = self.model.settings.record_banks
        if every and self.model.steps % every == 0:
            self._banks.append(self._books_of(np.nonzero(self.model.books.standing != Standing.VACANT)))

    def count_failures(self, closed: tuple[Any, Any], record: Rows) -> None:
        model, totals, books = self.model, self.totals, self.model.books

        def per_replication(amounts: Any = None) -> Any:
            return np.bincount(closed[0], amounts, totals.size)

        totals["failures"], totals["closed_capital"] = per_replication(), per_replication(record["capital"])
        for name in columns.RESOLUTION:
            totals[name] = per_replication(record[name])
        totals["bank_years"] = model.dt * (totals["banks"] - per_replication(books.unlived[closed]))
        books.unlived[closed] = 0.0
        discount = self._discounted_size[closed[1]] / model.population.size[closed[1]]
        self._founders_cash += per_replication(discount * record["owner_payout"] * (books.generation[closed] == 0))
        self._failures.append(self._identify(closed) | record)

    def count_stocks(self) -> None:
        model = self.model
        floors = model.regime.category_floors()
        tally_stocks(model.books, model.population.size, self._insured_size, self._junior, floors, self.totals)

    def close_step(self) -> None:
        totals, insurer = self.totals, self.model.insurer
        totals["fund"], totals["treasury_loan"] = insurer.fund, insurer.treasury_loan
        totals["reserve_ratio"] = insurer.reserve_ratio
        # Where every bank fails the moment that the step begins, they count as having had all of it.
        exposure = np.where(totals["bank_years"] > 0, totals["bank_years"], self.model.dt * totals["banks"])
        np.divide(totals["failures"], exposure, out=totals["default_rate"], where=exposure > 0)
        self._history.append(totals.tobytes())

    def owner_value(self) -> Any:
        """[replication]: the founding banks' discounted payouts so far, plus the solved value of those that live."""
        model, books = self.model, self.model.books
        worth = np.hstack([cohort.worth(model) for cohort in model.cohorts])
        founders = (books.generation == 0) & (books.standing == Standing.OPEN)
        return self._founders_cash + (np.where(founders, worth, 0.0) * self._discounted_size).sum(axis=1)

    def history(self) -> Any:
        """The totals of every step, [replication, step]. In that order in memory, a row sums alike in any batch."""
        by_step = np.frombuffer(b"".join(self._history), f"V{_TOTALS.itemsize}").reshape(-1, self.totals.size)
        return by_step.T.copy().view(_TOTALS)

    def tables(self) -> dict[str, pa.Table]:
        history = self.history()
        run, step = np.indices(history.shape).reshape(2, -1)
        system = {"run": run, "step": step + 1} | {name: history[name].ravel() for name in history.dtype.names}
        tables = {"system": self._table([system], columns.SYSTEM)}
        if self._failures:
            tables["failures"] = self._table(self._failures, columns.FAILURES)
        if self._banks:
            tables["banks"] = self._table(self._banks, columns.BANKS)
        return tables

    def _blank(self) -> Any:
        totals = np.zeros(len(self.model.replications), _TOTALS)
        totals["price"], totals["default_rate"] = 1.0, np.nan
        return totals

    def _identify(self, places: tuple[Any, Any]) -> Rows:
        model = self.model
        return {
            "run": places[0],
            "step": np.full(places[0].size, model.steps),
            "bank_id": model.population.bank_id[places[1]]
            + GENERATION * model.books.generation[places].astype(np.int64),
            "kind": model.population.group[places[1]],
        }

    def _books_of(self, places: Any) -> Rows:
        books, size = self.model.books, self.model.population.size[places[1]]
        amounts = ("assets", "capital", "loans", "earnings", "premium", "payout", "issue_cost")
        rows = self._identify(places) | {name: size * getattr(books, name)[places] for name in amounts}
        return rows | {
            "failed": books.standing[places] != Standing.OPEN,
            "audited": books.audits[places] > 0,
            "problem": books.problem[places],
            "category": sum(
                books.capital[places] < floor * books.assets[places] for floor in self.model.regime.category_floors()
            ),
            "liabilities": rows["assets"] - rows["capital"],
            "reserves": rows["assets"] - rows["loans"],
            "risky_share": books.risky[places],
        }

    def _table(self, pieces: list[Rows], names: dict[str, str]) -> pa.Table:
        """Rows in order of replication, so that a table does not depend on how replications were batched."""
        model = self.model
        order = np.argsort(np.concatenate([piece["run"] for piece in pieces]), kind="stable")
        rows = {name: np.concatenate([piece[name] for piece in pieces])[order] for name in pieces[0]}
        rows |= {
            "regime": np.zeros(order.size, np.int8),
            "replication": np.array(model.replications)[rows["run"]],
            "time": rows["step"] / model.settings.steps_per_year,
            "weight": model.economy.weight[rows["run"]],
        }
        labels = _LABELS | {"regime": (model.setup.label,), "kind": tuple(cohort.name for cohort in model.cohorts)}
        return pa.table(
            {name: pa.array(labels[name]).take(rows[name]) if name in labels else rows[name] for name in names}
        )
