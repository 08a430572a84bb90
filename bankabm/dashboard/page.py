"""The dashboard's page: the controls, the headline figures and the charts."""

from collections.abc import Callable
from pathlib import Path

import solara
from matplotlib.figure import Figure
from mesa.visualization.solara_viz import ModelController
from mesa.visualization.utils import update_counter

from abm import BankingModel
from bankabm.dashboard import served, views
from bankabm.dashboard.controls import LiveModel, Rules, Shocks, live_model

# Mesa's controller fails on its own plain defaults.
_PACE = {
    "play_interval": solara.reactive(100),
    "render_interval": solara.reactive(1),
    "use_threads": solara.reactive(False),
}
_STYLE = Path(__file__).with_name("page.css").read_text("utf-8")


@solara.component
def Headlines(model: LiveModel) -> None:
    update_counter.get()
    with model.busy:
        headlines = views.headlines(model)
    with solara.Div(classes=["headlines"]):
        for title, (figure, remark) in headlines.items():
            with solara.Div(classes=["panel"]):
                solara.Text(title)
                solara.Text(figure, classes=["figure"])
                solara.Text(remark, classes=["remark"])


@solara.component
def Charts(model: LiveModel, draw: Callable[[BankingModel], list[Figure]], every_step: bool) -> None:
    update_counter.get()

    def images() -> list[bytes]:
        with model.busy:
            figures = draw(model)
        return list(map(views.image, figures))

    for image in solara.use_memo(images, [model, model.regime, every_step and model.steps]):
        solara.Image(image, classes=["panel"])


@solara.component
def Page() -> None:
    scenario = served[-1]
    model = solara.use_reactive(solara.use_memo(lambda: live_model(scenario), []))
    solara.Title(f"bankabm: {scenario.name}")
    solara.Style(_STYLE)
    with solara.Div(classes=["dashboard"]):
        with solara.Div(classes=["controls"]):
            with solara.Div(classes=["panel"]):
                solara.Text(f"bankabm: {scenario.name}", classes=["figure"])
                solara.Text(views.description(scenario, model.value), classes=["remark"])
                ModelController(model, **_PACE)
            Shocks(model.value)
            Rules(model.value)
        with solara.Div(classes=["results"]):
            Headlines(model.value)
            with solara.Div(classes=["charts"]):
                Charts(model.value, views.course, every_step=True)
                Charts(model.value, views.policy, every_step=False)
                if model.value.population.groups[0].kind.fits_data:
                    with solara.Div(), solara.Div(classes=["panel"]):  # the grid ignores the outer box
                        for paragraph in views.ON_LOANS:
                            solara.Text(paragraph, classes=["remark"])


@solara.component
def Layout(children: list[solara.Element]) -> None:
    """Solara looks for this name. Without it, the page gets a bar and a drawer."""
    solara.Div(children=children)
