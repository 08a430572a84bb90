"""The options that every experiment takes. Each one's type, default and meaning is written once, here."""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict, TypeVar, cast, get_args

from abm import Stage
from regulators import Regulator

if TYPE_CHECKING:
    from distributed import Client

Experiment = TypeVar("Experiment", bound=Callable[..., object])


class Options(TypedDict, total=False):
    """How any run or experiment is carried out."""

    out: Annotated[str | Path | None, None, "A new or empty folder. By default, a new one under outputs/."]
    resume: Annotated[bool, False, "Finish the unfinished run in `out`."]
    dask: Annotated["str | Client | None", None, "A Dask scheduler's address, or a `distributed.Client`."]
    threads: Annotated[int | None, None, "How many to use. By default, every core."]
    progress: Annotated[bool, False, "Show what is being done."]
    report: Annotated[bool, True, "False skips the page and its figures, which `report(folder)` can make later."]
    regulator: Annotated[type[Regulator], Regulator, "A subclass of `Regulator` with your own rule for audits."]
    stages: Annotated[Sequence[Stage], (), "Your own stages of the step."]


_DECLARED = {name: get_args(declared) for name, declared in Options.__annotations__.items()}


def with_defaults(options: Options) -> Options:
    if stray := options.keys() - _DECLARED.keys():
        raise TypeError(f"unexpected argument {min(stray)!r}: scenario keys go in the Scenario")
    return cast(Options, {name: options.get(name, default) for name, (_, default, _) in _DECLARED.items()})


def shows_options(experiment: Experiment) -> Experiment:
    """Spell out `**options` in the signature, and at the end of the docstring's Args, for help and completion."""
    signature = inspect.signature(experiment)
    *own, _ = signature.parameters.values()
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, (annotation, default, _) in _DECLARED.items()
    ]
    experiment.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    opening, heading, rest = inspect.cleandoc(experiment.__doc__ or "").partition("Args:\n")
    arguments, gap, closing = rest.partition("\n\n")
    meanings = textwrap.indent("\n".join(f"{name}: {meaning}" for name, (*_, meaning) in _DECLARED.items()), "    ")
    experiment.__doc__ = f"{opening}{heading}{arguments}\n{meanings}{gap}{closing}"
    return experiment
