import numpy as np
import pytest

from scenarios.replication import investment
from scenarios.reporting.figures import draw


@pytest.fixture(scope="module")
def claims():
    return {claim.quantity: claim for claim in investment.claims()}


def test_the_table_is_far_from_the_text(claims):
    cells = [claim for claim in claims.values() if claim.source == "Table 6.1"]
    assert len(cells) == 125
    assert np.mean([abs(float(cell.ours) / float(cell.printed) - 1) for cell in cells]) > 0.3


def test_outside_the_table_two_statements_miss(claims):
    assert {name for name, claim in claims.items() if not claim.reproduces and claim.source != "Table 6.1"} == {
        "a constant risky amount maximises expected utility",
        "the premium rises with volatility",
    }


def test_evidence_comes_with_every_miss_and_no_other_claim(claims):
    assert all(bool(claim.evidence) != claim.reproduces for claim in claims.values())


def test_every_figure_has_something_to_show():
    figures = investment.figures()
    assert len({figure.name for figure in figures}) == 12
    for figure in figures:
        assert len(draw(figure.panels, figure.title).axes) == len(figure.panels)
        assert all(np.isfinite(line).mean() > 0.9 for panel in figure.panels for line in panel.lines.values())
