"""The cache folder, which holds kernels, policies and fits up to a bound on its size.

Entries are written whole under a temporary name, so runs share the folder without locks. Each ends with a checksum,
and one that is damaged, or that another run has just removed, is simply made again.
"""

import contextlib
import functools
import hashlib
import json
import logging
import math
import os
import re
import threading
import time
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from policies.errors import InputError

_DEFAULT_MB = 2000
_LARGE, _A_DAY = 2_000_000, 86_400 * 10**9  # in bytes, and in nanoseconds
_BLOCK = 4096  # the least that a file takes of a disk
_ALIGNED = 64  # each stored array starts at a multiple of this many bytes
# BANKABM_CACHE may name a folder with other things in it. Only these are ever counted or removed.
_OUR_FILES = re.compile(r"[^/]+/[0-9a-f]{32}\.(arrays|npz|.*part)|kernels/[0-9a-f]{16}/.+\.(nbi|nbc|part)")
_trimming = threading.Lock()
_allowance: dict[Path, float] = {}  # bytes that this process may add before it measures a folder again


@functools.cache
def cache_folder() -> Path | None:
    """The first writable folder of BANKABM_CACHE and the user's cache folder, if either is."""
    _most_bytes()  # refuse a bad bound now, and not in the middle of compiling
    for choice in (os.environ.get("BANKABM_CACHE"), platformdirs.user_cache_dir("bankabm")):
        if choice:
            try:
                Path(choice).mkdir(parents=True, exist_ok=True)
                check_writable(Path(choice))
            except OSError:
                continue
            return Path(choice).absolute()
    return None


def check_writable(folder: Path) -> None:
    """Raises OSError if it is not. On Windows, `tempfile` would try one name after another for hours."""
    probe = folder / f".{uuid.uuid4().hex}.probe"
    probe.open("xb").close()
    with contextlib.suppress(OSError):  # a virus scanner may hold it
        probe.unlink()


@functools.cache
def say_kernels_are_not_kept() -> None:
    logging.getLogger("bankabm").warning("Kernels cannot be kept with this numba, so every run compiles them.")


def cached_arrays(shelf: str, key: str, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """`make()`, from disk where it has been made before. Its values are arrays, numbers or strings.

    An entry is an index in JSON of their names, types and shapes, and then their bytes. So they are used where they
    were read, while NumPy's own archives would copy them.
    """
    entry = f"{shelf}/{hashlib.sha256(key.encode()).hexdigest()[:32]}.arrays"
    if content := read(entry):
        start, found = int.from_bytes(content[:8]), {}
        for name, kind, shape in json.loads(bytes(content[8:start])):
            start += -start % _ALIGNED
            array = np.ndarray(shape, kind, content, start)
            found[name], start = array if shape else array.item(), start + array.nbytes
        return found
    made = make()
    arrays = {name: np.asarray(value, order="C") for name, value in made.items()}
    # The index cannot describe objects or records, so an entry with any is made anew each time.
    if not any(array.dtype.kind in "OV" for array in arrays.values()):
        index = json.dumps([(name, array.dtype.str, array.shape) for name, array in arrays.items()]).encode()
        start = 8 + len(index)
        parts: list[bytes | memoryview] = [start.to_bytes(8), index]
        for array in arrays.values():
            parts += [bytes(-start % _ALIGNED), array.reshape(-1).view(np.uint8).data]
            start += -start % _ALIGNED + array.nbytes
        write(entry, *parts)
    return made


def read(entry: str) -> memoryview | None:
    """None if the entry is missing or damaged."""
    if (folder := cache_folder()) is None:
        return None
    path = folder / entry
    try:
        stored = np.fromfile(path, np.uint8).data
    except OSError:
        return None
    with contextlib.suppress(OSError):  # many file systems do not record a use by themselves
        os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
    content = stored[:-4]
    return content if stored[-4:] == _checksum(entry, content) else None


def write(entry: str, *parts: bytes | memoryview) -> None:
    if (folder := cache_folder()) is None:
        return
    path = folder / entry
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.writelines([*parts, _checksum(entry, *parts)])
        draft.replace(path)
    except OSError:  # a full or read-only disk costs only the next run's time
        with contextlib.suppress(OSError):
            draft.unlink()
    with _trimming:
        _allowance[folder] = _allowance.get(folder, 0) - max(sum(map(len, parts)) + 4, _BLOCK)
        if _allowance[folder] < 0:
            _allowance[folder] = _trim(folder)


def _checksum(entry: str, *parts: bytes | memoryview) -> bytes:
    """It covers the name too, since one whole entry in another's place is damage as well."""
    total = zlib.crc32(entry.encode())
    for part in parts:
        total = zlib.crc32(part, total)
    return total.to_bytes(4)


def _most_bytes() -> float:
    given = os.environ.get("BANKABM_CACHE_MB") or _DEFAULT_MB
    with contextlib.suppress(ValueError):
        if 0 <= float(given) < math.inf:
            return float(given) * 1e6
    raise InputError(f"BANKABM_CACHE_MB = {given!r} is not allowed: it must be a number of megabytes, such as 500")


def _trim(folder: Path) -> float:
    """Remove the least recently used entries, and return how much may be added before doing so again.

    A fifth of the bound is left free, and a process may take a twentieth. So the folder is seldom measured, and four
    processes that write at once still keep within the bound.
    """
    most = _most_bytes()
    # One sweep's policies can fill the folder, and must not push out the kernels and fits that it has just used.
    entries = sorted(_entries(folder), key=lambda entry: entry[0] + _A_DAY * (entry[1] < _LARGE))
    excess = sum(size for _, size, _ in entries) - 0.8 * most
    for _, size, path in entries:
        if excess <= 0:
            break
        excess -= size
        with contextlib.suppress(OSError):
            path.unlink()
            for parent in path.relative_to(folder).parents[:-2]:  # a folder of kernels, once it is empty
                (folder / parent).rmdir()
    return most / 20


def _entries(folder: Path) -> list[tuple[int, int, Path]]:
    """The time of last use, size and path of each file of ours."""
    entries = []
    for parent, subfolders, names in os.walk(folder):
        place = Path(parent).relative_to(folder).as_posix()
        if place != "." and place.partition("/")[0] != "kernels":
            subfolders.clear()
        for name in names:
            if place != "." and _OUR_FILES.fullmatch(f"{place}/{name}"):
                with contextlib.suppress(OSError):
                    path = Path(parent, name)
                    status = path.stat()
                    entries.append((max(status.st_atime_ns, status.st_mtime_ns), max(status.st_size, _BLOCK), path))
    return entries
