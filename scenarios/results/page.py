"""A report as plain data, and how it is written. Whatever users typed stays text."""

import base64
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

from scenarios.results.folder import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures = Mapping[str, Callable[[], "Figure"]]  # by file name; drawn only when needed
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True, trim_blocks=True
)
_PIXELS_AN_INCH = 105  # so that text has much the same size in every figure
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
        cells = frame.map(lambda cell: f"{cell:.4g}".replace("nan", "") if isinstance(cell, float) else str(cell))
        return cls([str(name).replace("_", " ") for name in frame], cells.to_numpy().tolist(), title, numeric)

    @classmethod
    def by_column(cls, columns: Mapping[str, Iterable[str]], title: str = "") -> "Table":
        return cls(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], title)

    def only(self, columns: Sequence[int]) -> "Table":
        head, *rows = ([row[place] for place in columns] for row in (self.head, *self.rows))
        return Table(head, rows, self.title, self.numeric)

    def in_parts(self, most: int) -> list["Table"]:
        """Each part has the first column, and at most so many of the others."""
        others = range(1, len(self.head))
        width = math.ceil(len(others) / math.ceil(len(others) / most))
        return [self.only([0, *others[first : first + width]]) for first in range(0, len(others), width)]


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Figures = field(default_factory=dict)
    points: Sequence[str] = ()
    details: Mapping[str, str] = field(default_factory=dict)  # folded away
    small_print: Sequence[str] = ()  # under the tables


@dataclass(frozen=True)
class Page:
    """It opens with its conclusion, which is the lead, its warnings, its main figure and its caveats."""

    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    figure: Figures = field(default_factory=dict)
    caveats: Sequence[str] = ()  # the first is also shown in a terminal or a notebook
    brief: Sequence[Table] = ()  # what those show in place of the sections
    subtitle: str = ""
    warnings: Sequence[str] = ()  # about this run; they follow the lead


def write_page(page: Page, folder: Path) -> Path:
    """One self-contained report.html, with a copy of each figure beside it."""
    from scenarios.results.figures import in_one_column, render

    images = {}
    for figures in (page.figure, *(section.figures for section in page.sections)):
        for name, make in figures.items():
            figure = make()
            image = render(figure)
            write_whole(folder / f"{name}.png", image)
            images[name] = {
                "wide": base64.b64encode(image).decode(),
                "narrow": base64.b64encode(in_one_column(figure)).decode() if len(figure.axes) > 1 else "",
                "width": round(_PIXELS_AN_INCH * figure.get_figwidth()),
                "title": figure.get_suptitle().replace(r"\$", "$"),
            }
    text = _TEMPLATES.get_template("report.html").render(page=page, images=images)
    write_whole(folder / "report.html", text.encode(errors="replace"))
    return folder / "report.html"


def brief_html(page: Page, folder: Path) -> str:
    return _TEMPLATES.get_template("notebook.html").render(page=page, folder=folder)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell

    text = table.map(as_text).rename(columns=as_text).to_csv(index=False)
    write_whole(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8
