"""Where work runs: on this machine's threads, or on a Dask cluster. Results do not depend on which."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Protocol, TypeVar

from abm.threads import cores
from policies.errors import InputError
from policies.numerics.sources import source_digest
from scenarios.experiments.running.batches import Job, Tables, simulate

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")
_TURN = 1e-4  # seconds. After each short kernel a thread waits this long for the GIL, and Python's 5 ms would idle it


class Pending(Protocol):
    """A batch that is under way."""

    def result(self) -> Tables:
        """Wait for its tables."""


class Workers(Protocol):
    """Never for use from within the work itself."""

    takes_several_threads: bool  # otherwise it is for use from one

    @property
    def capacity(self) -> int:
        """How many tasks can run at once. A cluster's changes as workers come and go."""

    def submit(self, job: Job, replications: range) -> Pending: ...

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Results in the order of the items, or the first item's error. Batches may be under way meanwhile.

        The function must be defined at the top of a module, and the items and results must pickle.
        """


def code_version() -> str:
    """Changes with any source file that can change a batch."""
    return source_digest("scenarios.experiments.running.batches")


@contextlib.contextmanager
def workers(threads: int | None = None, dask: "str | Client | None" = None) -> Iterator[Workers]:
    """`dask` is a scheduler's address or a `distributed.Client`."""
    if threads is not None and not 1 <= threads <= 1024:
        raise InputError(f"threads = {threads} is not allowed: it must be from 1 to 1,024")
    if dask is None:
        with contextlib.closing(_Threads(threads or cores())) as local:
            yield local
        return
    try:
        from scenarios.experiments.running.cluster import cluster
    except ImportError:
        raise InputError('a cluster needs Dask: in the project\'s folder, run  pip install ".[cluster]"') from None
    with cluster(dask) as remote:
        yield remote


class _Threads:
    def __init__(self, count: int) -> None:
        self.capacity, self.takes_several_threads = count, count > 1
        self._pool, self._stop = ThreadPoolExecutor(count), threading.Event()
        self._usual_turn = sys.getswitchinterval()
        sys.setswitchinterval(_TURN)
        # Once glibc has freed a block this large, it keeps a solve's memory for the next and does not hand it back.
        bytes(30_000_000)

    def submit(self, job: Job, replications: range) -> Pending:
        spare = max(self.capacity // len(job.batches), 1)
        return self._pool.submit(simulate, job, replications, spare, self._stop)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return list(self._pool.map(function, items))

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)
        sys.setswitchinterval(self._usual_turn)
