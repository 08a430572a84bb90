"""The one decorator for compiled code, with a disk cache that is safe to trust.

numba's own cache misses an edit to a function that a kernel calls in another module, and fails where the
install folder is read-only. Ours lives in the user's cache folder, under a digest of every source file
that the kernel's module draws on.
"""

import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_OUR_PACKAGES = ("policies", "regulators", "abm", "scenarios")


@functools.cache
def cache_folder() -> Path | None:
    """The first writable folder of BANKABM_CACHE and the user's cache folder, if either is."""
    for choice in (os.environ.get("BANKABM_CACHE"), platformdirs.user_cache_dir("bankabm")):
        if choice:
            try:
                Path(choice).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=choice).close()
            except OSError:
                continue
            return Path(choice)
    return None


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module and of our modules that it imports, or imports functions or classes from, at any depth."""
    seen, waiting = {module}, [module]
    while waiting:
        for value in list(vars(sys.modules[waiting.pop()]).values()):
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            if isinstance(home, str) and home.split(".")[0] in _OUR_PACKAGES and home not in seen:
                seen.add(home)
                waiting.append(home)
    sources = (Path(sys.modules[name].__file__ or "").read_bytes() for name in sorted(seen))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


class _CompileNotice(event.Listener):
    """Says once why nothing seems to be happening."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.split(".")[0] in _OUR_PACKAGES:
            self.said = True
            later = (
                "Later runs reuse them." if cache_folder() else "Set BANKABM_CACHE to a writable folder to keep them."
            )
            logging.getLogger("bankabm").warning("Compiling kernels, which can take half a minute. %s", later)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile with numba. Kernels release the GIL, so plain threads run them on every core."""
    if function is None:
        return functools.partial(kernel, **options)
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    folder = cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        # numba reads this setting as caching is enabled; the user's own functions keep theirs.
        theirs = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder / "kernels" / source_digest(function.__module__))
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = theirs
    return compiled


def hot(function: Function) -> Function:
    """A kernel that allocates nothing, and so is spared numba's counting of references to every slice."""
    return kernel(_nrt=False)(function)
