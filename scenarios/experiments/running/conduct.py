"""Carries out an experiment: checks it, claims a folder, runs it and writes what it found."""

import hashlib
import itertools
import json
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Unpack

import pandas as pd
import pyarrow as pa
import tomli_w

from abm import Stage
from policies.economy import EconomyLaw
from policies.errors import InputError, Routine, prefixed
from policies.parameters import Values
from regulators import Regulator
from regulators.migrations import stamped
from scenarios.banks.calibration import fit_notes, fit_table
from scenarios.banks.parameters import of_the_economy
from scenarios.experiments.running.definitions import class_digest
from scenarios.experiments.running.inputs import copy_input, file_digest
from scenarios.experiments.running.options import Options, with_defaults
from scenarios.experiments.running.society import Weights, break_evens
from scenarios.experiments.running.study import Study
from scenarios.experiments.running.workers import code_version, workers
from scenarios.results.folder import Folder, new_folder, to_resume, write_whole
from scenarios.results.metrics import WEIGHED
from scenarios.results.opening import Results
from scenarios.results.progress import Progress
from scenarios.results.record import Record
from scenarios.results.report import write_report
from scenarios.results.wording import first_few
from scenarios.spec.files import file_keys
from scenarios.spec.scenario import Scenario

ALL_TABLES = ("system", "failures", "banks", "bank_summary")
_ESTIMATES = ("value", "low", "high", "difference", "difference_low", "difference_high")


@dataclass(frozen=True)
class Findings:
    """What an experiment adds to the model's tables."""

    summary: pd.DataFrame
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    facts: Values = field(default_factory=dict)
    files: Mapping[str, Values] = field(default_factory=dict)  # TOML, by relative path
    notes: Sequence[str] = ()


def conduct(
    experiment: str,
    scenario: Scenario,
    request: Values,
    body: Callable[[Study, Scenario], Findings],
    keep: tuple[str, ...] = ALL_TABLES,
    notes: Sequence[str] = (),
    **options: Unpack[Options],
) -> Results:
    """Check, claim a folder, call `body` with the calibrated scenario, and write what it found.

    `request` is whatever else decides the results, so that resuming can refuse a different one.
    """
    options = with_defaults(options)
    out, regulator = options["out"], options["regulator"]
    if options["resume"] and out is None:
        raise InputError("--resume needs --out, the folder of the run to finish")
    stages, scenario = tuple(options["stages"]), scenario.completed()
    scenario.validate_in_full()
    fingerprint = _fingerprint(scenario, regulator, stages, {"experiment": experiment, **request})
    notes = [*notes, *_caveats(scenario, regulator, stages)]

    with workers(options["threads"], options["dask"]) as pool, Progress(options["progress"]) as progress:
        name = scenario.name if experiment == "run" else f"{experiment}-{scenario.name}"
        path = new_folder(name) if out is None else Path(out)
        folder = Folder(path, fingerprint, options["resume"])
        if folder.manifest["complete"]:
            return Results(path)
        try:
            unfitted = [banks.needs_fit for banks in scenario.banks]
            if any(unfitted):
                progress.begin("Fitting peer groups (cached for next time)")
            scenario = scenario.calibrated(progress.counting(pool.map))
            for banks in itertools.compress(scenario.banks, unfitted):
                notes += fit_notes(banks, fit_table(banks, scenario, progress.counting(pool.map)))
            _record_scenario(scenario, path, experiment)
            # A resumed run keeps its batches, whatever it now runs on.
            folder.note(cores=folder.manifest.get("cores", pool.capacity))
            study = Study(folder, pool, progress, regulator, stages, keep)
            findings = body(study, scenario)
            progress.say("Writing the report")
            _publish(findings, folder)
            notes = [*notes, *findings.notes, *_attributed(study)]
            folder.note(
                experiment=experiment,
                name=scenario.name,
                bankabm=metadata.version("bankabm"),
                request=request,
                years=scenario.years,
                steps=scenario.steps,
                arms=study.arms,
                replications=scenario.replications,
                unit=scenario.unit and scenario.unit._asdict(),
                facts={**_market_facts(scenario, findings.summary), **findings.facts},
                notes=notes,
                routine_notes=[place for place, note in enumerate(notes) if isinstance(note, Routine)],
            )
            if options["report"]:
                write_report(Record(path, unfinished=True))
            folder.finish()
        except BaseException as error:
            folder.abandon(keep=not isinstance(error, InputError))
            if isinstance(error, KeyboardInterrupt | OSError):
                logging.getLogger("bankabm").warning("Stopped. To finish, repeat the command with: %s", to_resume(path))
            raise
    return Results(path)


