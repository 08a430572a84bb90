import importlib.util
import json
import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer

import scenarios
from abm.kinds import KINDS
from bankabm.cli import app
from bankabm.cli.options import listed
from regulators.regime import PRESETS
from scenarios.results.page import Table
from scenarios.results.terminal import show_table, wrapped
from scenarios.spec.files import BUNDLED
from tests.helpers import bank_file, call, command

SCRIPTS = Path(scenarios.__file__).parent / "scripts"
QUICK = ("--set=count=30", "--set=years=3", "--set=replications=4")


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_every_commands_help_has_an_example(name, capsys):
    code, out, _ = call(capsys, name, "--help")
    assert (code, f"Example: bankabm {name} " in out) == (0, True)


def test_help_loads_none_of_the_heavy_libraries():
    program = "import sys, bankabm.cli; print(sorted({'mesa', 'numba', 'pandas', 'numpy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.parametrize("kind", KINDS)
def test_solve_prints_one_flat_object_and_draws(kind, capsys, tmp_path):
    code, out, _ = call(capsys, "solve", kind, "--json", "--plot", tmp_path / "policy.png")
    assert code == 0
    assert json.loads(out) == KINDS[kind].solver.solve(KINDS[kind].Problem()).results()
    assert (tmp_path / "policy.png").read_bytes().startswith(b"\x89PNG")


def test_solve_takes_a_preset(capsys):
    assert json.loads(call(capsys, "solve", "commercial", "--json", "--set=preset=high-equity")[1])["barrier"] >= 0.2


def test_coverage_is_checked_but_leaves_a_solved_bank_alone(capsys):
    plain = call(capsys, "solve", "commercial", "--json")[1]
    assert json.loads(call(capsys, "solve", "commercial", "--json", "--set=coverage=insured")[1]) == json.loads(plain)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "--set", "yeers=3"], "Did you mean 'years'"),
        (["run", "--set", "years"], "NAME=VALUE"),
        (["solve", "commercial", "--set", "coverage=some"], "coverage = 'some'"),
        (["run", "--set", "leverage=nan"], "leverage = nan"),
        (["run", "--banks", "absent.csv"], "absent.csv"),
        (["run", "crisis-2009"], "Did you mean 'crisis-2008'"),
        (["run", "--resume"], "needs --out"),
        (["run", "--threads", "0"], "threads = 0"),
        (["compare", "--regime", "basel3"], "from 2 to 50 regimes"),
        (["compare", "--regime", "basel3", "--regime", "basel3"], "two regimes are named"),
        (["sweep", "--vary", "leverage=0.1:0.2"], "LOW:HIGH:COUNT"),
        (["optimise", "--vary", "leverage=4%:9%"], "leverage=4%:9% must be a list such as 1,2,4, LOW:HIGH, or"),
        (["optimise", "--vary", "noise=0:1"], "unknown rule"),
        (["optimise", "--vary", "leverage=0:5"], "leverage = 5"),
        (["optimise", "--vary", "leverage=0:0.2", "--weight", "loans=1"], "unknown key 'loans'"),
        (["fund", "--confidence", "99"], "as in 0.99"),
        (["solve", "risky"], "Did you mean 'risk'"),
        (["solve", "risk", "--plot", "x.docx"], "must end in"),
        (["replicate", "commercial"], "unknown published model"),
        (["report", "."], "not a folder of results"),
    ],
)
def test_bad_input_exits_with_2_and_one_message_before_any_work(words, message, capsys, elsewhere):
    code, out, errors = call(capsys, *words)
    assert (code, out, len(errors.splitlines())) == (2, "", 1)
    assert message in errors
    assert not list(elsewhere.iterdir())


def test_windows_paths_can_be_varied():
    assert listed("path", r"C:\mild.csv,D:/severe.csv") == [r"C:\mild.csv", "D:/severe.csv"]


def test_list_names_everything(capsys):
    out = call(capsys, "list")[1]
    assert all(name in out for name in (*KINDS, *PRESETS, *BUNDLED))
    assert "countercyclical_buffer" in call(capsys, "list", "keys")[1]


def test_init_then_run_in_a_folder_with_its_own_scenarios_package(elsewhere):
    (elsewhere / "scenarios").mkdir()
    (elsewhere / "scenarios" / "__init__.py").write_text("raise SystemExit('the wrong scenarios')")
    assert command("init", "scenarios/mine.toml").returncode == 0
    done = command("run", "scenarios/mine.toml", *QUICK)
    assert done.returncode == 0, done.stderr
    assert "Default rate" in done.stdout
    assert Path(done.stdout.splitlines()[-1].removeprefix("Report: ")).exists()


