"""A report as plain data, and how it is written. Whatever users typed stays text."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from scenarios.running.folder import write_whole

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


@dataclass(frozen=True)
class Table:
    """Cells are text. What follows a cell's first line, such as an interval, is shown smaller."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    numeric: bool = True  # all columns but the first

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str = "", numeric: bool = True) -> "Table":
        cells = frame.map(lambda cell: f"{cell:.4g}" if isinstance(cell, float) else str(cell))
        return cls([str(name).replace("_", " ") for name in frame], cells.to_numpy().tolist(), title, numeric)


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Mapping[str, Callable[[], Any]] = field(default_factory=dict)  # by file name; drawn only for the page
    points: Sequence[str] = ()
    details: Mapping[str, str] = field(default_factory=dict)  # folded away


@dataclass(frozen=True)
class Page:
    """The terminal shows the lead and the first section."""

    title: str
    lead: Sequence[str]
    sections: Sequence[Section]


def write_page(page: Page, folder: Path) -> Path:
    """One self-contained report.html, with a copy of each figure beside it."""
    from scenarios.reporting.figures import render

    images = {}
    for section in page.sections:
        for name, make in section.figures.items():
            image = render(make())
            write_whole(folder / f"{name}.png", image)
            images[name] = base64.b64encode(image).decode()
    template = jinja2.Template((Path(__file__).parent / "report.html").read_text(encoding="utf-8"), autoescape=True)
    write_whole(folder / "report.html", template.render(page=page, images=images).encode(errors="replace"))
    return folder / "report.html"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell

    text = table.map(as_text).rename(columns=as_text).to_csv(index=False)
    write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8
