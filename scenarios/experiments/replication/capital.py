"""Elizalde and Repullo (2007): the figures and turning points of section 3."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import bisect, minimize_scalar

from policies.capital import CapitalPolicy, CapitalProblem, keep, solve
from policies.numerics.gaussian import Floats
from scenarios.experiments.replication.claims import (
    Claim,
    PaperFigure,
    Row,
    fraction,
    number,
    panels,
    solving,
    statement,
)

_ACTUAL_RULES = {"min_capital": "irb", "closure_threshold": 0.02}
_DEPOSITS = {"insured": True, "uninsured": False}
# Table 1's ranges, in the order of Figures 2 to 5. With equity at no cost the bank's value is infinite.
_RANGES = {
    "pd": ("probability of default", np.linspace(0.0, 0.2, 201)),
    "margin": ("intermediation margin", np.linspace(0.0, 0.05, 101)),
    "cost_of_equity": ("cost of capital", np.linspace(0.001, 0.1, 100)),
    "lgd": ("loss given default", np.linspace(0.0, 1.0, 101)),
}
_economic_bank = solving(solve, CapitalProblem)
_actual_bank = solving(solve, CapitalProblem, **_ACTUAL_RULES)


def claims() -> list[Claim]:
    """Each printed figure and statement, beside ours."""
    return [
        *_model_claims(),
        *_pd_claims(),
        *_margin_claims(),
        *_cost_of_capital_claims(),
        *_lgd_claims(),
        *_ordering_claims(),
    ]


def figures() -> list[PaperFigure]:
    """The paper's figures, redrawn from our solution."""
    capitals = np.linspace(0.0, 0.1, 51)
    cases = {"benchmark": {}, "pd 5%": {"pd": 0.05}, "margin 2%": {"margin": 0.02}}
    rates = {name: _deposit_rates(capitals, **values) for name, values in cases.items()}
    style = {"x_percent": True, "y_percent": True}
    interest = panels("capital", capitals, ("Interest on uninsured deposits", "deposit rate", rates), **style)
    drawn = [PaperFigure("figure-1", "Capital lowers the cost of uninsured deposits", interest)]
    for place, (key, (label, x)) in enumerate(_RANGES.items(), start=2):
        rows: list[Row] = []
        for title, bank in (("Economic capital", _economic_bank), ("Actual capital", _actual_bank)):
            lines = dict(zip(_DEPOSITS, _capitals(bank, key), strict=True)) | {"regulatory (tier 1)": _minimums(key)}
            rows.append((title, "capital", lines))
        drawn.append(PaperFigure(f"figure-{place}", f"Capital and the {label}", panels(label, x, *rows, **style)))
    return drawn


def _model_claims() -> Iterator[Claim]:
    yield number("Section 3", "correlation at pd 2%", "0.16", _economic_bank().correlation)
    most = max(_economic_bank(closure_threshold="never", pd=pd).capital for pd in np.linspace(0, 0.2, 21))
    yield Claim("Section 2.1", "capital under the first closure rule", "0", f"at most {most:g}", most == 0)
    for key, low, high in (("pd", 3e-4, 0.2), ("lgd", 0.1, 1), ("confidence", 0.9, 0.9999)):
        charges = [_actual_bank(**{key: x}).minimum for x in np.linspace(low, high, 12)]
        yield _at_every_point("Section 2.2", f"regulatory capital rises with {key}", np.diff(charges) > 0)
    charges = [_actual_bank(pd=3e-4, correlation=x).minimum for x in np.linspace(0, 0.24, 12)]
    yield _at_every_point("Section 2.2", "regulatory capital rises with correlation", np.diff(charges) > 0)
    minimums = np.linspace(0, 0.1, 11)
    gaps = np.array([_economic_bank(min_capital=x).capital for x in minimums])
    gaps -= np.maximum(minimums, _economic_bank().capital)
    yield _at_every_point("Section 2.3", "with no threshold, actual is the larger of the other two", abs(gaps) < 1e-7)
    capitals = np.linspace(0, 0.1, 11)
    rates = _deposit_rates(capitals)
    yield _at_every_point("Figure 1", "the deposit rate falls with capital", np.diff(rates) < 0)
    riskier, richer = _deposit_rates(capitals, pd=0.05), _deposit_rates(capitals, margin=0.02)
    yield _at_every_point("Figure 1", "the deposit rate is higher at pd 5%", riskier > rates)
    yield _at_every_point("Figure 1", "the deposit rate is lower at margin 2%", richer < rates)


