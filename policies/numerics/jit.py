"""The one decorator for compiled code.

It is quickest with some private parts of numba, and works without each of them. Without our disk cache it has none,
since numba's own could serve a kernel that is out of date.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
import numba.extending

from policies.numerics.sources import OUR_PACKAGES, source_digest
from policies.numerics.store import cache_folder, say_kernels_are_not_kept

__all__ = ["cache_folder", "hot", "inlined", "kernel", "source_digest", "to_fixed_tuple"]

Function = TypeVar("Function", bound=Callable[..., object])
_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper")


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: object) -> Callable[[Function], Function]: ...
def kernel(function: Callable[..., object] | None = None, /, **options: object) -> object:
    """Compile with numba. Kernels release the GIL, so plain threads run them on every core.

    With `_nrt=False` a kernel is `hot`, and must keep to what that asks.
    """
    if function is None:
        return functools.partial(kernel, **options)
    pipeline = _without_overlaps() if options.get("_nrt") is False and "forceinline" not in options else {}
    options = {name: value for name, value in {"no_cfunc_wrapper": True, **options}.items() if _numba_takes(name)}
    compiled = numba.njit(function, nogil=True, error_model="numpy", **pipeline, **options)
    is_ours = function.__module__.partition(".")[0] in OUR_PACKAGES
    if is_ours and not numba.config.DISABLE_JIT and (cache := _cache_class()):
        compiled._cache = cache(compiled.py_func, options)
    return compiled


def hot(function: Function) -> Function:
    """A kernel that allocates nothing, and writes to no array that overlaps another of its arguments.

    So it is spared numba's counting of references to every slice, and a check for overlaps before every loop.
    """
    return kernel(_nrt=False)(function)


def inlined(function: Function) -> Function:
    """A small kernel that allocates nothing and becomes part of its callers, so that their loops can be vectorised.

    numba's own `inline="always"` takes many times as long to compile.
    """
    return kernel(forceinline=True, fastmath=False, _nrt=False)(function)


def _numba_takes(option: str) -> bool:
    if option not in _PRIVATE_OPTIONS:
        return True
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, option)


@functools.cache
def _without_overlaps() -> dict[str, type]:
    try:
        from numba.core.compiler import Compiler, Flags
    except ImportError:
        return {}

    class WithoutOverlaps(Compiler):
        def define_pipelines(self) -> Any:
            self.state.flags.noalias = True
            return super().define_pipelines()

    return {"pipeline_class": WithoutOverlaps} if hasattr(Flags, "noalias") else {}


@functools.cache
def _cache_class() -> type | None:
    try:
        from policies.numerics.kernel_cache import KernelCache
    except (ImportError, AttributeError, TypeError, ValueError):
        say_kernels_are_not_kept()
        return None
    return KernelCache


@numba.extending.intrinsic(prefer_literal=True)
def to_fixed_tuple(_: Any, row: Any, length: Any) -> Any:
    """In a kernel: the first items of a contiguous row, as a tuple. `length` must be a constant.

    numba has a private function of this name, but it copies the whole tuple once for each item.
    """
    if not isinstance(length, numba.types.IntegerLiteral) or (row.ndim, row.layout) != (1, "C"):
        return None
    items = numba.types.UniTuple(row.dtype, length.literal_value)

    def load(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = context.make_array(row)(context, builder, arguments[0]).data
        places = (context.get_constant(numba.types.intp, place) for place in range(items.count))
        return context.make_tuple(builder, items, [builder.load(builder.gep(first, [place])) for place in places])

    return items(row, length), load
