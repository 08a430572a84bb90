"""Pelizzon and Schaefer's printed figures, propositions and graphs, recomputed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.signal import argrelmax

from policies.curves import Panel
from policies.risk import RiskPolicy, RiskProblem, keep, solve
from policies.risk.rules import shown_assets
from scenarios.experiments.replication.claims import PRINTED, Claim, PaperFigure, number, panels, solving, statement

# The trees have deposits of 99 and assets of 100, and a rate of 5% for each half of the year.
_DEPOSITS = 99
_TREE: dict[str, object] = {"capital": 1 / _DEPOSITS, "rate": 1.05**2 - 1, "revisions": 2, "returns": (0.3, -0.2)}
# The paper gives no parameters for Figures 7 and 8. These show the shapes that it describes.
_STATIC_RENTS: dict[str, object] = {"revisions": 1, "capital": 0.1, "asset_return": 0.07}
_TABLE_2 = {charge: printed for charge, *printed in PRINTED["risk"]["table_2"]}
_bank = solving(solve, RiskProblem)
_with_rents = solving(solve, RiskProblem, revisions=2, volatility=0.2, asset_return=0.07, interim_closure=True)


def _with_fixed_share(share: float, **settings: object) -> RiskPolicy:
    """The bank that always holds one share."""
    best = _bank(**settings)
    return keep(replace(best, shares=np.full_like(best.shares, share)), best.problem)


def claims() -> list[Claim]:
    """Each printed figure and statement, beside ours."""
    return [*_tree_claims(), *_figure_4(), *_tables(), *_propositions()]


def _tree_claims() -> Iterator[Claim]:
    extreme, best, closed = _with_fixed_share(1.0, **_TREE), _bank(**_TREE), _bank(**_TREE, interim_closure=True)
    as_drawn = _with_fixed_share(1.0, **_TREE, interim_closure=True)
    for source, bank, printed in (
        ("Figure 2", extreme, ("14.71", "0.75", "16.25")),
        ("Figure 3", best, ("10.85", "0.25", "29.77")),
        ("Figure 5, as drawn", as_drawn, ("14.71", "0.75", "16.25")),
    ):
        p, default = bank.problem, bank.default_probability
        dividend = _DEPOSITS * (bank.franchise + p.capital) * (p.rate + default)  # equation (12)
        yield number(source, "expected dividend", printed[0], dividend)
        yield number(source, "default probability", printed[1], default)
        yield number(source, "franchise value", printed[2], _DEPOSITS * bank.franchise)
    paths, renewal = _paths(best), _DEPOSITS * (best.owed[-1] + best.problem.capital)
    yield number("Figure 2", "the one dividend paid", "58.85", _paths(extreme)["up, up"][2] - renewal)
    yield number("Figure 3", "first risky share", "0.84", best.initial_risky)
    yield number("Figure 3", "assets after a rise", "126", paths["up, up"][1])
    yield number("Figure 3", "assets after a fall", "83.96", paths["down, up"][1])
    yield number("Figure 3", "assets at the audit after a rise", "132.3", paths["up, down"][2])
    yield number("Figure 3", "dividend after a rise", "22.19", paths["up, down"][2] - renewal)
    yield number("Figure 3", "assets after a fall and a rise", "109.2", paths["down, up"][2])
    yield number("Figure 3", "assets after two falls", "67.17", paths["down, down"][2])
    yield number("Figure 5", "first risky share with interim closure", "1.00", closed.initial_risky)
    evidence = (
        "The tree drawn is not the best policy. A bank that moves to the safe asset after a rise, as in Figure 3, "
        f"defaults with probability {closed.default_probability:.2f} instead of {as_drawn.default_probability:.2f}."
    )
    yield number(
        "Figure 5", "best franchise value with interim closure", "16.25", _DEPOSITS * closed.franchise, evidence
    )


def _paths(bank: RiskPolicy) -> dict[str, list[float]]:
    """Assets along each branch of a two-step tree."""
    p, paths = bank.problem, {}
    moves = dict(zip(("up", "down"), p.discrete_law()[0], strict=True))
    for names in product(moves, repeat=2):
        assets = [1 + p.capital]
        for j, name in enumerate(names):
            growth = p.accrual()[1] * (1 + bank.risky_at(j, assets[j])[0] * moves[name])
            assets.append(assets[j] * growth if assets[j] >= p.closure_levels()[j] else np.nan)
        paths[", ".join(names)] = [_DEPOSITS * level for level in assets]
    return paths


def _figure_4() -> Iterator[Claim]:
    bank, assets = _bank(), np.linspace(0.8, 1.15, 351)
    first = next(j for j in range(12) if bank.risky_at(j, assets).min() < 1)
    yield statement("Figure 4", "all assets are risky up to revision 5", f"up to revision {first - 1}", first > 5)
    evidence = (
        f"At these assets our bank turns cautious a step later: at revision {first}, counting from 0, it "
        f"holds {bank.risky_at(first, 1.04)[0]:.0%}. Its franchise value is above the printed one."
    )
    yield number("Figure 4", "risky share at revision 6, assets 1.04", "10%", bank.risky_at(6, 1.04)[0], evidence)
    edges = np.linspace(0.75, 1.35, 31)
    peaks = edges[argrelmax(np.diff(bank.asset_distribution(12, edges)))] + 0.01
    ours, holds = "modes near " + ", ".join(f"{peak:.2f}" for peak in peaks), peaks.min() < 1.05 <= peaks.max() + 0.01
    yield statement("Figure 4", "assets at the audit have a mode on each side of solvency", ours, holds)


def _table_row(source: str, case: str, printed: Sequence[str], bank: RiskPolicy, evidence: str) -> Iterator[Claim]:
    yield number(source, f"default probability, {case}", printed[0], bank.default_probability, evidence)
    yield number(source, f"PVDIL, {case}", printed[1], bank.pvdil, evidence)


def _tables() -> Iterator[Claim]:
    static, dynamic = _bank(revisions=1), _bank()
    evidence = f"Equation (15) gives ours. Times 1 + r, it is {1.05 * static.pvdil:.2%}."
    yield from _table_row("Table 1", "no revisions", ("0.33", "5.97%"), static, evidence)
    evidence = (
        f"Our policy is worth {dynamic.franchise:.2%} to the owners, more than the printed optimum. "
        "The paper's own text gives the default probability as 17%."
    )
    yield from _table_row("Tables 1 and 2", "12 revisions", ("0.18", "6.75%"), dynamic, evidence)
    yield number("Section 5", "default probability with no capital rule", "17%", dynamic.default_probability)
    for charge, printed in _TABLE_2.items():
        bank = _bank(interim_closure=True, var_charge=charge)
        face = _bank(interim_closure=True, var_charge=charge, solvency="face")
        evidence = (
            f"Our policy is worth {bank.franchise:.2%} to the owners, against a printed optimum of {printed[1]}. "
            f"Owing only face value between audits fits no better: {face.default_probability:.2f} and {face.pvdil:.2%}."
        )
        yield from _table_row("Table 2", f"VaR charge {charge:.0%}", printed, bank, evidence)


def _change(before: float, after: float) -> str:
    return f"{before:.2%} to {after:.2%}"


def _rise(source: str, wording: str, before: float, after: float, the_rest_holds: object = True) -> Claim:
    return statement(source, wording, _change(before, after), after > before and the_rest_holds)


def _propositions() -> Iterator[Claim]:
    static, free, closed = _bank(revisions=1), _bank(), _bank(interim_closure=True)
    share = static.initial_risky
    yield statement("Lemma 1", "without revisions or rents, all assets are risky", f"{share:.0%}", share == 1)

    wording, late = "with revisions, the most risk is not always best", free.risky_at(11, 1.06)[0]
    yield statement("Proposition 1", wording, f"{late:.0%} at revision 11, assets 1.06", late < 1)

    ours = f"{_change(static.default_probability, free.default_probability)}; {_change(static.pvdil, free.pvdil)}"
    holds = free.default_probability < static.default_probability and free.pvdil > static.pvdil
    yield statement("Proposition 2", "risk management cuts defaults and raises the PVDIL", ours, holds)

    wording = "interim closure can raise a solvent bank's risk, and defaults"
    riskier = closed.risky_at(11, 1.06)[0] > late
    yield _rise("Proposition 3", wording, free.default_probability, closed.default_probability, riskier)

    accrued = [_bank(interim_closure=True, var_charge=charge) for charge in _TABLE_2]
    defaults, costs = [bank.default_probability for bank in accrued], [bank.pvdil for bank in accrued]
    falls = np.all(np.diff([free.pvdil, *costs]) < 0)
    yield statement("Table 2", "the PVDIL falls as the rules tighten", _change(free.pvdil, costs[-1]), falls)

    ours, rises = ", ".join(f"{default:.2f}" for default in defaults), np.any(np.diff(defaults) > 0)
    why = "With interest accruing, defaults fall at each step. They rise if only face value is owed."
    yield statement("Proposition 4", "a higher VaR charge raises defaults somewhere in Table 2", ours, rises, why)

    wording = "a VaR charge (4%) can raise defaults, with face value owed"
    loose, tight = (_bank(interim_closure=True, var_charge=charge, solvency="face") for charge in (0.0, 0.04))
    yield _rise("Proposition 4", wording, loose.default_probability, tight.default_probability)

    hiding = _bank(interim_closure=True, var_charge=0.02, concealment=0.05)
    yield _rise("Section 5.1", "concealment (5%) raises the PVDIL", costs[2], hiding.pvdil)

    share = _bank(**_STATIC_RENTS).initial_risky
    yield statement("Lemma 2", "with rents, a static bank can choose an interior share", f"{share:.1%}", 0 < share < 1)

    wording = "with rents, a higher VaR charge can raise the PVDIL (ours: 9.5% to 10%, 2 revisions)"
    loose, tight = _with_rents(var_charge=0.095), _with_rents(var_charge=0.1)
    yield _rise("Proposition 5", wording, loose.pvdil, tight.pvdil, tight.franchise < loose.franchise)


def figures() -> list[PaperFigure]:
    """The paper's figures, redrawn from our solution."""
    fixed, best = _tree("Fixed shares", _with_fixed_share(1.0, **_TREE)), _tree("The best policy", _bank(**_TREE))
    closed = _tree("As the paper draws it", _with_fixed_share(1.0, **_TREE, interim_closure=True))
    closed += _tree("The best policy", _bank(**_TREE, interim_closure=True))
    return [
        PaperFigure("figure-2", "The binomial tree with all assets risky", fixed),
        PaperFigure("figure-3", "The binomial tree with risk management", best),
        PaperFigure("figure-4", "Risky shares and the distribution of assets", _policy_and_assets()),
        PaperFigure("figure-5", "The binomial tree with interim closure", closed),
        PaperFigure("figure-6", "Claimed and actual assets", _concealment()),
        PaperFigure("figure-7", "The two sources of rent, without revisions", _rents()),
        PaperFigure("figure-8", "A tighter VaR rule can cost the insurer more", _var_rule()),
    ]


