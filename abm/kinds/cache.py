"""Solved policies on disk, as flat tables of arrays.

A solve that starts from a guess differs in its last digits from one that does not. So whatever is found by a chain
of such solves is stored whole, under the question that it answers, and no result depends on what else is cached.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from policies.numerics.jit import source_digest
from policies.numerics.store import cached_arrays
from policies.parameters import Parameters

Policy = TypeVar("Policy")


def cached_policies(key: str, kind: type[Policy], make: Callable[[], Sequence[Policy]]) -> list[Policy]:
    """`make()`, from disk where it has been made before. The key must cover the problems and the solver's code."""

    def flat() -> dict[str, object]:
        policies = make()
        parts = (part for number, policy in enumerate(policies) for part in _parts(policy, str(number)))
        return dict(parts, count=len(policies))

    stored = cached_arrays("policies", source_digest(__name__) + key, flat)
    return [_rebuilt(kind, str(number), stored) for number in range(stored["count"])]


def _parts(value: object, path: str) -> Iterator[tuple[str, object]]:
    """Each array, number or text within a value, under a path such as "0.space.moves.prime"."""
    if isinstance(value, Parameters):
        yield path, value.model_dump_json(exclude_defaults=True)
    elif _has_fields(type(value)):
        for name in type(value).__annotations__:
            yield from _parts(getattr(value, name), f"{path}.{name}")
    else:
        yield path, value


def _rebuilt(kind: Any, path: str, stored: dict[str, Any]) -> Any:
    if _has_fields(kind):
        return kind(**{name: _rebuilt(part, f"{path}.{name}", stored) for name, part in kind.__annotations__.items()})
    return kind(**json.loads(stored[path])) if hasattr(kind, "model_fields") else stored[path]


def _has_fields(kind: object) -> bool:
    return hasattr(kind, "_fields") or hasattr(kind, "__dataclass_fields__")
