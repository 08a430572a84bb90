"""Pages and tables in a terminal. No word or number is ever split between lines."""

import itertools
import os
import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from scenarios.results.page import Page, Table

_MOST_ROWS = 12
_WIDTH_IN_A_FILE = 200
_NARROWEST_NAMES, _NARROWEST_PROSE, _GAP = 20, 36, 2
_BETWEEN_WORDS = re.compile(r" (?!(?:[mb]illion|trillion|bp|pp)\b)")


def printable(text: str) -> str:
    """Without the control characters by which a name could command the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def wrapped(line: str, width: int, indent: str = "") -> list[str]:
    """Lines after the first open with `indent`. A word that is too long keeps a line to itself."""
    first, *words = _BETWEEN_WORDS.split(line)
    lines = [first]
    for word in words:
        if cell_len(f"{lines[-1]} {word}") <= width or not lines[-1].strip():
            lines[-1] += f" {word}"
        elif word:
            lines.append(indent + word)
    return lines


def say(*lines: str, indent: str = "") -> None:
    """Wrapped to a terminal's width. In a file each stays one line, so that it can be searched for."""
    console = _console()
    for line in "\n".join(map(printable, lines)).split("\n") if lines else ():
        parts = wrapped(line, console.width, indent) if _has_width(console) else [line]
        console.print(Text("\n".join(parts)), soft_wrap=True)


def show_error(error: Exception) -> None:
    console, lines = Console(stderr=True), printable(f"Error: {error}").split("\n")
    if console.is_terminal:
        lines = [part for line in lines for part in wrapped(line, console.width, "  ")]
    print(*lines, sep="\n", file=sys.stderr)


def show_toml(text: str) -> None:
    """A comment that is wrapped stays a comment."""
    for line in text.splitlines():
        say(line, indent="# " if "#" in line else "  ")


def show_path(name: str, path: object) -> None:
    """On one line, so that it can be copied."""
    _console().print(Text(printable(f"{name}: {path}")), soft_wrap=True)


def show_table(table: "Table", most_rows: int | None = None) -> None:
    console = _console()
    cells = [[printable(cell) for cell in row] for row in (table.head, *table.rows[:most_rows])]
    say("", *filter(None, [table.title]))
    parts = _parts(cells, console.width) if table.numeric else _text_columns(cells, console.width)
    for number, widths in enumerate(parts):
        say(*[""] * bool(number))
        head, *rows = (_row_lines(row, widths, table.numeric, low=row is cells[0]) for row in cells)
        lines = [*head, "-" * _used(widths), *(line for row in rows for line in row)]
        console.print(Text("\n".join(lines)), soft_wrap=True)
    if not parts:
        _show_as_list(cells)
    if most_rows and len(table.rows) > most_rows:
        say(f"The report has {len(table.rows) - most_rows:,} more rows.")


def show_notes(notes: Iterable[str]) -> None:
    say(*(f"Note: {note}" for note in notes), indent="  ")


def show_page(page: "Page") -> None:
    """The few lines that matter, of a page that is written in full elsewhere."""
    say("", page.title, page.subtitle, "", *page.lead)
    say(*(f"Warning: {warning}" for warning in page.warnings), indent="  ")
    for table in page.brief:
        show_table(table, _MOST_ROWS)
    say("", *page.caveats[:1])


def _row_lines(row: list[str], widths: dict[int, int], numeric: bool, low: bool) -> list[str]:
    """With `low`, short cells sit on the row's last line."""

    def padded(text: str, place: int) -> str:
        blank = " " * (widths[place] - cell_len(text))
        return blank + text if place and numeric else text + blank

    order = -1 if low else 1
    cells = [
        [part for line in row[place].split("\n") for part in wrapped(line, width)][::order]
        for place, width in widths.items()
    ]
    lines = list(itertools.zip_longest(*cells, fillvalue=""))[::order]
    return [(" " * _GAP).join(map(padded, line, widths)).rstrip() for line in lines]


def _widest(texts: Iterable[str], unbroken: re.Pattern[str] | None = None) -> int:
    """Of their lines or, given the gaps at which they may break, of their words."""
    lines = [line for text in texts for line in text.split("\n")]
    return max([1, *(cell_len(part) for line in lines for part in (unbroken.split(line) if unbroken else [line]))])


def _parts(cells: list[list[str]], room: int) -> list[dict[int, int]]:
    """Columns of numbers with their widths, in as many tables as it takes."""
    names, *columns = zip(*cells, strict=True)
    least = max(_widest(names, _BETWEEN_WORDS), min(_widest(names), _NARROWEST_NAMES))
    parts: list[dict[int, int]] = []
    for place, (head, *figures) in enumerate(columns, start=1):
        width = max(_widest([head], _BETWEEN_WORDS), _widest(figures))
        if not parts or _used(parts[-1]) + _GAP + width > room:
            parts.append({0: least})
        parts[-1][place] = width
    for widths in parts:
        # Spare room goes to the names, and then to the headings.
        widths[0] = max(min(_widest(names), least + room - _used(widths)), 1)
        for _ in range(_NARROWEST_NAMES):
            for place in list(widths)[1:]:
                widths[place] += _used(widths) < room and widths[place] < _widest([cells[0][place]])
    return parts


def _text_columns(cells: list[list[str]], room: int) -> list[dict[int, int]]:
    """The widest column is wrapped. There are none if that would leave it too narrow."""
    widths = {place: _widest(column) for place, column in enumerate(zip(*cells, strict=True))}
    prose = max(widths, key=widths.__getitem__)
    if (excess := _used(widths) - room) > 0:
        widths[prose] -= excess
        if widths[prose] < max(_NARROWEST_PROSE, _widest((row[prose] for row in cells), _BETWEEN_WORDS)):
            return []
    return [widths]


def _used(widths: dict[int, int]) -> int:
    return sum(widths.values()) + _GAP * (len(widths) - 1)


def _show_as_list(cells: list[list[str]]) -> None:
    (_, *head, _), *rows = cells
    for first, *middle, last in rows:
        details = "; ".join(f"{name}: {cell}" for name, cell in zip(head, middle, strict=True) if cell)
        say(f"{first}  ({details})" if details else first, f"    {last}", indent="    ")


def _has_width(console: Console) -> bool:
    return console.is_terminal or os.environ.get("COLUMNS", "").isdigit()


def _console() -> Console:
    console = Console(highlight=False)
    if not _has_width(console):
        console.width = _WIDTH_IN_A_FILE
    return console
