"""Hugonnier and Morellec's printed figures, propositions and graphs, recomputed."""

import functools
import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

from policies.curves import Panel
from policies.liquidity import LiquidityPolicy, LiquidityProblem, last_refinancing_coupon, social_optimum, solve
from policies.liquidity.strategy import Funding
from scenarios.experiments.replication.claims import Claim, PaperFigure, number, statement

_HORIZONS = {"3 months": 0.25, "6 months": 0.5, "1 year": 1.0}
_SWEEPS = {
    "jump_rate": ("rate of large losses", np.linspace(0, 3, 31)),
    "jump_size": ("mean size of a large loss", np.linspace(0.01, 0.4, 31)),
    "volatility": ("volatility", np.linspace(0.01, 0.3, 31)),
    "drift": ("cash flow after tax", np.linspace(0.11, 0.3, 31)),
    "requirement": ("required reserves", np.linspace(0, 0.5, 11)),
    "issue_cost": ("cost of an issue", np.linspace(0, 0.22, 31) ** 2),
}


@functools.cache
def _with_best_coupon(**settings: float) -> LiquidityPolicy:
    """The bank that chooses its coupon."""
    return solve(LiquidityProblem(**settings))


@functools.cache
def _with_coupon(**settings: float) -> LiquidityPolicy:
    """The bank that keeps Table I's coupon, unless given another."""
    return solve(LiquidityProblem(**{"coupon": _with_best_coupon().coupon} | settings))


def _sweep(key: str) -> list[LiquidityPolicy]:
    return [_with_coupon(**{key: value}) for value in _SWEEPS[key][1]]


def _leverage(policy: LiquidityPolicy) -> float:
    return 1 - policy.equity / policy.total_value


def _rising(values: Iterable[float]) -> bool:
    return bool(np.all(np.diff(list(values)) >= -1e-12))


def _default_rise(requirement: float, horizon: float) -> float:
    """Figure 5: a requirement meets a bank that still holds its old target."""
    old = _with_coupon()
    new = _with_coupon(requirement=requirement).default_probability(horizon, old.target)
    return new / old.default_probability(horizon) - 1


def claims() -> list[Claim]:
    """Each printed figure and statement, beside ours."""
    return _table_1() + _leverage_rules() + _value_effects() + _propositions() + _comparative_statics()


def _table_1() -> list[Claim]:
    bank = _with_best_coupon()
    p, low_value = bank.problem, bank.total_value - bank.equity + bank.max_shortfall
    rows = [
        ("optimal coupon", "0.1149", bank.coupon),
        ("face value of debt", "2.25", bank.debt),
        ("first-best equity", "0.6220", bank.first_best),
        ("equity with no reserves", "0.4699", bank.max_shortfall),
        ("target reserves", "0.1179", bank.target),
        ("issue cost over the largest issue", "0.0127", p.issue_cost / (bank.target + bank.max_shortfall)),
        ("issue cost over the smallest issue", "0.0636", p.issue_cost / bank.target),
        ("leverage at the target", "0.9189", _leverage(bank)),
        ("leverage at refinancing", "0.9349", bank.leverage_at_refinancing),
        ("deposits over value at the target", "0.6125", p.deposits / bank.total_value),
        ("deposits over value at refinancing", "0.6231", p.deposits / low_value),
    ]
    checked = [number("Table I", *row) for row in rows]
    for cost, printed in ((0.09, ("91.45%", "93.26%")), (0.135, ("91.46%", "93.56%"))):
        checked += _leverage_claims(
            "Footnote 8", f"deposit cost {cost}", printed, _with_best_coupon(deposit_cost=cost), ""
        )
    one_year = bank.default_probability(1)
    evidence = (
        f"At the rounded coupon of 0.1149 it is {_with_coupon(coupon=0.1149).default_probability(1):.4%}, so "
        "rounding does not explain the gap. The same inversion gives the paper's 0.1518%."
    )
    return [*checked, number("Section IV.A", "one-year default probability", "0.1057%", one_year, evidence)]


def _leverage_claims(
    source: str, case: str, printed: tuple[str, str], bank: LiquidityPolicy, evidence: str
) -> list[Claim]:
    return [
        number(source, f"leverage at the target, {case}", printed[0], _leverage(bank), evidence),
        number(source, f"leverage at refinancing, {case}", printed[1], bank.leverage_at_refinancing, evidence),
    ]


