"""python -m benchmarks [engine] [solvers] [start] [scaling] [tail]

Both sides of a ratio are timed in turn, several times, and the best time of each counts.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from abm.threads import cores, in_parallel
from benchmarks import risk_ddp, tail
from benchmarks.dense_solver import DenseModel
from benchmarks.plain_mesa import run_plain
from policies.commercial import CommercialProblem, solve
from policies.risk.solver import TOLERANCE
from scenarios import Scenario, run

STEPS = 120
COMMAND = str(Path(sys.executable).with_name("bankabm"))


def best_times(*works, rounds=3):
    def timed(work):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            work(Path(folder))
            return time.perf_counter() - start

    return np.min([[timed(work) for work in works] for _ in range(rounds)], axis=0)


def show(what, ours, theirs, unit, target, at_most=False):
    ratio = ours / theirs if at_most else theirs / ours
    verdict = "met" if (ratio <= target if at_most else ratio >= target) else "MISSED"
    sense = "of its time" if at_most else "times faster"
    print(
        f"{what}: {ours:.4g} against {theirs:.4g} {unit}; {ratio:.3g} {sense} (target {target}, {verdict})", flush=True
    )


def engine():
    policy = solve(CommercialProblem())

    def ours(banks, replications, threads=2, report=False):
        scenario = Scenario(replications=replications, banks=[{"count": banks}] if banks else [{}])
        run(scenario.set(replications=2), out=tempfile.mkdtemp(dir=scratch))
        return lambda folder: run(scenario, out=folder, threads=threads, report=report)

    def plain(banks, replications):
        def work(folder):
            for name, table in zip(("system", "failures"), run_plain(policy, banks, STEPS, replications), strict=True):
                table.to_parquet(folder / f"{name}.parquet")

        return work

    def draws(_):
        random = np.random.default_rng(1)
        for _ in range(STEPS * 20):
            random.standard_normal((2, 5000)), random.random((4, 5000))

    with tempfile.TemporaryDirectory() as scratch:
        works = (
            ours(5000, 200),
            ours(None, 200),
            ours(5000, 200, report=True),
            ours(5000, 200, 1),
            plain(5000, 1),
            draws,
            lambda f: in_parallel(draws, [f, f], 2),
        )
        two, peers, reported, one, mesa, numpy, both = (
            best_times(*works) / STEPS / 5000 / [200, 200, 200, 200, 1, 20, 40] * 1e9
        )
        unit = "ns a bank-step"
        show("5,000 banks x 200 replications, beside plain Mesa", two, mesa, unit, 120)
        show("the same with the 48 built-in peer groups", peers, mesa, unit, 120)
        show("the same with the figure and the report", reported, mesa, unit, 120)
        show("beside NumPy's draws alone", two, numpy, unit, 0.7, at_most=True)
        show("two cores beside one", two, one, unit, 1.7)
        print(f"  this machine's limit: NumPy's draws run {numpy / both:.2f} times faster on two threads")
        small, mesa = best_times(ours(100, 10_000), plain(100, 50)) / STEPS / 100 / [10_000, 50] * 1e9
        show("100 banks x 10,000 replications, beside plain Mesa", small, mesa, unit, 30)


def solvers():
    for problem in (CommercialProblem(), CommercialProblem(concealment=0.47)):
        ours, dense = best_times(lambda _, p=problem: solve(p), lambda _, p=problem: DenseModel(p).solve(), rounds=5)
        cells = solve(problem).capital.size
        show(f"one commercial solve on {cells} cells, beside dense policy iteration", 1e3 * ours, 1e3 * dense, "ms", 50)
    for tolerance in (TOLERANCE, 1e-3):
        risk = risk_ddp.measure(tolerance)
        what = f"the risk solver (error {risk['ours_error']:.0e}), beside DiscreteDP (error {risk['theirs_error']:.0e})"
        show(what, 1e3 * risk["ours_seconds"], 1e3 * risk["theirs_seconds"], "ms", 10)


def start():
    def command(*words):
        return lambda folder: subprocess.run(words, cwd=folder, check=True, capture_output=True)

    short_run = command(COMMAND, "run", "--set", "count=100", "--set", "years=1")
    mesa, helping, running = best_times(
        command(sys.executable, "-c", "import mesa"), command(COMMAND, "--help"), short_run, rounds=7
    )
    show("bankabm --help, beside importing Mesa", helping, mesa, "s", 0.5, at_most=True)
    show("a year of 100 banks, beside importing Mesa", running, mesa, "s", 2.5, at_most=True)


def scaling():
    """One replication, in a process of its own so that its peak memory can be read."""
    program = (
        "import sys, tempfile, time, tomllib; from scenarios import Scenario, run\n"
        "scenario = Scenario(replications=1).set(**tomllib.loads(sys.argv[1]))\n"
        "for scenario in (scenario.set(count=100), scenario):\n"
        "    with tempfile.TemporaryDirectory() as out:\n"
        "        start = time.perf_counter(); run(scenario, out=out, report=False)\n"
        "        took = time.perf_counter() - start\n"
        "peak = next(line for line in open('/proc/self/status') if line.startswith('VmHWM'))\n"
        "print(f'{took:.2f} s, peak {int(peak.split()[1]) / 1024:.0f} MB')"
    )
    contagion = 'count=100_000\ninterbank=0.1\nprice_impact=0.2\npanic=5\ncoverage="insured"'
    for keys in (
        *(f"count={banks:_}" for banks in (10_000, 100_000, 1_000_000)),
        *(f"count=1_000_000\nyears={years}" for years in (15, 60)),
        contagion,
        *(f"count=1000\nreplications={runs}" for runs in (1000, 10_000)),
    ):
        done = subprocess.run([sys.executable, "-c", program, keys], check=True, capture_output=True, text=True)
        print(f"{', '.join(keys.split())}: {done.stdout.strip()}", flush=True)


def importance():
    for years in (1, 10, 30):
        found = tail.measure(years)
        print(
            f"{years}-year loss that plain sampling puts at 0.1%: weighted {found['chance']:.4%} (error of the gap "
            f"{found['error']:.4%}), with {found['fewer_runs']:.0f} times fewer runs for the same error (target 10)",
            flush=True,
        )


PARTS = {"engine": engine, "solvers": solvers, "start": start, "scaling": scaling, "tail": importance}

if __name__ == "__main__":
    print(f"{platform.machine()}, {cores()} of {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
