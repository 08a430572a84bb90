"""Pelizzon and Schaefer's printed figures, propositions and graphs, recomputed."""

import functools
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.signal import argrelmax

from policies.curves import Panel
from policies.risk import RiskPolicy, RiskProblem, keep, solve
from policies.risk.rules import shown_assets
from scenarios.experiments.replication.claims import PRINTED, Claim, PaperFigure, number, statement

# The trees have deposits of 99 and assets of 100, and a rate of 5% for each half of the year.
_DEPOSITS = 99
_TREE: dict[str, object] = {"capital": 1 / _DEPOSITS, "rate": 1.05**2 - 1, "revisions": 2, "returns": (0.3, -0.2)}
# The paper gives no parameters for Figures 7 and 8. These show the shapes that it describes.
_STATIC_RENTS: dict[str, object] = {"revisions": 1, "capital": 0.1, "asset_return": 0.07}
_RENTS_UNDER_VAR_RULE: dict[str, object] = {
    "revisions": 2,
    "volatility": 0.2,
    "asset_return": 0.07,
    "interim_closure": True,
}
_TABLE_2 = {charge: printed for charge, *printed in PRINTED["risk"]["table_2"]}


@functools.cache
def _bank(**settings: object) -> RiskPolicy:
    return solve(RiskProblem(**settings))


def _with_fixed_share(share: float, **settings: object) -> RiskPolicy:
    """The bank that always holds one share."""
    best = _bank(**settings)
    return keep(replace(best, shares=np.full_like(best.shares, share)), best.problem)


def claims() -> list[Claim]:
    """Each printed figure and statement, beside ours."""
    return _tree_claims() + _figure_4() + _tables() + _propositions()


def _tree_claims() -> list[Claim]:
    extreme, best, closed = _with_fixed_share(1.0, **_TREE), _bank(**_TREE), _bank(**_TREE, interim_closure=True)
    as_drawn = _with_fixed_share(1.0, **_TREE, interim_closure=True)
    checked: list[Claim] = []
    for source, bank, printed in (
        ("Figure 2", extreme, ("14.71", "0.75", "16.25")),
        ("Figure 3", best, ("10.85", "0.25", "29.77")),
        ("Figure 5, as drawn", as_drawn, ("14.71", "0.75", "16.25")),
    ):
        p, default = bank.problem, bank.default_probability
        dividend = _DEPOSITS * (bank.franchise + p.capital) * (p.rate + default)  # equation (12)
        checked += [
            number(source, "expected dividend", printed[0], dividend),
            number(source, "default probability", printed[1], default),
            number(source, "franchise value", printed[2], _DEPOSITS * bank.franchise),
        ]
    paths, renewal = _paths(best), _DEPOSITS * (best.owed[-1] + best.problem.capital)
    evidence = (
        "The tree drawn is not the best policy. A bank that moves to the safe asset after a rise, as in "
        f"Figure 3, defaults with probability {closed.default_probability:.2f} instead of "
        f"{as_drawn.default_probability:.2f}."
    )
    return [
        *checked,
        number("Figure 2", "the one dividend paid", "58.85", _paths(extreme)["up, up"][2] - renewal),
        number("Figure 3", "first risky share", "0.84", best.initial_risky),
        number("Figure 3", "assets after a rise", "126", paths["up, up"][1]),
        number("Figure 3", "assets after a fall", "83.96", paths["down, up"][1]),
        number("Figure 3", "assets at the audit after a rise", "132.3", paths["up, down"][2]),
        number("Figure 3", "dividend after a rise", "22.19", paths["up, down"][2] - renewal),
        number("Figure 3", "assets after a fall and a rise", "109.2", paths["down, up"][2]),
        number("Figure 3", "assets after two falls", "67.17", paths["down, down"][2]),
        number("Figure 5", "first risky share with interim closure", "1.00", closed.initial_risky),
        number(
            "Figure 5", "best franchise value with interim closure", "16.25", _DEPOSITS * closed.franchise, evidence
        ),
    ]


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


def _figure_4() -> list[Claim]:
    bank, assets = _bank(), np.linspace(0.8, 1.15, 351)
    first = next(j for j in range(12) if bank.risky_at(j, assets).min() < 1)
    evidence = (
        f"At these assets our bank turns cautious a step later: at revision {first}, counting from 0, it "
        f"holds {bank.risky_at(first, 1.04)[0]:.0%}. Its franchise value is above the printed one."
    )
    edges = np.linspace(0.75, 1.35, 31)
    masses = np.diff(bank.asset_distribution(12, edges))
    peaks = edges[argrelmax(masses)] + 0.01
    return [
        statement("Figure 4", "all assets are risky up to revision 5", f"up to revision {first - 1}", first > 5),
        number("Figure 4", "risky share at revision 6, assets 1.04", "10%", bank.risky_at(6, 1.04)[0], evidence),
        statement(
            "Figure 4",
            "assets at the audit have a mode on each side of solvency",
            "modes near " + ", ".join(f"{peak:.2f}" for peak in peaks),
            peaks.min() < 1.05 <= peaks.max() + 0.01,
        ),
    ]


