"""An interrupted command recovers as it advises, and what one command writes can be read beside another's."""

import errno
import inspect
import json
import shlex
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import scenarios
from scenarios import InputError, Results, save_scenario
from scenarios.experiments.running import conduct
from tests.helpers import bank_file, call, small

TINY = ["--banks", "banks.csv", "--set", "calibrate=false", "--set", "years=1", "--set", "replications=2"]
COMMANDS = {
    "run": ["run", *TINY],
    "compare": ["compare", "--regime", "basel1", "--regime", "basel3", *TINY],
    "backtest": ["backtest", "--failures", "failed.csv", *TINY],
    "rate": ["rate", *TINY],
}


@pytest.fixture
def files(elsewhere):
    bank_file(elsewhere / "banks.csv", [(14, 100, 6, 60), (628, 200, 20, 120), (3510, 50, 6, 30)])
    (elsewhere / "failed.csv").write_text("CERT,FAILDATE,COST\n14,2008-06-30,10\n")


def test_commands_resume_as_they_advise_and_their_summaries_have_the_same_columns(files, capsys, caplog, monkeypatch):
    def interrupt(record):
        raise KeyboardInterrupt

    for name, words in COMMANDS.items():
        with monkeypatch.context() as patch:
            patch.setattr(conduct, "write_report", interrupt)
            assert call(capsys, *words, "--out", f"my {name}")[0] != 0
        advice = shlex.split(caplog.messages[-1].partition("repeat the command with: ")[2])
        assert advice == ["--out", f"my {name}", "--resume"]
        with monkeypatch.context() as patch:
            patch.setattr(conduct, "write_report", lambda record: None)
            assert call(capsys, *words, *advice)[0] == 0
        assert Results(f"my {name}").manifest["complete"]

    schemas = {name: pq.read_schema(f"my {name}/summary.parquet") for name in COMMANDS}
    assert len({frozenset(schema) for schema in schemas.values()}) == 1
    released = {"run": "format-1", "compare": "format-1-of-0.2"}
    for name, folder in released.items():
        columns = pq.read_schema(Path(__file__).parents[1] / folder / "summary.parquet").names
        assert schemas[name].names[: len(columns)] == columns


def test_resuming_is_not_advised_where_there_is_no_run(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match=r"name a new folder$"):
        scenarios.run(small(), out=tmp_path)


def test_a_scenario_that_cannot_be_written_whole_is_not_left_in_the_way(tmp_path, monkeypatch):
    def on_a_full_disk(path, *arguments, opening=Path.open, **options):
        def fail(text):
            raise OSError(errno.ENOSPC, "No space left on device")

        file = opening(path, *arguments, **options)
        file.write = fail
        return file

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(Path, "open", on_a_full_disk)
        save_scenario(small(), tmp_path / "fit.toml")
    assert not list(tmp_path.iterdir())


def test_amounts_that_would_overflow_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"lending = 1e\+308 is not allowed"):
        scenarios.optimise(small(), {"premium": [0.001]}, {"lending": 1e308})
    with pytest.raises(InputError, match=r"opening_fund = 1e\+308 is not allowed"):
        small(opening_fund=1e308)
    results = scenarios.run(small(count=5, size=1e-9, years=1, opening_fund=1e24), out=tmp_path, report=False)
    assert results.system["fund"].tolist() == pytest.approx([1e24] * 24)


def test_solve_takes_fineness(capsys):
    usual, fine = (
        json.loads(call(capsys, "solve", "commercial", "--json", "--set", f"fineness={fineness}")[1])
        for fineness in (1, 2)
    )
    assert fine != usual
    assert fine["value_at_10"] == pytest.approx(usual["value_at_10"], rel=0.02)
    assert "at most 4" in call(capsys, "solve", "commercial", "--set", "fineness=9")[2]
    assert "unknown key 'fineness'" in call(capsys, "solve", "capital", "--set", "fineness=2")[2]


@pytest.mark.parametrize(
    ("words", "flags", "passed"),
    [
        (["rate"], ["--state", "boom"], {"state": "boom"}),
        (
            ["estimate", "--banks", "a", "--failures", "b"],
            ["--resume", "--history", "c"],
            {"resume": True, "history": Path("c")},
        ),
    ],
)
def test_a_flag_is_passed_on_and_otherwise_has_the_functions_default(words, flags, passed, capsys, monkeypatch):
    calls, declared = [], inspect.signature(getattr(scenarios, words[0])).parameters
    defaults = {name: declared[name].default for name in passed}

    def record(*arguments, **named):
        calls.append({name: named.get(name, defaults[name]) for name in passed})
        raise InputError("far enough")

    monkeypatch.setattr(scenarios, words[0], record)
    call(capsys, *words)
    call(capsys, *words, *flags)
    assert calls == [defaults, passed]