def _coupon_at_leverage(leverage: float, measure: Callable[[LiquidityPolicy], float] = _leverage) -> float:
    return float(brentq(lambda coupon: measure(_with_coupon(coupon=coupon)) - leverage, 0, 0.15, xtol=1e-9))


def _leverage_rules() -> list[Claim]:
    six, twenty = _with_coupon(coupon=_coupon_at_leverage(0.94)), _with_coupon(coupon=_coupon_at_leverage(0.8))
    six_at_zero = _with_coupon(coupon=round(_coupon_at_leverage(0.94, lambda bank: bank.leverage_at_refinancing), 4))
    evidence = (
        "The printed figure belongs to 6% equity at the refinancing point, a coupon of "
        f"{six_at_zero.coupon:.4f}. The text's coupon gives 6% at the target."
    )
    source, safe = "Section IV.C", twenty.default_probability(1)
    return [
        number(source, "coupon with 6% equity at the target", "12.8%", six.coupon),
        number(source, "coupon with 20% equity at the target", "5.34%", twenty.coupon),
        number(source, "default probability at that 12.8% coupon", "0.1518%", six.default_probability(1), evidence),
        number(source, f"the same at a coupon of {six_at_zero.coupon}", "0.1518%", six_at_zero.default_probability(1)),
        Claim(source, "default probability with 20% equity", "below 0.0001%", f"{safe:.6%}", safe < 1e-6),
        number(
            "Figure 7", "coupon with 80% leverage at refinancing", "0.0471", _with_best_coupon(max_leverage=0.8).coupon
        ),
        number("Figure 7", "coupon at which refinancing stops", "0.1843", last_refinancing_coupon(six.problem)),
    ]


def _value_effects() -> list[Claim]:
    bank, source = _with_best_coupon(), "Section IV.D"
    at_target = 1 - _with_coupon(coupon=_coupon_at_leverage(0.8)).total_value / bank.total_value
    at_zero = 1 - _with_best_coupon(max_leverage=0.8).total_value / bank.total_value
    reserve_cost = bank.net_present_value - _with_coupon(requirement=0.03 * bank.problem.deposits).net_present_value
    checked = [
        number(
            source,
            "value lost with 20% equity",
            "6.25%",
            at_zero,
            f"Ours has 20% equity at the refinancing point; 20% at the target costs {at_target:.2%}.",
        ),
        number(
            source,
            "value lost to reserves of 3% of deposits",
            "1.97%",
            reserve_cost / bank.total_value,
            f"The founders lose the reserves, {reserve_cost:.3f}, of a total value of "
            f"{bank.total_value:.3f}. The printed share needs a base of {reserve_cost / 0.0197:.2f}; "
            "the paper gives no set-up cost to deduct.",
        ),
        number(
            source,
            "a systemic cost of 10 over total value",
            "150%",
            10 / bank.total_value,
            f"Table I's total value is {bank.total_value:.3f}.",
        ),
    ]
    for key, cost, printed in (
        ("systemic_cost", 10.0, ("89.78%", "91.32%")),
        ("tax_shield_cost", 0.5, ("91.26%", "92.84%")),
    ):
        social = social_optimum(LiquidityProblem(**{key: cost}))
        theirs = _with_coupon(coupon=_coupon_at_leverage(float(printed[0][:-1]) / 100), **{key: cost})
        evidence = (
            f"The peak is flat. The printed leverage needs a coupon of {theirs.coupon:.4f}, against our "
            f"{social.coupon:.4f}, and its social value is only "
            f"{social.social_value - theirs.social_value:.0e} lower."
        )
        checked += _leverage_claims(source, f"social optimum with {key} {cost:g}", printed, social, evidence)
    return checked


