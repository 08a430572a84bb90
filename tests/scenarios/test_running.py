import errno
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from abm.recording import columns
from regulators import Regulator
from scenarios import InputError, Results, compare, report, run
from scenarios.running import batches, folder, workers
from tests.helpers import COMMAND, bank_file, command, small, tables

TABLES = ("system", "failures", "replications", "summary")
FORMAT_1 = Path(__file__).parents[1] / "format-1"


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
        assert pq.read_schema(path).metadata[b"bankabm_format_version"] == b"1"
    assert {3, 7} <= set(results.banks["bank_id"])
    assert (results.folder / "overview.png").exists()

    banks.unlink()
    again = run(results.folder / "scenario.toml")
    assert again.folder != results.folder
    assert_same_tables(results.folder, again.folder)


def test_results_are_the_same_bytes_on_one_and_two_threads(tmp_path):
    scenario = small(count=3000, replications=30, interbank=0.1, price_impact=0.05, extra_shocks=1.0)
    assert_same_tables(*(run(scenario, out=tmp_path / str(threads), threads=threads).folder for threads in (1, 2)))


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
    whole = run(scenario, out=tmp_path / "whole")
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
    scenario = small(count=30_000, replications=40, years=20)
    words = [
        "compare",
        "--regime=basel1",
        "--regime=basel3",
        "--set=count=30000",
        "--set=replications=40",
        "--set=years=20",
        f"--out={out}",
    ]
    whole = compare(scenario, ["basel1", "basel3"], out=tmp_path / "whole")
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

    scenario = small(count=30_000, replications=40)
    local = compare(scenario, ["basel1", "basel3"], out=tmp_path / "local")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, local_directory=tmp_path) as cluster, Client(cluster) as client:
        doomed, save_batch = list(client.run(os.getpid).values())[:1], folder.Folder.save_batch

        def kill_after_the_first(*arguments):
            save_batch(*arguments)
            while doomed:
                os.kill(doomed.pop(), signal.SIGKILL)

        monkeypatch.setattr(folder.Folder, "save_batch", kill_after_the_first)
        assert_same_tables(
            local.folder, compare(scenario, ["basel1", "basel3"], out=tmp_path / "client", dask=client).folder
        )
        assert not doomed
        by_address = compare(scenario, ["basel1", "basel3"], out=tmp_path / "address", dask=cluster.scheduler_address)
        assert_same_tables(local.folder, by_address.folder)


def test_a_users_regulator_runs_in_an_experiment(tmp_path):
    class Idle(Regulator):
        def select_audits(self):
            return []

    assert run(small(), out=tmp_path, regulator=Idle).system["audits"].sum() == 0


def test_a_folder_of_format_1_opens_whole_and_runs_again(tmp_path):
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy")
    results = Results(copy)
    assert (len(results.system), len(results.replications), len(results.banks)) == (16, 2, 40)
    assert results.system["failures"].sum() == len(results.failures) > 0
    assert results.summary.set_index("metric")["value"]["insurer_loss"] == pytest.approx(
        results.failures["insurer_loss"].sum() / 2
    )
    assert "Default rate" in report(copy).read_text()
    assert list(run(copy / "scenario.toml", out=tmp_path / "again").system)[: results.system.shape[1]] == list(
        results.system
    )

    manifest = json.loads((copy / "run.json").read_text())
    (copy / "run.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(InputError, match="format version 99"):
        Results(copy)


def test_a_replication_alone_in_its_batch_sums_to_the_same_bits(tmp_path):
    scenario = small(count=20_000, years=10, replications=2)
    assert_same_tables(*(run(scenario, out=tmp_path / str(n), threads=n, report=False).folder for n in (1, 2)))
