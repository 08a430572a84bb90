"""Draws panels of curves, in one style for the whole product."""

import io
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.image import imsave
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import Bbox

from policies.curves import Panel
from policies.errors import InputError

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#555555"
_DASHES = ("-", "--", "-.", ":", (0, (5, 5)))
_MARK_STYLE: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "bottom", "fontsize": 7, "color": GREY}
_FORMATS = (".png", ".svg", ".pdf")
_PANEL_WIDTH, _PANEL_HEIGHT, _LINE_HEIGHT, _LETTER_WIDTH = 3.9, 3.0, 0.22, 0.08  # inches
PERCENT = FuncFormatter(lambda value, _: f"{100 * value:.6g}%")


def _can_draw(letter: str) -> bool:
    """Not every version of matplotlib can write from right to left."""
    in_font = get_font(findfont(FontProperties())).get_char_index(ord(letter))
    return letter.isspace() or (bool(in_font) and unicodedata.bidirectional(letter) not in ("R", "AL"))


def literal(text: str, width: int = 44) -> str:
    """Text that matplotlib will wrap and show as typed, not as mathematics."""
    text = "".join(letter if _can_draw(letter) else "?" for letter in text)
    return textwrap.fill(text, width, break_on_hyphens=False).replace("$", r"\$")


def readable(names: Iterable[str]) -> list[str]:
    """A name in a script that the font lacks gives way to its place in the tables, which carry it whole."""
    return [name if all(map(_can_draw, name)) else f"no. {n} in the tables" for n, name in enumerate(names, start=1)]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        return render(self)


def grid(count: int, title: str = "", columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with `count` empty axes."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    size = (max(_PANEL_WIDTH * columns, 6.0), _PANEL_HEIGHT * rows + 0.3)
    figure = _Figure(figsize=size, dpi=125, layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))
    if title:
        figure.suptitle(literal(title, 40 * columns + 15), fontsize=12, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color="#e6e6e6", linewidth=0.6)
        one.set_axisbelow(True)
        one.tick_params(labelsize=9)
    return figure, axes


def label(axes: Axes, title: str, x_label: str, y_label: str, width: int = 44) -> None:
    axes.set_title(literal(title, width), fontsize=10.5, loc="left", y=1.0)
    axes.set_xlabel(literal(x_label), fontsize=9.5)
    axes.set_ylabel(literal(y_label, 36), fontsize=9.5)


def add_legend(figure: Figure, handles: Mapping[str, Artist]) -> None:
    """The figure's one legend, below its panels. The figure grows to hold it."""
    names = [literal(name, 40) for name in readable(handles)]
    width, height = figure.get_size_inches()
    longest = max(len(line) for name in names for line in name.split("\n"))
    rows = math.ceil(len(names) / max(int(width / (_LETTER_WIDTH * longest + 0.8)), 1))
    figure.set_size_inches(width, height + _LINE_HEIGHT * rows * max(name.count("\n") + 1 for name in names) + 0.1)
    columns = math.ceil(len(names) / rows)
    figure.legend(handles.values(), names, loc="outside lower center", ncols=columns, fontsize=9.5, frameon=False)


def draw(panels: Sequence[Panel], title: str = "", states: pd.DataFrame | None = None) -> Figure:
    """A name has the same colour and dashes in every panel.

    `states` has each step's start, end, boom and depth of crisis. They are shaded in the panels that run over time.
    """
    figure, axes = grid(len(panels), title)
    names = list(dict.fromkeys(name for panel in panels if len(panel.lines) > 1 for name in panel.lines))
    lines: dict[str, Line2D] = {}
    shades: dict[str, Artist] = {}
    for panel, one in zip(panels, axes, strict=True):
        lines |= _draw_panel(panel, one, names)
        if states is not None and panel.x_label in ("year", "quarter"):
            shades |= _shade(one, states)
    if names or shades:
        add_legend(figure, {name: lines[name] for name in names} | shades)
    return figure


def _shade(axes: Axes, states: pd.DataFrame) -> dict[str, Artist]:
    """Booms are green, and crises grey: the deeper, the darker."""
    handles: dict[str, Artist] = {}
    spell = (states[["boom", "depth"]] != states[["boom", "depth"]].shift()).any(axis=1).cumsum()
    for (depth, boom, _), steps in states.groupby(["depth", "boom", spell]):
        if boom or depth:
            name = "boom" if boom else "crisis" if depth == 1 else f"crisis of depth {depth:g}"
            colour, alpha = (COLOURS[2], 0.15) if boom else ("black", min(0.13 * depth, 0.4))
            ends = steps["start"].iloc[0], steps["end"].iloc[-1]
            handles[name] = axes.axvspan(*ends, color=colour, alpha=alpha, linewidth=0, zorder=0)
    return handles


def _draw_panel(panel: Panel, axes: Axes, in_legend: Sequence[str]) -> dict[str, Line2D]:
    x, handles = np.asarray(panel.x), {}
    for name, y in panel.lines.items():
        place = in_legend.index(name) if name in in_legend else 0
        colour = GREY if in_legend and name not in in_legend else COLOURS[place % len(COLOURS)]
        dashes, marker = _DASHES[place % len(_DASHES)], "o" if panel.dots or x.size == 1 else ""
        (handles[name],) = axes.plot(x, y, ls=dashes, color=colour, linewidth=1.5, marker=marker, markersize=4)
        if name in panel.bands:
            low, high = panel.bands[name]
            axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    for name, position in panel.marks.items():
        axes.axvline(position, color="#777777", linewidth=0.8, linestyle=":")
        axes.text(position, 0.02, f" {literal(name)}", transform=axes.get_xaxis_transform(), **_MARK_STYLE)
    if panel.y_log and any((np.asarray(y) > 0).any() for y in panel.lines.values()):
        axes.set_yscale("log")
        if panel.y_percent:  # a chance, which gets enough decades for whole labels
            axes.set_ylim(min(axes.get_ylim()[0], 0.009), 1.5)
    if panel.x_percent:
        axes.xaxis.set_major_formatter(PERCENT)
    if panel.y_percent:
        axes.yaxis.set_major_formatter(PERCENT)
    label(axes, panel.title, panel.x_label, panel.y_label)
    return handles


def check_format(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw to {path}: the name must end in {', '.join(_FORMATS)}")


def render(figure: Figure, suffix: str = ".png") -> bytes:
    buffer = io.BytesIO()
    if suffix.lower() == ".png":
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})  # savefig would draw twice
    else:
        figure.savefig(buffer, format=suffix.lower().lstrip("."))
    return buffer.getvalue()


def in_one_column(figure: Figure) -> bytes:
    """For a phone: the legend and panels of a figure that was just rendered, cut out and stacked."""
    assert isinstance(figure.canvas, FigureCanvasAgg)
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    boxes = [
        Bbox.union([handle.get_window_extent(), text.get_window_extent()])
        for legend in figure.legends
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
        if handle
    ] + [axes.get_tightbbox() for axes in figure.axes]
    edges = [np.clip(box.padded(2).extents, 0, None).astype(int) for box in boxes if box]
    parts = [pixels[bottom:top, left:right][::-1] for left, bottom, right, top in edges]
    width = max(part.shape[1] for part in parts)
    padded = [
        np.pad(part, ((0, 4 + len(part) // 20), (0, width - part.shape[1]), (0, 0)), constant_values=255)
        for part in parts
    ]
    buffer = io.BytesIO()
    imsave(buffer, np.vstack(padded), format="png", pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(render(figure, path.suffix))
