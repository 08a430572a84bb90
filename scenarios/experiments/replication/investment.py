"""Matamba (2020): Table 6.1, the worked examples and the simulated paths."""

import functools
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from policies.investment import InvestmentPolicy, InvestmentProblem, exact, put, solve
from policies.numerics.gaussian import Floats
from scenarios.experiments.replication.claims import PRINTED, Claim, PaperFigure, number, panels

_AXES = PRINTED["investment"]["table_6_1"]["axes"]
_TABLE_6_1 = np.array([block.split() for block in PRINTED["investment"]["table_6_1"]["premiums"]]).reshape(5, 5, 5)
_TIMES = np.linspace(0.0, 10.0, 121)
_PENSION_SHARE = (0.12 - 0.11) / (0.16**2 * (1 - 0.9))  # (3.9), with the figures of Example 3.8
_CHAPTER_5 = InvestmentProblem(deposits=0.5, reset="none")


def claims() -> list[Claim]:
    """Each printed figure and statement, beside ours."""
    return [*_examples(), *_strategy(), *_trends(), *_table_6_1()]


def figures() -> list[PaperFigure]:
    """The paper's figures, redrawn from our solution."""
    bank, early = _paths(_CHAPTER_5), _paths(_CHAPTER_5.replace(deposits=1.0, borrowings=1.0))
    insured = InvestmentProblem(deposits=1.0, volatility=0.08, reset="initial")
    reset = _paths(insured)
    assets, covered = reset["assets"], insured.insured_share * reset["deposits"]
    risky = _CHAPTER_5.risky_amount / bank["assets"][0]
    pension = _PENSION_SHARE * _price_path(0.11 + 0.01 * _PENSION_SHARE, 0.16 * _PENSION_SHARE)
    drawn = [
        _figure("3-1", "A pension plan's risky amount", {"amount": pension}),
        _figure("4-1", "The riskless asset", {"price": np.exp(_CHAPTER_5.rate * _TIMES)}),
        _figure("4-2", "The risky asset", {"price": _price_path(0.1, 0.12)}),
        _figure("4-3", "Borrowings", {"borrowings": early["borrowings"][0]}),
        _figure("4-4", "Deposits", {"deposits": early["deposits"][0]}),
        _figure("5-1", "Optimal shares of assets", {"risky": risky, "riskless": 1 - risky}),
        _figure("5-2", "The balance sheet", {name: paths[0] for name, paths in bank.items()}),
        _figure("6-1", "Assets under the reset rule", {"mean": assets.mean(axis=0), "a path": assets[0]}),
        _figure("6-2", "Insured deposits", {"mean": covered.mean(axis=0), "a path": covered[0]}),
    ]
    for name, title, paths in (("6-3", "Assets under the reset rule", assets), ("6-4", "Insured deposits", covered)):
        low, median, high = np.quantile(paths, [0.005, 0.5, 0.995], axis=0)
        drawn.append(_figure(name, f"{title}: median, 99% band", {"all": median}, all=(low, high)))
    readings = {f'reset "{rule}"': _premiums(rule) for rule in ("initial", "none", "current")}
    tables, slices = {"printed": _TABLE_6_1.astype(float)} | readings, []
    for label, x, cells in (
        ("volatility, for 10 years", _AXES["volatility"], np.s_[0, 4, :]),
        ("the horizon, at a volatility of 0.12", _AXES["horizon"], np.s_[0, :, 2]),
    ):
        lines = {name: table[cells] for name, table in tables.items()}
        slices += panels(label, x, (f"Against {label}", "premium", lines), y_log=True, dots=True)
    return [*drawn, PaperFigure("table-6-1", "Table 6.1 at deposits of 0.8, printed and computed", slices)]


def _examples() -> Iterator[Claim]:
    yield number("Table 3.1", "the pension plan's first risky amount", "3.9062", _PENSION_SHARE)
    yield number("Example 3.13", "the Black-Scholes put", "0.0088", put(100, 85, 0.05, 0.08, 1))


def _strategy() -> Iterator[Claim]:
    problem, bank = _CHAPTER_5, _paths(_CHAPTER_5)
    shares = np.median(problem.risky_amount / bank["assets"], axis=0)[::12]
    falls = bool(shares[0] > 0.5 and np.all(np.diff(shares) < 0))
    ours = f"median from {shares[0]:.0%} to {shares[-1]:.0%}"
    yield Claim("Figure 5.1", "the risky share of assets", "most, then falling", ours, falls)
    for name, paths in bank.items():
        means = paths.mean(axis=0)[::12]
        ours = f"mean from {means[0]:.2f} to {means[-1]:.2f}"
        yield Claim("Figure 5.2", f"the trend of {name}", "upward", ours, bool(np.all(np.diff(means) > 0)))
    # Final capital is Gaussian, so exponential utility ranks rules by mean less g / 2 times variance.
    riskless = problem.replace(excess_return=0.0)
    gain = _certainty_equivalent(problem) - _certainty_equivalent(riskless)
    best = (problem.excess_return / problem.volatility) ** 2 * problem.horizon / (2 * problem.risk_aversion)
    evidence = (
        "The derivation holds A fixed in (5.1), though gains earn interest until T. Scaling the amount by"
        f" exp(-r (T - t)) adds {best:.3f} to the certainty equivalent of final capital;"
        f" the paper's rule adds {gain:.3f}."
    )
    optimal = math.isclose(gain, best, rel_tol=1e-6)
    quantity, ours = ("a constant risky amount maximises expected utility", f"{gain / best:.0%} of the best gain")
    yield Claim("Chapter 5", quantity, "optimal", ours, optimal, evidence)