def _pd_claims() -> Iterator[Claim]:
    source = "Section 3.1"
    peak = _peak("pd", 0.05, 0.17)
    yield number(source, "pd at which economic capital peaks, insured", "12%", peak)
    drop = _turning_point(lambda pd: _economic_bank(pd=pd).capital > 0, 0.12, 0.3)
    yield number(source, "pd at which economic capital drops to zero", "18%", drop)
    later = _peak("pd", 0.05, 0.6, insured=False)
    yield Claim(
        source, "pd at which economic capital peaks, uninsured", "much higher", f"{later:.1%}", later > 1.5 * peak
    )
    for (name, insured), printed in zip(_DEPOSITS.items(), ("7.7%", "8.5%"), strict=True):
        evidence = _why_no_buffer("pd", printed, insured)
        end = _buffer_ends("pd", 0.02, insured)
        yield number(source, f"pd up to which there is a buffer, {name}", printed, end, evidence)
    end = _turning_point(lambda pd: _actual_bank(pd=pd, insured=False).operates, 0.2, 0.5)
    yield number(source, "pd up to which the uninsured bank operates", "32%", end)
    buffers = [_buffer(_actual_bank(closure_threshold=x)) for x in np.linspace(0, 0.04, 9)]
    rising = np.r_[buffers[0] == 0, np.diff(buffers) >= 0, buffers[-1] > 0]
    yield _at_every_point(source, "the buffer grows from zero with the closure threshold", rising)


def _margin_claims() -> Iterator[Claim]:
    for name, insured in _DEPOSITS.items():
        peak = _peak("margin", 0.005, 0.05, insured=insured)
        yield number("Section 3.2", f"margin at which economic capital peaks, {name}", "2.1%", peak)
        start = _operating_limit("margin", 0.01, 0.0, insured)
        yield number("Section 3.2", f"margin from which the bank operates, {name}", "0.25%", start)


def _cost_of_capital_claims() -> Iterator[Claim]:
    source, key = "Section 3.3", "cost_of_equity"
    yield _at_every_point(source, "economic capital falls with its cost", np.diff(_capitals(_economic_bank, key)) < 0)
    risk = _economic_bank(cost_of_equity=1e-6).closure_probability
    yield Claim(source, "closure probability as the cost of capital nears 0", "near 0", f"{risk:.1e}", risk < 1e-6)
    for (name, insured), printed in zip(_DEPOSITS.items(), ("8.4%", "8.8%"), strict=True):
        end = _buffer_ends(key, 0.01, insured, closure_threshold=0.0)
        yield number(source, f"cost below which economic exceeds regulatory capital, {name}", "5%", end)
        end = _buffer_ends(key, 0.06, insured)
        evidence = _why_no_buffer(key, printed, insured)
        yield number(source, f"cost up to which there is a buffer, {name}", printed, end, evidence)
        end = _operating_limit(key, 0.06, 0.5, insured)
        value = _bank_holding(_actual_bank().minimum, cost_of_equity=0.235, insured=insured, **_ACTUAL_RULES).value
        evidence = (
            f"The paper gives one figure for both kinds of deposit. At 23.5% this bank is worth {value:.3%} of assets."
        )
        yield number(source, f"cost up to which the bank operates, {name}", "23.5%", end, evidence)


