"""What a paper prints, beside what we compute."""

import functools
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from numpy.typing import ArrayLike

from policies.curves import Panel

Problem = TypeVar("Problem")
Policy = TypeVar("Policy")
Row = tuple[str, str, Mapping[str, ArrayLike]]  # a panel's title, the label of its vertical axis, and its lines
PRINTED = tomllib.loads(Path(__file__).with_name("printed.toml").read_text("utf-8"))


@dataclass
class Claim:
    """One printed number or statement. `reproduces` is always computed, never asserted."""

    source: str  # where in the paper, such as "Table 1"
    quantity: str
    printed: str
    ours: str
    reproduces: bool
    evidence: str = ""  # why it differs, where it does

    def __post_init__(self) -> None:
        self.reproduces = bool(self.reproduces)
        self.evidence = "" if self.reproduces else self.evidence


class PaperFigure(NamedTuple):
    """One of a paper's results figures, redrawn from our solution."""

    name: str  # the file's stem, such as "figure-2"
    title: str
    panels: Sequence[Panel]


def solving(solve: Callable[[Problem], Policy], problem: type[Problem], **usual: object) -> Callable[..., Policy]:
    """A function from keys, given on top of the `usual` ones, to the solved bank. It solves each bank once."""
    return functools.cache(lambda **keys: solve(problem(**usual | keys)))


def panels(x_label: str, x: ArrayLike, *rows: Row, **style: Any) -> list[Panel]:
    """Panels that share a horizontal axis and a style."""
    return [Panel(title=title, x_label=x_label, y_label=unit, x=x, lines=lines, **style) for title, unit, lines in rows]


def fraction(percentage: str) -> float:
    return float(percentage.removesuffix("%")) / 100


def number(source: str, quantity: str, printed: str, ours: float, evidence: str = "") -> Claim:
    """Compare our figure with a printed one.

    It reproduces if we agree to one unit of its last digit, since papers both round and truncate.

    Args:
        source: Where the paper prints it.
        quantity: What it measures.
        printed: The figure as printed, such as "0.1179" or "7.7%".
        ours: Our figure, as a fraction even where the paper has a percentage.
        evidence: Why they differ; kept only if they do.
    """
    digits = printed.removesuffix("%")
    scale, unit = (100.0, "%") if printed.endswith("%") else (1.0, "")
    decimals = len(digits.partition(".")[2])
    agrees = abs(scale * ours - float(digits)) < 10.0**-decimals
    return Claim(source, quantity, printed, f"{scale * ours:.{decimals + 1}f}{unit}", agrees, evidence)


def statement(source: str, wording: str, ours: str, holds: object, evidence: str = "") -> Claim:
    """Check something that a paper says in words.

    Args:
        source: Where the paper says it.
        wording: What it says.
        ours: The figures that we compute for it.
        holds: Whether they bear it out.
        evidence: Why they do not; by default the figures themselves.
    """
    return Claim(source, wording, "holds", ours, bool(holds), evidence or f"We find: {ours}.")
