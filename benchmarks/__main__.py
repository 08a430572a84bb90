"""python -m benchmarks [ROW ...] measures the rows named, or all of them. --help lists them.

Both sides of a ratio are timed in turn in one run, and the best time of each counts.
"""

import argparse
import functools
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from abm.economy import BLOCK
from abm.threads import cores, in_parallel
from benchmarks import tail
from benchmarks.plain_mesa import plain_banks, run_plain
from benchmarks.plain_solver import PlainSolver
from policies import commercial
from policies.commercial.grid import SLOW_BOOKS
from policies.risk.solver import TOLERANCE
from scenarios import Scenario, run

STEPS, BANKS = 120, 5000
COMMAND = str(Path(sys.executable).with_name("bankabm"))
COMPARISON = (COMMAND, "compare", "--regime=us-2025", "--regime=us-forbearance", "--regime=us-high-equity")
RELEASE, ITS_COMPARISON = "8e5a93e", ("compare", "--regime=basel1", "--regime=basel3", "--regime=high-equity")
SLOW_TOLERANCE = SLOW_BOOKS.run_tolerance
BANK_STEP = "ns a bank-step"
ROWS = {}


def row(measure):
    ROWS[measure.__name__.replace("_", "-")] = measure
    return measure


def best_times(*works, rounds=3):
    """Each work is given an empty folder."""

    def timed(work):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            work(Path(folder))
            return time.perf_counter() - start

    return np.min([[timed(work) for work in works] for _ in range(rounds)], axis=0)


def faster(what, ours, theirs, unit):
    print(f"  {what}: {ours:.4g} against {theirs:.4g} {unit}; {theirs / ours:.3g} times faster", flush=True)


def takes(what, ours, theirs, unit):
    print(f"  {what}: {ours:.4g} against {theirs:.4g} {unit}; {ours / theirs:.3g} times its time", flush=True)


def policies_of(scenario):
    return [solved.policy for solved in scenario.prepare().phases[1].cohorts[0].solved]


def estimated(like):
    return policies_of(Scenario(banks=[{"count": 100, "like": like}]))[0]


def solving(problem, guess=None):
    return lambda _: commercial.solve(problem, guess=guess, tolerance=SLOW_TOLERANCE)


def running(scenario, **options):
    with tempfile.TemporaryDirectory() as out:  # to compile, fit and solve
        run(scenario.set(replications=2), out=out, report=False)
    return lambda folder: run(scenario, out=folder, **{"report": False} | options)


def in_plain_mesa(scenario, replications):
    banks = plain_banks(scenario.prepare())

    def work(folder):
        for name, table in zip(("system", "failures"), run_plain(banks, STEPS, replications), strict=True):
            table.to_parquet(folder / f"{name}.parquet")

    return work


def drawing(_):
    """The random numbers of 20 replications."""
    random = np.random.default_rng(1)
    for _ in range(20 * STEPS):
        random.standard_normal((2, BANKS)), random.random((4, BANKS))


def show_limit_of_two_cores():
    one, two = best_times(drawing, lambda folder: in_parallel(drawing, [folder] * 2, 2), rounds=5)
    faster("this machine's limit, NumPy's draws on two threads", two / 2, one, "s")


def command(*words, cache=None, only_kernels=False, processors=None, source=None):
    """With `only_kernels`, policies and fits are first removed from the cache."""

    def work(folder):
        for part in Path(cache).iterdir() if only_kernels else ():
            if part.is_dir() and part.name != "kernels":
                shutil.rmtree(part)
        subprocess.run(
            words,
            cwd=folder,
            check=True,
            capture_output=True,
            env=os.environ
            | {name: value for name, value in (("BANKABM_CACHE", cache), ("PYTHONPATH", source)) if value},
            preexec_fn=processors and (lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:processors])),
        )

    return work


@row
def solve():
    """One solve, beside plain value iteration on the same grid to the same error"""
    for name, policy, tolerance in (
        ("the estimated community bank", estimated("community"), SLOW_TOLERANCE),
        ("the estimated large bank", estimated("large"), SLOW_TOLERANCE),
        ("the textbook bank", commercial.solve(commercial.CommercialProblem()), commercial.solver.TOLERANCE),
    ):
        ours = functools.partial(commercial.solve, policy.problem, tolerance=tolerance)
        twin = functools.partial(PlainSolver, policy.problem, policy.capital, policy.space.prime, policy.space.risky)
        (fast,) = best_times(lambda _, ours=ours: ours(), rounds=10)
        plain, start = twin(), time.perf_counter()  # its set-up is written for reading, and is not counted
        value = plain.solve(tolerance)
        slow, gap = time.perf_counter() - start, np.abs(value - ours().state_value).max()
        faster(f"{name} (values {gap:.0e} apart)", 1e3 * fast, 1e3 * slow, "ms")