def _propositions() -> list[Claim]:
    bank, free = _with_best_coupon(), _with_coupon(issue_cost=0)
    p, funding = bank.problem, Funding(bank.problem, bank.coupon)
    never_defaulting = (bank.net_drift - p.jump_rate * p.jump_size) / p.discount
    printed, mended = (
        p.jump_size * lambertw(p.jump_rate / p.discount * math.exp(-never_defaulting * factor)).real
        for factor in (1, 1 / p.jump_size)
    )
    option = bank.first_best - never_defaulting
    agrees = math.isclose(printed, option, rel_tol=1e-6)
    evidence = f"The exponent lacks a factor of beta; with it the formula gives {mended:.6f}."
    reserves = np.linspace(0, 2 * bank.target, 201)
    bends = [np.diff(one.equity_at(reserves), 2).max() for one in (_with_coupon(issue_cost=1.0), bank)]
    ruled, idle = _with_coupon(requirement=0.2), _with_coupon(requirement=bank.debt + p.deposits + 0.55)
    founding = (bank.equity_at(reserves) - reserves).max() + p.deposits + bank.debt - p.issue_cost
    one_year, coupon = ruled.default_probability(1), _with_best_coupon(requirement=p.deposits).coupon
    return [
        statement(
            "Proposition 1",
            "with free issues a bank holds no reserves and is worth v*",
            f"target {free.target:g}, equity {free.equity:.4f}",
            free.target == 0 and math.isclose(free.equity, bank.first_best),
        ),
        Claim(
            "Footnote 6",
            "the option to default, by the Lambert W formula",
            f"{printed:.6f}",
            f"{option:.6f}",
            agrees,
            "" if agrees else evidence,
        ),
        statement(
            "Lemma 2",
            "the barrier vanishes as the liquidation payoff nears v*",
            f"barrier {(last := funding.barrier(bank.first_best - 1e-8)):.0e}",
            last < 1e-2 * bank.target,
        ),
        statement(
            "Proposition 3", "equity is concave without refinancing", f"largest bend {bends[0]:.0e}", bends[0] < 1e-12
        ),
        statement(
            "Proposition 4",
            "equity is concave, and v(0) is the largest shortfall made good",
            f"v(0) = {bank.equity_at_refinancing:.4f}",
            bends[1] < 1e-12 and math.isclose(bank.equity_at_refinancing, bank.max_shortfall),
        ),
        statement(
            "Proposition 5",
            "a requirement of 0.2 shifts the target; a very high one ends refinancing",
            f"target {ruled.target:.4f}",
            math.isclose(ruled.target, bank.target + 0.2) and not idle.refinances,
        ),
        statement(
            "Corollary 6",
            "a requirement leaves default risk at the target unchanged",
            f"{one_year:.4%} a year",
            math.isclose(one_year, bank.default_probability(1)),
        ),
        statement(
            "Proposition 7",
            "founders start at the target and gain L - N",
            f"{founding:.4f}",
            math.isclose(founding, bank.net_present_value),
        ),
        statement(
            "Proposition 8",
            "a requirement up to deposits leaves the coupon unchanged",
            f"coupon {coupon:.4f}",
            math.isclose(coupon, bank.coupon, rel_tol=1e-5),
        ),
    ]


def _comparative_statics() -> list[Claim]:
    checked = []
    for key, (name, values) in _SWEEPS.items():
        banks, source = _sweep(key), "Figure 4" if key in ("requirement", "issue_cost") else "Figure 3"
        peak = int(np.argmax([bank.target for bank in banks]))
        humped = key in ("jump_rate", "jump_size", "drift")
        holds = 0 < peak < values.size - 1 if humped else _rising(bank.target for bank in banks)
        shape = "rises and then falls" if humped else "rises"
        checked.append(statement(source, f"the target {shape} with the {name}", f"peak at {values[peak]:.3g}", holds))
        sign, way = (-1, "falls") if key == "drift" else (1, "rises")
        floors = [bank.problem.requirement - bank.max_shortfall for bank in banks]
        span, holds = f"{floors[0]:.3f} to {floors[-1]:.3f}", _rising(sign * floor for floor in floors)
        checked.append(statement(source, f"the default threshold {way} with the {name}", span, holds))
    rises = [_default_rise(0.06, horizon) for horizon in _HORIZONS.values()]
    wording = "a new requirement (0.06) raises default risk, most at short horizons"
    shown = ", ".join(f"{rise:.1%}" for rise in rises)
    return [*checked, statement("Figure 5", wording, shown, rises[0] > rises[1] > rises[2] > 0)]


