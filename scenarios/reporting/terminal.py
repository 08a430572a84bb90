"""Pages and tables in a terminal."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from scenarios.reporting.page import Page, Table

_MOST_ROWS = 60
_WIDTH_IN_A_FILE = 200
_NARROWEST_NAMES, _GAP = 12, 3


def printable(text: str) -> str:
    """Without the control characters by which a name could command the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def say(*lines: str) -> None:
    for line in lines:
        _console().print(Text(printable(line)), soft_wrap=True)


def show_table(table: "Table", most_rows: int | None = None) -> None:
    console, head = _console(), [printable(name) for name in table.head]
    rows = [[printable(cell) for cell in row] for row in table.rows[:most_rows]]
    for widths in _parts(head, rows, console.width) if table.numeric else [dict.fromkeys(range(len(head)))]:
        shown = rich.table.Table(
            title=Text(printable(table.title)), title_justify="left", box=rich.box.SIMPLE_HEAD, pad_edge=False
        )
        for place, width in widths.items():
            shown.add_column(Text(head[place]), justify="right" if width else "left", overflow="fold", width=width)
        for row in rows:
            cells = [row[place].partition("\n") for place in widths]
            shown.add_row(*(Text.assemble(first, (gap + rest, "dim")) for first, gap, rest in cells))
        console.print(shown)
    if most_rows and len(table.rows) > most_rows:
        say(f"The report has {len(table.rows) - most_rows:,} more rows.")


def _parts(head: list[str], rows: list[list[str]], room: int) -> list[dict[int, int | None]]:
    """Columns with their widths, in as many tables as it takes: a number folded over two lines reads as another."""
    words = (word for row in (head, *rows) for word in row[0].split())
    room -= max([_NARROWEST_NAMES, *map(cell_len, words)]) + _GAP
    parts: list[dict[int, int | None]] = [{0: None}]
    left = room
    for place in range(1, len(head)):
        whole = [*head[place].split(), *(line for row in rows for line in row[place].split("\n"))]
        width = max([1, *map(cell_len, whole)])
        if width + _GAP > left < room:
            parts.append({0: None})
            left = room
        parts[-1][place], left = width, left - width - _GAP
    return parts


def show_notes(notes: Iterable[str]) -> None:
    say(*(f"Note: {note}" for note in notes))


def show_page(page: "Page") -> None:
    say("", page.title, *page.lead)
    for table in page.sections[0].tables:
        show_table(table, _MOST_ROWS)
    say(*page.sections[0].text)


def _console() -> Console:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_FILE
    return console