@row
def warm():
    """A solve after a small change, beside the solve from nothing"""
    policy = estimated("community")
    for name, change in (
        ("a spread of 0.1 basis points", {"loan_spread": 1e-5}),
        ("a spread of 1 basis point", {"loan_spread": 1e-4}),
        ("a spread of 10 basis points", {"loan_spread": 1e-3}),
        ("risk_based up by 0.1 points", {"risk_based": policy.problem.risk_based + 0.001}),
        ("risk_based up by 1 point", {"risk_based": policy.problem.risk_based + 0.01}),
    ):
        works = [solving(policy.problem.replace(**change), guess) for guess in (policy, None)]
        sweeps = " against ".join(str(work(None).iterations) for work in works)
        faster(f"{name} ({sweeps} sweeps)", *1e3 * best_times(*works, rounds=10), "ms")


@row
def groups():
    """Solving the built-in peer groups, on two threads beside one"""
    works = [solving(policy.problem) for policy in policies_of(Scenario())]
    times = best_times(*(lambda _, n=n: in_parallel(lambda work: work(None), works, n) for n in (2, 1)))
    faster(f"{len(works)} groups from nothing", *1e3 * times / len(works), "ms a solve")


@row
def compare():
    """The README's comparison, beside the one in the README of version 0.2"""
    with tempfile.TemporaryDirectory() as folder:
        cache, its_cache, source = (f"{folder}/{name}" for name in ("cache", "its-cache", "release"))
        subprocess.run(["git", "archive", f"--output={source}.tar", RELEASE], check=True)
        shutil.unpack_archive(f"{source}.tar", source)
        ours = functools.partial(command, *COMPARISON, cache=cache)
        theirs = functools.partial(
            command, sys.executable, "-m", "bankabm", *ITS_COMPARISON, cache=its_cache, source=source
        )
        takes("from an empty cache, compiling included", *best_times(ours(), theirs(), rounds=1), "s")
        uncached = best_times(ours(only_kernels=True), theirs(only_kernels=True), rounds=2)
        takes("with no policy or fit cached", *uncached, "s")
        takes("with everything cached", *best_times(ours(), theirs()), "s")


@row
def sensitivity():
    """The README's comparison with --sensitivity, beside the same without it"""
    with tempfile.TemporaryDirectory() as cache:
        best_times(command(*COMPARISON, "--set=peer_groups=2", "--set=years=1", cache=cache), rounds=1)  # to compile
        works = (command(*COMPARISON, *flag, cache=cache, only_kernels=True) for flag in (["--sensitivity"], []))
        takes("with no policy or fit cached", *best_times(*works, rounds=1), "s")


@row
def strata():
    """The variance of the mean default rate over 200 stratified replications, beside as many plain ones"""
    scenario, means = Scenario(banks=[{"count": 100, "like": "community"}], market={"loans": "fixed"}), []
    for stratify in (True, False):
        with tempfile.TemporaryDirectory() as out:
            rows = run(scenario.set(replications=80 * BLOCK, stratify=stratify), out=out, report=False).replications
        block, place = np.divmod(rows["replication"], BLOCK)
        means.append((rows["failures"] / rows["bank_years"])[place < 200].groupby(block).mean())
    print(f"  80 experiments of each: {means[0].var() / means[1].var():.2f} times the replications", flush=True)


@row
def built_in():
    """The built-in population, 200 replications from scenario to Parquet, beside plain Mesa"""
    scenario = Scenario(replications=200)
    times = best_times(running(scenario), running(scenario, report=True), in_plain_mesa(scenario, 1), rounds=2)
    ours, reported, mesa = 1e9 * times / STEPS / len(scenario.prepare().population) / [200, 200, 1]
    faster("the tables", ours, mesa, BANK_STEP)
    faster("with the figures and the report", reported, mesa, BANK_STEP)


@row
def textbook():
    """Textbook banks, from scenario to Parquet"""
    many = Scenario(replications=200, banks=[{"count": BANKS}])
    times = best_times(running(many, threads=2), running(many, threads=1), in_plain_mesa(many, 1), drawing)
    two, one, mesa, numpy = 1e9 * times / STEPS / BANKS / [200, 200, 1, 20]
    takes("5,000 banks x 200 replications, beside NumPy drawing six numbers", two, numpy, BANK_STEP)
    faster("beside plain Mesa", two, mesa, BANK_STEP)
    faster("two threads beside one", two, one, BANK_STEP)
    few = Scenario(replications=10_000, banks=[{"count": 100}])
    times = 1e9 * best_times(running(few), in_plain_mesa(few, 50)) / STEPS / 100 / [10_000, 50]
    faster("100 banks x 10,000 replications, beside plain Mesa", *times, BANK_STEP)


