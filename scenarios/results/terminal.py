"""Pages and tables in a terminal. No word or number is ever split between lines."""

import dataclasses
import itertools
import os
import re
import sys
from collections.abc import Iterable, Sequence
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
    """Columns of figures that do not fit go to further tables. Columns of text that do not fit become a list."""
    room, hidden = _console().width, len(table.rows) - (most_rows or len(table.rows))
    head, *rows = ([printable(cell) for cell in row] for row in (table.head, *table.rows[:most_rows]))
    table = dataclasses.replace(table, head=head, rows=rows)
    say("", *filter(None, [table.title]))
    if table.numeric or _used(_widths(table, room)) <= room:
        splits = [table.in_parts(most) for most in range(len(head) - 1, 0, -1)]
        parts = next((parts for parts in splits if all(_used(_widths(one, room)) <= room for one in parts)), splits[-1])
        _console().print(Text("\n\n".join(_laid_out(part, room) for part in parts)), soft_wrap=True)
    else:
        for first, *middle, last in rows:
            details = "; ".join(f"{name}: {cell}" for name, cell in zip(head[1:-1], middle, strict=True) if cell)
            say(f"{first}  ({details})" if details else first, f"    {last}", indent="    ")
    if hidden > 0:
        say(f"The report has {hidden:,} more rows.")


def show_notes(notes: Iterable[str]) -> None:
    say(*(f"Note: {note}" for note in notes), indent="  ")


def show_page(page: "Page") -> None:
    """The few lines that matter, of a page that is written in full elsewhere."""
    say("", page.title, page.subtitle, "", *page.lead)
    say(*(f"Warning: {warning}" for warning in page.warnings), indent="  ")
    for table in page.brief:
        show_table(table, _MOST_ROWS)
    say("", *page.caveats[:1])


def _laid_out(table: "Table", room: int) -> str:
    widths = _widths(table, room)

    def padded(text: str, place: int) -> str:
        blank = " " * (widths[place] - cell_len(text))
        return blank + text if place and table.numeric else text + blank

    def lines(row: Sequence[str], order: int = 1) -> list[str]:
        """With an order of -1, short cells sit on the row's last line."""
        cells = [
            [part for line in cell.split("\n") for part in wrapped(line, width)][::order]
            for cell, width in zip(row, widths, strict=True)
        ]
        across = list(itertools.zip_longest(*cells, fillvalue=""))[::order]
        return [(" " * _GAP).join(map(padded, line, itertools.count())).rstrip() for line in across]

    return "\n".join(
        [*lines(table.head, -1), "-" * _used(widths), *(line for row in table.rows for line in lines(row))]
    )


def _widths(table: "Table", room: int) -> list[int]:
    """Each column gets the least that it needs. Spare room goes to the names, and then to the narrowest."""
    columns = ["\n".join(column).split("\n") for column in zip(table.head, *table.rows, strict=True)]
    whole, widths = [max(map(cell_len, lines)) for lines in columns], []
    for place, lines in enumerate(columns):
        unbroken = [word for line in lines for word in _BETWEEN_WORDS.split(line)]
        if place and table.numeric:
            widths.append(max(map(cell_len, unbroken + lines[table.head[place].count("\n") + 1 :])))
        else:
            widths.append(
                max(*map(cell_len, unbroken), min(whole[place], _NARROWEST_PROSE if place else _NARROWEST_NAMES))
            )
    while _used(widths) < room and (short := [place for place, most in enumerate(whole) if widths[place] < most]):
        widths[0 if 0 in short else min(short, key=widths.__getitem__)] += 1
    return widths


def _used(widths: list[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _has_width(console: Console) -> bool:
    return console.is_terminal or os.environ.get("COLUMNS", "").isdigit()


def _console() -> Console:
    console = Console(highlight=False)
    if not _has_width(console):
        console.width = _WIDTH_IN_A_FILE
    return console
