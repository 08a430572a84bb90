"""The report of a run or an experiment: its answer, then its limits and its settings."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import tomli_w

from policies.errors import Routine
from scenarios.data.text import counted
from scenarios.results.answers import arms, banks
from scenarios.results.folder import read_table
from scenarios.results.history import with_the_record
from scenarios.results.limits import limits
from scenarios.results.page import Page, Section, Table, write_csv, write_page
from scenarios.results.record import Record
from scenarios.results.wording import setting

_ANSWERS: dict[str, Callable[[Record], Page]] = {
    "run": arms.run,
    "compare": arms.compare,
    "sweep": arms.sweep,
    "optimise": arms.optimise,
    "fund": arms.fund,
    "backtest": banks.backtest,
    "rate": banks.rate,
}
_EXAMPLE_ROWS = re.compile(r" \(row \d.*\)")
_MAIN_RULES = ("preset", "risk_based", "leverage", "closure_threshold", "audit_rate", "pricing", "premium", "coverage")


def report(folder: str | Path) -> Path:
    """Rebuild report.html, summary.csv and the figures from a folder's tables. Nothing is simulated again.

    Args:
        folder: The folder of a finished run or experiment, from this version or an earlier one.

    Returns:
        The path of report.html, a page that needs no other file.
    """
    return write_report(Record(folder))


def write_report(record: Record) -> Path:
    page = page_of(record)
    write_csv(read_table(record.folder, "summary"), record.folder / "summary.csv")
    # The rows of a file that a warning names would bury the conclusion, so the page has them among its notes.
    warnings = [_EXAMPLE_ROWS.sub("", warning) for warning in page.warnings]
    notes = [note for note in record.notes if note not in warnings]
    sections = [
        *page.sections,
        Section("Limits", points=[limit for limit in limits(record).values() if limit not in page.caveats]),
        *([Section("Notes", points=notes)] if notes else []),
        _settings(record),
    ]
    return write_page(dataclasses.replace(page, sections=sections, warnings=warnings), record.folder)


def page_of(record: Record) -> Page:
    # The latest notes are about the rules and the shock, and so matter more than those about files.
    warnings = [note for note in reversed(record.notes) if not isinstance(note, Routine)]
    page = with_the_record(record, _ANSWERS[record.experiment](record))
    name = record.manifest["name"]
    title = page.title if name == "baseline" else f"{page.title}: {name}"  # the default name tells a reader nothing
    return dataclasses.replace(page, title=title, subtitle=_size_of(record), warnings=[*page.warnings, *warnings])


def _size_of(record: Record) -> str:
    if not record.has("replications"):
        assets = record.table("ratings", ["assets"])["assets"]
        return f"{counted(len(assets), 'bank')} with assets of {record.amount(assets.sum())}."
    varies = (record.outcomes[["opening_banks", "opening_assets", "years"]].nunique() > 1).any()
    return (
        f"{counted(record.opening('banks'), 'bank')} with assets of {record.amount(record.opening('assets'))}, "
        f"for {counted(record.manifest['years'], 'year')}, "
        f"in {counted(record.replications, 'replication')}{', except as the grid says' * int(varies)}."
    )


def _settings(record: Record) -> Section:
    scenario = dict(record.scenario)
    scenario["banks"] = [
        group | {"peers": f"{len(group['peers'])} fitted groups, listed in scenario.toml"}
        if "peers" in group
        else group
        for group in scenario["banks"]
    ]
    regimes = [arm["regime"] for arm in record.manifest["arms"]] or [scenario["regime"]]
    common = {key: value for key, value in regimes[0].items() if all(other.get(key) == value for other in regimes)}
    if record.experiment == "compare":
        scenario["regime"] = common
    rules = setting({key: common[key] for key in _MAIN_RULES if key in common})
    if any(regime.get("tiers") for regime in regimes):
        rules += "; tiers change some rules for some banks"
    main = {
        "Banks": "; ".join(map(_described, scenario["banks"])),
        "Rules" if len(regimes) == 1 else "Rules in common": rules,
        "Loan rates": "respond to the rules" if record.rates_respond else "fixed",
        "Stress path": record.path,
        "Left out of the summary": scenario["burn_in"] and f"the first {counted(scenario['burn_in'], 'year')}",
        "Made by": f"bankabm {record.manifest['bankabm']}, with seed {scenario['seed']}",
    }
    table = Table(["", ""], [[name, text] for name, text in main.items() if text], numeric=False)
    return Section("Settings", tables=[table], details={"Every key of the scenario": tomli_w.dumps(scenario)})


def _described(group: Mapping[str, object]) -> str:
    kind = f"{group['kind']} banks"
    if "count" in group:
        return f"{group['count']:,} identical {kind}" + (f", like a {group['like']} bank" if "like" in group else "")
    return f"{kind} from {Path(str(group['file'])).name}" if "file" in group else f"the built-in {kind}"
