"""A disk cache of kernels that is safe to trust. It rests on private parts of numba, so `jit` can do without it.

numba's own cache misses an edit to anything that a kernel takes from another module, crashes on a damaged file, and
fails where the install folder is read-only. Ours keeps kernels in the cache folder, under their `source_digest`.
"""

import contextlib
import hashlib
import logging
import pickle
import sys
from collections.abc import Iterable, Iterator
from types import FunctionType

import numba
from numba.core import caching, event, serialize
from numba.core.base import BaseContext
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.types.abstract import Type
from numba.core.types.containers import BaseNamedTuple, BaseTuple

from policies.errors import InputError
from policies.numerics import store
from policies.numerics.sources import OUR_PACKAGES, source_digest
from policies.numerics.store import cache_folder


@contextlib.contextmanager
def _unless_numba_has_changed() -> Iterator[None]:
    """A cache that does not work costs only time."""
    try:
        yield
    except InputError:
        raise
    except Exception:
        store.say_kernels_are_not_kept()


class KernelCache(caching.NullCache):
    """Two files for each signature: the `.nbi` says what was compiled, and the `.nbc` holds the code."""

    def __init__(self, function: FunctionType, options: dict[str, object]) -> None:
        self._function = function
        self._options = {name: sorted(value) if isinstance(value, set) else value for name, value in options.items()}

    @_unless_numba_has_changed()
    def load_overload(self, arguments: Iterable[Type], context: BaseContext) -> CompileResult | None:
        context.refresh()
        entry, description = self._entry(arguments, context.codegen())
        if store.read(f"{entry}.nbi") == description and (code := store.read(f"{entry}.nbc")):
            return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    @_unless_numba_has_changed()
    def save_overload(self, arguments: Iterable[Type], compiled: CompileResult) -> None:
        if not (compiled.lifted or compiled.library.has_dynamic_globals):  # these hold addresses of this process
            entry, description = self._entry(arguments, compiled.codegen)
            store.write(f"{entry}.nbc", serialize.dumps(compiled._reduce()))
            store.write(f"{entry}.nbi", description)

    def _entry(self, arguments: Iterable[Type], codegen: Codegen) -> tuple[str, bytes]:
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        facts = (
            (function.__qualname__, function.__code__.co_firstlineno, self._options),
            list(_described(getattr(arguments, "args", arguments))),
            hashlib.sha256(serialize.dumps(enclosed)).hexdigest(),
            (sys.implementation.cache_tag, codegen.magic_tuple(), numba.config.BOUNDSCHECK, int(numba.config.OPT)),
        )
        description = repr(facts).encode()
        name = f"{function.__name__.strip('<>')}-{hashlib.sha256(description).hexdigest()[:16]}"
        return f"kernels/{source_digest(function.__module__)}/{name}", description


def _described(arguments: Iterable[Type]) -> Iterator[str]:
    """numba's name for a named tuple omits its fields, and the kernel's module need not import its class."""
    for argument in arguments:
        yield str(argument)
        if isinstance(argument, BaseNamedTuple):
            yield f"{argument.instance_class.__module__}{argument.fields}"
        if isinstance(argument, BaseTuple):
            yield from _described(argument.types)


class _CompileNotice(event.Listener):
    """Says once why nothing seems to be happening."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = getattr(started.data.get("dispatcher"), "__module__", None) or ""  # generated code has none
        if not self.said and module.partition(".")[0] in OUR_PACKAGES:
            self.said = True
            later = (
                "Later runs reuse them." if cache_folder() else "Set BANKABM_CACHE to a writable folder to keep them."
            )
            logging.getLogger("bankabm").warning("Compiling kernels, which can take half a minute. %s", later)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