def _market_facts(scenario: Scenario, summary: pd.DataFrame) -> Values:
    if not (summary["metric"] == "net_cost").any():
        return {}
    weights = Weights.of(scenario)
    market = weights._asdict() | {"usual_regime": scenario.usual_regime.preset}
    return {"market": market} | {f"break_even_{name}": break_evens(summary, weights, name) for name in WEIGHED}


def _caveats(scenario: Scenario, regulator: type[Regulator], stages: Sequence[Stage]) -> Iterator[str]:
    if stages:
        yield "The run had stages written in Python, which scenario.toml does not hold."
    usual = EconomyLaw()
    estimated = scenario.economy.replace(
        **of_the_economy(scenario.estimated()),
        crisis_shock_rate=usual.crisis_shock_rate,
        recovery_rate=usual.recovery_rate,
    )
    if any(banks.needs_fit for banks in scenario.banks) and scenario.economy.model_dump() != estimated.model_dump():
        yield (
            "The banks were fitted so that they choose their balance sheets in this economy. To see the same banks "
            "respond to another, use a sweep or a saved fit."
        )
    if regulator is not Regulator:
        yield (
            f"The Python class {regulator.__name__} chose the audits. Its rule reaches only commercial banks, "
            "and scenario.toml does not hold it."
        )


def _fingerprint(
    scenario: Scenario, regulator: type[Regulator], stages: Sequence[Stage], request: Values
) -> dict[str, str]:
    values = scenario.resolved()
    for table, key in file_keys(values):
        table[key] = file_digest(Path(table[key]))
    parts = values | dict(request) | {"bankabm's code": code_version()}
    parts["regulator class"] = regulator is not Regulator and class_digest(regulator)
    parts["stages"] = [
        (stage.name, stage.after, class_digest(stage.act)) for stage in stages if isinstance(stage, Stage)
    ]
    parts["agent class"] = [class_digest(banks.agent) for banks in scenario.banks if banks.agent]
    return {
        name: hashlib.sha256(json.dumps(part, default=str).encode()).hexdigest()[:16] for name, part in parts.items()
    }


def _record_scenario(scenario: Scenario, folder: Path, experiment: str) -> None:
    """With a copy of every input file, so that the folder can be run again anywhere."""
    values = scenario.resolved()
    for number, (table, key) in enumerate(file_keys(values), start=1):
        source = Path(table[key])
        name = (source.resolve() if source.name in ("", "..") else source).name
        # Bytes that the system could not decode cannot be written to TOML.
        table[key] = f"inputs/{number}/{name.encode(errors='replace').decode().replace('?', '_')}"
        copy_input(source, folder / table[key])
    opening = f'# Give this to `bankabm {experiment}`, with the "request" in run.json, to get the same results.\n'
    write_whole(folder / "scenario.toml", (opening + tomli_w.dumps(values)).encode())


def _with_every_column(summary: pd.DataFrame) -> pd.DataFrame:
    """So that the summaries of a run and of a comparison can be read as one table. New columns go last."""
    missing = {name: math.nan for name in _ESTIMATES if name not in summary}
    return summary.assign(**missing).astype(dict.fromkeys(_ESTIMATES, float))


def _publish(findings: Findings, folder: Folder) -> None:
    for name, frame in {"summary": _with_every_column(findings.summary), **findings.tables}.items():
        folder.append(name, pa.Table.from_pandas(frame, preserve_index=False))
    for name, values in findings.files.items():
        (folder.path / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder.path / name, tomli_w.dumps(stamped(values)).encode())
    folder.publish_tables()


def _attributed(study: Study) -> list[str]:
    """Each note once, with its arms where it is not true of all."""
    return [
        note if len(labels) == len(study.arms) else prefixed(f"Under {first_few(labels, 4)}: ", note)
        for note, labels in study.notes.items()
    ]
