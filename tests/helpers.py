import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from abm import BankingModel
from bankabm.cli import main
from scenarios import Scenario

COMMAND = str(Path(sys.executable).with_name("bankabm"))
ESTIMATES = tomllib.loads(Path(__file__).with_name("estimates.toml").read_text())
# A quick cycle through five states, so that short runs see all of them.
CYCLE = {
    "shock_rate": 0.1,
    "recovery_rate": 0.5,
    "boom_rate": 0.3,
    "boom_end_rate": 0.2,
    "boom_shock_rate": 0.3,
    "boom_demand": 2.0,
    "boom_margin": 0.01,
    "depths": [{"depth": 0.5, "chance": 0.3}, {"depth": 1, "chance": 0.5}, {"depth": 2, "chance": 0.2}],
}
TWO_STATES = {"boom_rate": 0.0, "boom_end_rate": 0.0, "depths": [{"depth": 1, "chance": 1}]}


def small(**changes):
    return Scenario(years=5, replications=6, banks=[{"count": 60}]).set(**changes)


def fitted(**changes):
    """Banks that are fitted with the tests' own estimates: `like` one, or from a `file`."""
    source = {"file": changes.pop("file")} if "file" in changes else {"count": 60, "like": changes.pop("like")}
    return Scenario(years=5, replications=6, banks=[source | {"estimates": ESTIMATES}]).set(**changes)


def coarse(scenario, count):
    """The scenario fitted with few peer groups, which is quick."""
    return scenario.set(peer_groups=count).calibrated()


def finished(scenario, replications=None, **options):
    model = BankingModel(scenario, range(scenario.replications) if replications is None else replications, **options)
    model.run_model()
    return model


def tables(scenario, **options):
    return finished(scenario, **options).tables()


def call(capsys, *words):
    """The command, in this process: its exit code, output and errors."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", ["bankabm", *map(str, words)])
        main()
    return stop.value.code, *capsys.readouterr()


def command(*words, **options):
    """The command, in a process of its own."""
    return subprocess.run([COMMAND, *map(str, words)], capture_output=True, text=True, check=False, **options)


def bank_file(path, rows):
    """Rows of id, assets, equity, loans."""
    lines = ["id,name,date,assets,equity,loans", *(f"{r[0]},Bank {r[0]},2007-12-31,{r[1]},{r[2]},{r[3]}" for r in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path


def within_errors(samples, expected, errors=4):
    samples = np.asarray(samples, float)
    return abs(samples.mean() - expected) <= errors * samples.std(ddof=1) / np.sqrt(samples.size)
