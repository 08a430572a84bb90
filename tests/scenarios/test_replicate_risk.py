import numpy as np

from scenarios.replication.risk import claims, figures


def test_only_the_documented_claims_fail_and_each_says_why():
    found = claims()
    failed = {claim.source for claim in found if not claim.reproduces}
    assert failed == {"Figure 4", "Figure 5", "Table 1", "Tables 1 and 2", "Table 2", "Proposition 4"}
    assert {f"Proposition {n}" for n in range(1, 6)} <= {claim.source for claim in found if claim.reproduces}
    assert all(bool(claim.evidence) != claim.reproduces for claim in found)


def test_every_results_figure_has_lines_to_draw():
    drawn = figures()
    assert [figure.name for figure in drawn] == [f"figure-{n}" for n in range(2, 9)]
    for panel in (panel for figure in drawn for panel in figure.panels):
        for line in panel.lines.values():
            assert np.shape(line) == np.shape(panel.x)
            assert np.isfinite(line).sum() > 1
