"""Rewrites what stands between `<!-- keys: NAME -->` and `<!-- /keys -->` from declarations and docstrings."""

import functools
import inspect
import re
from pathlib import Path

import bankabm
from abm.kinds import KINDS
from abm.preparation.population import SIZE_CLASSES
from bankabm.cli.keys import TABLES, key_table
from regulators.regime import PRESETS
from scenarios.banks import parameters
from scenarios.experiments.optimise import CostWeights
from scenarios.experiments.rate import RATINGS
from scenarios.experiments.running import society
from scenarios.experiments.running.options import Options
from scenarios.experiments.sensitivity import SENSITIVITY
from scenarios.results.limits import GENERAL
from scenarios.results.metrics import METRICS, NET_COST
from scenarios.spec.files import BUNDLED, describe_file

MARKED = re.compile(r"(<!-- keys: (\w+) -->\n).*?(<!-- /keys -->)", re.DOTALL)
SECTIONS = {
    "Scenarios": ["Scenario", "Banks", "Regime", "load_scenario", "save_scenario"],
    "Experiments": ["run", "compare", "sweep", "optimise", "Between", "size_fund", "rate", "backtest"],
    "Results": ["Results", "report"],
    "Real banks": ["download", "calibrate", "estimate"],
    "The Mesa model": ["BankingModel", "Bank", "Decision", "Regulator", "DepositInsurer", "Stage", "System"],
    "One bank at a time": ["commercial", "capital", "closure", "investment", "liquidity", "risk"],
}
LISTS = {"Args": "", "Attributes": "", "Raises": "Raises "}
SHORTER = {  # the forms of an allowed range
    r"^a number, ": "",
    r"^a whole number, ": "whole, ",
    r"at least (\S+) and at most": r"\1 to",
    r"above (\S+) and at most": r"above \1, to",
    r"at least (\S+) and below": r"\1 to below",
    r"at least": "from",
}


def markdown(head, rows):
    lines = [head, ["---"] * len(head), *([f"`{name}`", *rest] for name, *rest in rows)]
    return "".join(f"| {' | '.join(cell.replace('|', '/') for cell in line)} |\n" for line in lines)


def bullets(rows, opening=""):
    return "".join(f"- {opening}`{name}`: {meaning}\n" for name, meaning in rows)


def keys(declared):
    table = key_table(declared)
    for row in table.rows:
        row[3] = functools.reduce(lambda text, form: re.sub(*form, text), SHORTER.items(), row[3])
        row[2:4] = [f"{row[3]} ({row[2]})" if row[2] else row[3]]
    return markdown(["key", "default", "allowed", "meaning"], table.rows)


def scenario_keys():
    """A tier's rules are described once, under the regime."""
    rules = {key.name for key in TABLES["[regime]"].describe()}
    for title, table in TABLES.items():
        again = [key.name for key in table.describe() if key.name in rules and title == "[[regime.tiers]]"]
        yield f"### `{title}`\n\n{keys(key for key in table.describe() if key.name not in again)}"
        if again:
            yield f"And these keys of `[regime]`: `{'`, `'.join(again)}`.\n"


def columns(tables):
    """Columns of one meaning share a row, and one that an earlier table has is only named."""
    seen = set()
    for title, table in tables.items():
        meanings, again, meaning = {}, [], ""
        for name, column in table.items():
            meaning = meaning if (said := getattr(column, "meaning", column)) == "The same" else said
            if not name.endswith(tuple(f"_{size}" for size in [*SIZE_CLASSES][1:])):
                (again if (name, meaning) in seen else meanings.setdefault(meaning, [])).append(name)
            seen.add((name, meaning))
        yield f"### `{title}.parquet`\n"
        if again:
            yield f"As above: `{'`, `'.join(again)}`.\n"
        yield markdown(["column", "meaning"], [("`, `".join(names), meaning) for meaning, names in meanings.items()])


def call(name, value):
    """As a user would type it: with defaults, and without types or the options that all experiments share."""
    if hasattr(value, "model_fields"):
        return f"{name}(**keys)"
    signature = inspect.signature(value)
    own = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    if takes_options(value):
        own = [*own[: -len(Options.__annotations__)], inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)]
    return name + re.sub(r"<(?:class '|function )(?:\w+\.)*(\w+)[^>]*>", r"\1", str(inspect.Signature(own)))


def takes_options(value):
    return inspect.isfunction(value) and inspect.signature(value).parameters.keys() >= Options.__annotations__.keys()


