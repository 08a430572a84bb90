import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from abm.kinds import cache
from policies import commercial


@pytest.fixture
def shelf(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path / "policies"


def solved():
    return cache.cached_policy(commercial, commercial.CommercialProblem()).results()


def test_runs_share_the_cache_and_a_damaged_entry_is_solved_again(shelf):
    expected = commercial.solve(commercial.CommercialProblem()).results()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: solved(), range(4))) == [expected] * 4
    (entry,) = shelf.iterdir()
    whole, written = entry.read_bytes(), entry.stat().st_mtime_ns
    assert solved() == expected
    assert entry.stat().st_mtime_ns == written

    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + b"\xff" * 64 + whole[middle + 64 :]):
        entry.write_bytes(damaged)
        assert solved() == expected
        assert len(entry.read_bytes()) == len(whole)
        assert entry.read_bytes() != damaged


def test_kernels_compile_once_follow_edits_elsewhere_and_need_no_writable_folder(tmp_path):
    (tmp_path / "abm").mkdir()
    (tmp_path / "abm" / "__init__.py").touch()
    inner = "from policies.numerics.jit import kernel\n@kernel\ndef inner():\n    return {}\n"
    (tmp_path / "abm" / "outer.py").write_text(
        inner.replace("inner", "outer").format("inner()").replace("@", "from abm.inner import inner\n@")
    )

    def outer(number, **environment):
        (tmp_path / "abm" / "inner.py").write_text(inner.format(number))
        program = [sys.executable, "-B", "-c", "from abm.outer import outer; print(outer())"]
        done = subprocess.run(
            program, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True, check=True
        )
        return int(done.stdout), "Compiling" in done.stderr

    folder = {"BANKABM_CACHE": str(tmp_path / "cache")}
    assert [outer(1, **folder), outer(1, **folder), outer(22, **folder)] == [(1, True), (1, False), (22, True)]
    nowhere = str(tmp_path / "abm" / "inner.py" / "cache")
    assert outer(3, BANKABM_CACHE=nowhere, XDG_CACHE_HOME=nowhere) == (3, True)
    assert not list((tmp_path / "abm").rglob("*.nb?"))
