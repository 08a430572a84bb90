"""Progress on standard error: a bar in a terminal, and a few plain lines in a log."""

import sys
from types import TracebackType
from typing import Self

import rich.progress as bars
from rich.console import Console

from scenarios.reporting.terminal import printable


class Progress:
    def __init__(self, shown: bool) -> None:
        console = Console(stderr=True)
        self._logged = shown and not console.is_terminal
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
        )
        self._bar = bars.Progress(*columns, console=console, transient=True, disable=not shown or self._logged)
        self._task = self._bar.add_task("Starting", total=None)
        self._done = self._expected = 0

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def say(self, stage: str) -> None:
        self._bar.update(self._task, description=printable(stage))
        self._log(stage)

    def expect(self, replications: int) -> None:
        self._expected += replications
        self._bar.update(self._task, total=self._expected)

    def advance(self, replications: int) -> None:
        before, self._done = self._done, self._done + replications
        self._bar.update(self._task, completed=self._done)
        if 4 * before // self._expected < 4 * self._done // self._expected:
            self._log(f"{self._done:,} of {self._expected:,} replications")

    def _log(self, line: str) -> None:
        if self._logged:
            print(printable(line), file=sys.stderr, flush=True)
