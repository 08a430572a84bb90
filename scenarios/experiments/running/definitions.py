"""A digest of a user's class, so that resuming can tell whether it was edited.

It is taken from the live class. A notebook has no file, and a script's file changes when `resume=True` is added.
"""

import contextlib
import dis
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from policies.numerics.sources import OUR_PACKAGES


def class_digest(cls: object) -> str:
    """Changes with the class, its bases, and the user's functions, modules and values that its methods name."""
    return _Digests(getattr(cls, "__module__", "").partition(".")[0]).of(cls)


class _Digests:
    def __init__(self, own_package: str) -> None:
        self._own_package = own_package
        self._known: dict[int, tuple[object, str]] = {}  # holds each object, so that its id is not used again

    def of(self, value: object) -> str:
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            parts = " ".join(map(self.of, self._parts(value)))
            self._known[id(value)] = value, hashlib.sha256(parts.encode()).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: object) -> Iterator[object]:
        if isinstance(value, ModuleType):
            yield value.__name__
            if self._is_users(value.__name__):
                yield from (item for item in vars(value).items() if not item[0].startswith("__"))
        elif isinstance(value, type | FunctionType) and not self._is_users(value.__module__):
            yield from (value.__module__, value.__qualname__)
        elif isinstance(value, type):
            yield from (value.__name__, value.__bases__)
            yield from (item for item in vars(value).items() if callable(item[1]) or not re.match("__|_abc_", item[0]))
        elif isinstance(value, FunctionType):
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield from (value.__globals__.get(name) for name in _globals_in(value.__code__))
            for cell in value.__closure__ or ():
                with contextlib.suppress(ValueError):  # not yet assigned
                    yield cell.cell_contents
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, dict):
            yield from value.items()
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self.of, value))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest())
        else:
            yield type(value)
            with contextlib.suppress(Exception):  # a file or a lock, say, has no state to give
                wrapped = getattr(value, "__wrapped__", None) or getattr(value, "__func__", None)
                if inspect.ismethod(value) or not wrapped:
                    yield from value.__reduce_ex__(4)[1:3]
                yield wrapped

    def _is_users(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == self._own_package:
            return True
        folders = Path(getattr(sys.modules.get(package), "__file__", None) or "").parts
        installed = "site-packages" in folders or "dist-packages" in folders
        return not (installed or package in (*OUR_PACKAGES, "bankabm") or package in sys.stdlib_module_names)


def _globals_in(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_in(constant)
