"""The one decorator for compiled code.

It is quickest with some private parts of numba, and works without each of them. Without our disk cache it has none,
since numba's own could serve a kernel that is out of date.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
import numba.extending
from numpy.typing import NDArray

from policies.numerics.sources import OUR_PACKAGES, source_digest
from policies.numerics.store import cache_folder, say_kernels_are_not_kept

__all__ = ["cache_folder", "hot", "kernel", "source_digest", "to_fixed_tuple"]

Function = TypeVar("Function", bound=Callable[..., object])
_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper")


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: object) -> Callable[[Function], Function]: ...
def kernel(function: Callable[..., object] | None = None, /, **options: object) -> object:
    """Compile with numba. Kernels release the GIL, so plain threads run them on every core."""
    if function is None:
        return functools.partial(kernel, **options)
    options = {name: value for name, value in {"no_cfunc_wrapper": True, **options}.items() if _numba_takes(name)}
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    is_ours = function.__module__.partition(".")[0] in OUR_PACKAGES
    if is_ours and not numba.config.DISABLE_JIT and (cache := _cache_class()):
        compiled._cache = cache(compiled.py_func, options)
    return compiled


def hot(function: Function) -> Function:
    """A kernel that allocates nothing, and so is spared numba's counting of references to every slice."""
    return kernel(_nrt=False)(function)


def _numba_takes(option: str) -> bool:
    if option not in _PRIVATE_OPTIONS:
        return True
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


@functools.cache
def _cache_class() -> type | None:
    try:
        from policies.numerics.kernel_cache import KernelCache
    except (ImportError, AttributeError, TypeError, ValueError):
        say_kernels_are_not_kept()
        return None
    return KernelCache


def _first_items(array: NDArray[Any], length: int) -> tuple[Any, ...]:
    return tuple(array[:length])


@numba.extending.overload(_first_items, prefer_literal=True, strict=False)  # lambdas have no annotations
def _compile_first_items(array: Any, length: Any) -> Any:
    """A tuple's length is part of its type, so no loop can build one. This joins two halves."""
    if not isinstance(length, numba.types.IntegerLiteral):
        return None
    if length.literal_value == 1:
        return lambda array, length: (array[0],)
    half = length.literal_value // 2
    rest = length.literal_value - half
    return lambda array, length: _first_items(array, half) + _first_items(array[half:], rest)


# In a kernel, `to_fixed_tuple(array, length)` is the array's first items as a tuple. `length` must be a constant.
try:
    from numba.np.unsafe.ndarray import to_fixed_tuple
except ImportError:
    to_fixed_tuple = _first_items
