"""Reading a paper's claims and figures, to set them beside values that the solvers had no part in."""

import numpy as np

from scenarios.results.figures import draw


def value_and_rounding(text):
    """From "7.13%", 0.0713 and 0.00005."""
    digits, scale = text.removesuffix("%"), 0.01 if text.endswith("%") else 1
    return scale * float(digits), scale * 0.5 * 10.0 ** -len(digits.partition(".")[2])


def assert_shows(claims, quantity, expected, absolute=0.0, relative=0.0):
    """Our figure is `expected`, but for rounding. Give `expected` as text if it is rounded too."""
    (claim,) = (claim for claim in claims if claim.quantity == quantity)
    ours, rounding = value_and_rounding(claim.ours)
    want, its_rounding = value_and_rounding(expected) if isinstance(expected, str) else (expected, 0)
    assert abs(ours - want) <= max(rounding, its_rounding) + absolute + relative * abs(want), (claim, expected)


def misses(claims):
    """What does not reproduce. Each miss must come with its evidence."""
    missed = [claim for claim in claims if not claim.reproduces]
    assert all(claim.evidence for claim in missed)
    return {claim.quantity for claim in missed}


def drawn(figures):
    """Each figure's panels by its name, once they have been drawn."""
    for figure in figures:
        draw(figure.panels, figure.title)
        assert all(np.isfinite(line).sum() > 1 for panel in figure.panels for line in panel.lines.values())
    return {figure.name: figure.panels for figure in figures}


def height(panel, line, x):
    return np.interp(x, panel.x, panel.lines[line])
