"""Hugonnier and Morellec's printed figures, propositions and graphs, recomputed."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

from policies.curves import Panel
from policies.liquidity import LiquidityPolicy, LiquidityProblem, last_refinancing_coupon, social_optimum, solve
from policies.liquidity.strategy import Funding
from policies.numerics.gaussian import Floats
from scenarios.experiments.replication.claims import Claim, PaperFigure, fraction, number, panels, solving, statement

_HORIZONS = {"3 months": 0.25, "6 months": 0.5, "1 year": 1.0}
_SWEEPS = {
    "jump_rate": ("rate of large losses", np.linspace(0, 3, 31)),
    "jump_size": ("mean size of a large loss", np.linspace(0.01, 0.4, 31)),
    "volatility": ("volatility", np.linspace(0.01, 0.3, 31)),
    "drift": ("cash flow after tax", np.linspace(0.11, 0.3, 31)),
    "requirement": ("required reserves", np.linspace(0, 0.5, 11)),
    "issue_cost": ("cost of an issue", np.linspace(0, 0.22, 31) ** 2),
}
_bank = solving(solve, LiquidityProblem)  # it chooses its coupon, unless given one


def _with_coupon(**settings: float) -> LiquidityPolicy:
    """The bank that keeps Table I's coupon."""
    return _bank(coupon=_bank().coupon, **settings)


def _thresholds(key: str) -> tuple[Floats, Floats]:
    """The target, and the reserves below which the owners default, over one of the sweeps."""
    banks = [_with_coupon(**{key: value}) for value in _SWEEPS[key][1]]
    floors = [bank.problem.requirement - bank.max_shortfall for bank in banks]
    return np.array([bank.target for bank in banks]), np.array(floors)


def _leverage(policy: LiquidityPolicy) -> float:
    return 1 - policy.equity / policy.total_value


def _default_rise(requirement: float, horizon: float) -> float:
    """Figure 5: a requirement meets a bank that still holds its old target."""
    old = _with_coupon()
    new = _with_coupon(requirement=requirement).default_probability(horizon, old.target)
    return new / old.default_probability(horizon) - 1


def claims() -> list[Claim]:
    """Each printed figure and statement, beside ours."""
    return [*_table_1(), *_leverage_rules(), *_value_effects(), *_propositions(), *_comparative_statics()]


def _table_1() -> Iterator[Claim]:
    bank = _bank()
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
    yield from (number("Table I", *row) for row in rows)
    for cost, printed in ((0.09, ("91.45%", "93.26%")), (0.135, ("91.46%", "93.56%"))):
        yield from _leverages("Footnote 8", f"deposit cost {cost}", printed, _bank(deposit_cost=cost))
    evidence = (
        f"At the rounded coupon of 0.1149 it is {_bank(coupon=0.1149).default_probability(1):.4%}, so "
        "rounding does not explain the gap. The same inversion gives the paper's 0.1518%."
    )
    yield number("Section IV.A", "one-year default probability", "0.1057%", bank.default_probability(1), evidence)


def _leverages(
    source: str, case: str, printed: tuple[str, str], bank: LiquidityPolicy, why: str = ""
) -> Iterator[Claim]:
    yield number(source, f"leverage at the target, {case}", printed[0], _leverage(bank), why)
    yield number(source, f"leverage at refinancing, {case}", printed[1], bank.leverage_at_refinancing, why)


def _coupon_at_leverage(leverage: float, measure: Callable[[LiquidityPolicy], float] = _leverage) -> float:
    return float(brentq(lambda coupon: measure(_bank(coupon=coupon)) - leverage, 0, 0.15, xtol=1e-9))


def _leverage_rules() -> list[Claim]:
    six, twenty = _bank(coupon=_coupon_at_leverage(0.94)), _bank(coupon=_coupon_at_leverage(0.8))
    six_at_zero = _bank(coupon=round(_coupon_at_leverage(0.94, lambda bank: bank.leverage_at_refinancing), 4))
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
        number("Figure 7", "coupon with 80% leverage at refinancing", "0.0471", _bank(max_leverage=0.8).coupon),
        number("Figure 7", "coupon at which refinancing stops", "0.1843", last_refinancing_coupon(six.problem)),
    ]


