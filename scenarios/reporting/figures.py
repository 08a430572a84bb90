"""Draws panels of curves, in one style for the whole product."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from policies.curves import Panel
from policies.errors import InputError

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_FORMATS = (".png", ".svg", ".pdf")
PERCENT = FuncFormatter(lambda value, _: f"{100 * value:.6g}%")


def literal(text: str, width: int = 52) -> str:
    """Text that matplotlib will wrap and show as typed, not as mathematics."""
    return textwrap.fill(text, width).replace("$", r"\$")


def grid(count: int, title: str = "", columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with `count` empty axes."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(4.4 * columns, 6.0), 3.3 * rows + 0.3), dpi=110, layout="constrained")
    if title:
        figure.suptitle(literal(title, 50 * columns + 15), fontsize=12, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color="#e6e6e6", linewidth=0.6)
        one.set_axisbelow(True)
        one.tick_params(labelsize=8)
    return figure, axes


def label(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(literal(title), fontsize=10, loc="left", y=1.0)
    axes.set_xlabel(literal(x_label), fontsize=9)
    axes.set_ylabel(literal(y_label, 40), fontsize=9)


def draw(panels: Sequence[Panel], title: str = "", columns: int | None = None) -> Figure:
    figure, axes = grid(len(panels), title, columns)
    for panel, one in zip(panels, axes, strict=True):
        _draw_panel(panel, one)
    return figure


def fix_layout(figure: Figure) -> Figure:
    """For two rows of panels with short labels. Measuring the text, as matplotlib would, doubles the time to draw."""
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.06, right=0.985, bottom=0.075, top=0.9, wspace=0.26, hspace=0.34)
    for axes in figure.axes:
        axes.xaxis.set_label_coords(0.5, -0.11)
        axes.yaxis.set_label_coords(-0.16, 0.5)
        axes.minorticks_off()
        axes.locator_params(axis="both" if axes.get_yscale() == "linear" else "x", nbins=4)
    return figure


def _draw_panel(panel: Panel, axes: Axes) -> None:
    x, handles = np.asarray(panel.x), []
    for place, (name, y) in enumerate(panel.lines.items()):
        colour, dashes = COLOURS[place % len(COLOURS)], _DASHES[place % len(_DASHES)]
        marker = "o" if panel.dots or x.size == 1 else ""
        handles += axes.plot(x, y, dashes, color=colour, linewidth=1.5, marker=marker, markersize=4)
        if name in panel.bands:
            low, high = panel.bands[name]
            axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    for name, position in panel.marks.items():
        axes.axvline(position, color="#777777", linewidth=0.8, linestyle=":")
        axes.text(
            position,
            0.02,
            f" {literal(name)}",
            transform=axes.get_xaxis_transform(),
            rotation=90,
            ha="right",
            va="bottom",
            fontsize=7,
            color="#555555",
        )
    if panel.y_log and any((np.asarray(y) > 0).any() for y in panel.lines.values()):
        axes.set_yscale("log")
        if panel.y_percent:  # a chance
            axes.set_ylim(top=min(axes.get_ylim()[1], 1.5))
    if panel.x_percent:
        axes.xaxis.set_major_formatter(PERCENT)
    if panel.y_percent:
        axes.yaxis.set_major_formatter(PERCENT)
    label(axes, panel.title, panel.x_label, panel.y_label)
    if len(panel.lines) > 1:
        axes.legend(handles, [literal(name, 32) for name in panel.lines], fontsize=8, framealpha=0.7, edgecolor="none")


def check_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw to {path}: the name must end in {', '.join(_FORMATS)}")


def render(figure: Figure, suffix: str = ".png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the tables still carry it whole.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if suffix.lower() == ".png":
            FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})  # savefig would draw twice
        else:
            figure.savefig(buffer, format=suffix.lower().lstrip("."))
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    check_format(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(render(figure, path.suffix))
