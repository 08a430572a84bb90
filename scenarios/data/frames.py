"""A pandas table as a file, so that it is read, checked and saved with a run as any file is."""

import hashlib
import os
import tempfile
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from policies.errors import InputError
from policies.numerics.store import cache_folder
from scenarios.data.formats.layout import UNNAMED, cell_text
from scenarios.data.text import drafted

Source: TypeAlias = str | Path | pd.DataFrame


def as_path(source: Source) -> Path:
    """A path as it is. A DataFrame is written once, to a Parquet file in the cache that is named by its content."""
    if not isinstance(source, pd.DataFrame):
        return Path(source)
    content = as_parquet(source)
    folder = (cache_folder() or Path(tempfile.mkdtemp(prefix="bankabm-"))) / "tables"
    path = folder / f"DataFrame-{hashlib.sha256(content).hexdigest()[:16]}.parquet"
    if not path.exists():
        folder.mkdir(exist_ok=True)
        with drafted(path) as draft:  # another process may be reading the same table
            draft.write_bytes(content)
    return path


def as_key(value: object) -> object:
    """The value of a scenario's key, in which a DataFrame or a path becomes the text of a path."""
    return str(as_path(value)) if isinstance(value, pd.DataFrame | os.PathLike) else value


def as_parquet(frame: pd.DataFrame) -> bytes:
    """With headers of text, the index among the columns unless it only counts rows, and one type in each column."""
    headers = [" ".join(map(cell_text, h)).strip() if isinstance(h, tuple) else cell_text(h) for h in frame.columns]
    if repeated := [header for header in headers if headers.count(header) > 1]:
        raise InputError(f"the DataFrame has two columns headed {repeated[0]!r}: remove or rename one")
    columns = {}
    if any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame))):
        for level, name in enumerate(frame.index.names):
            columns[UNNAMED if name is None else str(name)] = pd.Series(frame.index.get_level_values(level))
    columns |= {header: frame.iloc[:, at].reset_index(drop=True) for at, header in enumerate(headers)}
    return pd.DataFrame({header: _storable(column) for header, column in columns.items()}).to_parquet(index=False)


def _storable(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufM" and not isinstance(column.dtype, pd.SparseDtype):
        return column
    return column.astype(object).map(cell_text, na_action="ignore").astype("string")
