import re
import socket
import subprocess

import pytest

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


def test_a_user_steps_strikes_changes_rules_plays_and_resets(address, tmp_path):
    assert address.startswith("http://127.0.0.1:")
    with chromium_page() as page:
        page.set_default_timeout(120_000)

        def sees(text):
            page.get_by_text(text).first.wait_for()

        def press(name):
            page.get_by_role("button", name=name, exact=True).click()

        def redrawn(chart, before):
            page.wait_for_function(
                "([n, old]) => document.querySelectorAll('img.widget-image')[n]?.src != old", arg=[chart, before]
            )

        page.goto(address)
        sees("Year 0, calm")
        charts = page.locator("img.widget-image")
        policy, history = charts.nth(0).get_attribute("src"), charts.nth(1).get_attribute("src")
        press("Strike a shock")
        sees("A shock strikes in the next step")
        press("Step")
        sees("Year 0.25, in crisis")
        redrawn(1, history)

        page.locator(".v-select__selection").click()
        page.get_by_role("option", name="high-equity").click()
        sees("Leverage ratio: 20.0%")
        redrawn(0, policy)
        page.locator(".v-input", has_text="Liquid reserves").get_by_role("slider").press("ArrowRight")
        sees("Liquid reserves: 11.0%")
        sees("Banks follow these rules")

        press("▶")
        sees(re.compile(r"Year [1-9]"))
        press("❚❚")
        page.screenshot(path=tmp_path / "dashboard.png")
        press("Reset")
        sees("Year 0, calm")
        sees("Liquid reserves: 11.0%")
