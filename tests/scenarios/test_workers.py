import contextlib
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

from policies.errors import ConvergenceError, InputError
from scenarios import run
from scenarios.experiments.running import batches, cluster
from scenarios.experiments.running.workers import workers
from scenarios.results import folder
from tests.helpers import small

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture
def local(tmp_path, monkeypatch):
    """A cluster inside this process, with no worker yet."""
    monkeypatch.setattr(cluster, "_WATCH_SECONDS", 0.02)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as made, Client(made) as client:
        yield client


def resize(client, count):
    client.cluster.scale(count)
    while len(client.nthreads()) != count:
        time.sleep(0.01)


@contextlib.contextmanager
def foreign(role, *words, code, folder):
    """A scheduler or worker in a process of its own, which has no bankabm, or one with another constant."""
    if code == "other":
        for package in ("policies", "regulators", "abm", "scenarios"):
            shutil.copytree(ROOT / package, folder / package)
        with (folder / "policies" / "errors.py").open("a") as file:
            file.write("CELL = 1\n")
    # Without `site`, Python finds the libraries but not our editable install.
    program = [sys.executable, "-S", "-m", f"distributed.cli.dask_{role}"]
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen([*program, *words, *loopback], cwd=folder, env=environment) as process:
        try:
            yield
        finally:
            process.kill()


def fail_at_three(item):
    number, error = item
    if number == 3:
        raise error("three")
    return [number, str(number)]


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_map_keeps_order_and_passes_errors_on_while_batches_run(where, request):
    client = request.getfixturevalue("local") if where == "cluster" else None
    if client:
        resize(client, 2)
    job = batches.Job(batches.Arm("one", small()))
    with workers(2, client) as pool:
        pending = pool.submit(job, range(6))
        assert pool.map(fail_at_three, ((n, None) for n in range(30, 3, -1))) == [[n, str(n)] for n in range(30, 3, -1)]
        assert pool.map(fail_at_three, []) == []
        for error in (InputError, ConvergenceError, TimeoutError):
            with pytest.raises(error, match=r"^three"):
                pool.map(fail_at_three, [(number, error) for number in range(6)])
        for name, table in batches.simulate(job, range(6)).items():
            assert pending.result()[name].to_pandas().equals(table.to_pandas())


def test_workers_that_join_late_are_counted_and_used(local):
    def slowly(item):
        from distributed import get_worker

        time.sleep(0.02)
        return get_worker().address

    with workers(dask=local) as pool:
        resize(local, 3)
        assert set(pool.map(slowly, range(30))) == set(local.nthreads())
        assert pool.capacity == 3


def test_with_no_worker_left_a_run_says_so_stops_and_resumes(local, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("BANKABM_WORKER_WAIT", "0.2")
    monkeypatch.setattr(batches, "_BANKS_IN_BATCH", 1)
    scenario, out, save_batch = small(replications=12), tmp_path / "out", folder.Folder.save_batch
    resize(local, 1)
    with monkeypatch.context() as patch:
        patch.setattr(folder.Folder, "save_batch", lambda *given: (save_batch(*given), resize(local, 0)))
        with pytest.raises(ConnectionError, match=r"no workers for 0\.2 seconds"):
            run(scenario, out=out, dask=local, report=False)
    assert caplog.text.count("Waiting up to 0.2 seconds") == 1
    assert "--resume" in caplog.text
    assert list(out.glob(".work/*.json"))

    monkeypatch.delenv("BANKABM_WORKER_WAIT")
    local.cluster.scale(1)
    resumed = run(scenario, out=out, dask=local, report=False, resume=True)
    assert resumed.system.equals(run(scenario, out=tmp_path / "whole", report=False).system)


FAULTS = [("none", "does not have bankabm installed"), ("other", "has another version of bankabm")]


@pytest.mark.parametrize(("code", "message"), FAULTS)
def test_a_worker_with_other_code_is_named_whether_it_comes_early_or_late(code, message, local, tmp_path):
    words = (local.scheduler.address, "--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}")
    with workers(dask=local) as pool:
        pending = pool.submit(batches.Job(batches.Arm("one", small())), range(2))
        with foreign("worker", *words, code=code, folder=tmp_path):
            with pytest.raises(InputError, match=f"worker tcp://127.0.0.1:.* {message}"):
                pending.result()
            with pytest.raises(InputError, match=f"worker tcp://127.0.0.1:.* {message}"):
                run(small(), out=tmp_path / "out", dask=local)
    assert not (tmp_path / "out").exists()


@contextlib.contextmanager
def foreign_scheduler(code, folder):
    with (
        foreign("scheduler", "--port=0", "--scheduler-file=address.json", code=code, folder=folder),
        Client(scheduler_file=os.fspath(folder / "address.json")) as client,
    ):
        yield client


@pytest.mark.parametrize(("code", "message"), FAULTS)
def test_a_scheduler_with_other_code_is_named(code, message, tmp_path):
    with foreign_scheduler(code, tmp_path) as client, pytest.raises(InputError, match=f"scheduler {message}"):
        run(small(), out=tmp_path / "out", dask=client.scheduler.address)


def test_a_lost_scheduler_stops_the_wait(local, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with workers(dask=local.scheduler.address) as pool:
        pending = pool.submit(batches.Job(batches.Arm("one", small())), range(2))
        local.shutdown()
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            pending.result()
