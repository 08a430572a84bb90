"""The model's answers to a board's questions."""

import numpy as np
import pandas as pd

import bankabm
from bankabm import Between, Results, Scenario
from scenarios.data.banks import read_banks
from tools.figures import runs
from tools.figures.evidence import long_run_of_2001, of_2023
from tools.figures.runs import PICTURES, ROUGH, banks_of, kept, markdown, metric, row, study

BP = 1e4
US_RULES = ["us-2025", "us-forbearance", "us-high-equity"]


def outcomes(results: Results) -> list[list[str]]:
    """Costs are from the first regime."""

    def cost(label: str, name: str) -> list[str]:
        ends = zip(*(BP * metric(results, name, f"difference{end}") for end in ("", "_low", "_high")), strict=True)
        return [
            label,
            *("" if np.isnan(value) else f"{value:+.1f} ({low:.1f} to {high:.1f})" for value, low, high in ends),
        ]

    return [
        row("banks failing a year, per 10,000", BP * metric(results, "default_rate"), ".1f"),
        row("the fund's loss, basis points of assets a year", BP * metric(results, "loss_rate"), ".2f"),
        row("systemic crises a century", 100 * metric(results, "systemic_rate"), ".2f"),
        row("loan rates, basis points", BP * metric(results, "loan_spread", "difference"), "+.1f"),
        cost("net cost to society, basis points of assets a year", "net_cost"),
    ]


@study
def headline() -> str:
    results = kept("headline", bankabm.compare, None, US_RULES)
    results.plot().savefig(PICTURES / "comparison.png")
    record = ["25", "2.9", "one in these 30 years", "", ""]
    rows = [[*cells, actual] for cells, actual in zip(outcomes(results), record, strict=True)]
    return markdown(["", *(f"`{name}`" for name in US_RULES), "US, 1995-2024"], rows)


@study
def supervision() -> str:
    regimes = {
        "basel3": "basel3",
        "forbearance": "forbearance",
        "no audits": {"preset": "basel3", "audit_rate": 0, "problem_audit_rate": 0},
    }
    rows = []
    for name, scenario in {"built-in banks": Scenario(), "banks of 2018": banks_of(2018)}.items():
        results = kept(f"supervision, {name}", bankabm.compare, scenario.set(**ROUGH), regimes)
        _, loss, *_, net_cost = outcomes(results)
        failures = results.failures
        each = (failures["insurer_loss"] / failures["assets"]).groupby(failures["regime"]).mean()[list(regimes)]
        rows += [
            [f"{name}: {loss[0]}", *loss[1:]],
            row("its mean loss on a failure, over the bank's assets", each, ".0%"),
            net_cost,
        ]
    return markdown(["", "`basel3`", "`forbearance`", "no audits"], rows)


def curve(name: str, scenario: Scenario, regimes: dict[str, dict[str, float]]) -> Results:
    return kept(name, bankabm.compare, scenario, regimes)


def net_costs(label: str, results: Results, **weights: float) -> list[str]:
    """With other weights than the estimated ones, if any are given."""
    cost, usual = metric(results, "net_cost"), results.facts["market"]
    for weight, value in weights.items():
        cost = cost + (value - usual[weight]) * metric(
            results, {"crisis_cost": "systemic_change", "loss_spillover": "holes_change"}[weight]
        )
    cells = [f"**{BP * value:.1f}**" if value == cost.min() else f"{BP * value:.1f}" for value in cost]
    return [label, *cells]


def supervision_curve(key: str, low: float, high: float) -> str:
    """The first round of `optimise`, and its winner."""
    usual, rows = Scenario().set(peer_groups=12), []
    shown = [f"{key}={value:g}" for value in np.linspace(low, high, 5).round(6)]
    for label, scenario, weights in (
        ("net cost, basis points", usual, {}),
        ("with audits at half the cost", usual, {"audits": usual.estimated()["audit_cost"] / 2}),
        ("with `crisis_decay` halved", usual.set(crisis_decay=usual.estimated()["crisis_decay"] / 2), {}),
    ):
        if key == "audit_rate" or not weights:
            results = kept(f"{key}, {len(rows)}", bankabm.optimise, scenario, {key: Between(low, high)}, weights)
            rows.append(
                [*row(label, BP * metric(results, "net_cost")[shown], ".1f"), f"{results.facts['best'][key]:.3g}"]
            )
    return markdown([f"`{key}`", *(label.partition("=")[2] for label in shown), "best"], rows)