def _trends() -> Iterator[Claim]:
    for axis, name in enumerate(_AXES):
        rising = {rule: np.diff(_premiums(rule), axis=axis) > 0 for rule in ("initial", "current", "none")}
        counts = {rule: int(steps.sum()) for rule, steps in rising.items()}
        evidence = f'It rises in {counts["current"]} steps with reset "current" and {counts["none"]} with "none".'
        if name == "volatility":
            evidence += " The bank's own risk, m / (g sigma), falls as sigma rises, and so does its income."
        ours = f"in {counts['initial']} of {rising['initial'].size} steps"
        yield Claim(
            "Chapter 6", f"the premium rises with {name}", "always", ours, bool(rising["initial"].all()), evidence
        )


def _table_6_1() -> Iterator[Claim]:
    """Against the text's literal reset rule, with the other two readings as evidence."""
    for cell, printed in np.ndenumerate(_TABLE_6_1):
        problem, ours = _cell_problem(cell, "initial"), _simulated(cell)
        quantity = (
            f"premium at deposits {problem.deposits:.2f}, {problem.horizon} years, volatility {problem.volatility:.2f}"
        )
        evidence = (
            f'Ours has a standard error of {ours.premium_error:.4f}. Reset "current" gives'
            f' {_premiums("current")[cell]:.4f} and "none" {_premiums("none")[cell]:.4f}.'
        )
        yield number("Table 6.1", quantity, str(printed), ours.premium, evidence)


def _cell_problem(cell: tuple[int, ...], reset: str) -> InvestmentProblem:
    deposits, horizon, volatility = (values[i] for values, i in zip(_AXES.values(), cell, strict=True))
    return InvestmentProblem(deposits=deposits, horizon=horizon, volatility=volatility, reset=reset, paths=50_000)


@functools.cache
def _simulated(cell: tuple[int, ...]) -> InvestmentPolicy:
    return solve(_cell_problem(cell, "initial"))


@functools.cache
def _premiums(reset: str) -> Floats:
    cells = np.ndindex(_TABLE_6_1.shape)
    costs = [_simulated(cell) if reset == "initial" else exact(_cell_problem(cell, reset)) for cell in cells]
    return np.reshape([cost.premium for cost in costs], _TABLE_6_1.shape)


def _certainty_equivalent(problem: InvestmentProblem) -> float:
    results = cast(dict[str, float], solve(problem.replace(paths=4)).results())  # these two figures are not simulated
    return float(results["final_capital"] - problem.risk_aversion * results["final_capital_deviation"] ** 2 / 2)


def _brownian_paths(drift: float, volatility: float, stream: int) -> Floats:
    """Brownian paths from 0, with a stream of draws for each source of risk."""
    steps = np.random.default_rng(stream).normal(drift / 12, volatility / math.sqrt(12), (10_000, 120))
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))


def _price_path(growth: float, volatility: float) -> Floats:
    return np.exp(_brownian_paths(growth - volatility**2 / 2, volatility, stream=0)[0])


def _paths(problem: InvestmentProblem) -> dict[str, Floats]:
    """(4.5), (4.7) and (4.8): a row for each path and a column for each month. Any reset is the text's literal one."""
    theta = problem.risky_amount
    gains = np.diff(_brownian_paths(theta * problem.excess_return + problem.inflow, theta * problem.volatility, 0))
    deposits = problem.deposits + _brownian_paths(problem.deposit_drift, problem.deposit_volatility, 1)
    borrowings = problem.borrowings + _brownian_paths(problem.borrowing_drift, problem.borrowing_volatility, 2)
    assets, half_month = np.ones_like(deposits), math.exp(problem.rate / 24)
    for month in range(1, _TIMES.size):
        assets[:, month] = (assets[:, month - 1] * half_month + gains[:, month - 1]) * half_month
        if month % 12 == 0 and problem.reset == "initial":
            owed = math.exp(problem.rate * _TIMES[month]) * problem.insured_share
            assets[assets[:, month] < owed * deposits[:, month], month] = owed * problem.deposits
    return {"assets": assets, "deposits": deposits, "borrowings": borrowings, "capital": assets - deposits - borrowings}


def _figure(name: str, title: str, lines: dict[str, Floats], **bands: tuple[Floats, Floats]) -> PaperFigure:
    panel = panels("year", _TIMES, (title, "share" if "risky" in lines else "value", lines), bands=bands)
    return PaperFigure(f"figure-{name}", f"Figure {name.replace('-', '.')}, with our own draws", panel)
