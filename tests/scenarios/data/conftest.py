import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, byte for byte, and return its path."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