def _tables() -> list[Claim]:
    static, dynamic = _bank(revisions=1), _bank()
    undiscounted = f"Equation (15) gives ours. Times 1 + r, it is {1.05 * static.pvdil:.2%}."
    coarse = (
        f"Our policy is worth {dynamic.franchise:.2%} to the owners, more than the printed optimum. "
        "The paper's own text gives the default probability as 17%."
    )
    checked = [
        number("Table 1", "default probability, no revisions", "0.33", static.default_probability),
        number("Table 1", "PVDIL, no revisions", "5.97%", static.pvdil, undiscounted),
        number("Tables 1 and 2", "default probability, 12 revisions", "0.18", dynamic.default_probability, coarse),
        number("Tables 1 and 2", "PVDIL, 12 revisions", "6.75%", dynamic.pvdil, coarse),
        number("Section 5", "default probability with no capital rule", "17%", dynamic.default_probability),
    ]
    for charge, (default, pvdil) in _TABLE_2.items():
        bank = _bank(interim_closure=True, var_charge=charge)
        face = _bank(interim_closure=True, var_charge=charge, solvency="face")
        evidence = (
            f"Our policy is worth {bank.franchise:.2%} to the owners, against a printed optimum of {pvdil}. "
            "Owing only face value between audits fits no better: "
            f"{face.default_probability:.2f} and {face.pvdil:.2%}."
        )
        checked += [
            number(
                "Table 2", f"default probability, VaR charge {charge:.0%}", default, bank.default_probability, evidence
            ),
            number("Table 2", f"PVDIL, VaR charge {charge:.0%}", pvdil, bank.pvdil, evidence),
        ]
    return checked


def _change(before: float, after: float) -> str:
    return f"{before:.2%} to {after:.2%}"


def _propositions() -> list[Claim]:
    static, free, closed = _bank(revisions=1), _bank(), _bank(interim_closure=True)
    accrued = [_bank(interim_closure=True, var_charge=charge) for charge in _TABLE_2]
    defaults, costs = [bank.default_probability for bank in accrued], [bank.pvdil for bank in accrued]
    loose, tight = (_bank(interim_closure=True, var_charge=charge, solvency="face") for charge in (0.0, 0.04))
    hiding = _bank(interim_closure=True, var_charge=0.02, concealment=0.05)
    before, after = (_bank(**_RENTS_UNDER_VAR_RULE, var_charge=charge) for charge in (0.095, 0.1))
    interior, late = _bank(**_STATIC_RENTS).initial_risky, free.risky_at(11, 1.06)[0]
    return [
        statement(
            "Lemma 1",
            "without revisions or rents, all assets are risky",
            f"{static.initial_risky:.0%}",
            static.initial_risky == 1,
        ),
        statement(
            "Proposition 1",
            "with revisions, the most risk is not always best",
            f"{late:.0%} at revision 11, assets 1.06",
            late < 1,
        ),
        statement(
            "Proposition 2",
            "risk management cuts defaults and raises the PVDIL",
            f"{_change(static.default_probability, free.default_probability)}; {_change(static.pvdil, free.pvdil)}",
            free.default_probability < static.default_probability and free.pvdil > static.pvdil,
        ),
        statement(
            "Proposition 3",
            "interim closure can raise a solvent bank's risk, and defaults",
            _change(free.default_probability, closed.default_probability),
            closed.risky_at(11, 1.06)[0] > late and closed.default_probability > free.default_probability,
        ),
        statement(
            "Table 2",
            "the PVDIL falls as the rules tighten",
            _change(free.pvdil, costs[-1]),
            np.all(np.diff([free.pvdil, *costs]) < 0),
        ),
        statement(
            "Proposition 4",
            "a higher VaR charge raises defaults somewhere in Table 2",
            ", ".join(f"{default:.2f}" for default in defaults),
            np.any(np.diff(defaults) > 0),
            "With interest accruing, defaults fall at each step. They rise if only face value is owed.",
        ),
        statement(
            "Proposition 4",
            "a VaR charge (4%) can raise defaults, with face value owed",
            _change(loose.default_probability, tight.default_probability),
            tight.default_probability > loose.default_probability,
        ),
        statement(
            "Section 5.1", "concealment (5%) raises the PVDIL", _change(costs[2], hiding.pvdil), hiding.pvdil > costs[2]
        ),
        statement(
            "Lemma 2", "with rents, a static bank can choose an interior share", f"{interior:.1%}", 0 < interior < 1
        ),
        statement(
            "Proposition 5",
            "with rents, a higher VaR charge can raise the PVDIL (ours: 9.5% to 10%, 2 revisions)",
            _change(before.pvdil, after.pvdil),
            after.pvdil > before.pvdil and after.franchise < before.franchise,
        ),
    ]


