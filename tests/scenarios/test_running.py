import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from abm import columns
from regulators import Regulator
from scenarios import Between, InputError, Results, compare, optimise, run
from scenarios.experiments.running import batches, inputs, workers
from scenarios.experiments.running.definitions import class_digest
from scenarios.results import folder
from tests.helpers import COMMAND, bank_file, command, small, tables

TABLES = ("system", "failures", "replications", "summary")


def assert_same_tables(one, other):
    for name in TABLES:
        assert (Path(one) / f"{name}.parquet").read_bytes() == (Path(other) / f"{name}.parquet").read_bytes(), name


@pytest.fixture
def counted(monkeypatch):
    """Batches of one replication, and a list of those that were simulated."""
    simulated = []

    def simulate(job, replications, *rest):
        simulated.extend(replications)
        return batches.simulate(job, replications, *rest)

    monkeypatch.setattr(batches, "_BANKS_IN_BATCH", 1)
    monkeypatch.setattr(workers, "simulate", simulate)
    monkeypatch.setattr(workers, "code_version", lambda: "")
    return simulated


def test_a_run_writes_the_models_tables_and_can_be_run_again_from_its_folder(elsewhere):
    banks = bank_file(elsewhere / "banks.csv", [(7, 500, 40, 350), (3, 100, 12, 50)])
    scenario = small(name="../first: try", record_banks=2, shock_rate=0.5, calibrate=False).with_banks(banks)
    results = run(scenario)
    assert results.folder.parent == Path("outputs")
    for name, expected in tables(scenario).items():
        pd.testing.assert_frame_equal(pd.read_parquet(results.folder / f"{name}.parquet"), expected)
        assert list(expected) == list(getattr(columns, name.upper()))
    for path in results.folder.glob("*.parquet"):
        assert pq.read_schema(path).metadata[b"bankabm_format_version"] == b"2"
    assert {3, 7} <= set(results.banks["bank_id"])
    assert (results.folder / "overview.png").exists()

    banks.unlink()
    again = run(results.folder / "scenario.toml", report=False)
    assert again.folder != results.folder
    assert_same_tables(results.folder, again.folder)


def test_results_are_the_same_bytes_on_one_and_two_threads(tmp_path):
    scenario = small(count=3000, replications=30, interbank=0.1, price_impact=0.05, extra_shocks=1.0)
    assert_same_tables(
        *(run(scenario, out=tmp_path / str(threads), threads=threads, report=False).folder for threads in (1, 2))
    )


