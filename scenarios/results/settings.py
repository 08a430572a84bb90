"""What was run."""

from collections.abc import Mapping
from pathlib import Path

import tomli_w

from scenarios.results.page import Section, Table
from scenarios.results.record import Record
from scenarios.results.wording import counted, key_name, key_value, setting

_MAIN_RULES = ("risk_based", "leverage", "closure_threshold", "audit_rate", "pricing", "premium", "coverage")


def size_of(record: Record) -> str:
    if not record.has("replications"):
        assets = record.table("ratings", ["assets"])["assets"]
        return f"{counted(len(assets), 'bank')} with assets of {record.amount(assets.sum())}."
    outcomes = record.outcomes
    runs = len(outcomes) // len(record.manifest["arms"])
    varies = (outcomes[["opening_banks", "opening_assets", "years"]].nunique() > 1).any()
    return (
        f"{counted(record.opening('banks'), 'bank')} with assets of {record.amount(record.opening('assets'))}, "
        f"for {counted(record.manifest['years'], 'year')}, "
        f"in {counted(runs, 'replication')}{', except as the grid says' * int(varies)}."
    )


def settings(record: Record) -> Section:
    scenario, tables = dict(record.scenario), []
    scenario["banks"] = [
        banks | {"peers": f"{len(banks['peers'])} fitted groups, listed in scenario.toml"}
        if "peers" in banks
        else banks
        for banks in scenario["banks"]
    ]
    regimes = [arm["regime"] for arm in record.manifest["arms"]] or [scenario["regime"]]
    common = {key: value for key, value in regimes[0].items() if all(other.get(key) == value for other in regimes)}
    if record.manifest["experiment"] == "compare":
        scenario["regime"] = common
        rules = dict.fromkeys(key for regime in regimes for key in regime if key not in (*common, "preset"))
        rows = [[key_name(key), *(_rule(record, key, regime.get(key)) for regime in regimes)] for key in rules]
        tables += [Table(["", *record.points], rows, "Where the regimes differ")] if rows else []
    main = {
        "Banks": "; ".join(map(_described, scenario["banks"])),
        "Rules" if len(regimes) == 1 else "Rules in common": setting(
            {key: common[key] for key in ("preset", *_MAIN_RULES) if key in common}
        ),
        "Loan rates": "respond to the rules" if record.rates_respond else "fixed",
        "Stress path": record.path,
        "Left out of the summary": scenario["burn_in"] and f"the first {counted(scenario['burn_in'], 'year')}",
        "Made by": f"bankabm {record.manifest['bankabm']}, with seed {scenario['seed']}",
    }
    tables.insert(0, Table(["", ""], [[name, text] for name, text in main.items() if text], numeric=False))
    return Section("Settings", tables=tables, details={"Every key of the scenario": tomli_w.dumps(scenario)})


def _rule(record: Record, key: str, value: object) -> str:
    if isinstance(value, list):
        return counted(len(value), "limit")
    if key in ("bailout_size", "opening_fund") and isinstance(value, int | float):
        return record.amount(value)
    return "none" if value is None else key_value(key, value)


def _described(banks: Mapping[str, object]) -> str:
    kind = f"{banks['kind']} banks"
    if "count" in banks:
        return f"{banks['count']:,} identical {kind}" + (f", like a {banks['like']} bank" if "like" in banks else "")
    return f"{kind} from {Path(str(banks['file'])).name}" if "file" in banks else f"the built-in {kind}"