def figures() -> list[PaperFigure]:
    """The paper's figures, redrawn from our solution."""
    closed = [
        _tree_panel("As the paper draws it", _with_fixed_share(1.0, **_TREE, interim_closure=True)),
        _tree_panel("The best policy", _bank(**_TREE, interim_closure=True)),
    ]
    return [
        PaperFigure(
            "figure-2",
            "The binomial tree with all assets risky",
            [_tree_panel("Fixed shares", _with_fixed_share(1.0, **_TREE))],
        ),
        PaperFigure(
            "figure-3", "The binomial tree with risk management", [_tree_panel("The best policy", _bank(**_TREE))]
        ),
        PaperFigure("figure-4", "Risky shares and the distribution of assets", _policy_and_assets()),
        PaperFigure("figure-5", "The binomial tree with interim closure", closed),
        PaperFigure("figure-6", "Claimed and actual assets", [_concealment_panel()]),
        PaperFigure("figure-7", "The two sources of rent, without revisions", [_rents_panel()]),
        PaperFigure("figure-8", "A tighter VaR rule can cost the insurer more", _var_rule_panels()),
    ]


def _tree_panel(title: str, bank: RiskPolicy) -> Panel:
    return Panel(
        title=f"{title}: franchise value {_DEPOSITS * bank.franchise:.2f}",
        x_label="years",
        y_label="assets",
        x=[0, 0.5, 1],
        lines={**_paths(bank), "owed": _DEPOSITS * bank.owed},
        dots=True,
    )


def _policy_and_assets() -> list[Panel]:
    bank, edges = _bank(), np.linspace(0.7, 1.4, 141)
    assets, x_label = (edges[1:] + edges[:-1]) / 2, "assets over deposits"
    shares = [
        Panel(
            title=title,
            x_label=x_label,
            y_label="risky share",
            x=assets,
            lines={f"revision {j}": bank.risky_at(j, assets) for j in dates},
            y_percent=True,
        )
        for title, dates in (("Caution begins", (6, 7)), ("Revision 9", (9,)), ("The last revision", (11,)))
    ]
    densities = [
        Panel(
            title=title,
            x_label=x_label,
            y_label="density",
            x=assets,
            lines={f"revision {j}": np.diff(bank.asset_distribution(j, edges)) / np.diff(edges) for j in dates},
        )
        for title, dates in (("Before any caution", (1, 6)), ("Revision 8", (8,)), ("The audit", (12,)))
    ]
    return shares + densities


def _concealment_panel() -> Panel:
    assets = np.linspace(0.95, 1.1, 31)
    return Panel(
        title="Concealment 5%, capital 5%",
        x_label="actual assets over what is owed",
        y_label="assets over what is owed",
        x=assets,
        lines={"claimed": [shown_assets(level, 1.0, 0.05, 0.05) for level in assets], "actual": assets},
    )


def _rents_panel() -> Panel:
    shares = np.linspace(0, 1, 51)
    banks = [_with_fixed_share(share, **_STATIC_RENTS) for share in shares]
    return Panel(
        title="Capital 10%, asset return 7%",
        x_label="risky share",
        y_label="present value over deposits",
        x=shares,
        lines={
            "franchise value": [bank.franchise for bank in banks],
            "asset rents": [bank.franchise - bank.pvdil for bank in banks],
            "deposit insurance": [bank.pvdil for bank in banks],
        },
        marks={"best": _bank(**_STATIC_RENTS).initial_risky},
        x_percent=True,
        y_percent=True,
    )


def _var_rule_panels() -> list[Panel]:
    charges = np.linspace(0.06, 0.13, 71)
    banks = [_bank(**_RENTS_UNDER_VAR_RULE, var_charge=charge) for charge in charges]
    return [
        Panel(
            title=title,
            x_label="VaR charge",
            y_label=y_label,
            x=charges,
            lines={title: line},
            x_percent=True,
            y_percent=True,
        )
        for title, y_label, line in (
            ("The franchise value", "over deposits", [bank.franchise for bank in banks]),
            ("The PVDIL", "over deposits", [bank.pvdil for bank in banks]),
            ("The first risky share", "of assets", [bank.initial_risky for bank in banks]),
        )
    ]
