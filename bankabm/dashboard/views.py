"""What the dashboard shows of a running model."""

import dataclasses

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm import BankingModel
from abm.ledger import categories
from policies.curves import Panel
from policies.numerics.gaussian import Floats
from policies.numerics.records import Records
from regulators.terms import CATEGORIES, Standing
from scenarios.results.figures import PERCENT, draw, grid, label, render
from scenarios.spec.scenario import Scenario

_CATEGORY_COLOURS = ("#0072b2", "#56b4e9", "#e69f00", "#d55e00", "#000000")
ON_LOANS = (
    "The policy for loans shows what a bank would lend next, at each level of capital. Capital rules give it steps, "
    "and may give it a spike.",
    "A bank near the line for being well capitalised cuts its loans, to be on the right side of it at the next audit. "
    "With less capital the line is out of reach, so it lends again. With less still, the risk-based minimum forces it "
    "to cut. The spike lies between those two cuts.",
)


def description(scenario: Scenario, model: BankingModel) -> str:
    sorts = dict.fromkeys(banks.like or banks.kind for banks in scenario.banks)
    steps = scenario.steps_per_year
    return f"{len(model.population):,} {' and '.join(sorts)} banks, in {steps} step{'s' * (steps > 1)} a year."


def headlines(model: BankingModel) -> dict[str, tuple[str, str]]:
    """By title: a figure, and a remark."""
    steps = _steps(model)
    state = model.settings.law.states[model.economy.state[0]].name
    now = f"Year {model.year:g}, {'calm' if state == 'calm' else f'in a {state}'}"
    fund, unrealised = steps["reserve_ratio"][-1], _share(steps, "securities_loss", "capital")[-1]
    spread = f"{1e4 * model.loan_spread:z.0f} basis points", "from these rules, in the long run"
    return {
        "The economy": (now, f"of {model.settings.years:g} years"),
        "Failures": (f"{steps['failures'].sum():,}", "since the start"),
        "The fund": ("none" if np.isnan(fund) else f"{fund:z.2%}", "of insured deposits"),
        "Unrealised losses": (f"{unrealised:z.0%} of capital", "on securities"),
        "Loan spread": spread if model.setup.usual_regime else ("fixed", "there is no loan market"),
    }


def course(model: BankingModel) -> list[Figure]:
    """The run so far, and banks' capital now."""
    steps = _steps(model)
    years = model.dt * np.arange(steps.size)

    states = pd.DataFrame(
        {"start": years[:-1], "end": years[1:], "boom": steps["boom"][1:], "depth": steps["depth"][1:]}
    )

    def over_time(title: str, y_label: str, lines: dict[str, Floats], percent: bool = True) -> Figure:
        panel = Panel(title=title, x_label="year", y_label=y_label, x=years, lines=lines, y_percent=percent)
        figure = draw([panel], states=states)
        (axes,) = figure.axes
        axes.set_xlim(0, max(years[-1], 5))
        axes.update_datalim([(0, 0), (0, 0.01 if percent else 5)])  # so that a flat line has a sensible scale
        axes.autoscale(axis="y")
        return figure

    troubled = {"failures in the step": steps["failures"], "problem banks": steps["problem_banks"]}
    risky = {"": _share(steps, "risky_loans", "assets")}
    funding = {
        "unrealised losses": _share(steps, "securities_loss", "assets"),
        "withdrawn in runs": _share(steps, "withdrawn", "assets"),
    }
    return [
        over_time("Troubled banks", "banks", troubled, percent=False),
        over_time("The deposit insurer's fund", "share of insured deposits", {"": steps["reserve_ratio"]}),
        *[
            over_time(title, "share of all banks' assets", lines)
            for title, lines in {"Risky loans": risky, "Yields and runs": funding}.items()
            if np.any(list(lines.values()))
        ],
        _capital(model),
    ]


def policy(model: BankingModel) -> list[Figure]:
    """The policy that most banks of the first group follow."""
    cohort = model.cohorts[0]
    commonest = np.bincount(model.population.peer[cohort.columns]).argmax()
    panels = cohort.solved[commonest].policy.panels()
    figures = []
    for panel in panels[1:4:2] if len(panels) > 3 else panels[:2]:
        title = f"Banks' policy: {panel.title[:1].lower()}{panel.title[1:]}"
        figures.append(draw([dataclasses.replace(panel, title=title)]))
        figures[-1].axes[0].locator_params(axis="x", nbins=5)
    return figures


def image(figure: Figure) -> bytes:
    """Every chart has the same margins, with room for a legend below. That is quicker than measuring its text."""
    figure.set_layout_engine(None)
    figure.set_size_inches(4.4, 4.5)
    figure.set_dpi(140)
    figure.subplots_adjust(left=0.18, right=0.96, bottom=0.29, top=0.89)
    return render(figure)


def _capital(model: BankingModel) -> Figure:
    books = model.books
    is_open = np.nonzero(books.standing == Standing.OPEN)
    ratios = books.capital[is_open] / books.assets[is_open]
    category = categories(books, model.system.profiles, is_open)
    figure, (axes,) = grid(1)
    # A few trust banks are nearly all capital. They are counted at the edge, so that the rest can be seen.
    least, most = np.quantile(ratios, [0, 0.99]) if ratios.size else (0, 0)
    edges = np.linspace(min(least, 0), max(1.1 * most, 0.1), 51)
    for number, (name, colour) in enumerate(zip(CATEGORIES, _CATEGORY_COLOURS, strict=True)):
        part = np.clip(ratios[category >= number], edges[0], edges[-1])  # the worse ones are drawn over it
        counted = f"{name.replace('_', ' ')}: {(category == number).sum():,}"
        axes.stairs(np.histogram(part, edges)[0], edges, fill=True, color=colour, label=counted)
    axes.set_yscale("symlog", linthresh=1, linscale=0.3)  # the few weak banks are the ones to see
    axes.set_ylim(0, max(ratios.size, 10))
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(PERCENT)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    label(axes, "Banks by their capital now", "true capital / assets", "banks, on a log scale")
    figure.legend(loc="lower center", fontsize=9, labelspacing=0.2, borderaxespad=0, frameon=False)
    return figure


def _steps(model: BankingModel) -> Records:
    """The opening, and then each step."""
    opening = model.recorder.opening.copy()
    opening["reserve_ratio"] = model.insurer.opening_fund / np.maximum(opening["insured_deposits"], 1e-100)
    return np.concatenate([opening, model.recorder.history()[0]])


def _share(steps: Records, part: str, whole: str) -> Floats:
    return np.divide(steps[part], steps[whole], out=np.zeros(steps.size), where=steps[whole] > 0)
