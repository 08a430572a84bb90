"""The arguments that commands share, and how their text is read."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

import scenarios
from policies.errors import InputError

if TYPE_CHECKING:
    from scenarios.experiments.running.options import Options
    from scenarios.spec.scenario import Scenario

ScenarioName = Annotated[
    str | None,
    Argument(
        metavar="[SCENARIO]", help="A TOML file or a bundled name; by default, the built-in banks.", show_default=False
    ),
]
BankFile = Annotated[
    Path | None, Option("--banks", metavar="FILE", help="An FDIC export, or a table with assets and equity.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a key; `bankabm list keys` shows them all.")
]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="A new or empty folder; by default, a new one under outputs/.")
]
OutFile = Annotated[
    Path | None,
    Option("--out", metavar="FILE", help="A new .toml file, or a folder for it; by default, under outputs/."),
]
Resume = Annotated[bool, Option("--resume", help="Finish the interrupted run in --out.")]
Dask = Annotated[str | None, Option("--dask", metavar="ADDRESS", help="Run on this Dask scheduler.")]
Threads = Annotated[int | None, Option("--threads", metavar="N", help="Threads that simulate; by default, every core.")]


class Shared(NamedTuple):
    """The flags that every experiment takes."""

    banks: BankFile = None
    settings: Settings = None
    out: Out = None
    resume: Resume = False
    dask: Dask = None
    threads: Threads = None

    def scenario(self, name: str | None) -> "Scenario":
        return scenario_from(name, self.banks, self.settings)

    @property
    def options(self) -> "Options":
        return {"out": self.out, "resume": self.resume, "dask": self.dask, "threads": self.threads, "progress": True}


def pairs(assignments: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for assignment in assignments or ():
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} {assignment!r} must have the form NAME=VALUE")
        if found.get(name, text) != text:
            raise InputError(f"{flag} gives {name} twice, as {found[name]!r} and {text!r}")
        found[name] = text
    return found


def values(assignments: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    from scenarios.data.settings import parse_value
    from scenarios.spec.files import decoded

    return {
        name: decoded(text.strip("\"'")) if name == "name" else parse_value(text)
        for name, text in pairs(assignments, flag).items()
    }


def listed(name: str, text: str, to_search: bool = False) -> Any:
    """From "a,b,c", where a value may be a list of tables, or from "low:high:count"; `to_search`, also "low:high"."""
    from scenarios.data.settings import parse_value
    from scenarios.experiments.sweep import MOST_POINTS

    if "{" in text and isinstance(tables := parse_value(f"[{text}]"), list):
        return tables
    if not re.search(r":(?![/\\])", text):  # the colon of C:\ makes no range
        return [parse_value(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
    match [parse_value(part.strip()) for part in text.split(":")]:
        case [int() | float() as low, int() | float() as high, int() as count] if 2 <= count <= MOST_POINTS:
            return [float(f"{low + (high - low) * place / (count - 1):.10g}") for place in range(count)]
        case [int() | float() as low, int() | float() as high] if to_search:
            return scenarios.Between(float(low), float(high))
    ranges = "LOW:HIGH, or LOW:HIGH:COUNT" if to_search else "or LOW:HIGH:COUNT"
    raise InputError(
        f"--vary {name}={text} must be a list such as 1,2,4, {ranges} with a count from 2 to {MOST_POINTS:,}"
    )


def scenario_from(name: str | None, banks: Path | None, settings: list[str] | None) -> "Scenario":
    import mesa  # noqa: F401  (first: it inspects every module that is loaded before it)

    from scenarios.spec.files import load_scenario

    scenario = load_scenario(name)
    return (scenario if banks is None else scenario.with_banks(banks)).set(**values(settings))
