"""Pages and tables in a terminal."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from scenarios.reporting.page import Page, Table

_MOST_ROWS = 60
_WIDTH_IN_A_FILE = 200


def printable(text: str) -> str:
    """Without the control characters by which a name could command the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def say(*lines: str) -> None:
    for line in lines:
        _console().print(Text(printable(line)), soft_wrap=True)


def show_table(table: "Table", most_rows: int | None = None) -> None:
    shown = rich.table.Table(
        title=Text(printable(table.title)), title_justify="left", box=rich.box.SIMPLE_HEAD, pad_edge=False
    )
    for place, name in enumerate(table.head):
        shown.add_column(Text(printable(name)), justify="right" if place and table.numeric else "left", overflow="fold")
    for row in table.rows[:most_rows]:
        cells = [printable(cell).partition("\n") for cell in row]
        shown.add_row(*(Text.assemble(first, (gap + rest, "dim")) for first, gap, rest in cells))
    _console().print(shown)
    if most_rows and len(table.rows) > most_rows:
        say(f"The report has {len(table.rows) - most_rows:,} more rows.")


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
