"""Working space for one block of banks on one thread.

It is a single record. The compiler then knows that its rows do not overlap, and need not check that before each loop.
"""

import threading

import numpy as np

from policies.numerics.jit import inlined
from policies.numerics.records import Record

BLOCK = 256  # banks: few enough for their books to stay in the fastest cache
_LANES = 8
_ROWS = {
    np.float64: "noise luck blow capital prime risky new_capital new_loans new_risky",
    np.uint64: "key noise_bits luck_bits",
    np.int32: "situation place walks corner_0 corner_1 corner_2 corner_3",
    np.uint32: "indices",
    np.uint8: "flags",
}
# Rows that began a whole page apart would compete for the same lines of the cache.
_SCRATCH = np.dtype([(name, kind, BLOCK + 2 * _LANES) for kind, names in _ROWS.items() for name in names.split()])
Scratch = Record
_OF_THREAD = threading.local()


def own_scratch() -> Scratch:
    """This thread's. It holds whatever the last kernel left there."""
    if not hasattr(_OF_THREAD, "scratch"):
        _OF_THREAD.scratch = np.zeros(1, _SCRATCH)[0]
    return _OF_THREAD.scratch


@inlined
def whole_lanes(count: int) -> int:
    """A loop of this length is vectorised to its end. Stale entries there cost less than a loop of single steps."""
    return -(-count // _LANES) * _LANES
