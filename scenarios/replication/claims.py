"""What a paper prints, beside what we compute."""

from collections.abc import Sequence
from dataclasses import dataclass

from policies.curves import Panel


@dataclass(frozen=True)
class Claim:
    """One printed number or statement. `reproduces` is always computed, never asserted."""

    source: str  # where in the paper, such as "Table 1"
    quantity: str
    printed: str
    ours: str
    reproduces: bool
    evidence: str = ""  # why it differs, where it does


@dataclass(frozen=True)
class PaperFigure:
    """One of a paper's results figures, redrawn from our solution."""

    name: str  # the file's stem, such as "figure-2"
    title: str
    panels: Sequence[Panel]


def number(source: str, quantity: str, printed: str, ours: float, evidence: str = "") -> Claim:
    """Compare with a number as printed ("0.1179", "7.7%").

    It reproduces if we agree to one unit of its last digit, since papers both round and truncate.
    """
    digits = printed.removesuffix("%")
    scale, unit = (100.0, "%") if printed.endswith("%") else (1.0, "")
    decimals = len(digits.partition(".")[2])
    agrees = bool(abs(scale * ours - float(digits)) < 10.0**-decimals)
    shown = f"{scale * ours:.{decimals + 1}f}{unit}"
    return Claim(source, quantity, printed, shown, agrees, "" if agrees else evidence)
