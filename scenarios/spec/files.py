"""Scenario and regime files: the user's own, and the bundled ones."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from policies.errors import InputError
from policies.parameters import unknown
from regulators.regime import PRESETS, Regime
from scenarios.banks.parameters import of_the_economy
from scenarios.data.settings import read_toml
from scenarios.data.text import naming
from scenarios.spec.scenario import Scenario

BUNDLED = {path.stem: path for path in sorted((Path(__file__).parents[1] / "bundled").glob("*.toml"))}
ScenarioLike = Scenario | str | Path | None
RegimeLike = Regime | Mapping[str, Any] | str | Path


def load_scenario(source: ScenarioLike = None) -> Scenario:
    """A scenario from a TOML file or a bundled name. Paths in a file are relative to that file.

    Args:
        source: A file or a bundled name. A `Scenario` is returned as it is. None is the built-in one.

    Example:
        >>> save_scenario(Scenario(years=10), "mine.toml")
        >>> load_scenario("mine.toml").years
        10.0
    """
    if source is None or isinstance(source, Scenario):
        return source or Scenario()
    path = _locate("scenario", source, BUNDLED)
    values = read_toml(path)
    if isinstance(values.get("banks"), dict):  # [banks] for [[banks]]
        values["banks"] = [values["banks"]]
    for table, key in file_keys(values):
        table[key] = str(path.parent / os.path.expanduser(table[key]))  # noqa: PTH111  (never raises)
    with naming(source):
        return Scenario(**{"name": decoded(path.stem)} | values)


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write every key, but for defaults that its files or its fit have yet to set.

    Files are named by absolute path, so that the copy works from anywhere.

    Args:
        scenario: What to save.
        path: A .toml file that does not exist yet.
    """
    # Without a preset, a rule that was set to its default would be taken for one that the fit's preset may supply.
    if scenario.regime.preset is None and scenario.regime.given().keys() - scenario.regime.beside_preset().keys():
        scenario = scenario.completed()
    values = scenario.resolved()
    _drop_open_defaults(values, scenario)
    for table, key in file_keys(values):
        table[key] = str(Path(table[key]).resolve())
    write_new(Path(path), tomli_w.dumps(values))


def _drop_open_defaults(values: dict[str, Any], scenario: Scenario) -> None:
    """Written down, the defaults that `Scenario.completed` replaces would be taken for the user's choice."""
    if scenario.stress.path and "years" not in scenario.given():
        del values["years"]
    if any(banks.is_estimated for banks in scenario.banks):
        for key in of_the_economy(scenario.estimated()).keys() - scenario.economy.given().keys():
            values["economy"].pop(key, None)
        if "audit_cost" not in scenario.market.given():
            del values["market"]["audit_cost"]
    for group, banks in zip(values["banks"], scenario.banks, strict=True):
        if banks.like and "size" not in banks.given():
            del group["size"]


def write_new(path: Path, text: str) -> None:
    refuse_existing(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8")
        try:
            with file:
                file.write(text)
        except BaseException:
            path.unlink()  # half a file would be misread, and would stand in the way of another try
            raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists already: choose another name, or remove it first")


def file_keys(values: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Where a scenario's tables name files."""
    groups = values.get("banks")
    places = [
        (values.get("contagion"), "network"),
        *((group, key) for group in (groups if isinstance(groups, list) else ()) for key in ("file", "estimates")),
        (values.get("stress"), "path"),
    ]
    return [(table, key) for table, key in places if isinstance(table, dict) and isinstance(table.get(key), str)]


def load_regime(source: RegimeLike) -> tuple[str, Regime]:
    """A regime and its name, from a preset's name, a file of the keys of `[regime]`, or those keys."""
    if not isinstance(source, str | Path):
        regime = source if isinstance(source, Regime) else Regime(**source)
        return ", ".join(f"{k}={v}" if k != "preset" else v for k, v in regime.given().items()) or "default", regime
    if source in PRESETS:
        return str(source), Regime(preset=source)
    path = _locate("regime", source, dict.fromkeys(PRESETS, Path()))
    values = read_toml(path)
    if values.keys() <= {"format", "regime"} and isinstance(values.get("regime"), dict):
        values |= values.pop("regime")
    with naming(source):
        return decoded(path.stem), Regime(**values)


def decoded(name: str) -> str:
    """A name from the command line or the disk, with the bytes that an ASCII locale left raw read as UTF-8."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


def describe_file(text: str) -> str:
    """The first sentence of a bundled file's opening comment."""
    opening = " ".join(line[1:].strip() for line in text.splitlines() if line.startswith("#"))
    return opening.partition(". ")[0].removesuffix(".")


def _locate(what: str, source: str | Path, bundled: Mapping[str, Path]) -> Path:
    path = Path(source)
    if str(source) in bundled and not path.is_file():
        return bundled[str(source)]
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise InputError(f"{unknown(what, str(source), bundled)}; or give the path of a .toml file")
    return path
