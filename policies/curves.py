"""Curves as plain data, so that a solver can say what is worth drawing without a plotting library."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Named lines over one horizontal axis. NaN leaves a gap."""

    title: str
    x_label: str
    y_label: str
    x: ArrayLike
    lines: Mapping[str, ArrayLike]
    bands: Mapping[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)  # around the named lines
    marks: Mapping[str, float] = field(default_factory=dict)  # labelled vertical rules
    x_percent: bool = False
    y_percent: bool = False
    y_log: bool = False
    dots: bool = False
