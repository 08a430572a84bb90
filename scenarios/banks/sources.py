"""Where a group's balance sheets come from: a file, or made-up banks."""

import functools
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.banks import version1
from scenarios.banks.group import Banks
from scenarios.banks.parameters import histories
from scenarios.banks.risk import risks_of
from scenarios.banks.synthetic import bank_like, synthetic_banks
from scenarios.banks.traits import traits_of
from scenarios.data.banks import BankFile, read_banks

# Of the last source: a sweep asks for them at every point.
_traits: dict[tuple[int, float], tuple[BankFile, pd.DataFrame]] = {}


def source_of(banks: Banks) -> BankFile:
    """The balance sheets of a group. For `count` banks, that of the one bank which they are `like`."""
    if banks.like:
        return bank_like(banks.like)
    if banks.file is None:
        return version1.built_in_banks() if banks.is_version_1 else synthetic_banks()
    path = Path(banks.file)
    try:
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        version = tuple((file.resolve(), file.stat().st_mtime_ns, file.stat().st_size) for file in files)
    except (OSError, ValueError):
        version = None  # the reader says what is wrong
    columns = tuple((banks.columns or {}).items())
    options = {name: getattr(banks, name) for name in ("date", "decimal", "encoding", "unit")}
    source = _read(path, version, columns, as_released=banks.is_version_1, **options)
    return version1.as_then_read(source) if banks.is_version_1 else source


@functools.lru_cache(maxsize=4)
def _read(
    path: Path, version: object, columns: tuple[tuple[str, str | Sequence[str]], ...], **options: Any
) -> BankFile:
    return read_banks(path, columns=dict(columns), **options)


def traits_for(banks: Banks) -> pd.DataFrame:
    source, skew = source_of(banks), banks.estimated()["construction_skew"] * banks.is_estimated
    if (known := _traits.get((id(source), skew))) is None:
        known = source, traits_of(source, skew)
        _traits.clear()
        _traits[id(source), skew] = known
    _, traits = known
    if banks.insured_share is None:
        return traits
    return traits.assign(insured=banks.insured_share, deposits=traits["deposits"].clip(lower=banks.insured_share))


def risks_for(banks: Banks) -> pd.DataFrame:
    """Each bank's own. A key that the user gives holds for every bank."""
    risks = risks_of(traits_for(banks), banks.estimated(), histories(banks.estimates))
    return risks.assign(**{name: value for name, value in banks.own.items() if name in risks and value is not None})


def row_order(banks: Banks) -> str | None:
    """For a file without ids, whose banks `peers` can name only by position."""
    source = source_of(banks)
    if banks.file is None or source.numbered:
        return None
    names = source.table["name"]
    rows = names if names.is_unique else source.table["assets"]
    return hashlib.sha256(repr(rows.tolist()).encode()).hexdigest()[:16]
