"""Parquet files, and folders of Parquet parts."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from scenarios.data.formats.layout import Layout, Sheet, cell_text, check_rows, text_column
from scenarios.data.text import MEGABYTE, check_size, naming, read_bytes, refusing

MAX_UNPACKED = 1000 * MEGABYTE


def read_parquet(data: bytes, layout: Layout, partition: Mapping[str, str] = {}) -> Sheet:
    """`partition` has the columns that a part's folders stand for."""
    with refusing("the Parquet file is damaged or cut short, or a column is not of numbers, dates or text"):
        metadata = pq.read_metadata(pa.BufferReader(data))
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        check_rows(sum(group.num_rows for group in groups))
        paths = [metadata.schema.column(at).path for at in range(metadata.num_columns)]
        layout.check([*paths, *partition])
        wanted = layout.wanted(paths)
        chunks = [group.column(at) for group in groups for at in wanted]
        check_size(sum(chunk.total_uncompressed_size for chunk in chunks), MAX_UNPACKED, "unpacked, the file")
        headers = list(dict.fromkeys(paths[at] for at in wanted))
        # Text stays dictionary-coded until its full size is known. Arrow cannot read version 2's delta codings so.
        delta = {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=list(set(headers) - delta)).read(headers)
        table.validate(full=True)
        check_size(sum(map(_text_size, table.columns)), MAX_UNPACKED, "unpacked, the file")
        columns = {name: text_column([value] * table.num_rows) for name, value in partition.items()}
        columns |= {field.name: _plain(_dated(table[field.name], field)) for field in table.schema}
        layout.check(list(columns))
    return Sheet(list(columns), list(columns.values()), np.arange(1, table.num_rows + 1), [*paths, *partition])


def read_parts(folder: Path, layout: Layout) -> Sheet | None:
    """One table from the parts that Dask, Spark, DuckDB or Arrow wrote; None if the folder has none."""
    sheets, rows, size = list[Sheet](), 0, 0
    for part in _parts(folder):
        place = part.relative_to(folder)
        with naming(place):
            partition = dict(_unescaped(name).split("=", 1) for name in place.parent.parts)
            sheets.append(read_parquet(read_bytes(part, MAX_UNPACKED), layout, partition))
        rows, size = rows + len(sheets[-1].rows), size + sum(column.nbytes for column in sheets[-1].columns)
        check_rows(rows)
        check_size(size, MAX_UNPACKED, "unpacked, the folder")
    if not sheets:
        return None
    parts = [dict(zip(sheet.headers, sheet.columns, strict=True)) for sheet in sheets]
    texts = {header for part in parts for header, column in part.items() if column.type != pa.float64()}
    tables = [pa.table({h: _as_text(cells) if h in texts else cells for h, cells in part.items()}) for part in parts]
    table = pa.concat_tables(tables, promote_options="default")
    columns = [column.combine_chunks() for column in table.columns]
    return Sheet(table.column_names, columns, np.arange(1, rows + 1), sheets[0].all_headers)


def _parts(folder: Path) -> Iterator[Path]:
    """With part 2 before part 10, since a bank without an id is known by its row."""
    for entry in sorted(folder.glob("[!._]*"), key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name)):
        if entry.is_dir():
            yield from _parts(entry) if "=" in entry.name else ()
        elif entry.suffix.lower() in (".parquet", ".parq", ".pq"):
            yield entry


def _unescaped(name: str) -> str:
    """A folder's name, such as `date=2024-03-31 00%3A00%3A00`."""
    name = name.removesuffix("__HIVE_DEFAULT_PARTITION__")
    return re.sub(
        "(%[0-9A-F]{2})+", lambda code: bytes.fromhex(code[0].replace("%", "")).decode(errors="replace"), name
    )


def _as_text(column: pa.Array) -> pa.Array:
    return text_column(list(map(cell_text, column.to_pylist()))) if column.type == pa.float64() else column


def _text_size(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type):
        return 0
    lengths = (pc.binary_length(c.dictionary.cast(pa.large_string())).take(c.indices) for c in column.chunks)
    return sum(pc.sum(length).as_py() or 0 for length in lengths)


def _dated(column: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    """pandas stores a period as a count from 1970. Arrow knows that type only once pandas has registered it."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        frequency, column = field.type.freq, column.cast(pa.int64())
    elif (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return column
    periods = pd.PeriodIndex.from_ordinals(column.fill_null(pd.NaT.value).to_numpy(), freq=frequency)
    return pa.chunked_array([pa.array(periods.strftime("%Y-%m-%d"), pa.string(), from_pandas=True)])


def _plain(column: pa.ChunkedArray) -> pa.Array:
    if column.type == pa.float64():
        return column.combine_chunks()
    # By way of text, a 32-bit 0.1 stays 0.1 and a long id keeps its digits.
    text = column.cast(pa.large_string()).combine_chunks()
    fractional = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    return text.cast(pa.float64()) if fractional else text