def _value_effects() -> Iterator[Claim]:
    bank, source = _bank(), "Section IV.D"
    total = bank.total_value
    at_target = 1 - _bank(coupon=_coupon_at_leverage(0.8)).total_value / total
    evidence = f"Ours has 20% equity at the refinancing point; 20% at the target costs {at_target:.2%}."
    yield number(
        source, "value lost with 20% equity", "6.25%", 1 - _bank(max_leverage=0.8).total_value / total, evidence
    )
    lost = bank.net_present_value - _with_coupon(requirement=0.03 * bank.problem.deposits).net_present_value
    evidence = (
        f"The founders lose the reserves, {lost:.3f}, of a total value of {total:.3f}. The printed share needs a "
        f"base of {lost / 0.0197:.2f}; the paper gives no set-up cost to deduct."
    )
    yield number(source, "value lost to reserves of 3% of deposits", "1.97%", lost / total, evidence)
    evidence = f"Table I's total value is {total:.3f}."
    yield number(source, "a systemic cost of 10 over total value", "150%", 10 / total, evidence)
    for key, cost, printed in (
        ("systemic_cost", 10.0, ("89.78%", "91.32%")),
        ("tax_shield_cost", 0.5, ("91.26%", "92.84%")),
    ):
        social = social_optimum(LiquidityProblem(**{key: cost}))
        theirs = _bank(coupon=_coupon_at_leverage(fraction(printed[0])), **{key: cost})
        evidence = (
            f"The peak is flat. The printed leverage needs a coupon of {theirs.coupon:.4f}, against our "
            f"{social.coupon:.4f}, and its social value is only {social.social_value - theirs.social_value:.0e} lower."
        )
        yield from _leverages(source, f"social optimum with {key} {cost:g}", printed, social, evidence)


def _footnote_6(bank: LiquidityPolicy) -> Claim:
    p = bank.problem
    never_defaulting = (bank.net_drift - p.jump_rate * p.jump_size) / p.discount
    printed, mended = (
        p.jump_size * lambertw(p.jump_rate / p.discount * math.exp(-never_defaulting * factor)).real
        for factor in (1, 1 / p.jump_size)
    )
    quantity, option = "the option to default, by the Lambert W formula", bank.first_best - never_defaulting
    agrees = math.isclose(printed, option, rel_tol=1e-6)
    evidence = f"The exponent lacks a factor of beta; with it the formula gives {mended:.6f}."
    return Claim("Footnote 6", quantity, f"{printed:.6f}", f"{option:.6f}", agrees, evidence)


def _propositions() -> Iterator[Claim]:
    bank, free = _bank(), _with_coupon(issue_cost=0)
    p, reserves = bank.problem, np.linspace(0, 2 * bank.target, 201)

    wording = "with free issues a bank holds no reserves and is worth v*"
    holds = free.target == 0 and math.isclose(free.equity, bank.first_best)
    yield statement("Proposition 1", wording, f"target {free.target:g}, equity {free.equity:.4f}", holds)
    yield _footnote_6(bank)

    wording = "the barrier vanishes as the liquidation payoff nears v*"
    barrier = Funding(p, bank.coupon).barrier(bank.first_best - 1e-8)
    yield statement("Lemma 2", wording, f"barrier {barrier:.0e}", barrier < 1e-2 * bank.target)

    bend = np.diff(_with_coupon(issue_cost=1.0).equity_at(reserves), 2).max()
    yield statement("Proposition 3", "equity is concave without refinancing", f"largest bend {bend:.0e}", bend < 1e-12)

    wording, at_zero = "equity is concave, and v(0) is the largest shortfall made good", bank.equity_at_refinancing
    holds = np.diff(bank.equity_at(reserves), 2).max() < 1e-12 and math.isclose(at_zero, bank.max_shortfall)
    yield statement("Proposition 4", wording, f"v(0) = {at_zero:.4f}", holds)

    wording = "a requirement of 0.2 shifts the target; a very high one ends refinancing"
    ruled, idle = _with_coupon(requirement=0.2), _with_coupon(requirement=bank.debt + p.deposits + 0.55)
    holds = math.isclose(ruled.target, bank.target + 0.2) and not idle.refinances
    yield statement("Proposition 5", wording, f"target {ruled.target:.4f}", holds)

    wording, risk = "a requirement leaves default risk at the target unchanged", ruled.default_probability(1)
    yield statement("Corollary 6", wording, f"{risk:.4%} a year", math.isclose(risk, bank.default_probability(1)))

    wording = "founders start at the target and gain L - N"
    gain = (bank.equity_at(reserves) - reserves).max() + p.deposits + bank.debt - p.issue_cost
    yield statement("Proposition 7", wording, f"{gain:.4f}", math.isclose(gain, bank.net_present_value))

    wording, coupon = "a requirement up to deposits leaves the coupon unchanged", _bank(requirement=p.deposits).coupon
    yield statement("Proposition 8", wording, f"coupon {coupon:.4f}", math.isclose(coupon, bank.coupon, rel_tol=1e-5))


