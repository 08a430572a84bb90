"""Expected values come from an independent solution of the paper's equations."""

import numpy as np
import pytest

from scenarios.experiments.replication import capital
from tests.scenarios.replicated import assert_shows, drawn, height, misses

# Each with whether the paper's figure differs by more than its last digit.
TURNING_POINTS = {
    "pd at which economic capital peaks, insured": ("11.9%", False),
    "pd at which economic capital drops to zero": ("18.0%", False),
    "pd up to which there is a buffer, insured": ("7.1%", True),
    "pd up to which there is a buffer, uninsured": ("8.2%", True),
    "pd up to which the uninsured bank operates": ("32.1%", False),
    "margin at which economic capital peaks, insured": ("2.13%", False),
    "margin at which economic capital peaks, uninsured": ("2.03%", False),
    "margin from which the bank operates, insured": ("0.244%", False),
    "margin from which the bank operates, uninsured": ("0.257%", False),
    "cost below which economic exceeds regulatory capital, insured": ("4.7%", False),
    "cost below which economic exceeds regulatory capital, uninsured": ("5.0%", False),
    "cost up to which there is a buffer, insured": ("8.5%", False),
    "cost up to which there is a buffer, uninsured": ("8.7%", True),
    "cost up to which the bank operates, insured": ("23.6%", False),
    "cost up to which the bank operates, uninsured": ("23.4%", True),
    "lgd at which economic capital peaks at pd 7%": ("58.6%", True),
}


@pytest.fixture(scope="module")
def claims():
    return capital.claims()


def test_the_turning_points_are_those_of_an_independent_solution(claims):
    for quantity, (solved, _) in TURNING_POINTS.items():
        assert_shows(claims, quantity, solved)


def test_everything_else_that_the_paper_says_reproduces(claims):
    assert misses(claims) == {quantity for quantity, (_, differs) in TURNING_POINTS.items() if differs}


def test_every_figure_passes_through_the_benchmark():
    figures = drawn(capital.figures())
    (rates,) = figures["figure-1"]
    # The rate falls about exponentially between the points that are drawn.
    rate = np.exp(np.interp(0.03697298, rates.x, np.log(rates.lines["benchmark"])))
    assert rate == pytest.approx(0.0001301106, rel=0.002)
    for name, benchmark in {"figure-2": 0.02, "figure-3": 0.01, "figure-4": 0.06, "figure-5": 0.45}.items():
        for panel, expected in zip(figures[name], [(0.03504944, 0.03697298), (0.05391453, 0.05449819)], strict=True):
            heights = [height(panel, line, benchmark) for line in ("insured", "uninsured", "regulatory (tier 1)")]
            assert heights == pytest.approx([*expected, 0.04280828], rel=1e-4)
            assert all(np.isfinite(line).mean() > 0.9 for line in panel.lines.values())
