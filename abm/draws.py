"""Keyed random draws: each is a pure function of (seed, replication, step, bank, purpose).

The key's parts are hashed and summed, and SplitMix64's finaliser (Steele, Lea and Flood, 2014) turns the sum into
64 random bits. Nothing is carried from one draw to the next, so a draw that is not needed costs nothing.
"""

import functools
import hashlib
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from policies.numerics.gaussian import Floats
from policies.numerics.jit import hot, inlined, kernel

Keys = NDArray[np.uint64]
Key = np.uint64  # never to be mixed with Python's int inside a kernel
Marks = NDArray[np.uint8]
Indices = NDArray[np.uint32]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)
_LAYERS = 256
_TAIL_START = 3.6541528853610088  # of a 256-layer ziggurat (Marsaglia and Tsang, 2000)


@functools.cache
def purpose(name: str) -> np.uint64:
    """The key of a named use of randomness."""
    return np.uint64(int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()))


@kernel(inline="always")
def scramble(key: Key) -> Key:
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@kernel
def nth(key: Key, n: int) -> Key:
    """The key of the n-th draw for one purpose."""
    return scramble(key + np.uint64(n + 1) * _GOLDEN)


@kernel
def subkeys(keys: Keys, numbers: NDArray[np.int64]) -> Keys:
    found = np.empty(keys.size, np.uint64)
    for i in range(keys.size):
        found[i] = nth(keys[i], numbers[i])
    return found


def keys_for(name: str, numbers: ArrayLike) -> Keys:
    listed = np.array(numbers, np.int64, ndmin=1)
    return subkeys(np.full(listed.size, purpose(name)), listed)


@kernel
def uniform(key: Key) -> float:
    """Strictly between 0 and 1."""
    # The bits become the fraction of a number in [1, 2), which unlike a conversion can be vectorised.
    return np.uint64((scramble(key) >> np.uint64(12)) | _ONE).view(np.float64) - (1 - 2.0**-53)


@kernel
def exponential(key: Key) -> float:
    return -math.log(uniform(key))


def _ziggurat_edges() -> Floats:
    height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    for _ in range(_LAYERS - 2):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@kernel
def _candidate(bits: Key) -> tuple[Key, float]:
    layer = bits & np.uint64(_LAYERS - 1)
    return layer, (np.int64(bits) >> 11) * 2.0**-52 * _EDGES[layer]


@kernel
def _normal_by_rejection(bits: Key) -> float:
    while True:
        layer, x = _candidate(bits)
        if abs(x) < _EDGES[layer + np.uint64(1)]:
            return x
        while layer == 0:
            beyond = exponential(nth(bits, 0)) / _TAIL_START
            if 2 * exponential(nth(bits, 1)) > beyond**2:
                return math.copysign(_TAIL_START + beyond, x)
            bits = nth(bits, 2)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
        if low + uniform(nth(bits, 0)) * (high - low) < math.exp(-x * x / 2):
            return x
        bits = nth(bits, 2)


@inlined
def likely_normal(bits: Key) -> tuple[float, bool]:
    """From a scrambled key: what `normal` gives 99 times in 100, and whether this is such a time. It vectorises."""
    layer, x = _candidate(bits)
    return x, abs(x) < _EDGES[layer + np.uint64(1)]


@kernel(inline="always")
def normal(key: Key) -> float:
    """By the ziggurat method, which is exact."""
    x, stands = likely_normal(scramble(key))
    return x if stands else _normal_by_rejection(scramble(key))


@hot
def list_flagged(flags: Marks, found: Indices) -> int:
    """List the flags that are set, and count them. A list spares a branch that no processor could predict."""
    count = np.uint64(0)
    for i in range(flags.size):
        count += np.uint64(flags[i])
    if count:  # rare events have often struck nobody, and counting is far quicker than listing
        count = np.uint64(0)
        for i in range(flags.size):
            found[count] = i
            count += np.uint64(flags[i])
    return int(count)


@kernel
def uniforms(streams: Keys, keys: Keys, use: Key) -> Floats:
    """[stream, key]"""
    drawn = np.empty((streams.size, keys.size))
    for r in range(streams.size):
        for i in range(keys.size):
            drawn[r, i] = uniform(streams[r] + keys[i] + use)
    return drawn


@kernel
def normals(streams: Keys, use: Key) -> Floats:
    drawn = np.empty(streams.size)
    for r in range(streams.size):
        drawn[r] = normal(streams[r] + use)
    return drawn
