"""Where batches run: on this machine's threads, or on a Dask cluster. Results do not depend on which."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from abm.threads import cores
from policies.errors import InputError
from policies.numerics.jit import source_digest
from scenarios.running.batches import Job, Tables, simulate

_CONNECT_SECONDS = 10


class Workers(Protocol):
    capacity: int

    def submit(self, job: Job, replications: range) -> Any:
        """A future of the batch's tables."""


def code_version() -> str:
    """Changes with any source file that can change a result."""
    return source_digest(simulate.__module__)


@contextlib.contextmanager
def workers(threads: int | None = None, dask: Any = None) -> Iterator[Workers]:
    """`dask` is a scheduler's address or a `distributed.Client`."""
    if threads is not None and not 1 <= threads <= 1024:
        raise InputError(f"threads = {threads} is not allowed: it must be from 1 to 1,024")
    if dask is None:
        with contextlib.closing(_Threads(threads or cores())) as local:
            yield local
    else:
        with _connect(dask) if isinstance(dask, str) else contextlib.nullcontext(dask) as client:
            yield _Cluster(client)


class _Threads:
    def __init__(self, count: int) -> None:
        self.capacity = count
        self._pool, self._stop = ThreadPoolExecutor(count), threading.Event()

    def submit(self, job: Job, replications: range) -> Any:
        spare = max(self.capacity // len(job.batches), 1)
        return self._pool.submit(simulate, job, replications, spare, self._stop)

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


class _Cluster:
    def __init__(self, client: Any) -> None:
        self.capacity = max(sum(client.nthreads().values()), 2)
        self._client = client
        self._sent: tuple[Job, Any] | None = None

    def submit(self, job: Job, replications: range) -> Any:
        if self._sent is None or self._sent[0] is not job:
            # As a task, not scattered data: the scheduler can then make it again if a worker dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent = job, self._client.submit(_receive, job, pure=False)
        return self._client.submit(_simulate_checked, self._sent[1], replications, code_version(), pure=False)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask: in the project\'s folder, run  pip install ".[cluster]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} (an address looks like tcp://host:8786): {error}"
        ) from None


def _receive(job: Job) -> Job:
    return job


def _simulate_checked(job: Job, replications: range, version: str) -> Tables:
    if version != code_version():
        raise InputError("a Dask worker has another version of bankabm: install the same one everywhere")
    return simulate(job, replications)
