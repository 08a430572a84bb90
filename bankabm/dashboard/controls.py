"""The dashboard's controls. Rules take effect in the running model, and Reset starts afresh under them."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import solara
from mesa.visualization.utils import force_update, update_counter

from abm import BankingModel
from bankabm.dashboard import served
from policies.economy import CRISIS
from policies.errors import ConvergenceError, InputError, Routine
from regulators.regime import PRESETS, Regime
from scenarios.spec.scenario import Scenario

_OWN = "the scenario's own"
_ON_RUNS = (
    "Unless all deposits are promised to be safe, a rise can bring runs on fragile banks: "
    "those that would fail if all uninsured deposits left."
)
_ON_TIERS = (
    "These rules have tiers by size. A slider shows the general rule, and moving it sets that rule for every bank."
)
_ON_ALTERNATIVE = "Some banks may meet a leverage ratio in place of the risk-based one."
_COVERAGE = {
    "all": "all deposits, by promise",
    "discretionary": "all deposits, without a promise",
    "insured": "only insured deposits",
}
_SETTLE_SECONDS = 0.3  # so that a drag is solved once, where it ends


class LiveModel(BankingModel):
    """The model behind one browser tab. Mesa's Reset passes no arguments, so its class keeps the latest scenario."""

    start: Scenario

    def __init__(self) -> None:
        self.busy = threading.RLock()  # Play steps on one thread while rules are solved on another
        super().__init__(self.start)

    def step(self) -> None:
        with self.busy:
            super().step()

    def change_regime(self, regime: Regime) -> None:
        super().change_regime(regime)
        type(self).start = self.start.replace(regime=regime)


def live_model(scenario: Scenario) -> LiveModel:
    class OfThisTab(LiveModel):
        start = scenario

    return OfThisTab()


class Scale(NamedTuple):
    label: str  # with a place for the value
    lowest: float
    highest: float
    step: float


_RULES = {
    "risk_based": Scale("Risk-based capital ratio: {:.1%}", 0.0, 0.25, 0.005),
    "leverage": Scale("Leverage ratio: {:.1%}", 0.0, 0.25, 0.005),
    "reserves": Scale("Liquid reserves: {:.1%}", 0.0, 0.6, 0.01),
    "audit_rate": Scale("Audits a year: {:g}", 0.0, 6.0, 0.25),
    "closure_threshold": Scale("Capital at which a bank is closed: {:.1%}", -0.15, 0.05, 0.005),
}
_SEVERITY = Scale("Severity, in standard deviations: {:+g}", -3.0, 3.0, 0.5)
_LENGTH = Scale("Length of the crisis, in years: {:g}", 0.5, 6.0, 0.5)
_YIELDS = Scale("Change in yields, in percentage points: {:+g}", -3.0, 8.0, 0.5)


def _slider(scale: Scale, value: float | str, on_value: Callable[[float], object]) -> None:
    """The label stands above, where it has room. A rule that is given in words leaves the slider at zero."""
    in_words = isinstance(value, str)
    text = f"{scale.label.partition('{')[0]}{value}" if in_words else scale.label.format(value)
    with solara.Div(classes=["setting"]):
        solara.Text(text)
        solara.SliderFloat(
            "", 0.0 if in_words else value, *scale[1:], thumb_label=False, on_value=lambda new: on_value(round(new, 6))
        )


@solara.component
def Shocks(model: LiveModel) -> None:
    severity, years, points = solara.use_reactive(1.0), solara.use_reactive(3.5), solara.use_reactive(3.0)
    law = model.settings.law
    depths = {f"{one.depth:.0%} of the usual losses": one.depth for one in law.depths}
    depth = solara.use_reactive(f"{law.states[CRISIS].depth:.0%} of the usual losses")
    pressed = solara.use_reactive((None, 0, ""))  # the model, its step, and the last button
    update_counter.get()

    def button(name: str, act: Callable[[], object], outcome: str, colour: str | None = "error") -> None:
        def press() -> None:
            with model.busy:
                act()
                pressed.value = model, model.steps, name
            force_update()

        solara.Button(name, on_click=press, color=colour, outlined=True, block=True)
        if pressed.value == (model, model.steps, name):
            solara.Text(f"{outcome} in the next step.", classes=["remark"])

    with solara.Div(classes=["panel"]):
        _slider(_SEVERITY, severity.value, severity.set)
        _slider(_LENGTH, years.value, years.set)
        if len(depths) > 1:
            solara.Select("Depth of the crisis", list(depths), value=depth)
        button(
            "Strike a shock", lambda: model.strike(severity.value, years.value, depths[depth.value]), "A shock strikes"
        )
        if law.has_booms:
            button("Start a boom", model.start_boom, "A boom starts", colour=None)
        if model.population.sheets.securities_duration.any():
            _slider(_YIELDS, points.value, points.set)
            move = f"Yields move by {100 * model.system.coming_yield_change:+g} points"
            button("Move yields", lambda: model.move_yields(points.value / 100), move)
            solara.Text(_ON_RUNS, classes=["remark"])


@solara.component
def Rules(model: LiveModel) -> None:
    preset, changes = solara.use_reactive(_OWN), solara.use_reactive({})
    base = served[-1].regime if preset.value == _OWN else Regime(preset=preset.value)
    shown = dict(base) | changes.value
    # A changed preset is an entry of its own, so that choosing the plain one again restores it.
    chosen = f"{preset.value}, changed" if changes.value else preset.value
    names = [_OWN, *PRESETS]

    def choose(name: str) -> None:
        if name in names:
            preset.value, changes.value = name, {}

    def change(rule: str, value: float | str) -> None:
        changes.value = {
            name: new for name, new in (changes.value | {rule: value}).items() if new != getattr(base, name)
        }

    def solve() -> str:
        time.sleep(_SETTLE_SECONDS)
        try:
            regime = base.replace(**changes.value)
            with model.busy:
                if task.is_current() and regime != model.start.regime:
                    model.change_regime(regime)
        except (InputError, ConvergenceError) as error:
            return str(error)
        force_update()
        return ""

    task = solara.lab.use_task(solve, dependencies=[model, preset.value, changes.value])
    with solara.Div(classes=["panel"]):
        solara.Select("Rules", [*dict.fromkeys([*names, chosen])], value=chosen, on_value=choose)
        for rule, scale in _RULES.items():
            _slider(scale, shown[rule], lambda value, rule=rule: change(rule, value))  # type: ignore[misc]
        solara.Select(
            "The fund covers",
            list(_COVERAGE.values()),
            value=_COVERAGE[shown["coverage"]],
            on_value=lambda text: change("coverage", next(key for key in _COVERAGE if _COVERAGE[key] == text)),
        )
        if base.tiers:
            solara.Text(_ON_TIERS, classes=["remark"])
        if base.alternative_leverage or any(tier.rules.get("alternative_leverage") for tier in base.tiers):
            solara.Text(_ON_ALTERNATIVE, classes=["remark"])
        if task.finished and task.value:
            solara.Error(f"The rules are unchanged: {task.value}", dense=True)
        else:
            solara.Text("Banks are re-optimising..." if task.pending else "Banks follow these rules.")
        for note in model.notes:
            if not isinstance(note, Routine):
                solara.Text(note, classes=["remark"])
