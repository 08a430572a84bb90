import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# As in the command. Both cores are busy with tests, so BLAS's threads would only get in the way.
os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The second worker starts half-way. It does these while the first compiles the model, and not the same twice."""
    turn = {"data": 1, "policies": 2}
    items.sort(key=lambda item: 0 if item.get_closest_marker("simulates") else turn.get(item.path.parent.name, 0))


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An empty working folder, so that default outputs land there."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
