"""The dashboard's page. Rules take effect in the running model, and Reset starts afresh under them."""

import threading
import time
from collections.abc import Callable
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization import SolaraViz
from mesa.visualization.utils import force_update, update_counter

from abm import BankingModel
from policies.errors import ConvergenceError, InputError
from regulators.regime import PRESETS, Regime
from scenarios.dashboard import served, views
from scenarios.scenario import Scenario

_OWN = "the scenario's own"
_SETTLE_SECONDS = 0.3  # so that a drag is solved once, where it ends
# rule: (label, lowest, highest, step)
_SLIDERS = {
    "risk_based": ("Risk-based capital", 0.0, 0.25, 0.005),
    "leverage": ("Leverage ratio", 0.0, 0.25, 0.005),
    "reserves": ("Liquid reserves", 0.0, 0.6, 0.01),
    "audit_rate": ("Audits a year", 0.0, 6.0, 0.25),
    "closure_threshold": ("Closure threshold", -0.15, 0.05, 0.005),
}


def _model_class(scenario: Scenario) -> Any:
    """SolaraViz resets a model by calling its class, so each browser tab gets a class that knows its rules."""

    class LiveModel(BankingModel):
        rules = scenario.regime

        def __init__(self) -> None:
            self.busy = threading.RLock()  # Play steps on one thread while rules are solved on another
            super().__init__(scenario.replace(regime=self.rules))

        def step(self) -> None:
            with self.busy:
                super().step()

    return LiveModel


@solara.component
def Rules(model: Any) -> None:
    preset, wanted = solara.use_reactive(_OWN), solara.use_reactive(type(model).rules.given())
    severity, struck = solara.use_reactive(1.0), solara.use_reactive(-1)
    update_counter.get()

    def choose(name: str) -> None:
        wanted.value = served[-1].regime.given() if name == _OWN else {"preset": name}

    def solve() -> str:
        time.sleep(_SETTLE_SECONDS)
        try:
            regime = Regime(**wanted.value)
            with model.busy:
                if task.is_current() and regime != type(model).rules:
                    model.change_regime(regime)
                    type(model).rules = regime
        except (InputError, ConvergenceError) as error:
            return str(error)
        force_update()
        return ""

    def strike() -> None:
        with model.busy:
            model.strike(severity.value)
            struck.value = model.steps

    task = solara.lab.use_task(solve, dependencies=[wanted.value])
    solara.use_effect(lambda: struck.set(-1), [model])
    shown = Regime(preset=wanted.value.get("preset")).model_dump() | wanted.value
    with solara.Column(gap="0px", style="padding: 0 12px"):
        solara.Select("Preset", [_OWN, *PRESETS], value=preset, on_value=choose, dense=True)
        for rule, (label, lowest, highest, step) in _SLIDERS.items():
            value = shown[rule]
            text = value if isinstance(value, str) else f"{value:g}" if highest > 1 else f"{value:.1%}"
            solara.SliderFloat(
                f"{label}: {text}",
                0.0 if isinstance(value, str) else value,
                lowest,
                highest,
                step,
                thumb_label=False,
                on_value=lambda value, rule=rule: wanted.set(wanted.value | {rule: round(value, 6)}),
            )
        with solara.Row(style="align-items: center"):
            solara.SliderFloat(f"Severity: {severity.value:g}", severity, -3.0, 3.0, 0.5, thumb_label=False)
            solara.Button("Strike a shock", on_click=strike, color="error")
        if task.finished and task.value:
            solara.Error(f"The rules are unchanged: {task.value}", dense=True)
        elif task.pending:
            solara.Text("Banks are re-optimising...")
        else:
            state = "in crisis" if model.economy.crisis[0] else "calm"
            coming = " A shock strikes in the next step." if struck.value == model.steps else ""
            solara.Text(f"Year {model.year:g}, {state}. Banks follow these rules.{coming}")
        for note in model.notes:
            solara.Text(note, style="font-size: 12px; color: grey")


def _fitted(figure: Figure) -> Figure:
    figure.set_size_inches(7.0, 4.4)  # the shape of a cell of Mesa's grid
    return figure


def _chart(make: Callable[[BankingModel], Figure], changes_with: Callable[[Any], Any]) -> Any:
    @solara.component
    def Chart(model: Any) -> None:
        update_counter.get()
        state = [model, model.regime, changes_with(model)]
        figure = solara.use_memo(lambda: _fitted(make(model)), state)
        solara.FigureMatplotlib(figure, dependencies=state, format="png")

    return Chart


_COMPONENTS = [
    Rules,
    _chart(views.policy, lambda model: None),
    _chart(views.history, lambda model: model.steps),
    _chart(views.capital_spread, lambda model: model.steps),
]


@solara.component
def Page() -> None:
    model = solara.use_memo(lambda: _model_class(served[-1])(), [])
    solara.Title("bankabm")
    SolaraViz(model, components=[(component, 0) for component in _COMPONENTS], name=f"bankabm: {served[-1].name}")