def test_nothing_is_overwritten_and_bad_input_leaves_no_folder(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        run(small(), out=tmp_path)
    with pytest.raises(InputError, match="not a folder of results"):
        run(small(), out=tmp_path, resume=True)
    for bad in (small(file="absent.csv"), small(risk_based=1.0, prime_weight=5)):
        with pytest.raises(InputError):
            run(bad, out=tmp_path / "new")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("accident", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_resuming_redoes_only_what_is_missing(accident, tmp_path, counted, monkeypatch):
    scenario, out = small(replications=8, shock_rate=0.5), tmp_path / "broken"
    whole = run(scenario, out=tmp_path / "whole", report=False)
    write_whole = folder.write_whole

    def fail_at_the_fifth(path, content):
        if path.name == "1-4.json":
            raise accident
        write_whole(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(folder, "write_whole", fail_at_the_fifth)
        with pytest.raises(type(accident)):
            run(scenario, out=out)
    assert not list(out.glob("*.parquet"))
    with pytest.raises(InputError, match="did not finish"):
        Results(out)
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        run(scenario.set(seed=2), out=out, resume=True)

    (out / ".work" / "1-2.system.arrow").write_bytes(b"damaged")
    counted.clear()
    run(scenario, out=out, resume=True, threads=1)
    assert counted == [2, 4, 5, 6, 7]
    assert_same_tables(whole.folder, out)
    run(scenario, out=out, resume=True)
    assert len(counted) == 5


def test_a_killed_experiment_is_locked_while_it_runs_and_then_resumes(tmp_path):
    out = tmp_path / "killed"
    scenario = small(count=40_000, replications=12)
    words = [
        "compare",
        "--regime=basel1",
        "--regime=basel3",
        "--set=count=40000",
        "--set=replications=12",
        "--set=years=5",
        f"--out={out}",
    ]
    whole = compare(scenario, ["basel1", "basel3"], out=tmp_path / "whole", report=False)
    with subprocess.Popen([COMMAND, *words], stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        while not list(out.glob(".work/*.json")) and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(InputError, match="another run is writing"):
                compare(scenario, ["basel1", "basel3"], out=out, resume=True)
        finally:
            process.kill()
    assert not json.loads((out / "run.json").read_text())["complete"]
    assert not list(out.glob("*.parquet"))
    assert command(*words, "--resume").returncode == 0
    assert_same_tables(whole.folder, out)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_same_bytes_even_if_a_worker_is_killed(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(batches, "_BANKS_IN_BATCH", 12_000)
    scenario = small(count=3000, replications=24)
    local = compare(scenario, ["basel1", "basel3"], out=tmp_path / "local", report=False)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, local_directory=tmp_path) as cluster, Client(cluster) as client:
        doomed, save_batch = list(client.run(os.getpid).values())[:1], folder.Folder.save_batch

        def kill_after_the_first(*arguments):
            save_batch(*arguments)
            while doomed:
                os.kill(doomed.pop(), signal.SIGKILL)

        monkeypatch.setattr(folder.Folder, "save_batch", kill_after_the_first)
        assert_same_tables(
            local.folder,
            compare(scenario, ["basel1", "basel3"], out=tmp_path / "client", dask=client, report=False).folder,
        )
        assert not doomed
        by_address = compare(
            scenario, ["basel1", "basel3"], out=tmp_path / "address", dask=cluster.scheduler_address, report=False
        )
        assert_same_tables(local.folder, by_address.folder)


def test_a_users_regulator_runs_in_an_experiment(tmp_path):
    class Idle(Regulator):
        def select_audits(self):
            return []

    assert run(small(), out=tmp_path, regulator=Idle, report=False).system["audits"].sum() == 0


def test_a_replication_alone_in_its_batch_sums_to_the_same_bits(tmp_path):
    scenario = small(count=20_000, years=10, replications=2)
    assert_same_tables(*(run(scenario, out=tmp_path / str(n), threads=n, report=False).folder for n in (1, 2)))


USERS_CODE = """
import functools
import numpy as np
from abm import Bank, Decision
from regulators import Regulator

TARGETS = {"capital": 0.11, "names": {"a", "b", "c"}}
WEIGHTS = np.array([0.61, 0.2])

@functools.cache
def helper(risky=0.31):
    return risky

class Base(Bank):
    margin = 0.011
    @property
    def wanted(self):
        return TARGETS["capital"] + self.margin

def make(scale):
    class Mine(Base):
        def decide(self):
            return Decision(self.wanted, scale * sum(WEIGHTS[i] for i in [0]), helper())
    return Mine

Agent = make(0.91)

class Auditor(Regulator):
    def select_audits(self):
        return []
"""


def defined(code):
    names = {"__name__": "notebook"}
    exec(code, names)
    return names


@pytest.mark.parametrize(
    "edit", ["0.11|0.12", "0.61|0.62", "0.31|0.32", "0.011|0.012", "0.91|0.92", "] + self|] - self", "[0])|[1])"]
)
def test_any_edit_that_reaches_a_users_class_changes_its_digest(edit):
    edited = USERS_CODE.replace(*edit.split("|"))
    assert class_digest(defined(edited)["Agent"]) != class_digest(defined(USERS_CODE)["Agent"])


def test_a_users_class_keeps_its_digest_in_another_process_and_through_edits_around_it():
    program = f"# moved down\n{USERS_CODE}\nresume = margin = True\nfrom {class_digest.__module__} import *\n"
    printed = subprocess.check_output([sys.executable, "-c", program + "print(class_digest(Agent))"], text=True)
    assert printed.strip() == class_digest(defined(USERS_CODE)["Agent"])


def test_resuming_refuses_an_edited_agent_or_regulator(tmp_path):
    def resume(code):
        names = defined(code)
        scenario = small(years=1, replications=1, count=3, agent=names["Agent"])
        return run(scenario, regulator=names["Auditor"], out=tmp_path, resume=True, report=False)

    resume(USERS_CODE)
    resume(USERS_CODE)
    for edit, part in ((("0.11", "0.12"), "agent"), (("return []", "return ()"), "regulator")):
        with pytest.raises(InputError, match=rf"\({part} class\)"):
            resume(USERS_CODE.replace(*edit))


def test_resuming_a_finished_folder_finds_any_damaged_table(tmp_path):
    scenario = small(record_banks=True)
    for path in run(scenario, out=tmp_path, report=False).folder.glob("*.parquet"):
        whole = path.read_bytes()
        for damaged in (whole[:-100], whole[:50] + b"garble" + whole[56:], None):
            path.write_bytes(damaged) if damaged else path.unlink()
            with pytest.raises(InputError, match=f"{path.name} has since been damaged"):
                run(scenario, out=tmp_path, resume=True)
        path.write_bytes(whole)
    assert len(run(scenario, out=tmp_path, resume=True).replications) == 6


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_run_needs_no_locks(code, tmp_path, monkeypatch, caplog):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    assert len(run(small(), out=tmp_path, report=False).replications) == 6
    assert "no locks" in caplog.text


def test_the_first_replications_of_any_table_and_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_ROWS_IN_GROUP", 30)
    results = compare(small(record_banks=20, shock_rate=0), ["basel1", "basel3"], out=tmp_path, report=False)
    for name in ("system", "banks", "failures", "replications"):
        whole = results.table(name)
        for wanted in (None, ["regime"], [whole.columns[-1], "replication"]):
            for count in (0, 2, 99):
                expected = whole[whole["replication"] < count][wanted or whole.columns].reset_index(drop=True)
                pd.testing.assert_frame_equal(results.table(name, wanted, first_replications=count), expected)
    with pytest.raises(InputError, match="not by replication"):
        results.table("summary", first_replications=1)


def test_a_range_takes_numpy_numbers(tmp_path):
    rules = {"premium": Between(np.int64(0), np.float32(2**-9))}
    results = optimise(small(years=1, replications=2), rules, out=tmp_path, report=False)
    assert results.manifest["request"]["rules"] == {"premium": {"low": 0, "high": 2**-9}}


def test_an_input_folder_is_digested_and_copied_without_the_results_inside_it(tmp_path):
    source = tmp_path / "bulk"
    (source / "more").mkdir(parents=True)
    digests = []
    for name, text in (("a.txt", "1"), ("more/b.txt", "2"), ("more/b.txt", "3")):
        (source / name).write_text(text)
        digests.append(inputs.file_digest(source))
    (source / "a.txt").rename(source / "c.txt")
    digests.append(inputs.file_digest(source))
    assert len(set(digests)) == 4

    (source / ".DS_Store").touch()
    copy = run(small(), out=source / "outputs" / "first", report=False).folder / "copy"
    inputs.copy_input(source, copy)
    assert sorted(path.name for path in copy.rglob("*")) == ["b.txt", "c.txt", "more"]
    assert inputs.file_digest(source) == inputs.file_digest(copy) == digests[-1]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("巴塞尔协议", "巴塞尔协议"),
        ("पूंजी नियम", "पूंजी-नियम"),
        ("Zu\u0308rich 13%", "Zürich-13"),
        ('../a\\b:c*d?"e"<f>|g\0\u202e. ', "a-b-c-d-e-f-g"),
        ("Nul", "Nul_"),
        ("com¹.", "com¹_"),
        ("𠀀" * 200, "𠀀" * 45),
        ("\udcff..", "run"),
    ],
)
def test_a_name_in_any_script_makes_a_safe_file_name(name, expected):
    assert folder.slug(name) == expected