def entries(block):
    """The names and meanings under a docstring's heading."""
    found = re.findall(r"^    ([\w*]+): (.*(?:\n        .*)*)", block, re.MULTILINE)
    return [(name, " ".join(meaning.split())) for name, meaning in found]


def prose(value):
    for block in inspect.getdoc(value).split("\n\n"):
        heading, _, rest = block.partition(":\n")
        if heading in LISTS:
            shared = Options.__annotations__ if takes_options(value) else ()
            yield bullets([row for row in entries(rest) if row[0] not in shared], LISTS[heading])
        elif heading == "Returns":
            yield f"Returns: {' '.join(rest.split())}\n"
        elif not block.startswith(("Keys:", "Example:")):
            yield block + "\n"


def summary(value):
    return " ".join(inspect.getdoc(value).partition("\n\n")[0].split())


def members(cls):
    """Those that the class itself describes."""
    for name, member in vars(cls).items():
        if name.startswith("_") or not member.__doc__:
            continue
        if isinstance(member, property | functools.cached_property):
            yield name, summary(member)
        elif inspect.isfunction(member) and member.__module__ == cls.__module__:
            arguments = entries(inspect.getdoc(member).partition("Args:\n")[2])
            yield call(name, member), " ".join([summary(member), *(f"`{one}`: {text}" for one, text in arguments)])


def described(name, value):
    yield f"### `{name}`\n"
    if inspect.ismodule(value):
        yield f"{summary(value)} [Its page](models/{name}.md) has the model and its parameters.\n"
        yield f"`{call(f'{name}.solve', value.solve)}`\n"
        yield from prose(value.solve)
        return
    if inspect.isfunction(value) or hasattr(value, "_fields") or "Args:" in value.__doc__ or "Keys:" in value.__doc__:
        yield f"`{call(name, value)}`\n"
    yield from prose(value)
    if inspect.isclass(value) and (rows := list(members(value))):
        yield bullets(rows)


def python_reference():
    placed = {name for names in SECTIONS.values() for name in names}
    for title, names in (SECTIONS | {"Checks and errors": sorted({*bankabm.__all__} - placed)}).items():
        yield f"## {title}\n"
        if title == "Experiments":
            yield "Each writes a folder and returns its `Results`. `**options` are these.\n"
            defaults = inspect.signature(bankabm.run).parameters
            rows = [
                (name, f"`{getattr(defaults[name].default, '__name__', defaults[name].default)}`", meaning)
                for name, meaning in entries(bankabm.run.__doc__)
                if name in Options.__annotations__
            ]
            yield markdown(["option", "default", "meaning"], rows)
        for name in names:
            yield from described(name, getattr(bankabm, name))


def source_of(entry):
    source = entry.source.removeprefix("Simulated moments")
    return entry.how + (source if source[:1] in ("", ",") else f". {source}")


def estimates():
    """Parameters with one source share a row."""
    rows = {}
    for name, e in sorted(parameters.entries().items(), key=lambda named: named[1].how):
        value = f"`{name}` {e.value:g}" + f" ({e.low:g} to {e.high:g})" * (e.low < e.high)
        rows.setdefault(source_of(e), []).append(value)
    lines = [["parameter, value (range)", "source"], ["---"] * 2, *(["<br>".join(v), k] for k, v in rows.items())]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def tables():
    outputs = society.TABLES | {"ratings": RATINGS, "sensitivity": SENSITIVITY}
    return {name: keys(kind.Problem.describe()) for name, kind in KINDS.items()} | {
        "commercial": keys(KINDS["commercial"].own_keys()),
        "python": "\n".join(python_reference()),
        "estimates": estimates(),
        "limits": "".join(f"- {limit}\n" for limit in GENERAL.values()),
        "weights": keys(CostWeights.describe()),
        "tables": "\n".join(scenario_keys()),
        "metrics": markdown(
            ["metric", "meaning"], [(name, metric.label) for name, metric in (METRICS | NET_COST).items()]
        ),
        "columns": "\n".join(columns(outputs)),
        "bundled": "\n".join(
            markdown(
                [what, "in short"], [(name, describe_file(file.read_text("utf-8"))) for name, file in files.items()]
            )
            for what, files in (("preset", PRESETS), ("scenario", BUNDLED))
        ),
    }


def pages():
    """Each page, with what it should hold."""
    made, docs = tables(), Path(__file__).parent
    return {
        page: MARKED.sub(lambda found: found[1] + made[found[2]] + found[3], page.read_text("utf-8"))
        for page in (docs.parent / "README.md", *docs.rglob("*.md"))
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
