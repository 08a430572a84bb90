"""Bhattacharya, Plank, Strobl and Zechner (2002): the base case and the ten figures of section 3."""

import itertools
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
from scipy.optimize import brentq

from policies.closure import ClosurePolicy, ClosureProblem, solve
from policies.numerics.gaussian import Floats
from scenarios.experiments.replication.claims import PRINTED, Claim, PaperFigure, fraction, number, panels, solving

_solved = solving(solve, ClosureProblem)
_PRINTED_DEFAULT = 1221.96
_INSOLVENT_ASSETS = 1250.0  # between the two levels, printed or solved; the text gives no figure
_RANGES = {
    "coupon": ("coupon", np.linspace(50.0, 90.0, 9)),
    "payout": ("payout ratio", np.linspace(0.0, 0.06, 25)),
    "audit_rate": ("audits a year", np.linspace(1.0, 12.0, 23)),
    "volatility": ("volatility of assets", np.linspace(0.05, 0.2, 16)),
    "subsidy": ("subsidy", np.linspace(0.0, 0.3, 7)),
}
_MEASURES: dict[str, Callable[[ClosurePolicy], float]] = {
    "closure": lambda policy: policy.closure,
    "default": lambda policy: policy.default,
    "equity": lambda policy: policy.equity,
    "debt": lambda policy: policy.debt,
    "insolvent equity": lambda policy: float(policy.equity_at(_INSOLVENT_ASSETS)),
    "insolvent debt": lambda policy: float(policy.debt_at(_INSOLVENT_ASSETS)),
    "total value over par": lambda policy: _total_value_at_closure(policy) / policy.problem.par,
    "equity ratio": lambda policy: cast(float, policy.results()["equity_ratio_at_closure"]),
    "replenishment ratio": lambda policy: cast(float, policy.results()["equity_ratio_at_replenishment"]),
}


def claims() -> list[Claim]:
    """Each printed figure and statement, beside ours."""
    return [*_base_case(), *_theory(), *_comparative_statics(), *_capital_ratios()]


def figures() -> list[PaperFigure]:
    """The paper's figures, redrawn from our solution."""
    drawn = []
    for place, (title, key, unit, names) in enumerate(PRINTED["closure"]["figures"], start=1):
        label, x = _RANGES[key]
        row = title, unit, {name: _curve(name, key) for name in names}
        panel = panels(label, x, row, x_percent=bool(x.max() < 1), y_percent=unit.startswith("of "))
        drawn.append(PaperFigure(f"figure-{place}", f"Random audits: varying the {key.replace('_', ' ')}", panel))
    return drawn


def _base_case() -> Iterator[Claim]:
    source, base, given = "Section 3", _solved(), _solved(default=_PRINTED_DEFAULT)
    yield number(source, "par value of deposits", "1400", base.problem.par)
    yield number(source, "assets at which dividends end", "1500", base.problem.owners_cost / base.problem.payout)
    slope = float(given.equity_at(_PRINTED_DEFAULT + 1e-3)) / 1e-3
    forgone = float(_solved(closure=1308.04).equity_at(_PRINTED_DEFAULT))
    evidence = (
        f"Equity has slope {slope:.2f} at the printed level, where (21) requires 0. Under the printed closure"
        f" level, owners who quit there give up equity worth {forgone:.2f}."
    )
    yield number(source, "default level", "1221.96", base.default, evidence)
    evidence = f"The printed default level, which is not the owners' optimum, gives {given.closure:.2f}."
    yield number(source, "closure level", "1308.04", base.closure, evidence)
    yield number(source, "closure level, given the printed default level", "1308.04", given.closure)
    for subsidy, printed in ((0.1, "1260"), (0.0, "1400")):
        watched = _solved(audit_rate=1e6, subsidy=subsidy).closure
        yield number(source, f"closure level under constant audits, subsidy {subsidy:.0%}", printed, watched)


