import pytest


@pytest.fixture
def write(tmp_path):
    """Save a file, and give its path."""

    def saved(text, name="net.toml"):
        (path := tmp_path / name).write_text(text, encoding="utf-8")
        return path

    return saved
