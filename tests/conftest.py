import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The second worker starts half-way. It does these while the first compiles the model, and not the same twice."""
    items.sort(key=lambda item: item.path.parent.name in ("policies", "data"))


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An empty working folder, so that default outputs land there."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
