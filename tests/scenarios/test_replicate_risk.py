"""Expected values are printed in the paper, worked by hand, or come from an independent solution of its equations."""

import pytest

from scenarios.experiments.replication import risk
from tests.scenarios.replicated import assert_shows, drawn, height, misses

# The default probability, and the PVDIL, which that solution gives to 1%.
TABLES = {
    "no revisions": (0.3307288, 0.05692294),
    "12 revisions": (0.1672881, 0.06917663),
    "VaR charge 0%": (0.3216485, 0.0167204),
    "VaR charge 1%": (0.262525, 0.0152198),
    "VaR charge 2%": (0.2277273, 0.01323607),
    "VaR charge 3%": (0.189429, 0.01115244),
    "VaR charge 4%": (0.1485853, 0.009165208),
}


@pytest.fixture(scope="module")
def claims():
    return risk.claims()


def test_the_tables_are_those_of_an_independent_solution(claims):
    for case, (default_probability, pvdil) in TABLES.items():
        assert_shows(claims, f"default probability, {case}", default_probability, absolute=0.001)
        assert_shows(claims, f"PVDIL, {case}", pvdil, relative=0.01)


def test_the_best_tree_with_interim_closure_by_hand(claims):
    # After a rise the bank is safe. After a fall it has 80, and is closed owing 99 with half a year's interest.
    put = 0.5 * (99 * 1.05 - 80) / 1.05
    assert_shows(claims, "best franchise value with interim closure", put * 1.1025 / (0.1025 + 0.5))


def test_everything_else_that_the_paper_says_reproduces(claims):
    cells = {f"{measure}, {case}" for case in TABLES for measure in ("default probability", "PVDIL")}
    as_printed = {"default probability, no revisions", "default probability, VaR charge 3%", "PVDIL, VaR charge 4%"}
    assert misses(claims) == cells - as_printed | {
        "best franchise value with interim closure",
        "risky share at revision 6, assets 1.04",
        "a higher VaR charge raises defaults somewhere in Table 2",
    }
    assert {f"Proposition {n}" for n in range(1, 6)} <= {claim.source for claim in claims if claim.reproduces}


def test_the_figures_pass_through_known_points():
    figures = drawn(risk.figures())
    assert list(figures) == [f"figure-{n}" for n in range(2, 9)]
    assert figures["figure-2"][0].lines["up, down"] == pytest.approx([100, 130, 104])
    assert figures["figure-3"][0].lines["down, down"] == pytest.approx([100, 83.96, 67.17], abs=0.01)
    assert figures["figure-5"][1].lines["up, down"] == pytest.approx([100, 130, 136.5])
    audit = figures["figure-4"][-1]
    insolvent = audit.lines["revision 12"][audit.x < 1.05].sum() * (audit.x[1] - audit.x[0])
    assert insolvent == pytest.approx(TABLES["12 revisions"][0], rel=0.01)
    assert height(figures["figure-6"][0], "claimed", [0.95, 1.05, 1.1]) == pytest.approx([1, 1.05, 1.1])
    rents = [height(figures["figure-7"][0], line, 0.467) for line in ("franchise value", "deposit insurance")]
    assert rents == pytest.approx([0.1641594, 0.00364182], rel=0.01)