def test_a_rule_set_on_the_command_line_holds_under_every_regime(capsys, tmp_path):
    code, _, _ = call(
        capsys, "compare", "--regime=basel1", "--regime=basel3", "--set=opening_fund=5", *QUICK, "--out", tmp_path
    )
    first_steps = pd.read_parquet(tmp_path / "system.parquet").query("step == 1")
    assert (code, set(first_steps["fund"].round())) == (0, {5})


def test_replicate_writes_one_table(capsys, tmp_path):
    code, out, _ = call(capsys, "replicate", "closure", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "replication.csv")
    assert (code, f"closure: {table['reproduces'].sum()} of {len(table)} reproduce" in out) == (0, True)
    assert table["evidence"][~table["reproduces"]].notna().all()
    assert len(list(tmp_path.glob("closure-*.png"))) >= 5


def test_verify_fails_when_simulation_and_theory_part(capsys, monkeypatch):
    words = ("verify", "capital", "--set=replications=50")
    assert call(capsys, *words)[0] == 0
    theory = KINDS["capital"].theory
    monkeypatch.setattr(KINDS["capital"], "theory", lambda *arguments: theory(*arguments)._replace(default_rate=0.02))
    code, out, _ = call(capsys, *words)
    assert (code, "2 of 3 agree" in out, "capital, at 4 steps a year" in out) == (1, True, True)


def test_without_the_extra_the_dashboard_says_how_to_install_it(capsys, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "solara" else find_spec(name))
    code, _, errors = call(capsys, "app")
    assert (code, 'pip install ".[app]"' in errors) == (2, True)


def test_the_scripts_run(elsewhere, monkeypatch, capsys):
    compared = runpy.run_path(SCRIPTS / "compare_regimes.py")
    assert compared["changes"]["difference_high"]["default_rate"] < 0
    assert runpy.run_path(SCRIPTS / "sweep_rules.py")["default_rates"].shape[0] == 8
    monkeypatch.setattr(sys, "argv", ["", str(compared["results"].folder)])
    losses = runpy.run_path(SCRIPTS / "analyse_parquet.py")["losses"]
    assert losses["13%"].mean() == pytest.approx(compared["changes"]["value"]["insurer_loss"])


def test_names_survive_an_ascii_locale(elsewhere):
    (elsewhere / "Zürich.toml").write_text("leverage = 0.1")
    bank_file(elsewhere / "Bänke.csv", [(1, 100, 10, 60)])
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = (
        "--regime basel1 --regime Zürich.toml --banks Bänke.csv --set name=Базель --set years=1 --set calibrate=false"
    )
    done = command("compare", *words.split(), "--out", "out", env=ascii_only)
    assert done.returncode == 0, done.stderr
    assert pd.read_parquet("out/summary.parquet")["regime"].unique().tolist() == ["basel1", "Zürich"]


def test_a_narrow_terminal_never_folds_a_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    row = ["risk_based=0.125", *(f"${n}.23 billion\n({n}.1111% to {n}.9999%)" for n in range(6))]
    show_table(Table(["", *["A heading of several words"] * 6], [row]))
    shown = capsys.readouterr().out
    assert all(line in shown for cell in row for line in cell.splitlines())
    assert max(map(len, shown.splitlines())) <= 60


@pytest.mark.parametrize(
    "words",
    [
        ["list"],
        ["list", "keys"],
        ["list", "liquidity"],
        ["compare", "--regime=basel1", "--regime=basel3", *QUICK, "--out=out"],
        ["sweep", "--vary=risk_based=0.08,0.13", "--vary=coverage=all,insured", *QUICK, "--out=out"],
    ],
    ids=lambda words: " ".join(words[:2]),
)
def test_at_80_columns_lines_fit_and_every_word_is_whole(words, capsys, monkeypatch, elsewhere):
    monkeypatch.setenv("COLUMNS", "80")
    narrow = call(capsys, *words)[1]
    monkeypatch.setenv("COLUMNS", "1000")
    wide = call(capsys, *(["report", "out"] if "--out=out" in words else words))[1]
    assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, wide.splitlines()))

    def words_of(text):
        return set(re.findall(r"\w[\w.%]*\w", text))

    assert words_of(wide) - words_of(narrow) <= {"key", "meaning"}  # the headings that a list of keys does without


def test_a_scenario_printed_in_a_narrow_terminal_is_still_the_same_toml(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    out = call(capsys, "list", "crisis-2023")[1]
    assert max(map(len, out.splitlines())) <= 60
    assert tomllib.loads(out) == tomllib.loads(BUNDLED["crisis-2023"].read_text())


def test_a_number_keeps_its_unit_on_its_line():
    assert wrapped("It costs $129 billion or 12 bp", 14) == ["It costs", "$129 billion", "or 12 bp"]
