"""Records what a released version promises: its public names, and the figures of its stored scenarios.

Run it with that version's Python, from outside this checkout. It only adds, so earlier promises stand.
"""

import dataclasses
import importlib
import inspect
import json
import tempfile
import typing
from pathlib import Path

import pyarrow.parquet as pq
import typer

import scenarios
from bankabm.cli import app
from regulators.regime import PRESETS
from scenarios.spec.files import BUNDLED

HERE = Path(__file__).parent
PACKAGES = ("policies", "regulators", "abm", "scenarios")
STORED = sorted(path.parent for path in HERE.glob("*/scenario.toml"))


def python_names(path, value):
    yield path
    if inspect.ismodule(value):
        for name in getattr(value, "__all__", ()):
            member = getattr(value, name, None) or importlib.import_module(f"{path}.{name}")
            yield from python_names(f"{path}.{name}", member)
    elif inspect.isclass(value):
        yield from members(path, value)
    elif inspect.isfunction(value) or inspect.ismethod(value):
        yield from arguments(path, value)


def members(path, cls):
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in names - {"model_config", "model_post_init"}:
        if not name.startswith("_"):
            yield from python_names(f"{path}.{name}", getattr(cls, name, None))
    if hasattr(cls, "model_fields"):
        yield from (f"{path}({key.name}={plain(key.default)})" for key in cls.describe())
    elif issubclass(cls, tuple) or ("__init__" in names and not dataclasses.is_dataclass(cls)):
        yield from arguments(path, cls)


def arguments(path, function):
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, one in enumerate(parameters):
        if typing.get_origin(one.annotation) is typing.Unpack:
            yield from (f"{path}({name})" for name in typing.get_args(one.annotation)[0].__annotations__)
        elif one.kind in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            yield f"{path}({'**' if one.kind is one.VAR_KEYWORD else '*'})"
        else:
            yield f"{path}({one.name})"
            if one.kind is not one.KEYWORD_ONLY:
                yield f"{path}({one.name}) is argument {place + 1}"
            yield (
                f"{path}({one.name}) is required"
                if one.default is one.empty
                else f"{path}({one.name}={plain(one.default)})"
            )


def plain(value):
    """The same text for 30 and 30.0, and for a class wherever it lives."""
    return repr(float(value)) if type(value) is int else getattr(value, "__name__", repr(value))


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"bankabm {name}"
        positional = [one for one in command.params if one.param_type_name == "argument"]
        yield from (f"bankabm {name} takes argument {place + 1}" for place in range(len(positional)))
        for one in command.params:
            if one not in positional:
                yield from (f"bankabm {name} {flag}" for flag in (*one.opts, *one.secondary_opts))


def keys(table, prefix):
    for name, field in table.model_fields.items():
        inner = next(
            (t for t in (field.annotation, *typing.get_args(field.annotation)) if hasattr(t, "describe")), None
        )
        if inner:
            yield from keys(inner, f"{prefix}{name}.")
    yield from (f"{prefix}{key.name} = {plain(key.default)}" for key in table.describe())


def scenario_keys():
    yield from keys(scenarios.Scenario, "key ")
    for kind in ("capital", "closure", "commercial", "investment", "liquidity", "risk"):
        own = scenarios.Banks(kind=kind, count=1).cohort.own_keys()
        yield from (f"key banks.{key.name} of kind {kind} = {plain(key.default)}" for key in own)
    yield from (f"preset {name}" for name in PRESETS)
    yield from (f"bundled scenario {name}" for name in BUNDLED)


def outputs(folder):
    """The files, columns, metrics and facts that each experiment really writes."""
    tiny = scenarios.Scenario(years=1, replications=2, record_banks=True, banks=[{"count": 5}])
    dated = tiny.with_banks(HERE / "fitted-file" / "banks.csv").set(calibrate=False, preset="basel1")
    (folder / "failed.csv").write_text("CERT,FAILDATE,COST\n101,2020-06-30,1000\n102,2023-06-30,1000\n")
    experiments = {
        "run": (tiny,),
        "compare": (tiny, ["basel1", "basel3"]),
        "sweep": (tiny, {"premium": [0.001]}),
        "optimise": (tiny, {"premium": [0.001]}),
        "size_fund": (tiny.set(replications=200),),
        "backtest": (None, folder / "failed.csv", dated),
    }
    for name, given in experiments.items():
        more = {"confidence": 0.9} if name == "size_fund" else {}
        results = getattr(scenarios, name)(*given, **more, out=folder / name, report=False)
        yield from (f"{name} gives the metric {metric}" for metric in results.summary["metric"])
        yield from (f"{name} gives the fact {fact}" for fact in results.facts)
        for path in results.folder.iterdir():
            yield f"{name} writes {path.name}"
            if path.suffix == ".parquet":
                where = f"{name}'s " if path.stem == "summary" else ""
                yield from (f"{where}{path.name} has the column {column}" for column in pq.read_schema(path).names)


def interface(folder):
    """One line for each thing that a user's program can rely on."""
    names = [line for package in PACKAGES for line in python_names(package, importlib.import_module(package))]
    return {*names, *commands(), *scenario_keys(), *outputs(folder)}


def figures(stored, out):
    results = scenarios.run(stored / "scenario.toml", out=out, report=False)
    found = {f"summary.{row.metric}": [row.value] for row in results.summary.dropna(subset="value").itertuples()}
    for name in ("replications", "system", "failures"):
        totals = results.table(name).select_dtypes(["number", "bool"]).groupby("replication").sum()
        found |= {f"{name}.{column}": totals[column].astype(float).tolist() for column in totals}
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        listed = HERE / "interface.txt"
        lines = interface(Path(scratch)).union(listed.read_text().splitlines() if listed.exists() else ())
        listed.write_text("".join(f"{line}\n" for line in sorted(lines)))
        for stored in STORED:
            if not (stored / "figures.json").exists():
                rows = (
                    f'"{name}": {json.dumps(row)}' for name, row in figures(stored, Path(scratch, stored.name)).items()
                )
                (stored / "figures.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
