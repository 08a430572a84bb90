import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from abm import BankingModel
from bankabm.cli import main
from scenarios import Scenario

COMMAND = str(Path(sys.executable).with_name("bankabm"))


def small(**changes):
    return Scenario(years=5, replications=6, banks=[{"count": 60}]).set(**changes)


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
