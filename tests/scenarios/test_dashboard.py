import re
import socket
import subprocess

import pytest

from abm import BankingModel
from abm.kinds import KINDS
from bankabm.dashboard import views
from scenarios import Scenario
from tests.browser import chromium_page
from tests.helpers import COMMAND


@pytest.fixture
def address(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    words = [COMMAND, "app", "--port", str(port), "--no-browser", "--set=random_shocks=false"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.kill()


def test_a_user_steps_strikes_changes_rules_plays_and_resets(address):
    assert address.startswith("http://127.0.0.1:")
    with chromium_page() as page:
        page.set_default_timeout(120_000)

        def sees(text):
            page.get_by_text(text).first.wait_for()

        def press(name):
            page.get_by_role("button", name=name, exact=True).click()

        def choose(menu, entry):
            page.locator(".v-select", has_text=menu).click()
            page.get_by_role("option", name=entry, exact=True).click()

        def redrawn(chart, before):
            page.wait_for_function(
                "([n, old]) => document.querySelectorAll('img.widget-image')[n]?.src != old", arg=[chart, before]
            )

        page.goto(address)
        sees("Year 0, calm")
        sees("2,000 community banks")
        sees(re.compile(r"^0 basis points"))
        for leftover in ("Page 0", "Model Parameters", "runs on Solara"):
            assert not page.get_by_text(leftover).first.is_visible()
        charts = page.locator("img.widget-image")
        history = charts.first.get_attribute("src")
        press("Start a boom")
        sees("A boom starts in the next step")
        press("Step")
        sees("Year 0.25, in a boom")
        choose("Depth of the crisis", "200% of the usual losses")
        press("Strike a shock")
        sees("A shock strikes in the next step")
        press("Step")
        sees("Year 0.5, in a crisis of depth 2")
        redrawn(0, history)

        sees(re.compile(r"^0% of capital"))
        press("Move yields")
        sees("Yields move by +3 points in the next step")
        press("Step")
        sees(re.compile(r"^[1-9]\d*% of capital"))

        policy = charts.nth(6).get_attribute("src")  # there now that yields have a chart
        choose("Rules", "us-high-equity")
        sees("Leverage ratio: 20.0%")
        sees(re.compile(r"^[1-9]\d* basis points"))
        redrawn(6, policy)
        audits = page.locator(".setting", has_text="Audits a year").get_by_role("slider")
        audits.press("ArrowRight")
        sees("Audits a year: 1.25")
        sees("us-high-equity, changed")
        choose("Rules", "us-high-equity")
        sees(re.compile("Audits a year: 1$"))
        sees("all deposits, without a promise")
        sees("These rules have tiers by size")
        choose("The fund covers", "only insured deposits")
        sees("us-high-equity, changed")
        sees("Banks follow these rules")

        press("▶")
        sees(re.compile(r"Year [1-9]"))
        press("❚❚")
        press("Reset")
        sees("Year 0, calm")
        sees("us-high-equity, changed")
        sees(re.compile(r"^[1-9]\d* basis points"))

        page.set_viewport_size({"width": 360, "height": 800})
        assert page.evaluate(
            "[...document.querySelectorAll('.panel')].every(p => p.getBoundingClientRect().right <= 360)"
        )
        in_order = (charts.first, page.locator(".headlines"), charts.last, page.locator(".setting").first)
        tops = [part.bounding_box()["y"] for part in in_order]
        assert tops == sorted(tops)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_bank_has_its_headlines_and_charts(kind):
    model = BankingModel(Scenario(years=1, banks=[{"kind": kind, "count": 5}]))
    model.run_model()
    figures = {title: figure for title, (figure, _) in views.headlines(model).items()}
    assert figures["Failures"] == str(model.tables()["system"]["failures"].sum())
    assert figures["Loan spread"] == "fixed"
    charts = views.course(model) + views.policy(model)
    assert len({views.image(chart) for chart in charts}) == len(charts) >= 5
    assert "Yields and runs" not in [chart.axes[0].get_title("left") for chart in charts]