def _lgd_claims() -> Iterator[Claim]:
    source, economic = "Section 3.4", _capitals(_economic_bank, "lgd")
    rises = np.diff(economic)[economic[:, 1:] > 0]
    yield _at_every_point(source, "economic capital rises with lgd, once it is positive", rises > 0)
    peak = _peak("lgd", 0.3, 0.8, pd=0.07)
    at_printed, at_peak = (_economic_bank(pd=0.07, lgd=lgd).capital for lgd in (0.57, peak))
    evidence = f"The peak is flat: capital is {at_printed:.4%} at the printed lgd and {at_peak:.4%} at ours."
    yield number(source, "lgd at which economic capital peaks at pd 7%", "57%", peak, evidence)
    share = float(np.mean(_capitals(_actual_bank, "lgd") > _minimums("lgd")))
    yield Claim(source, "share of lgd's range with a buffer", "most", f"{share:.0%}", share > 0.5)


def _ordering_claims() -> Iterator[Claim]:
    economic, actual = (np.hstack([_capitals(bank, key) for key in _RANGES]) for bank in (_economic_bank, _actual_bank))
    operating = np.isfinite(actual + economic).all(axis=0)
    economic, actual, slack = economic[:, operating], actual[:, operating], 1e-7
    for wording, margins in (
        ("economic capital is never lower with uninsured deposits", economic[1] - economic[0]),
        ("actual capital is never lower with uninsured deposits", actual[1] - actual[0]),
        ("actual capital is never below economic capital", actual - economic),
        ("insurance moves actual capital less than economic", np.diff(economic - actual, axis=0)),
    ):
        yield _at_every_point("Figures 2 to 5", wording, margins > -slack)


def _bank_holding(capital: float, **values: object) -> CapitalPolicy:
    """A bank that is held to a given capital: one without risk takes the minimum, and `keep` freezes it."""
    return keep(_economic_bank(pd=0.0, margin=1.0, min_capital=capital), CapitalProblem(**values))


def _buffer(policy: CapitalPolicy) -> float:
    return policy.capital - policy.minimum


def _deposit_rates(capitals: Floats, **values: object) -> Floats:
    return np.array([_bank_holding(capital, insured=False, **values).deposit_rate for capital in capitals])


def _capitals(bank: Callable[..., CapitalPolicy], key: str) -> Floats:
    """Capital over one range of Table 1. Rows are insured and uninsured; NaN where no bank operates."""
    rows = [[bank(insured=insured, **{key: x}) for x in _RANGES[key][1]] for insured in _DEPOSITS.values()]
    return np.array([[policy.capital if policy.operates else math.nan for policy in row] for row in rows])


def _minimums(key: str) -> Floats:
    return np.array([_actual_bank(insured=True, **{key: x}).minimum for x in _RANGES[key][1]])


def _turning_point(holds: Callable[[float], bool], start: float, stop: float) -> float:
    """Where a condition that holds at `start` and fails at `stop` gives way."""
    return float(bisect(lambda x: holds(x) - 0.5, start, stop, xtol=1e-7))


def _buffer_ends(key: str, start: float, insured: bool, **values: object) -> float:
    return _turning_point(lambda x: _buffer(_actual_bank(insured=insured, **{key: x}, **values)) > 0, start, 0.15)


def _why_no_buffer(key: str, printed: str, insured: bool) -> str:
    values = {key: fraction(printed), "insured": insured}
    free, minimum = _actual_bank(min_capital=0.0, **values).capital, _actual_bank(**values).minimum
    return f"At {printed} the closure threshold alone leads to {free:.2%}, and the minimum is {minimum:.2%}."


def _operating_limit(key: str, start: float, stop: float, insured: bool) -> float:
    return _turning_point(lambda x: _actual_bank(insured=insured, **{key: x}).operates, start, stop)


def _peak(key: str, low: float, high: float, **values: object) -> float:
    return float(minimize_scalar(lambda x: -_economic_bank(**{key: x}, **values).capital, bounds=(low, high)).x)


def _at_every_point(source: str, wording: str, checks: ArrayLike) -> Claim:
    return statement(source, wording, f"at {np.count_nonzero(checks)} of {np.size(checks)} points", np.all(checks))
