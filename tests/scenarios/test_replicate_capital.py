import numpy as np
import pytest

from scenarios.replication import capital
from scenarios.reporting.figures import draw


@pytest.fixture(scope="module")
def claims():
    return {claim.quantity: claim for claim in capital.claims()}


def test_only_five_turning_points_miss(claims):
    assert {name: claim.ours for name, claim in claims.items() if not claim.reproduces} == {
        "pd up to which there is a buffer, insured": "7.13%",
        "pd up to which there is a buffer, uninsured": "8.23%",
        "cost up to which there is a buffer, uninsured": "8.69%",
        "cost up to which the bank operates, uninsured": "23.36%",
        "lgd at which economic capital peaks at pd 7%": "58.6%",
    }


def test_evidence_comes_with_every_miss_and_no_other_claim(claims):
    assert all(bool(claim.evidence) != claim.reproduces for claim in claims.values())


def test_every_figure_has_something_to_show():
    figures = capital.figures()
    assert len({figure.name for figure in figures}) == 5
    for figure in figures:
        assert len(draw(figure.panels, figure.title).axes) == len(figure.panels)
        assert all(np.isfinite(line).mean() > 0.9 for panel in figure.panels for line in panel.lines.values())
