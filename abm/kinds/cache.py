"""Solved policies on disk, keyed by the problem and the solver's source code.

Entries are written whole under a temporary name, so runs can share the cache. They hold only arrays and carry
checksums, so reading one runs no code, and a damaged one is simply made again.
"""

import contextlib
import dataclasses
import hashlib
import os
import threading
import typing
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from policies.numerics.jit import cache_folder, source_digest
from policies.parameters import Parameters


def cached_arrays(shelf: str, key: str, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    folder = cache_folder()
    if folder is None:
        return make()
    path = folder / shelf / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    # Damage can surface as almost any exception of zipfile, zlib or NumPy's header parser.
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        arrays = {name: stored[name] for name in stored["_names"]}
        return {str(name): array if array.ndim else array.item() for name, array in arrays.items()}
    made = make()
    _store(path, made | {"_names": list(made)})
    return made


def cached_policy(solver: ModuleType, problem: Parameters) -> Any:
    """`solver.solve(problem)`, from disk where it has been solved before."""
    policy_type = typing.get_type_hints(solver.solve)["return"]

    def solve() -> dict[str, Any]:
        policy = solver.solve(problem)
        return {
            field.name: getattr(policy, field.name) for field in dataclasses.fields(policy) if field.name != "problem"
        }

    key = source_digest(solver.solve.__module__) + problem.model_dump_json()
    return policy_type(problem=problem, **cached_arrays("policies", key, solve))


def _store(path: Path, arrays: dict[str, Any]) -> None:
    draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}.part")
    try:
        path.parent.mkdir(exist_ok=True)
        with draft.open("wb") as file:
            np.savez(file, **arrays)
        draft.replace(path)
    except OSError:  # a full or read-only disk costs only the next solve
        with contextlib.suppress(OSError):
            draft.unlink()