@row
def sweep():
    """A sweep of 12 points of the built-in population, 20 replications each, with no policy or fit cached"""
    words = COMMAND, "sweep", "--set", "replications=20", "--vary"
    with tempfile.TemporaryDirectory() as cache:
        best_times(command(*words, "risk_based=0.1,0.11", "--set=peer_groups=2", cache=cache), rounds=1)  # to compile
        works = (
            command(*words, "risk_based=0.08:0.19:12", cache=cache, only_kernels=True, processors=n) for n in (2, 1)
        )
        faster("two cores beside one", *best_times(*works, rounds=1), "s")
    show_limit_of_two_cores()


def show_size(keys):
    """In a process of its own, so that its peak memory can be read."""
    program = (
        "import sys, tempfile, time, tomllib; from scenarios import Scenario, run\n"
        "keys = {'replications': 1} | tomllib.loads(sys.argv[1])\n"
        "for keys in (keys | {'count': 100, 'replications': 1}, keys):\n"
        "    with tempfile.TemporaryDirectory() as out:\n"
        "        start = time.perf_counter(); run(Scenario().set(**keys), out=out, report=False)\n"
        "        took = time.perf_counter() - start\n"
        "peak = next(line for line in open('/proc/self/status') if line.startswith('VmHWM'))\n"
        "print(f'{took:.2f} s, peak {int(peak.split()[1]) / 1024:.0f} MB')"
    )
    words = sys.executable, "-c", program, "\n".join(keys.split())
    print(f"  {keys}: {subprocess.run(words, check=True, capture_output=True, text=True).stdout.strip()}", flush=True)


@row
def million():
    """Time and memory of one replication, up to a million banks"""
    for like in ("", ' like="community"'):
        for banks in (10_000, 100_000, 1_000_000):
            show_size(f"count={banks:_}{like}")
    show_size("count=1_000_000 years=60")
    show_size('count=100_000 interbank=0.1 price_impact=0.2 panic=5 coverage="insured"')


@row
def tenfold():
    """Time and memory at the usual size, and at ten times its banks or its replications"""
    for like in ("", ' like="community"'):
        for banks, replications in ((BANKS, 200), (10 * BANKS, 200), (BANKS, 2000)):
            show_size(f"count={banks:_} replications={replications:_}{like}")


@row
def risk():
    """The risk solver, beside QuantEcon's DiscreteDP"""
    from benchmarks import risk_ddp  # only this row needs QuantEcon

    for tolerance in (TOLERANCE, 1e-3):
        found = risk_ddp.measure(tolerance)
        what = f"errors of {found['ours_error']:.0e} and {found['theirs_error']:.0e}"
        faster(what, 1e3 * found["ours_seconds"], 1e3 * found["theirs_seconds"], "ms")


@row
def start():
    """Short commands, beside importing Mesa"""
    short_run = command(COMMAND, "run", "--set", "count=100", "--set", "years=1")
    works = command(sys.executable, "-c", "import mesa"), command(COMMAND, "--help"), short_run
    mesa, helping, short = best_times(*works, rounds=5)
    takes("bankabm --help", helping, mesa, "s")
    takes("a year of 100 banks", short, mesa, "s")


@row
def tails():
    """Importance sampling of the loss that plain sampling puts at a chance of 0.1%"""
    for years in (1, 10, 30):
        found = tail.measure(years)
        print(
            f"  {years}-year loss: weighted {found['chance']:.4%} (error of the gap {found['error']:.4%}), "
            f"with {found['fewer_runs']:.0f} times fewer runs for the same error",
            flush=True,
        )


if __name__ == "__main__":
    listing = "\n".join(f"  {name:13}{measure.__doc__}" for name, measure in ROWS.items())
    parser = argparse.ArgumentParser(usage=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW")
    names = parser.parse_args().rows or ROWS
    if unknown := set(names) - set(ROWS):
        parser.exit(2, f"There is no row {', '.join(sorted(unknown))}. The rows are:\n{listing}\n")
    print(f"{platform.machine()}, {cores()} of {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"{name}: {ROWS[name].__doc__}", flush=True)
        ROWS[name]()
