import numpy as np
import pytest

from scenarios.experiments.replication import closure
from scenarios.results.figures import draw


@pytest.fixture(scope="module")
def claims():
    return {claim.quantity: claim for claim in closure.claims()}


def test_only_what_depends_on_the_default_level_misses(claims):
    assert {name for name, claim in claims.items() if not claim.reproduces} == {
        "default level",
        "closure level",
        "closure against payout ratio",
        "default against payout ratio",
        *(f"equity ratio at closure, volatility {percent}%" for percent in (5, 10, 15)),
    }


def test_the_printed_default_level_explains_the_base_case(claims):
    assert claims["closure level, given the printed default level"].reproduces
    assert claims["equity ratio at closure, given the printed default level"].reproduces
    assert "slope 0.33" in claims["default level"].evidence


def test_evidence_comes_with_every_miss_and_no_other_claim(claims):
    assert all(bool(claim.evidence) != claim.reproduces for claim in claims.values())


def test_every_figure_has_something_to_show():
    figures = closure.figures()
    assert len({figure.name for figure in figures}) == 10
    for figure in figures:
        assert len(draw(figure.panels, figure.title).axes) == len(figure.panels)
        assert all(np.isfinite(line).mean() > 0.9 for panel in figure.panels for line in panel.lines.values())
