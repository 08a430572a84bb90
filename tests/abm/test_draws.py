import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from abm.draws import keys_for, normals, purpose, uniforms
from abm.kinds.bridge import first_passage, highest
from abm.kinds.commercial.earning import normal_cdf_at, place_in_table
from tests.helpers import within_errors

USE = purpose("test")


def test_normals_follow_the_normal_law_into_the_tails():
    drawn = normals(keys_for("bank", np.arange(4_000_000)), USE)
    edges = np.r_[-np.inf, np.linspace(-4.2, 4.2, 85), np.inf]
    assert stats.chisquare(np.histogram(drawn, edges)[0], drawn.size * np.diff(ndtr(edges))).pvalue > 1e-3


def test_uniforms_are_even_and_unrelated_across_steps_banks_and_purposes():
    steps, banks = keys_for("step", np.arange(700)), keys_for("bank", np.arange(700))
    drawn, other = uniforms(steps, banks, USE), uniforms(steps, banks, purpose("other"))
    assert stats.kstest(drawn.ravel(), "uniform").pvalue > 1e-3
    for a, b in ((drawn[1:], drawn[:-1]), (drawn[:, 1:], drawn[:, :-1]), (drawn, other)):
        assert within_errors(((a - 0.5) * (b - 0.5)).ravel(), 0)


def test_the_table_of_the_normal_law_is_accurate():
    x = np.r_[-np.inf, np.linspace(-9, 9, 5001), np.inf]
    assert [normal_cdf_at(place_in_table(one)) for one in x] == pytest.approx(ndtr(x), abs=1e-10)


def test_bridges_reproduce_the_reflection_principle():
    keys = keys_for("path", np.arange(40_000))
    moves = normals(keys, USE)
    shares = np.array([first_passage(0.8, 0.8 + move, 1.0, key) for move, key in zip(moves, keys, strict=True)])
    peaks = np.array([highest(move, 1.0, key) for move, key in zip(moves, keys, strict=True)])
    for time in (0.2, 0.6, 1.0):
        assert within_errors(shares <= time, 2 * ndtr(-0.8 / np.sqrt(time)))
    assert within_errors(peaks > 0.8, 2 * ndtr(-0.8))
