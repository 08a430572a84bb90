"""The live dashboard, built on Solara and Mesa's controller."""

import importlib.util
import os
import socket
import threading
import warnings
import webbrowser

from policies.errors import InputError, Routine
from scenarios.results.terminal import show_notes
from scenarios.spec.scenario import Scenario

HOST = "127.0.0.1"
served: list[Scenario] = []  # Solara imports the page by name, so the scenario waits for it here


def serve(scenario: Scenario, port: int, browser: bool) -> None:
    """Serve the page on localhost until Ctrl-C."""
    if not all(map(importlib.util.find_spec, ("solara", "altair", "uvicorn"))):
        raise InputError('the dashboard needs the extra `app`: in the project\'s folder, run  pip install ".[app]"')
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}. Choose another with --port") from None
    with listener:
        scenario.validate_in_full()
        served.append(scenario.calibrated())
        show_notes(note for note in served[-1].prepare().notes if not isinstance(note, Routine))
        os.environ |= {
            "SOLARA_APP": f"{__name__}.page",
            "SOLARA_MODE": "production",
            "SOLARA_THEME_SHOW_BANNER": "false",
            "SOLARA_THEME_VARIANT": "light",
            "SOLARA_THEME_LOADER": "plain",
            "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
        }
        # Solara's advice on cookies and on Mesa's own components is nothing that a user can act on.
        warnings.filterwarnings("ignore", module=r"solara\.")
        import uvicorn
        from solara.server.starlette import app

        address = f"http://{HOST}:{port}"
        print(f"The dashboard is at {address} (Ctrl-C stops it)", flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