def figures() -> list[PaperFigure]:
    """The paper's figures, redrawn from our solution."""
    return [
        PaperFigure("figure-1", "Equity of an unregulated bank", _with_best_coupon().panels()[:1]),
        PaperFigure("figure-2", "Equity under a liquidity requirement", _regulated_equity()),
        PaperFigure("figure-3", "Thresholds and the cash flow", [_threshold_panel(key) for key in list(_SWEEPS)[:4]]),
        PaperFigure(
            "figure-4", "Thresholds, requirements and issue costs", [_threshold_panel(key) for key in list(_SWEEPS)[4:]]
        ),
        PaperFigure("figure-5", "Default risk just after a new requirement", [_transition_panel()]),
        PaperFigure("figure-6", "Default risk and the coupon", [_default_risk_panel()]),
        PaperFigure("figure-7", "Regulation, leverage and value", _value_panels()),
    ]


def _regulated_equity() -> list[Panel]:
    high = _with_best_coupon().problem.deposits + _with_best_coupon().debt + 0.55
    cases = (("A low requirement", 0.2, 0.0), ("A requirement so high that the bank never refinances", high, high))
    panels = []
    for title, requirement, centre in cases:
        reserves = centre + np.linspace(-0.7, 0.5, 300)
        lines = {
            f"requirement {requirement:.3g}": _with_coupon(requirement=requirement).equity_at(reserves),
            "none, moved right by the requirement" if centre else "none": _with_coupon().equity_at(reserves - centre),
        }
        panels.append(Panel(title=title, x_label="liquid reserves", y_label="equity", x=reserves, lines=lines))
    return panels


def _threshold_panel(key: str) -> Panel:
    (name, values), banks = _SWEEPS[key], _sweep(key)
    lines = {
        "target": [bank.target for bank in banks],
        "default threshold": [bank.problem.requirement - bank.max_shortfall for bank in banks],
    }
    return Panel(title=name.capitalize(), x_label=name, y_label="liquid reserves", x=values, lines=lines)


def _transition_panel() -> Panel:
    target = _with_coupon().target
    requirements = target * np.linspace(0, 1.2, 37)
    return Panel(
        title="A bank at its old target",
        x_label="required reserves",
        y_label="rise in the default probability",
        x=requirements,
        lines={name: [_default_rise(level, years) for level in requirements] for name, years in _HORIZONS.items()},
        marks={"old target": target},
        y_percent=True,
    )


def _default_risk_panel() -> Panel:
    costs = (0.0025, 0.0075, 0.05)
    switches = [last_refinancing_coupon(LiquidityProblem(issue_cost=cost)) for cost in costs]
    coupons = np.union1d(np.linspace(0.04, 0.2, 33), np.add.outer(switches, [-1e-6, 1e-6]))
    return Panel(
        title="A bank at its target",
        x_label="coupon",
        y_label="one-year default probability",
        x=coupons,
        lines={
            f"issue cost {cost}": [_with_coupon(coupon=c, issue_cost=cost).default_probability(1) for c in coupons]
            for cost in costs
        },
        y_log=True,
    )


def _value_panels() -> list[Panel]:
    problem = _with_best_coupon().problem
    switch = last_refinancing_coupon(problem)
    coupons = np.union1d(np.linspace(0, 0.2, 41), [switch - 1e-6, switch + 1e-6])
    marks = {
        "80% leverage": _with_best_coupon(max_leverage=0.8).coupon,
        "best": _with_best_coupon().coupon,
        "no refinancing": switch,
    }

    def line(measure: Callable[[LiquidityPolicy], float], **settings: float) -> list[float]:
        return [measure(_with_coupon(coupon=coupon, **settings)) for coupon in coupons]

    def social(key: str, costs: Iterable[float]) -> dict[str, list[float]]:
        return {f"{key} {cost:g}": line(lambda bank: bank.social_value, **{key: cost}) for cost in costs}

    founders = {
        f"reserves {share:.0%} of deposits": line(
            lambda bank: bank.net_present_value, requirement=share * problem.deposits
        )
        for share in (0, 0.03, 0.1)
    }
    leverage = {"at the target": line(_leverage), "at refinancing": line(lambda bank: bank.leverage_at_refinancing)}
    return [
        Panel(title=title, x_label="coupon", y_label=y_label, x=coupons, lines=lines, marks=marks)
        for title, y_label, lines in (
            ("Value to the founders", "net present value", founders),
            ("Leverage", "deposits and debt over value", leverage),
            ("Value to society, with costly defaults", "net present value", social("systemic_cost", (0, 2, 10))),
            ("Value to society, with a costly tax shield", "net present value", social("tax_shield_cost", (0, 0.5, 1))),
        )
    ]
