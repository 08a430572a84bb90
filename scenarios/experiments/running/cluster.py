"""Work on a Dask cluster, with a watch on its workers: they may join late, leave, or have other code."""

import contextlib
import logging
import math
import os
import pickle
import time
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Generic, TypeVar

import cloudpickle
from distributed import Client, Future, KilledWorker

from policies.errors import InputError
from policies.numerics.sources import OUR_PACKAGES, source_digest
from scenarios.experiments.running.batches import Job, Tables, simulate

Item = TypeVar("Item")
Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_WATCH_SECONDS = 1.0
_DEFAULT_WAIT = 60
_ENGINE = "scenarios.experiments.running.batches"
_SAME_EVERYWHERE = "install the same bankabm, Python, numba, NumPy and SciPy on the scheduler and on every worker"
_OTHER_VERSION = "has another version of bankabm or of its libraries"


@contextlib.contextmanager
def cluster(dask: "str | Client") -> Iterator["Cluster"]:
    with (
        _connect(dask) if isinstance(dask, str) else contextlib.nullcontext(dask) as client,
        contextlib.closing(Cluster(client)) as remote,
    ):
        yield remote


class Cluster:
    takes_several_threads = False

    def __init__(self, client: Client) -> None:
        self._client, self._most_wait = client, _most_wait()
        self._digests = {_ENGINE: source_digest(_ENGINE)}
        self._futures: weakref.WeakSet[Future] = weakref.WeakSet()
        self._sent: tuple[Job, Future] | None = None
        self._checked: set[str] = set()
        self._threads, self._watched = 0, -math.inf
        self._empty_since: float | None = None
        try:
            fault = client.run_on_scheduler(_code_check(self._digests))
        except Exception as error:
            fault = f"cannot run our code ({error})"
        if fault:
            raise InputError(f"the Dask scheduler {fault}: {_SAME_EVERYWHERE}")
        self.watch()

    @property
    def capacity(self) -> int:
        self.watch()
        return max(self._threads, 2)

    def submit(self, job: Job, replications: range) -> "Task[Tables]":
        if self._sent is None or self._sent[0] is not job:
            # As a task, not scattered data: the scheduler can then make it again if a worker dies.
            self._sent = job, self._send(bytes, cloudpickle.dumps(job))
        function, batch = map(cloudpickle.dumps, (simulate, replications))
        return Task(self, self._send(_checked_runner(self._digests), function, self._sent[1], batch))

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        module = getattr(function, "func", function).__module__
        if module.partition(".")[0] in OUR_PACKAGES and module not in self._digests:
            self._digests = self._digests | {module: source_digest(module)}
            self._checked.clear()
        runner, pickled = _checked_runner(self._digests), cloudpickle.dumps(function)
        # These go before the batches, since the caller is waiting.
        sent = [self._send(runner, pickled, cloudpickle.dumps(item), priority=1) for item in items]
        try:
            return [Task[Result](self, future).result() for future in sent]
        finally:
            for future in sent:
                future.release()

    def watch(self, at_once: bool = False) -> None:
        """Count the workers and check the new ones."""
        if not at_once and time.monotonic() < self._watched + _WATCH_SECONDS:
            return
        with self._scheduler_needed():
            threads = self._client.nthreads()
            new = sorted(threads.keys() - self._checked)
            faults = self._client.run(_code_check(self._digests), workers=new, on_error="return") if new else {}
        for worker, fault in faults.items():
            if not fault:
                self._checked.add(worker)
            elif not isinstance(fault, OSError | KeyError):  # those mean that it has just left
                what = fault if isinstance(fault, str) else f"cannot run our code ({fault})"
                raise InputError(f"the Dask worker {worker} {what}: {_SAME_EVERYWHERE}")
        self._threads, self._watched = sum(threads.values()), time.monotonic()
        if threads:
            self._empty_since = None

    def await_workers(self) -> None:
        """Say when there are none, and give up when there have been none for too long."""
        self.watch()
        if self._threads:
            return
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            logging.getLogger("bankabm").warning(
                "The Dask cluster has no workers. Waiting up to %g seconds for one.", self._most_wait
            )
        elif time.monotonic() - self._empty_since > self._most_wait:
            raise ConnectionError(
                f"the Dask cluster has had no workers for {self._most_wait:g} seconds: start some, "
                "or set BANKABM_WORKER_WAIT to more seconds"
            )

    def close(self) -> None:
        """A client of the user's goes on, and must not be left with our work."""
        for future in list(self._futures):
            future.release()

    def _send(self, function: Callable[..., object], *arguments: bytes | Future, priority: int = 0) -> Future:
        with warnings.catch_warnings(), self._scheduler_needed():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(function, *arguments, pure=False, priority=priority)
        self._futures.add(future)
        return future

    @contextlib.contextmanager
    def _scheduler_needed(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise ConnectionError("the connection to the Dask scheduler was lost") from error
            raise


class Task(Generic[Result]):
    def __init__(self, cluster: Cluster, future: Future) -> None:
        self._cluster, self._future = cluster, future

    def result(self) -> Result:
        # Dask's own timeout would break off a slow transfer, and start it again each time.
        fetched: futures.Future[Result] = futures.Future()

        async def fetch() -> None:
            try:
                fetched.set_result(await self._future)
            except BaseException as error:
                fetched.set_exception(error)

        self._cluster.await_workers()
        self._future.client.loop.add_callback(fetch)
        while futures.wait([fetched], _WATCH_SECONDS).not_done:
            self._cluster.await_workers()
        if fetched.exception():
            self._cluster.watch(at_once=True)  # the cause may be a new worker with other code
        try:
            return fetched.result()
        except KilledWorker as error:
            raise ConnectionError("Dask workers keep dying on one task, perhaps for lack of memory") from error
        except futures.CancelledError as error:
            raise ConnectionError("the Dask scheduler was lost, or cancelled the work") from error


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} (an address looks like tcp://host:8786): {error}"
        ) from None


def _most_wait() -> float:
    given = os.environ.get("BANKABM_WORKER_WAIT") or _DEFAULT_WAIT
    with contextlib.suppress(ValueError):
        if float(given) >= 0:
            return float(given)
    raise InputError(f"BANKABM_WORKER_WAIT = {given!r} is not allowed: it must be a number of seconds, such as 600")


def _code_check(digests: dict[str, str]) -> Callable[[], str]:
    """What is wrong with another process's code, if anything. Being local, it is sent whole, and needs no bankabm."""

    def fault() -> str:
        try:
            from policies.numerics.sources import source_digest
        except ImportError as error:
            return "does not have bankabm installed" if error.name == "policies" else _OTHER_VERSION
        return _OTHER_VERSION if any(source_digest(name) != digest for name, digest in digests.items()) else ""

    return fault


def _checked_runner(digests: dict[str, str]) -> Callable[..., object]:
    """A new worker can be given a task before the watch sees it, and would die of one that it cannot unpickle."""
    check = _code_check(digests)

    def run(*pickled: bytes) -> object:
        if fault := check():
            raise RuntimeError(f"a Dask worker {fault}: {_SAME_EVERYWHERE}")
        function, *arguments = map(pickle.loads, pickled)
        return function(*arguments)

    return run
