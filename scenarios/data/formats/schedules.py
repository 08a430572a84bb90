"""The FFIEC's bulk download, as a zip or a folder: a text file for each schedule, joined into one table."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from policies.errors import InputError
from scenarios.data.formats.layout import Layout, Sheet, check_rows, text_column
from scenarios.data.text import MEGABYTE, check_size, decode, naming, read_bytes

MAX_UNPACKED = 300 * MEGABYTE
_FILER, _DATE = "IDRSSD", "Reporting Period End Date"
_RESPELT = {header.upper(): header for header in (_FILER, _DATE)}
_DATE_IN_NAME = re.compile(r"(?<!\d)([01]\d)([0-3]\d)(\d{4})(?!\d)")


def read_folder(folder: Path, layout: Layout) -> Sheet | None:
    """None if the folder holds no schedules."""
    try:
        files = sorted(file for file in folder.iterdir() if _is_text(file.name) and file.is_file())
        check_size(sum(file.stat().st_size for file in files), MAX_UNPACKED, "the folder")
    except OSError as error:
        raise InputError(f"the folder cannot be opened ({error.strerror})") from None
    return _join(((file.name, read_bytes(file, MAX_UNPACKED)) for file in files), layout)


def read_archive(archive: zipfile.ZipFile, layout: Layout) -> Sheet | None:
    """None if the zip holds no schedules. Its size has been checked, and nothing is unpacked to disk."""
    members = sorted(filter(_is_text, archive.namelist()))
    return _join(((name.rpartition("/")[2], archive.read(name)) for name in members), layout)


def _is_text(name: str) -> bool:
    return name.lower().endswith(".txt") and not name.rpartition("/")[2].startswith(".")


def _join(files: Iterable[tuple[str, bytes]], layout: Layout) -> Sheet | None:
    """A row for each filer and date. An item that two schedules give is taken from the first."""
    places, columns = dict[tuple[str, str], int](), defaultdict[str, dict[int, str]](dict)
    for name, data in files:
        if _FILER.encode() not in data[:1000].replace(b"\0", b"").upper():
            continue
        with naming(name):
            seen = dict[int, dict[str, str]]()
            for record in _records(name, decode(data)[0], layout):
                place = places.setdefault((record[_FILER], record[_DATE]), len(places))
                if seen.setdefault(place, record) != record:
                    raise InputError(f"filer {record[_FILER]} is listed twice, with different figures")
                for header, cell in record.items():
                    if cell:
                        columns[header].setdefault(place, cell)
        check_rows(len(places))
    if not places:
        return None
    headers = list(columns)
    if not layout.named and not layout.accepts(headers):
        raise InputError("these Call Reports lack Schedule RC, the balance sheet: keep every file of the download")
    layout.check(headers)
    cells = [text_column([column.get(place, "") for place in range(len(places))]) for column in columns.values()]
    return Sheet(headers, cells, np.array([int(filer) for filer, _ in places]), headers, "filer")


def _records(name: str, text: str, layout: Layout) -> Iterator[dict[str, str]]:
    """The files do not quote their text, which may hold quotation marks and line breaks. It follows the figures."""
    first, *lines = text.split("\n")
    headers = [_RESPELT.get(header.upper(), header) for header in re.split('[" ]*\t[" ]*', first.strip('" '))]
    wanted = layout.wanted(headers)
    if _FILER not in headers or len(wanted) < 2:
        return
    filer, dated = headers.index(_FILER), _DATE_IN_NAME.search(name)
    known = {_DATE: f"{dated[3]}-{dated[1]}-{dated[2]}" if dated else ""}
    if lines and len(lines[-1]) > 0 and lines[-1].count("\t") < first.rstrip().count("\t"):
        raise InputError("the last row has fewer cells than the header: the file seems cut short")
    for number, line in enumerate(lines, 2):
        cells = line.split("\t")
        if len(cells) > max(filer, wanted[-1]):
            record = known | {headers[at]: cells[at].strip('" ') for at in (filer, *wanted)}
            if re.fullmatch("[0-9]{1,10}", record[_FILER]):
                yield record
            elif record[_FILER] and len(cells) >= len(headers):
                raise InputError(
                    f"{_FILER} = {record[_FILER][:40]!r} in row {number} is no id: use the file as downloaded"
                )
