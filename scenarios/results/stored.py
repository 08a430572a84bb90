"""Reads the folder of a finished run or experiment."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from policies.errors import InputError
from scenarios.results.folder import read_manifest, to_resume

_HINTS = {
    "banks": " (set record_banks = true to get it)",
    "bank_summary": " (run, compare and backtest write it)",
    "ratings": " (rate writes it)",
}


def open_manifest(folder: Path, unfinished: bool) -> dict[str, Any]:
    manifest = read_manifest(folder)
    if not (manifest.get("complete") or unfinished):
        raise InputError(f"the run in {folder} did not finish: repeat its command with {to_resume(folder)}")
    return manifest


def read_table(folder: Path, name: str, columns: list[str] | None, first_replications: int | None) -> pd.DataFrame:
    path = folder / f"{name}.parquet"
    if not path.exists():
        present = ", ".join(sorted(file.stem for file in folder.glob("*.parquet")))
        raise InputError(f"{folder} has no {name} table{_HINTS.get(name, '')}; it has {present}")
    try:
        with pq.ParquetFile(path) as file:
            if first_replications is None:
                return file.read(columns).to_pandas()
            if "replication" not in file.schema_arrow.names:
                raise InputError(f"the {name} table is not by replication, so leave out first_replications")
            return _first_replications(file, columns, first_replications).to_pandas()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _first_replications(file: pq.ParquetFile, columns: list[str] | None, count: int) -> pa.Table:
    """Reads only the row groups that hold them."""
    place = file.schema_arrow.get_field_index("replication")
    ranges = [file.metadata.row_group(group).column(place).statistics for group in range(file.num_row_groups)]
    groups = [group for group, known in enumerate(ranges) if known is None or not known.min or known.min < count]
    numbers = file.read_row_groups(groups, ["replication"])["replication"]
    return file.read_row_groups(groups, columns).filter(pc.less(numbers, count))
