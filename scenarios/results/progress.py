"""Progress on standard error: a bar in a terminal, and a plain line now and then in a log."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import TYPE_CHECKING, Generic, Self, TypeVar

import rich.progress as bars
from rich.console import Console

from scenarios.results.terminal import printable

if TYPE_CHECKING:
    from abm.threads import Mapper

Item = TypeVar("Item")
Result = TypeVar("Result")
_FIRST_LINES = 6  # a log gets these at once, and later ones only by the clock
_SHORTEST_SILENCE, _LONGEST_SILENCE = 4.0, 30.0  # seconds


class Progress:
    """It shows a stage, the task within that, and a count. A log hears of `stage` only if there is a wait."""

    def __init__(self, shown: bool, stage: str = "") -> None:
        console = Console(stderr=True)
        self._logged = shown and not console.is_terminal
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=12),
            bars.TimeElapsedColumn(),
        )
        self._bar = bars.Progress(*columns, console=console, transient=True, disable=not shown or self._logged)
        self._row = self._bar.add_task(stage or "Starting", total=None)
        self._stage, self._task = stage, ""
        self._done = self._expected = 0  # replications
        self._items_done = self._items = 0  # of the maps under way
        self._started = self._last_line = time.monotonic()
        self._lines = 0
        self._lock, self._finished = threading.RLock(), threading.Event()
        self._clock = threading.Thread(target=self._break_silences, daemon=True)

    def __enter__(self) -> Self:
        self._bar.start()
        if self._logged:
            self._clock.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._finished.set()
        if self._logged:
            self._clock.join()
        if not self._bar.disable:
            self._bar.stop()

    def say(self, stage: str) -> None:
        self._stage, self._task = stage, ""
        self.expect(0)
        self._show(news=True)

    def begin(self, task: str) -> None:
        """A task within the stage."""
        self._task = task
        self._show(news=True)

    def expect(self, replications: int) -> None:
        """A count that is complete starts anew."""
        if self._done == self._expected:
            self._done = self._expected = 0
        self._expected += replications

    def advance(self, replications: int) -> None:
        self._done += replications
        self._show(news=self._done == self._expected)

    def counting(self, mapper: "Mapper") -> "Mapper":
        """The same map, with its items counted as they finish."""

        def counted(work: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]:
            items = list(items)
            with self._lock:
                self._items += len(items)
                self._show()
            try:
                return mapper(_Counted(work, self._count_item), items)
            finally:
                with self._lock:
                    self._items, self._items_done = self._items - len(items), max(self._items_done - len(items), 0)

        return counted

    def _count_item(self) -> None:
        with self._lock:
            self._items_done += 1
            self._show()

    def _status(self) -> str:
        doing = ": ".join(filter(None, (self._stage, self._task))) or "Working"
        if self._items > 1:
            return printable(f"{doing}, {self._items_done:,} of {self._items:,}")
        return printable(f"{doing}, {self._done:,} of {self._expected:,} replications" if self._done else doing)

    def _show(self, news: bool = False) -> None:
        done, total = (self._items_done, self._items) if self._items > 1 else (self._done, self._expected)
        # Rich stops the clock of a bar that is full.
        self._bar.update(self._row, description=self._status(), completed=min(done / max(total, 1), 0.999), total=1)
        if news and self._logged and self._lines < _FIRST_LINES:
            self._log(self._status())

    def _break_silences(self) -> None:
        while not self._finished.wait(_SHORTEST_SILENCE / 4):
            now = time.monotonic()
            elapsed = now - self._started
            if now - self._last_line >= min(max(elapsed / 6, _SHORTEST_SILENCE), _LONGEST_SILENCE):
                self._log(f"{self._status()} ({elapsed // 60:.0f}:{int(elapsed % 60):02})")

    def _log(self, line: str) -> None:
        with self._lock:
            self._lines, self._last_line = self._lines + 1, time.monotonic()
            print(line, file=sys.stderr, flush=True)


class _Counted(Generic[Item, Result]):
    """A function that says when it is done. A cluster's workers cannot, so they are sent the bare function."""

    def __init__(self, work: Callable[[Item], Result], done: Callable[[], None]) -> None:
        self._work, self._done = work, done
        self.func = getattr(work, "func", work)  # a cluster checks the code of this one's module

    def __call__(self, item: Item) -> Result:
        result = self._work(item)
        self._done()
        return result

    def __reduce__(self) -> tuple[object, ...]:
        return functools.partial, (self._work,)