def _comparative_statics() -> Iterator[Claim]:
    for key, (name, values) in _SWEEPS.items():
        source = "Figure 4" if key in ("requirement", "issue_cost") else "Figure 3"
        targets, floors = _thresholds(key)
        peak, humped = targets.argmax(), key in ("jump_rate", "jump_size", "drift")
        holds = 0 < peak < values.size - 1 if humped else np.diff(targets).min() >= -1e-12
        shape = "rises and then falls" if humped else "rises"
        yield statement(source, f"the target {shape} with the {name}", f"peak at {values[peak]:.3g}", holds)
        sign, way = (-1, "falls") if key == "drift" else (1, "rises")
        span, holds = f"{floors[0]:.3f} to {floors[-1]:.3f}", np.diff(sign * floors).min() >= -1e-12
        yield statement(source, f"the default threshold {way} with the {name}", span, holds)
    rises = [_default_rise(0.06, horizon) for horizon in _HORIZONS.values()]
    wording = "a new requirement (0.06) raises default risk, most at short horizons"
    yield statement("Figure 5", wording, ", ".join(f"{rise:.1%}" for rise in rises), rises[0] > rises[1] > rises[2] > 0)


def figures() -> list[PaperFigure]:
    """The paper's figures, redrawn from our solution."""
    thresholds = []
    for key, (name, values) in _SWEEPS.items():
        lines = dict(zip(("target", "default threshold"), _thresholds(key), strict=True))
        thresholds += panels(name, values, (name.capitalize(), "liquid reserves", lines))
    return [
        PaperFigure("figure-1", "Equity of an unregulated bank", _bank().panels()[:1]),
        PaperFigure("figure-2", "Equity under a liquidity requirement", _regulated_equity()),
        PaperFigure("figure-3", "Thresholds and the cash flow", thresholds[:4]),
        PaperFigure("figure-4", "Thresholds, requirements and issue costs", thresholds[4:]),
        PaperFigure("figure-5", "Default risk just after a new requirement", _transition()),
        PaperFigure("figure-6", "Default risk and the coupon", _default_risk()),
        PaperFigure("figure-7", "Regulation, leverage and value", _values()),
    ]


def _regulated_equity() -> list[Panel]:
    high = _bank().problem.deposits + _bank().debt + 0.55
    cases = (("A low requirement", 0.2, 0.0), ("A requirement so high that the bank never refinances", high, high))
    drawn = []
    for title, requirement, centre in cases:
        reserves = centre + np.linspace(-0.7, 0.5, 300)
        lines = {
            f"requirement {requirement:.3g}": _with_coupon(requirement=requirement).equity_at(reserves),
            "none, moved right by the requirement" if centre else "none": _with_coupon().equity_at(reserves - centre),
        }
        drawn += panels("liquid reserves", reserves, (title, "equity", lines))
    return drawn


def _transition() -> list[Panel]:
    target = _with_coupon().target
    requirements = target * np.linspace(0, 1.2, 37)
    lines = {name: [_default_rise(level, years) for level in requirements] for name, years in _HORIZONS.items()}
    row = "A bank at its old target", "rise in the default probability", lines
    return panels("required reserves", requirements, row, marks={"old target": target}, y_percent=True)


def _default_risk() -> list[Panel]:
    costs = (0.0025, 0.0075, 0.05)
    switches = [last_refinancing_coupon(LiquidityProblem(issue_cost=cost)) for cost in costs]
    coupons = np.union1d(np.linspace(0.04, 0.2, 33), np.add.outer(switches, [-1e-6, 1e-6]))
    lines = {
        f"issue cost {cost}": [_bank(coupon=coupon, issue_cost=cost).default_probability(1) for coupon in coupons]
        for cost in costs
    }
    return panels("coupon", coupons, ("A bank at its target", "one-year default probability", lines), y_log=True)


def _values() -> list[Panel]:
    problem = _bank().problem
    switch = last_refinancing_coupon(problem)
    coupons = np.union1d(np.linspace(0, 0.2, 41), [switch - 1e-6, switch + 1e-6])

    def line(measure: Callable[[LiquidityPolicy], float], **settings: float) -> list[float]:
        return [measure(_bank(coupon=coupon, **settings)) for coupon in coupons]

    def social(key: str, costs: Iterable[float]) -> dict[str, list[float]]:
        return {f"{key} {cost:g}": line(lambda bank: bank.social_value, **{key: cost}) for cost in costs}

    founders = {
        f"reserves {share:.0%} of deposits": line(
            lambda bank: bank.net_present_value, requirement=share * problem.deposits
        )
        for share in (0, 0.03, 0.1)
    }
    leverage = {"at the target": line(_leverage), "at refinancing": line(lambda bank: bank.leverage_at_refinancing)}
    rows = (
        ("Value to the founders", "net present value", founders),
        ("Leverage", "deposits and debt over value", leverage),
        ("Value to society, with costly defaults", "net present value", social("systemic_cost", (0, 2, 10))),
        ("Value to society, with a costly tax shield", "net present value", social("tax_shield_cost", (0, 0.5, 1))),
    )
    marks = {"80% leverage": _bank(max_leverage=0.8).coupon, "best": _bank().coupon, "no refinancing": switch}
    return panels("coupon", coupons, *rows, marks=marks)