@study
def audit_curve() -> str:
    return supervision_curve("audit_rate", 0, 2)


@study
def closure_curve() -> str:
    return supervision_curve("closure_threshold", -0.12, 0.04)


def held_against_cost(results: Results) -> list[list[str]]:
    return [
        row("Tier 1 held, over risk-weighted assets", metric(results, "tier1_ratio"), ".1%"),
        row("share of crises that turn systemic", metric(results, "systemic_chance"), ".0%"),
        row("loan rates, basis points", BP * metric(results, "loan_spread"), ".1f"),
        net_costs("net cost, basis points", results),
        net_costs("with `crisis_cost` at 0.12", results, crisis_cost=0.12),
        net_costs("at 0.72", results, crisis_cost=0.72),
    ]


@study
def capital_then() -> str:
    """The banks of 2007 start in calm, as if long used to each rule."""
    regimes = {f"{ratio:.0%}": {"preset": "basel1", "risk_based": ratio} for ratio in (0.08, 0.12, 0.15, 0.19, 0.25)}
    central, deeper = (
        curve(
            f"capital then, {depth}",
            banks_of(2007, estimates={"deep_depth": depth}, start="barrier", **ROUGH)
            .calibrated()
            .set(opening_state="calm"),
            regimes,
        )
        for depth in (2.0, 3.0)
    )
    rows = [*held_against_cost(central), net_costs("at 0.36, with a deep crisis of depth 3", deeper)]
    return markdown(["banks of 2007: required total capital", *regimes], rows)


@study
def capital_now() -> str:
    regimes = {"today's rules": {}} | {
        f"{ratio:.0%}": {"risk_based": ratio, "alternative_leverage": "off"} for ratio in (0.16, 0.2, 0.25)
    }
    rows = held_against_cost(curve("capital now", Scenario().set(**ROUGH), regimes))
    return markdown(["built-in banks: required total capital", *regimes], rows)


@study
def macroprudential() -> str:
    """Each rule is tried at one or two strengths, and read off at the cost to borrowers of the limit."""
    tried = {
        "`boom_buffer`": ("boom_buffer", (0.02, 0.04), lambda size: size),
        "capital for each unit of risky loans, in `limits`": ("limits", (1.0,), lambda size: [{"risky": size}]),
        "`risk_based`, for good": ("risk_based", (0.09, 0.1), lambda size: size),
    }
    regimes = {"basel1": {}} | {
        f"{key} {size}": {key: value(size)} for key, sizes, value in tried.values() for size in sizes
    }
    results = curve("macroprudential", banks_of(2001, **ROUGH), regimes)
    spread = metric(results, "loan_spread")
    common = min(spread[f"{key} {sizes[-1]}"] for key, sizes, _ in tried.values())
    rows = []
    for label, (key, sizes, _) in tried.items():
        arms = ["basel1", *(f"{key} {size}" for size in sizes)]
        today = 0.08 if key == "risk_based" else 0.0
        size = np.interp(common, spread[arms], [today, *sizes])
        changes = [
            np.interp(common, spread[arms], scale * metric(results, name, "difference")[arms].fillna(0))
            for name, scale in (("default_rate", BP), ("systemic_rate", 100), ("net_cost", BP))
        ]
        rows.append([label, f"{size:.2g}", *map(format, changes, ("+.1f", "+.2f", "+.1f"))])
    head = ["its size", "failures per 10,000", "systemic crises a century", "net cost"]
    return markdown([f"at {BP * common:.1f} basis points on loan rates", *head], rows)


