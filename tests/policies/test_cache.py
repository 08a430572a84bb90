import importlib
import os
import shutil
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grimp
import numpy as np
import pytest

from policies.errors import InputError
from policies.numerics import sources, store

ROOT = Path(__file__).parents[2]
LONG_AGO = (10**9, 10**9)
DAMAGE = {
    "empty": lambda whole: b"",
    "cut off": lambda whole: whole[: len(whole) // 2],
    "garbled": lambda whole: whole[: len(whole) // 3] + b"\xff" * 8 + whole[len(whole) // 3 + 8 :],
}


def lay(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        os.utime(folder / name, LONG_AGO)


@pytest.fixture
def digest(tmp_path, monkeypatch):
    """The digest of `toy.main`, as a new process would find it."""

    def afresh():
        importlib.invalidate_caches()
        for function in vars(sources).values():
            getattr(function, "cache_clear", lambda: None)()
        return sources.source_digest("toy.main")

    monkeypatch.syspath_prepend(tmp_path)
    lay(tmp_path, dict.fromkeys(["toy/__init__.py", "toy/main.py", "toy/inner/__init__.py", "toy/inner/far.py"], ""))
    yield afresh
    monkeypatch.undo()
    afresh()


@pytest.mark.parametrize(
    ("main", "others", "edited"),
    [
        ("", {}, "main.py"),
        ("from toy.inner.far import CELL", {}, "inner/far.py"),
        ("from toy.inner import far as near", {}, "inner/far.py"),
        ("from toy.inner import (\n    other,  # (why)\n    far,\n)", {}, "inner/far.py"),
        ("import os, \\\n    toy.inner.far as far", {}, "inner/far.py"),
        ("import toy.inner.far", {}, "inner/__init__.py"),
        ("from .inner.far import *", {}, "inner/far.py"),
        ("def f():\n    from toy.inner.far import CELL", {}, "inner/far.py"),
        ("from toy.inner import CELL", {"toy/inner/__init__.py": "from .far import CELL"}, "inner/far.py"),
        ("from . import a", {"toy/a.py": "from toy import main\nfrom toy.inner import far"}, "inner/far.py"),
        ("from toy.inner import far", {}, "inner/estimates.toml"),
        ("", {}, "presets/basel.toml"),
    ],
)
def test_every_way_to_depend_on_a_file_puts_it_in_the_digest(main, others, edited, digest, tmp_path):
    lay(tmp_path, {"toy/main.py": main, f"toy/{edited}": "CELL = 2"} | others)
    before = digest()
    assert digest() == before
    lay(tmp_path, {f"toy/{edited}": "CELL = 1"})
    assert digest() != before


def test_the_digest_ignores_what_is_not_imported_and_follows_the_libraries(digest, tmp_path, monkeypatch):
    seen = {digest()}
    lay(tmp_path, dict.fromkeys(["toy/other.py", "toy/inner/far.py", "toy/inner/a.toml", "toy/.main.py.swp"], "1"))
    assert digest() in seen
    for library in (sources.numba, sources.np, sources.scipy):
        monkeypatch.setattr(library, "__version__", "99.0")
        seen.add(digest())
    assert len(seen) == 4


def test_code_that_is_edited_while_it_runs_shares_a_key_with_neither_version(digest, tmp_path):
    old = digest()
    (tmp_path / "toy/main.py").write_text("CELL = 1")
    meanwhile = {sources.source_digest("toy.main"), digest()}
    os.utime(tmp_path / "toy/main.py", LONG_AGO)
    assert not meanwhile & {old, digest()}


def test_our_own_imports_are_found_as_a_real_parser_finds_them():
    graph = grimp.build_graph(*sources.OUR_PACKAGES, cache_dir=None)
    for module in graph.modules:
        files = sources.source_files(module)
        assert {sources._file_of(name) for name in graph.find_upstream_modules(module)} <= set(files), module
        if not module.startswith("scenarios"):
            assert not any(file.is_relative_to(sources._file_of("scenarios").parent) for file in files), module


def test_estimates_and_presets_are_part_of_the_engine_and_scenario_files_are_not():
    """A scenario reaches a worker or a cache's key as its values, so the text of its file cannot go stale there."""
    files = sources.source_files("scenarios.experiments.running.batches")
    assert {"estimates.toml", "typical.json", "us-2025.toml"} <= {file.name for file in files}
    assert not any(file.parent.name == "bundled" for file in files)


@pytest.fixture
def outer(tmp_path):
    """Runs a kernel in a new process, and gives its result and whether it was compiled."""
    lay(
        tmp_path,
        {
            "abm/__init__.py": "",
            "abm/grid.py": "CELL = 1",
            "abm/pair.py": "import collections\nPair = collections.namedtuple('Pair', 'a b')",
            "abm/inner.py": "from policies.numerics.jit import kernel\nfrom abm.grid import CELL\n"
            "@kernel\ndef inner():\n    return CELL",
            "abm/outer.py": "from policies.numerics.jit import kernel\nfrom abm.inner import inner\n"
            "@kernel\ndef outer(pair):\n    return inner() + pair.a",
        },
    )

    def run(before="", **environment):
        program = f"{before}\nfrom abm.outer import outer; from abm.pair import Pair; print(outer(Pair(a=0, b=100)))"
        ours = {"BANKABM_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", program],
            cwd=tmp_path,
            env=os.environ | ours | environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return int(done.stdout), "Compiling" in done.stderr

    return run


def test_a_user_can_compile_generated_code_that_belongs_to_no_module(outer):
    generated = "made = {}; exec('def one(): return 1', made); assert numba.njit(made['one'])() == 1"
    assert outer(f"import numba, abm.inner; {generated}") == (1, True)


def test_kernels_compile_once_follow_edits_elsewhere_and_need_no_writable_folder(outer, tmp_path):
    assert [outer(), outer()] == [(1, True), (1, False)]
    lay(tmp_path, {"abm/grid.py": "CELL = 2"})
    assert outer() == (2, True)
    lay(tmp_path, {"abm/pair.py": "import collections\nPair = collections.namedtuple('Pair', 'b a')"})
    assert outer() == (2, True)
    nowhere = str(tmp_path / "abm" / "inner.py" / "cache")
    assert outer(BANKABM_CACHE=nowhere, XDG_CACHE_HOME=nowhere) == (2, True)
    assert not list((tmp_path / "abm").rglob("*.nb?"))


CHANGES_TO_NUMBA = {
    "a class has moved": "import numba.core.types.containers as module; del module.BaseNamedTuple",
    "a method has gone": "from numba.core.compiler import CompileResult as result; del result._reduce, result._rebuild",
    "no private options": "from numba.core.cpu import CPUTargetOptions as options\n"
    "del options.__base__._nrt, options.__base__.no_cfunc_wrapper",
}


@pytest.mark.parametrize("change", CHANGES_TO_NUMBA)
def test_kernels_still_run_when_private_parts_of_numba_change(change, outer, tmp_path):
    source = """
        import numpy as np
        from policies.numerics.jit import hot, kernel, to_fixed_tuple
        @hot
        def ends(numbers):
            items = to_fixed_tuple(numbers[1:], 7)
            return 100 * len(items) + 10 * items[0] + items[-1]
        @kernel
        def outer(pair):
            return ends(np.arange(pair.b))
    """
    lay(tmp_path, {"abm/outer.py": textwrap.dedent(source)})
    loaded = "from numba.core.registry import cpu_target; cpu_target.target_context.refresh()"  # before it is broken
    assert outer(f"{loaded}\n{CHANGES_TO_NUMBA[change]}")[0] == 717


def test_the_test_for_a_writable_folder_leaves_nothing_behind(tmp_path):
    store.check_writable(tmp_path)
    assert not list(tmp_path.iterdir())
    with pytest.raises(FileNotFoundError):
        store.check_writable(tmp_path / "absent")


def test_damaged_kernels_are_compiled_again_and_mended(outer, tmp_path):
    outer()
    for damage in DAMAGE.values():
        for pattern in ("outer*.nbi", "inner*.nbc"):
            (file,) = (tmp_path / "cache").rglob(pattern)
            file.write_bytes(damage(file.read_bytes()))
        assert outer() == (1, True)
    assert outer() == (1, False)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "cache_folder", lambda: tmp_path)
    return tmp_path


def was_made(number, size=1000):
    made = []

    def make():
        made.append(number)
        return {"value": np.full(size, float(number)), "file": "text", "count": 3}

    found = store.cached_arrays("policies", str(number), make)
    assert np.array_equal(found.pop("value"), np.full(size, number))
    assert repr(found) == "{'file': 'text', 'count': 3}"
    return bool(made)


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize(
    "array",
    [
        np.arange(6, dtype=np.int16).reshape(2, 3).T,
        np.array([True, False, True]),
        np.zeros((0, 3)),
        np.array([(1, 2.5)], [("cell", np.int16), ("value", float)]),
        np.array([None]),
    ],
)
def test_any_array_comes_back_as_it_was_made(array, cache):
    for _ in range(2):
        found = store.cached_arrays("policies", "key", lambda: {"name": "odd", "array": array})
        np.testing.assert_array_equal(found["array"], array, strict=True)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_made_again(damage, cache):
    assert [was_made(1), was_made(1)] == [True, False]
    (entry,) = (cache / "policies").iterdir()
    entry.write_bytes(DAMAGE[damage](entry.read_bytes()))
    assert [was_made(1), was_made(1)] == [True, False]


def test_one_entry_cannot_pass_for_another_and_a_blocked_shelf_does_no_harm(cache):
    assert was_made(1)
    assert was_made(2)
    shutil.copyfile(*(cache / "policies").iterdir())
    assert was_made(1) + was_made(2) == 1
    shutil.rmtree(cache / "policies")
    (cache / "policies").touch()
    assert was_made(1)


def test_the_least_recently_used_go_first_with_old_kernels_and_nothing_that_is_not_ours(cache, monkeypatch):
    monkeypatch.setenv("BANKABM_CACHE_MB", "1")
    theirs = ["notes.txt", "policies/mine.npz", "kernels/mine/a.nbc"]
    lay(cache, dict.fromkeys([*theirs, f"kernels/{'0' * 16}/abm_1/a.nbc", f"fits/{'0' * 32}.1-2.part"], "old"))
    assert was_made(0, 10_000)
    for number in range(1, 40):
        assert was_made(number, 10_000)
        assert not was_made(0, 10_000)
        assert size_of(cache) <= 1e6
    assert [was_made(number, 10_000) for number in (39, 35, 1)] == [False, False, True]
    assert all((cache / name).exists() for name in theirs)
    assert [path.name for path in (cache / "kernels").iterdir()] == ["mine"]
    assert not list((cache / "fits").iterdir())


def test_a_flood_of_large_entries_spares_the_small_ones_of_the_same_day(cache, monkeypatch):
    monkeypatch.setenv("BANKABM_CACHE_MB", "10")
    assert was_made(0)
    assert all(was_made(number, 300_000) for number in range(1, 9))
    assert (was_made(0), was_made(1, 300_000)) == (False, True)


def test_threads_and_processes_share_the_bound_and_seldom_measure_the_folder(cache, monkeypatch):
    monkeypatch.setenv("BANKABM_CACHE_MB", "4")
    program = (
        "import sys, numpy as np; from policies.numerics.store import cached_arrays\n"
        "for n in range(600): cached_arrays('fits', sys.argv[1] + str(n), lambda: {'value': np.zeros(1000)})"
    )
    environment = os.environ | {"BANKABM_CACHE": str(cache), "PYTHONPATH": str(ROOT)}
    others = [subprocess.Popen([sys.executable, "-c", program, name], env=environment) for name in "ab"]
    measured, entries = [], store._entries
    monkeypatch.setattr(store, "_entries", lambda folder: measured.append(folder) or entries(folder))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(was_made, [number // 2 for number in range(1200)]))
    assert [other.wait() for other in others] == [0, 0]
    assert 2e6 < size_of(cache) <= 4e6
    assert len(measured) < 60


@pytest.mark.parametrize("bound", ["2GB", "-1", "nan"])
def test_a_bad_bound_is_refused(bound, monkeypatch):
    monkeypatch.setenv("BANKABM_CACHE_MB", bound)
    with pytest.raises(InputError, match=f"BANKABM_CACHE_MB = '{bound}'"):
        store.cache_folder.__wrapped__()