def _theory() -> Iterator[Claim]:
    for key in ("coupon", "subsidy"):
        bend = max(_distance_from_line(_curve(name, key)) for name in ("closure", "default"))
        yield Claim("Theorem 1", f"both levels against the {key}", "linear", f"bend {bend:.0e}", bend < 1e-9)
    banks = [_solved(payout=0, volatility=s, audit_rate=a) for s in (0.02, 0.1, 0.4) for a in (0.1, 3, 50)]
    ratio = min(bank.closure / bank.default for bank in banks)
    yield Claim("Proposition 1", "closure over default with no payout", "above 1", f"at least {ratio:.3f}", ratio > 1)


def _comparative_statics() -> Iterator[Claim]:
    for source, name, key, printed in PRINTED["closure"]["shapes"]:
        curve, (label, x) = _curve(name, key), _RANGES[key]
        ours = _shape(curve)
        evidence = (
            f"It goes from {curve[0]:.2f} to {curve[-1]:.2f} as the {label} goes from {x[0]:g} to {x[-1]:g}."
            " Our levels satisfy (21) throughout; the paper's base-case default level does not."
        )
        yield Claim(source, f"{name} against {label}", printed, ours, ours == printed, evidence)
    share = float(np.ptp(_curve("closure", "payout")) / np.ptp(_curve("default", "payout")))
    yield Claim("Figure 2", "the payout's effect on closure, beside default", "tiny", f"{share:.1%}", share < 0.1)
    change = float(np.ptp(_curve("debt", "audit_rate")) / _solved().debt)
    yield Claim("Figure 4", "the audits' effect on solvent debt", "small", f"{change:.2%}", change < 0.01)
    for source, name in (("Figure 6", "closure"), ("Figure 10", "equity ratio")):
        bend = _distance_from_line(_curve(name, "volatility"))
        yield Claim(source, f"{name} against volatility", "almost linear", f"bend {bend:.1%}", bend < 0.05)
    most = float(_curve("total value over par", "volatility").max())
    yield Claim("Figure 8", "total value over par at closure", "below 1", f"at most {most:.3f}", most < 1)


def _capital_ratios() -> Iterator[Claim]:
    source, ratio = "Section 3.2", _MEASURES["equity ratio"]
    given = ratio(_solved(default=_PRINTED_DEFAULT))
    for volatility, printed in ((0.05, "1.56%"), (0.1, "3.62%"), (0.15, "5.60%")):
        policy = _solved(volatility=volatility)
        evidence = (
            f"The printed ratio needs a default level near {_implied_default(policy, printed):.0f}, and the"
            f" owners' optimum is {policy.default:.0f}."
        )
        yield number(source, f"equity ratio at closure, volatility {volatility:.0%}", printed, ratio(policy), evidence)
    yield number(source, "equity ratio at closure, given the printed default level", "3.62%", given)
    ratios = [_MEASURES["replenishment ratio"](_solved(payout=x)) for x in (0.042, 0.03, 0.02, 0.01)]
    yield Claim(source, "equity ratio at which dividends end", "above 14%", f"{ratios[0]:.2%}", ratios[0] > 0.14)
    ours = _shape(np.array(ratios))
    yield Claim(source, "equity ratio at which dividends end, as the payout falls", "rises", ours, ours == "rises")


def _curve(name: str, key: str) -> Floats:
    return np.array([_MEASURES[name](_solved(**{key: x})) for x in _RANGES[key][1]], dtype=float)


def _total_value_at_closure(policy: ClosurePolicy) -> float:
    return float(policy.equity_at(policy.closure) + policy.debt_at(policy.closure))


def _implied_default(policy: ClosurePolicy, printed: str) -> float:
    """The default level above the optimum at which the equity ratio at closure is as printed."""

    def excess(default: float) -> float:
        return float(_MEASURES["equity ratio"](solve(policy.problem.replace(default=default))) - fraction(printed))

    return float(brentq(excess, policy.default, policy.problem.owners_cost / policy.problem.rate, xtol=0.01))


def _shape(curve: Floats) -> str:
    steps = np.diff(curve)
    words = ["rises" if step > 0 else "falls" for step in steps if abs(step) > 1e-9 * abs(curve).max()]
    return ", then ".join(word for word, _ in itertools.groupby(words)) or "is constant"


def _distance_from_line(curve: Floats) -> float:
    """The largest distance from the chord, as a share of the curve's range."""
    return float(abs(curve - np.linspace(curve[0], curve[-1], curve.size)).max() / np.ptp(curve))
