"""JSON: saved answers of the FDIC's API, lists of records, JSON Lines, and the shapes that pandas writes."""

import json
import re
from itertools import chain

import numpy as np

from policies.errors import InputError
from scenarios.data.formats.layout import Layout, Sheet, cell_text, check_rows, text_column
from scenarios.data.text import MEGABYTE, check_size, refusing

MAX_JSON = 250 * MEGABYTE
JSON_START = re.compile(r'\s*+(?://.*+\s*+)*+(?=\{|\[\s*+(?:[\[\]{"]|\Z))')
_SPACE = re.compile(r"\s*")
Record = dict[str, object]


@refusing("a number in the file has thousands of digits", ValueError)
def read_records(text: str, layout: Layout) -> Sheet:
    check_size(len(text), MAX_JSON, "as JSON, the file")
    records, total = list[Record](), 0
    for part in _parts(text):
        records += _records(part, layout)
        meta = part.get("meta") if isinstance(part, dict) else None
        if isinstance(meta, dict) and isinstance(meta.get("total"), int):
            total = max(total, meta["total"])
    check_rows(len(records))
    if not records:
        raise InputError("the file holds no records")

    keys = list(dict.fromkeys(chain.from_iterable(records)))
    layout.check(keys)
    headers = [keys[at] for at in layout.wanted(keys)]
    with refusing("a \\u escape in the file is half of a character: save it again as UTF-8", UnicodeError):
        columns = [text_column([cell_text(record.get(key)) for record in records]) for key in headers]
    sheet = Sheet(headers, columns, np.arange(1, len(records) + 1), keys, "record", comma_is_separator=True)
    if total and total > (distinct := len({repr(record) for record in records})):
        sheet.notes.append(
            f"The file is a partial page of the API's answer, with {distinct:,} of {total:,} records; "
            "raise the request's limit, or save all the pages in one file."
        )
    return sheet


def _parts(text: str) -> list[object]:
    """The records or pages in a file of one or more JSON values."""
    start = JSON_START.match(text)
    parts, at, decoder = list[object](), start.end() if start else 0, json.JSONDecoder()
    try:
        while at < len(text):
            value, at = decoder.raw_decode(text, at)
            parts += value if isinstance(value, list) else [value]
            check_rows(len(parts))
            at = space.end() if (space := _SPACE.match(text, at)) else at
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg.removesuffix(' at')}): "
            "look for a stray comma or a comment, and check that the file is not cut short"
        ) from None
    return parts


def _records(part: object, layout: Layout) -> list[Record]:
    if not isinstance(part, dict):
        raise InputError('the JSON must be a list of records, such as [{"header": value, ...}, ...]')
    if isinstance(part.get("data"), dict):  # the API wraps each record
        return _records(part["data"], layout)
    nested = [value for value in part.values() if isinstance(value, list | dict)]
    if not nested:
        return [part]
    if isinstance(part.get("columns"), list) and isinstance(part.get("data"), list):
        headers = [cell_text(header) for header in part["columns"]]
        return _zipped(headers, part["data"])
    if layout.accepts(list(part)):
        if len(nested) < len(part):
            return [part]
        if all(isinstance(column, dict) for column in nested):
            labels = dict.fromkeys(chain.from_iterable(nested))
            keys = list(part)
            wanted = [keys[at] for at in layout.wanted(keys)]
            return [{key: part[key].get(label) for key in wanted} for label in labels]
        if len({(type(column), len(column)) for column in nested}) > 1:
            raise InputError("the JSON's columns differ in length")
        return [dict(zip(part, row, strict=True)) for row in zip(*nested, strict=True)]
    if len(nested) == len(part) and all(isinstance(row, dict) and layout.accepts(list(row)) for row in nested):
        return list(part.values())  # keyed by pandas's index
    lists = [value for value in nested if isinstance(value, list) and all(isinstance(v, dict) for v in value)]
    if "data" not in part and sum(map(bool, lists)) > 1:
        raise InputError("the JSON holds several lists of records: keep one")
    items = part["data"] if part.get("data") in lists else max(lists, key=len, default=None)
    if items is None:
        return [part]
    return [item["data"] if isinstance(item.get("data"), dict) else item for item in items]


def _zipped(headers: list[str], rows: list[object]) -> list[Record]:
    records = []
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(headers):
            raise InputError(f"record {number} does not have one value for each of the columns")
        records.append(dict(zip(headers, row, strict=True)))
    return records