def _tree(title: str, bank: RiskPolicy) -> list[Panel]:
    title, lines = f"{title}: franchise value {_DEPOSITS * bank.franchise:.2f}", _paths(bank)
    return panels("years", [0, 0.5, 1], (title, "assets", {**lines, "owed": _DEPOSITS * bank.owed}), dots=True)


def _policy_and_assets() -> list[Panel]:
    bank, edges = _bank(), np.linspace(0.7, 1.4, 141)
    assets, x_label = (edges[1:] + edges[:-1]) / 2, "assets over deposits"
    drawn = []
    for title, dates in {"Caution begins": [6, 7], "Revision 9": [9], "The last revision": [11]}.items():
        lines = {f"revision {j}": bank.risky_at(j, assets) for j in dates}
        drawn += panels(x_label, assets, (title, "risky share", lines), y_percent=True)
    for title, dates in {"Before any caution": [1, 6], "Revision 8": [8], "The audit": [12]}.items():
        lines = {f"revision {j}": np.diff(bank.asset_distribution(j, edges)) / np.diff(edges) for j in dates}
        drawn += panels(x_label, assets, (title, "density", lines))
    return drawn


def _concealment() -> list[Panel]:
    assets, unit = np.linspace(0.95, 1.1, 31), "assets over what is owed"
    lines = {"claimed": np.array([shown_assets(level, 1.0, 0.05, 0.05) for level in assets]), "actual": assets}
    return panels(f"actual {unit}", assets, ("Concealment 5%, capital 5%", unit, lines))


def _rents() -> list[Panel]:
    shares, marks = np.linspace(0, 1, 51), {"best": _bank(**_STATIC_RENTS).initial_risky}
    banks = [_with_fixed_share(share, **_STATIC_RENTS) for share in shares]
    franchise, pvdil = np.transpose([(bank.franchise, bank.pvdil) for bank in banks])
    lines = {"franchise value": franchise, "asset rents": franchise - pvdil, "deposit insurance": pvdil}
    row = "Capital 10%, asset return 7%", "present value over deposits", lines
    return panels("risky share", shares, row, marks=marks, x_percent=True, y_percent=True)


def _var_rule() -> list[Panel]:
    charges = np.linspace(0.06, 0.13, 71)
    banks = [_with_rents(var_charge=charge) for charge in charges]
    curves = (
        ("The franchise value", "over deposits", [bank.franchise for bank in banks]),
        ("The PVDIL", "over deposits", [bank.pvdil for bank in banks]),
        ("The first risky share", "of assets", [bank.initial_risky for bank in banks]),
    )
    rows = [(title, unit, {title: line}) for title, unit, line in curves]
    return panels("VaR charge", charges, *rows, x_percent=True, y_percent=True)
