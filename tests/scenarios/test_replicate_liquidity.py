import numpy as np

from scenarios.replication.liquidity import claims, figures


def test_only_the_documented_claims_fail_and_each_says_why():
    found = claims()
    assert {(claim.source, claim.printed) for claim in found if not claim.reproduces} == {
        ("Section IV.A", "0.1057%"),
        ("Section IV.C", "0.1518%"),
        *(("Section IV.D", printed) for printed in ("6.25%", "1.97%", "150%", "89.78%", "91.32%")),
        *((claim.source, claim.printed) for claim in found if claim.source == "Footnote 6"),
    }
    assert {f"Proposition {n}" for n in (1, 3, 4, 5, 7, 8)} <= {claim.source for claim in found}
    assert all(bool(claim.evidence) != claim.reproduces for claim in found)


def test_every_results_figure_has_lines_to_draw():
    drawn = figures()
    assert [figure.name for figure in drawn] == [f"figure-{n}" for n in range(1, 8)]
    for panel in (panel for figure in drawn for panel in figure.panels):
        for line in panel.lines.values():
            assert np.shape(line) == np.shape(panel.x)
            assert np.isfinite(line).sum() > 1
