"""Work on every core. Kernels release the GIL, so threads are enough and nothing is forked."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")


class Mapper(Protocol):
    """Does some work for each item, here or on a cluster, and returns the results in order."""

    def __call__(self, work: Callable[[Item], Result], items: Iterable[Item], /) -> list[Result]: ...


def cores() -> int:
    """All that this process may use, unless NUMBA_NUM_THREADS says fewer."""
    return int(numba.config.NUMBA_NUM_THREADS)


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None) -> list[Result]:
    items = list(items)
    threads = min(threads or cores(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def two_at_a_time(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in order. While one item's work holds the GIL, the other's can keep the cores busy."""
    pool, under_way = ThreadPoolExecutor(2), collections.deque[Future[Result]]()
    try:
        for item in items:
            under_way.append(pool.submit(work, item))
            if len(under_way) == 2:
                yield under_way.popleft().result()
        yield from (future.result() for future in under_way)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