@study
def then_and_now() -> str:
    """The banks of 2025, given the capital or the loans that banks of the same rank had in 2001."""
    now, then = read_banks(runs.data / "2025Q4.csv").table, read_banks(runs.data / "panel.parquet", date="2001Q4").table

    def as_then(column: str) -> pd.Series:
        """Separately for small and large banks."""
        moved = now[column].copy()
        for low, high in ((0, 1e7), (1e7, np.inf)):
            ours, theirs = (banks[banks["assets"].between(low, high)] for banks in (now, then))
            ranks = (ours[column] / ours["assets"]).rank(pct=True).dropna()
            moved[ranks.index] = (theirs[column] / theirs["assets"]).quantile(ranks).to_numpy() * ours["assets"][
                ranks.index
            ]
        return moved

    def long_run(name: str, banks: pd.DataFrame, preset: str) -> Results:
        group = {"file": banks.drop(columns="code"), "unit": "thousand dollars", "calibration_regime": preset, **ROUGH}
        return kept(name, bankabm.run, Scenario(banks=[group], replications=256))

    thin = now.assign(tier1=as_then("tier1"))
    found = {
        "2025, under `us-2025`": long_run("2025-long", now, "us-2025"),
        "with the capital and rules of 2001": long_run("2025-capital", thin, "basel1"),
        "and its construction loans": long_run(
            "2025-loans", thin.assign(construction_loans=as_then("construction_loans")), "basel1"
        ),
        "2001, under `basel1`": long_run_of_2001(),
    }
    scales = {"default_rate": BP, "loss_rate": BP, "systemic_rate": 100}
    rows = [
        row(name, [scale * metric(results, one).iloc[0] for one, scale in scales.items()], ".1f")
        for name, results in found.items()
    ]
    return markdown(
        ["banks", "failures per 10,000", "the fund's loss, basis points", "systemic crises a century"], rows
    )


@study
def fund() -> str:
    rows, levels = [], (0.95, 0.99)
    for name, scenario in {
        "banks of 2001": banks_of(2001),
        "built-in banks": Scenario(),
        "with a limit of $1 million": Scenario().set(insurance_limit=1e6),
        "with no limit": Scenario().set(insurance_limit="unlimited"),
    }.items():
        scenario = scenario.set(years=10, replications=1024, fund_rules=False, loans="fixed")
        tried = kept(f"fund, {name}", bankabm.run, scenario).replications
        insured = tried["opening_insured_deposits"].iloc[0]
        rows.append(
            [name, f"{insured / 1e9:.1f}", *row("", tried["fund_needed"].quantile(levels) / insured, ".1%")[1:]]
        )
    return markdown(
        [
            "fund that lasts ten years, over insured deposits",
            "those, $ trillion",
            *(f"in {level:.0%} of runs" for level in levels),
        ],
        rows,
    )


@study
def limit_in_2023() -> str:
    found = {
        "$250,000": of_2023(),
        "$1 million": of_2023(insurance_limit=1e6),
        "no limit": of_2023(insurance_limit="unlimited"),
    }
    banks = {"Silicon Valley Bank": 24735, "First Republic": 59017, "Signature": 57053}
    chances = [results.bank_summary.set_index("bank_id")["failure_probability"] for results in found.values()]
    rows = [
        row(f"chance that {name} fails", [chance[cert] for chance in chances], ".0%") for name, cert in banks.items()
    ]
    rows += [
        row("failures of all banks", [results.replications["failures"].mean() for results in found.values()], ".0f"),
        row(
            "the fund's loss, $ billion",
            [results.replications["insurer_loss"].mean() / 1e6 for results in found.values()],
            ".1f",
        ),
    ]
    return markdown(["insurance limit", *found], rows)


@study
def rules_of_2026() -> str:
    results = kept("2026", bankabm.compare, None, ["us-2025", "us-2026"])
    rows = [
        row(f"capital over assets, {label}", metric(results, f"capital_{size}"), ".2%")
        for size, label in (("community", "below $1 billion"), ("large", "above $100 billion"))
    ]
    return markdown(["", "`us-2025`", "`us-2026`"], [*rows, outcomes(results)[-1]])
